import { constants, type Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { Checksums } from "../copy/checksums.ts";
import { candidates, settle } from "../copy/compare.ts";
import { Copier } from "../copy/copier.ts";
import type { Sink } from "../copy/image.ts";
import { deviceLength, LocalImage, nonZeroRuns } from "../copy/local-image.ts";
import { Scratch } from "../copy/scratch.ts";
import { AzbackupError, errnoOf, onFile } from "../errors.ts";
import { combine } from "../plan/extents.ts";
import { clip, pagesOf, sizeOf, splitAtCells, type Range } from "../plan/ranges.ts";
import { targetExists, type Delivered, type Delivery } from "./target.ts";

const PARTIAL = ".azbackup-partial-";
const INCOMPLETE = ".azbackup-incomplete";
/** Reads this close together are cheaper as one, and zeros in the gap are not written. */
const READ_GAP = 128 * 1024;

export async function restoreToFile(delivery: Delivery, given: string): Promise<Delivered> {
  const { overwrite, inPlace } = delivery.options;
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
  const [what, hint] = stats.isDirectory()
    ? ["a folder", `Name a file in it, like ${join(path, "disk.vhd")}.`]
    : stats.isBlockDevice()
      ? ["a block device", "Pass --overwrite --in-place to write to it."]
      : ["not a regular file", "Use - as the target to write to a pipe."];
  throw new AzbackupError("TARGET_UNSUITABLE", `The target ${path} is ${what}.`, hint, "target");
}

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
    copiedBytes = await fill(delivery, partial, file, resumed ? "resume" : "empty");
    if (existing) await file.chmod(existing.mode);
  } finally {
    await file.close();
  }

  if (options.overwrite) await fs.rename(partial, path);
  else await renameWithoutReplacing(partial, path);
  for (const name of await fs.readdir(dirname(path))) {
    if (name.startsWith(basename(path) + PARTIAL)) await fs.rm(join(dirname(path), name));
  }
  await fs.rm(path + INCOMPLETE, { force: true });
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
      await fs.writeFile(path + INCOMPLETE, warning);
      await file.truncate(length);
    } else if ((await deviceLength(file)) < length) {
      const message = `The target ${path} is smaller than the point's ${length} bytes.`;
      const hint = "Use a larger device; --format raw leaves out a VHD's footer.";
      throw new AzbackupError("TARGET_UNSUITABLE", message, hint, "target");
    }
    const copiedBytes = await fill(delivery, path, file, "update");
    await fs.rm(path + INCOMPLETE, { force: true });
    return copiedBytes;
  } finally {
    await file.close();
  }
}

/** Makes the open file equal the point, and flushes it. Returns the bytes downloaded. */
async function fill(
  { session, pacer, image, backup, options }: Delivery,
  path: string,
  file: fs.FileHandle,
  state: "empty" | "resume" | "update",
): Promise<number> {
  const whole = pagesOf(image.length);
  const present = new LocalImage(session, "target", path, file, image.length);
  const sink = fileSink(path, file, image.length, state === "empty");
  const mergeGap = state === "empty" ? READ_GAP : 0;
  const copier = new Copier(session, pacer, image, sink, { ...options, mergeGap });
  if (state === "empty") {
    await copier.copy(image.allocated(whole));
  } else {
    // In an image that was whole, a hole may well stand for zeros that the point has stored.
    const suspects =
      state === "resume"
        ? candidates(image, present, whole)
        : combine(image.allocated(whole), present.allocated(whole), (wanted) =>
            wanted ? "unsure" : "clear",
          );
    const checksums = new Checksums(session, pacer, new Scratch(backup));
    await copier.copy(settle(suspects, image, present, checksums));
  }
  await file.sync();
  return copier.copiedBytes;
}

function fileSink(path: string, file: fs.FileHandle, length: number, sparse: boolean): Sink {
  const put = async (range: Range, data: Buffer, dataStart: number) => {
    const { start = 0, end = 0 } = clip(range, { start: 0, end: length }) ?? {};
    for (let at = start; at < end;) {
      const write = () => file.write(data, at - dataStart, end - at, at);
      at += (await onFile("target", path, write)).bytesWritten;
    }
  };
  return {
    async write(range, data) {
      const runs = sparse ? nonZeroRuns(data, range.start) : [range];
      for (const run of runs) await put(run, data, range.start);
    },
    async clear(range) {
      for (const cell of splitAtCells(range))
        await put(cell, Buffer.alloc(sizeOf(cell)), cell.start);
    },
  };
}
