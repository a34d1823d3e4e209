import type { Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { AzbackupError } from "../../errors.ts";
import { ifMissing } from "./system.ts";
import { targetExists, type TargetOptions } from "../target.ts";

/** What a path given as a target stands for. An existing file's `path` has no links in it. */
export type FileTarget =
  | { kind: "new"; path: string; existing?: undefined }
  | { kind: "replace" | "in-place" | "device"; path: string; existing: Stats };

export const unsuitable = (path: string, what: string, hint: string): AzbackupError =>
  new AzbackupError("TARGET_UNSUITABLE", `The target ${path} is ${what}.`, hint, "target");

const aFolder = (path: string) =>
  unsuitable(path, "a folder", `Name a file in it, like ${join(path, "disk.vhd")}.`);

/** Follows links, and refuses what these options cannot restore to. It changes nothing. */
export async function findTarget(given: string, options: TargetOptions): Promise<FileTarget> {
  if (/[\\/]$/.test(given)) throw aFolder(given);
  // Before realpath, so that the kernel can refuse a stranger's link in a shared folder.
  const existing = await fs.stat(given).catch(ifMissing);
  if (!existing) return { kind: "new", path: await vacantPath(given, options) };

  const path = await fs.realpath(given).catch(() => resolve(given));
  if (existing.isDirectory()) throw aFolder(path);
  if (existing.isBlockDevice()) {
    if (options.overwrite && options.inPlace) return { kind: "device", path, existing };
    throw unsuitable(path, "a block device", "Pass --overwrite --in-place to write to it.");
  }
  if (!existing.isFile()) {
    throw unsuitable(path, "not a regular file", "Use - as the target to write to a pipe.");
  }
  if (!options.overwrite) throw targetExists(path);
  return { kind: options.inPlace ? "in-place" : "replace", path, existing };
}

async function vacantPath(given: string, { overwrite }: TargetOptions): Promise<string> {
  const folder = await fs.realpath(dirname(given));
  // After a link, ".." leads to the parent of where the link points.
  const path = given.split(/[\\/]/).includes("..") ? join(folder, basename(given)) : resolve(given);
  const link = await fs.readlink(path).catch(() => undefined);
  if (link === undefined) return path;
  // As cp does: the link may point into a volume that is not mounted.
  throw new AzbackupError(
    overwrite ? "TARGET_UNSUITABLE" : "TARGET_EXISTS",
    `The target ${path} is a link to ${link}, which does not exist.`,
    `Give ${resolve(folder, link)} as the target, or remove the link.`,
    "target",
  );
}
