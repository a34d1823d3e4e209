import { constants, type Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { deviceLength, INCOMPLETE_SUFFIX } from "../copy/local-image.ts";
import { AzbackupError, errnoOf, onFile } from "../errors.ts";
import { fillFile } from "./fill-file.ts";
import { targetExists, type Delivered, type Delivery } from "./target.ts";

const PARTIAL = ".azbackup-partial-";

export async function restoreToFile(delivery: Delivery, given: string): Promise<Delivered> {
  const { overwrite, inPlace } = delivery.options;
  if (/[\\/]$/.test(given)) throw unsuitable(given, "a folder", nameAFileIn(given));
  const path = await fs.realpath(given).catch(() => resolve(given));
  const copiedBytes = await onFile("target", path, async () => {
    const existing = await fs.stat(path).catch(ifMissing);
    if (existing) requireReplaceable(path, existing, inPlace);
    if (existing && !overwrite) throw targetExists(path);
    return existing && inPlace
      ? updateInPlace(delivery, path, existing)
      : writeAside(delivery, path, existing);
  });
  return { target: path, size: delivery.image.length, copiedBytes, transport: "relay" };
}

function ifMissing(error: unknown): undefined {
  if (errnoOf(error) !== "ENOENT") throw error;
  return undefined;
}

function requireReplaceable(path: string, stats: Stats, inPlace = false): void {
  if (stats.isFile() || (stats.isBlockDevice() && inPlace)) return;
  if (stats.isDirectory()) throw unsuitable(path, "a folder", nameAFileIn(path));
  throw stats.isBlockDevice()
    ? unsuitable(path, "a block device", "Pass --overwrite --in-place to write to it.")
    : unsuitable(path, "not a regular file", "Use - as the target to write to a pipe.");
}

const nameAFileIn = (folder: string) => `Name a file in it, like ${join(folder, "disk.vhd")}.`;

const unsuitable = (path: string, what: string, hint: string) =>
  new AzbackupError("TARGET_UNSUITABLE", `The target ${path} is ${what}.`, hint, "target");

/** The name appears only once the file is whole. A rerun finds the partial file and finishes it. */
async function writeAside(delivery: Delivery, path: string, existing?: Stats): Promise<number> {
  const { session, image, token, options } = delivery;
  const partial = path + PARTIAL + token.slice(0, 16);
  const file = await fs.open(
    partial,
    constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW,
    0o600,
  );
  let copiedBytes;
  try {
    const resumed = (await file.stat()).size > 0;
    if (resumed) session.notice("RESUMING", `Resuming the unfinished ${partial}.`);
    await file.truncate(image.length);
    copiedBytes = await fillFile(delivery, partial, file, resumed ? "partial" : "empty");
    if (existing) await file.chmod(existing.mode);
  } finally {
    await file.close();
  }

  if (options.overwrite) await fs.rename(partial, path);
  else await renameWithoutReplacing(partial, path);
  for (const name of await fs.readdir(dirname(path))) {
    if (name.startsWith(basename(path) + PARTIAL)) await fs.rm(join(dirname(path), name));
  }
  await fs.rm(path + INCOMPLETE_SUFFIX, { force: true });
  return copiedBytes;
}

/** Something may have taken the name during the download. */
async function renameWithoutReplacing(from: string, to: string): Promise<void> {
  try {
    await fs.link(from, to);
  } catch {
    // Either the name is taken, or the file system has no hard links.
    if (await fs.lstat(to).catch(ifMissing)) throw targetExists(to);
    await fs.rename(from, to);
  }
}

async function updateInPlace(delivery: Delivery, path: string, existing: Stats): Promise<number> {
  const { length } = delivery.image;
  // On Linux, O_EXCL refuses a device that is mounted.
  const file = await fs.open(path, constants.O_RDWR | (existing.isFile() ? 0 : constants.O_EXCL));
  try {
    if (existing.isFile()) {
      const warning = `${path} is partly restored. Run the same azbackup restore again.\n`;
      await fs.writeFile(path + INCOMPLETE_SUFFIX, warning);
      await file.truncate(length);
    } else if ((await deviceLength(file)) < length) {
      const hint = "Use a larger device; --format raw leaves out a VHD's footer.";
      throw unsuitable(path, `smaller than the point's ${length} bytes`, hint);
    }
    const copiedBytes = await fillFile(delivery, path, file, "whole");
    await fs.rm(path + INCOMPLETE_SUFFIX, { force: true });
    return copiedBytes;
  } finally {
    await file.close();
  }
}
