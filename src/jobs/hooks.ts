import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { AzbackupError } from "../errors.ts";
import { formatDuration, redact } from "../text.ts";

const DEFAULT_TIMEOUT_MS = 5 * 60_000;
const OUTPUT_KEPT = 1000;
const OUTPUT_GRACE_MS = 200;

export interface Hook {
  name: "before-snapshot" | "after-snapshot";
  command: string;
  /** Names reach the command only here, never as part of its text. */
  env: Record<string, string | undefined>;
  timeoutMs?: number;
  signal?: AbortSignal;
}

/** Runs a shell command. Its output is shown only if it fails, so that a quiet run stays quiet. */
export async function runHook(hook: Hook): Promise<void> {
  const { name, command, env, timeoutMs = DEFAULT_TIMEOUT_MS, signal } = hook;
  signal?.throwIfAborted();
  // In a process group of its own, Ctrl-C cannot cut a thaw short.
  const detached = process.platform !== "win32";
  const child = spawn(command, { shell: true, env, detached, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8");
    stream.on("data", (text: string) => (output = (output + text).slice(-64 * OUTPUT_KEPT)));
  }
  let timedOut = false;
  const kill = () => {
    try {
      if (child.pid) process.kill(detached ? -child.pid : child.pid, "SIGKILL");
    } catch {
      // It has ended already.
    }
  };
  const timer = setTimeout(() => ((timedOut = true), kill()), timeoutMs);
  signal?.addEventListener("abort", kill);

  const problem = await new Promise<string | undefined>((resolve) => {
    child.on("error", (error) => resolve(`could not start: ${error.message}`));
    child.on("exit", (code, killedBy) => {
      clearTimeout(timer);
      const ending = code === null ? `was ended by ${killedBy}` : `exited with ${code}`;
      const done = () => resolve(code === 0 ? undefined : ending);
      child.on("close", done);
      // Something that it left running in the background may hold its output open.
      setTimeout(done, OUTPUT_GRACE_MS);
    });
  });
  clearTimeout(timer);
  signal?.removeEventListener("abort", kill);
  for (const stream of [child.stdout, child.stderr]) (stream as Socket).unref();
  signal?.throwIfAborted();
  if (!problem) return;

  const cause = timedOut ? `took more than ${formatDuration(timeoutMs / 1000)}` : problem;
  const said = redact(output)
    .trim()
    .slice(-OUTPUT_KEPT)
    .replace(/\s*\n\s*/g, " | ");
  throw new AzbackupError(
    "HOOK_FAILED",
    `The ${name} command ${cause}${said ? `: ${said}` : "."}`,
    name === "after-snapshot"
      ? "The source may still be frozen: thaw it by hand, then mend the command."
      : "Mend the command, or raise hook-timeout. No snapshot was taken.",
  );
}
