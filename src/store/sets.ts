import type { Blob } from "../azure/blob.ts";
import type { Catalog } from "./catalog.ts";
import type { RestorePoint } from "./format.ts";

/** The points that one run took of one VM's disks. */
export interface SetOfPoints {
  id: string;
  vm: string;
  /** That of its first point. */
  time: string;
  /** Whether every disk has its point. */
  complete: boolean;
  members: { blob: Blob; point: RestorePoint }[];
}

/** A set's members lie side by side; the same VM in another folder is another backup. */
export const folderOf = ({ blob }: Catalog): string => blob.address.name.replace(/[^/]*$/, "");

/** Oldest first. */
export function groupIntoSets(catalogs: Catalog[]): SetOfPoints[] {
  const sets = new Map<string, SetOfPoints>();
  for (const { blob, points } of catalogs) {
    for (const { point } of points) {
      if (!point.set) continue;
      const { id, vm, disks } = point.set;
      const set = sets.get(id) ?? { id, vm, time: point.time, complete: false, members: [] };
      set.members.push({ blob, point });
      set.complete = set.members.length >= disks;
      if (point.time < set.time) set.time = point.time;
      sets.set(id, set);
    }
  }
  // By snapshot id, which is finer than the time.
  const firstId = ({ members }: SetOfPoints) =>
    members.map(({ point }) => point.id).sort()[0] ?? "";
  return [...sets.values()].sort((a, b) => (firstId(a) < firstId(b) ? -1 : 1));
}
