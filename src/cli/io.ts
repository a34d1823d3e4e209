import type { Readable, Writable } from "node:stream";

export type Output = Writable & { isTTY?: boolean; columns?: number };

/** All that a command may touch of its process. */
export interface Io {
  stdout: Output;
  stderr: Output;
  /** Opened only for a question. */
  stdin?: () => Readable & { isTTY?: boolean };
  env: Record<string, string | undefined>;
  /** Aborted with the exit code that the signal calls for. */
  signal: AbortSignal;
}
