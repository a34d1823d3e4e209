import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { childUrl, isResourceId, isUrl, parseAddress } from "../azure/address.ts";
import { badResourceId, formatResourceId, parseResourceId } from "../azure/resource-id.ts";
import { withSession } from "../azure/session.ts";
import { AzbackupError, onFile, usageError } from "../errors.ts";
import type { AzbackupEvent } from "../options.ts";
import { groupIntoSets, type SetOfPoints } from "../store/sets.ts";
import { parsePointChoice } from "../store/select-point.ts";
import { checkTarget } from "../targets/index.ts";
import { catalogsAt } from "./list.ts";
import { parsePrefix } from "./pair.ts";
import { restore, type RestoreOptions, type RestoreResult } from "./restore.ts";

export interface RestoreVmOptions extends RestoreOptions {
  /** Put before each disk's name, so that the new disks can stand beside the old. */
  namePrefix?: string;
}

export interface RestoreVmResult {
  set: string;
  /** The OS disk, then the data disks by LUN. */
  disks: ({ name: string } & RestoreResult)[];
}

/** Restores a VM's set of points to a resource group, a container or prefix, or a folder. */
export function restoreVm(
  prefixUrl: string,
  target: string,
  options: RestoreVmOptions = {},
): Promise<RestoreVmResult> {
  return withSession(options, async (session) => {
    checkTarget(target, options, options.format);
    const targetFor = namer(target, options.format === "raw" ? "img" : "vhd");
    const prefix = parsePrefix(prefixUrl);
    const sets = groupIntoSets(await catalogsAt(session, childUrl(prefix, "")));
    const set = chooseSet(sets, options.point);
    if (set !== sets.at(-1) && /^\s*latest\s*$/i.test(options.point ?? "latest")) {
      session.warn("SET_INCOMPLETE", `The newest set lacks a disk; restoring that of ${set.time}.`);
    }
    const members = set.members
      .toSorted((a, b) => (a.point.disk?.lun ?? -1) - (b.point.disk?.lun ?? -1))
      .map(({ blob, point }) => {
        const name = (options.namePrefix ?? "") + (point.disk?.name ?? blob.address.name);
        return { blob, point, name, to: targetFor(name) };
      });
    if (isResourceId(target)) {
      const { requireVacant } = await import("../targets/managed-disk.ts");
      await Promise.all(
        members.map(({ to, point }) => requireVacant(session, to, new Date(point.time))),
      );
    } else if (!isUrl(target)) {
      await onFile("target", target, () => mkdir(target, { recursive: true }));
    }

    const restores = members.map(async ({ blob, point, name, to }) => {
      const onEvent = (event: AzbackupEvent) => options.onEvent?.({ ...event, disk: name });
      const url = childUrl({ ...prefix, name: "" }, blob.address.name);
      const own = { ...options, onEvent, point: point.id, keepRestored: true };
      return { name, ...(await restore(url, to, own)) };
    });
    await Promise.allSettled(restores);
    return { set: set.id, disks: await Promise.all(restores) };
  });
}

function namer(target: string, extension: string): (disk: string) => string {
  const safe = (disk: string) => {
    if (/^\w[\w.-]*$/.test(disk)) return disk;
    throw usageError(`"${disk}" cannot name a disk.`, "Use letters, digits, _, . and - only.");
  };
  if (target === "-") throw usageError("Several disks cannot share stdout.", "Name a folder.");
  if (isResourceId(target)) {
    const group = parseResourceId(target, "target");
    if (group.type)
      throw badResourceId(target, "target", "is not a resource group, which a set needs");
    return (disk) => formatResourceId({ ...group, type: "disks", name: safe(disk) });
  }
  if (!isUrl(target)) return (disk) => join(target, `${safe(disk)}.${extension}`);
  const address = parseAddress(target, "target");
  const folder = { ...address, name: address.name.replace(/([^/])$/, "$1/") };
  return (disk) => childUrl(folder, `${safe(disk)}.${extension}`);
}

function chooseSet(sets: SetOfPoints[], choice: string | undefined): SetOfPoints {
  const fits = parsePointChoice(choice);
  const named = sets.filter(({ members }) => members.some(({ point }) => fits(point)));
  const vms = new Set(named.map(({ vm }) => vm));
  if (vms.size > 1) {
    const message = `There are backups of ${vms.size} VMs under this address.`;
    throw usageError(message, "Give the prefix of one VM, or a set's id in --point.");
  }
  const set = named.findLast(({ complete }) => complete);
  if (set) return set;
  throw new AzbackupError(
    "POINT_NOT_FOUND",
    `There is no whole set of a VM's disks under this address${choice ? ` for "${choice}"` : ""}.`,
    "azbackup list shows the points. To restore one disk, give the URL of its backup blob.",
    "backup",
  );
}
