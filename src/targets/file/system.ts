import { createHash } from "node:crypto";
import type { Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { AzbackupError, errnoOf } from "../../errors.ts";

/** The longest file name, in bytes, on common file systems. */
export const NAME_MAX = 255;

/** For `catch`: these failures give undefined, and any other is thrown again. */
export const ifErrno =
  (...expected: string[]) =>
  (error: unknown): undefined => {
    if (!expected.includes(errnoOf(error) ?? "")) throw error;
    return undefined;
  };

export const ifMissing = ifErrno("ENOENT");

export const bytesOnDisk = (stats: Stats): number => stats.blocks * 512;

export const shortHash = (text: string): string =>
  createHash("sha256").update(text).digest("hex").slice(0, 12);

/** `path` and `suffix`, with a long name shortened so that `room` more bytes still fit. */
export function prefixBeside(path: string, suffix: string, room: number): string {
  const fits = (name: string) => Buffer.byteLength(name + suffix) + room <= NAME_MAX;
  if (fits(basename(path))) return path + suffix;
  const letters = [...basename(path)];
  const hash = `~${shortHash(basename(path))}`;
  while (!fits(letters.join("") + hash)) letters.pop();
  return join(dirname(path), letters.join("") + hash + suffix);
}

/** The regular files whose path is `prefix`, and then a `rest` that matches. */
export async function filesStartingWith(
  prefix: string,
  rest: RegExp,
): Promise<{ path: string; stats: Stats }[]> {
  const [folder, start] = [dirname(prefix), basename(prefix)];
  const found = [];
  for (const name of await fs.readdir(folder)) {
    if (!name.startsWith(start) || !rest.test(name.slice(start.length))) continue;
    const path = join(folder, name);
    const stats = await fs.lstat(path).catch(ifMissing);
    if (stats?.isFile()) found.push({ path, stats });
  }
  return found;
}

/** Closes the file after `work`. A failure to close counts, but never hides an earlier one. */
export async function closeAfter<T>(file: fs.FileHandle, work: () => Promise<T>): Promise<T> {
  const result = await work().catch(async (error: unknown) => {
    await file.close().catch(() => {});
    throw error;
  });
  await file.close();
  return result;
}

/** Makes the coming or going of the name `path` outlast a power cut. */
export async function syncFolderOf(path: string): Promise<void> {
  // Windows and some network file systems cannot flush a folder.
  const ifUnsupported = ifErrno("EINVAL", "ENOTSUP", "EISDIR", "EPERM", "EBADF");
  const folder = await fs.open(dirname(path), "r").catch(ifUnsupported);
  if (folder) await closeAfter(folder, () => folder.sync().catch(ifUnsupported));
}

/** Known on Linux only. Device numbers cannot tell, since a bind mount may share its folder's. */
export async function isMountPoint(path: string): Promise<boolean> {
  const table = await fs.readFile("/proc/self/mountinfo", "utf8").catch(() => "");
  const escaped = path.replace(
    /[ \t\n\\]/g,
    (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`,
  );
  return table.split("\n").some((line) => line.split(" ")[4] === escaped);
}

/**
 * Whether a rename may move or replace this regular file. `rmdir` cannot remove one, but Linux
 * first makes the same checks: the immutable and append-only flags, and the folder's sticky bit.
 */
export const mayUnlink = (path: string): Promise<boolean> =>
  fs.rmdir(path).then(
    () => true,
    (error) => errnoOf(error) !== "EPERM",
  );

/** Fails unless `path` still leads to the file that was written. */
export async function requireStillNamed(path: string, written: Stats): Promise<void> {
  const now = await fs.lstat(path).catch(ifMissing);
  if (now?.dev === written.dev && now.ino === written.ino) return;
  const message = `Something removed or replaced ${path} during the restore.`;
  throw new AzbackupError("FILE_ERROR", message, "Run the same command again.", "target");
}
