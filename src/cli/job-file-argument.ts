import { stat } from "node:fs/promises";
import { isResourceId, isUrl } from "../azure/storage/address.ts";
import type { JobFile } from "../jobs/job-file.ts";
import type { Terminal } from "./terminal.ts";

/** The job file that an argument names, if it does: a backup is never a plain file. */
export async function jobFileAt(
  text: string,
  only: string[] | undefined,
  terminal: Terminal,
): Promise<JobFile | undefined> {
  if (isUrl(text) || isResourceId(text)) return undefined;
  const found = await stat(text).catch(() => undefined);
  if (found ? found.isDirectory() : !/\.(ya?ml|json)$/i.test(text)) return undefined;
  const [{ readJobFile }, { checkOnly }] = await Promise.all([
    import("../jobs/job-file.ts"),
    import("../jobs/fleet.ts"),
  ]);
  const file = await readJobFile(text, terminal.io.env, terminal.options);
  checkOnly(file, only);
  return file;
}
