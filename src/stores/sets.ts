import { AzbackupError, usageError } from "../errors.ts";
import { folderOf } from "./addresses.ts";
import type { RestorePoint } from "./point.ts";
import {
  bySnapshotTime,
  damagedError,
  parsePointChoice,
  requireOneSet,
  SHORT_ID,
} from "./select-point.ts";
import type { Catalog } from "./store.ts";

/** The points that one run took of one VM's disks. */
export interface SetOfPoints {
  id: string;
  vm: string;
  /** That of its first snapshot. */
  time: string;
  /** Whether every disk has its point. */
  complete: boolean;
  damaged: boolean;
  members: Member[];
}

interface Member {
  catalog: Catalog;
  point: RestorePoint;
}

/** A set's members lie side by side, so the same VM in another folder is another backup. */
export const vmKey = (vm: string, { store }: Catalog): string => `${vm} ${folderOf(store.url)}`;

export const vmName = (id: string): string => id.replace(/\/$/, "").replace(/.*\//, "");

/** Oldest first. */
export function groupIntoSets(catalogs: Catalog[]): SetOfPoints[] {
  const members = catalogs
    .flatMap((catalog) => catalog.points.map((point) => ({ catalog, point })))
    .sort((a, b) => bySnapshotTime(a.point, b.point));
  const sets = new Map<string, SetOfPoints>();
  for (const member of members) {
    const { set: recorded, snapshotTime: time, damaged } = member.point;
    if (!recorded) continue;
    const { id, vm, disks } = recorded;
    const set = sets.get(id) ?? { id, vm, time, complete: false, damaged, members: [] };
    set.complete = set.members.push(member) >= disks;
    set.damaged ||= damaged;
    sets.set(id, set);
  }
  return [...sets.values()];
}

export interface SetChoice {
  point?: string;
  /** A VM's name or id, where several share the address. */
  vm?: string;
}

/** The newest whole set that fits, and whether a newer one that lacks a disk was passed over. */
export function chooseSet(all: SetOfPoints[], { point, vm }: SetChoice) {
  const { exact, fits } = parsePointChoice(point);
  const sets = vm === undefined ? all : setsOfVm(all, vm);
  const named = sets.filter(({ members }) => members.some((member) => fits(member.point)));
  if (exact)
    requireOneSet(
      named.map(({ id }) => id),
      point,
    );
  const vms = vmsOf(exact ? named : sets);
  if (vms.length > 1) {
    throw usageError(
      `There are backups of ${vms.length} VMs under this address: ${describeVms(vms)}.`,
      "Name one with --vm, or give a set's id in --point.",
    );
  }
  const set = named.findLast(({ complete }) => complete);
  if (set) return { set, passedOver: set !== named.at(-1) };
  throw new AzbackupError(
    "POINT_NOT_FOUND",
    `There is no whole set of a VM's disks under this address${point ? ` for "${point}"` : ""}.`,
    "azbackup list shows the points. To restore one disk, give the URL of its own backup.",
    "backup",
  );
}

export function setDamaged(set: SetOfPoints, sets: SetOfPoints[]): AzbackupError {
  const earlier = sets
    .slice(0, sets.indexOf(set))
    .findLast(({ vm, complete, damaged }) => vm === set.vm && complete && !damaged);
  const disks = set.members.flatMap(({ point }) =>
    point.damaged ? (point.disk?.name ?? point.id) : [],
  );
  return damagedError(
    `In the set ${set.id.slice(0, SHORT_ID)}, the point of ${disks.join(" and ")}`,
    earlier,
  );
}

const vmsOf = (sets: SetOfPoints[]) => [...new Set(sets.map(({ vm }) => vm))].sort();

function setsOfVm(sets: SetOfPoints[], nameOrId: string): SetOfPoints[] {
  const wanted = nameOrId.trim().toLowerCase();
  const own = sets.filter(({ vm }) => vm === wanted || vmName(vm) === wanted);
  if (own.length > 0 || sets.length === 0) return own;
  throw new AzbackupError(
    "BACKUP_NOT_FOUND",
    `There is no backup of the VM "${nameOrId}" under this address.`,
    `It has ${describeVms(vmsOf(sets))}.`,
    "backup",
  );
}

/** By name, or by id where two have one name. */
function describeVms(ids: string[]): string {
  const names = ids.map(vmName);
  const shown = new Set(names).size === ids.length ? names : ids;
  return shown.slice(0, 10).join(", ") + (shown.length > 10 ? " and more" : "");
}
