import { compareText } from "../text.ts";
import type { RestorePoint } from "./point.ts";
import type { Catalog } from "./store.ts";

export interface Member {
  catalog: Catalog;
  point: RestorePoint;
}

/** One state that can be restored: a disk's point, or a VM's set. */
export interface Moment {
  id: string;
  /** That of its first snapshot. */
  time: string;
  /** As in `Standing`. */
  order: number;
  damaged: boolean;
  /** Whether it was stored well after its time, with nothing to vouch for that time. */
  backdated: boolean;
  members: Member[];
  /** Why a set may be a forgery. */
  doubt?: Doubt;
}

/**
 * `mixed`: its disks were not sealed together. `between`: it came between two sets of another
 * writer. `passing`: its writer neither began the history nor goes on with it.
 */
export type Doubt = "mixed" | "between" | "passing";

export const standingOf = ({ catalog, point }: Member) => catalog.standingOf(point);
export const isBackdated = ({ backdated }: Moment) => backdated;
export const isStranger = ({ members }: Moment) => members.some(({ point }) => point.stranger);

/** Oldest data first; of two points of one state, the one committed first. */
export const byAge = (a: Moment, b: Moment): number => a.order - b.order || compareText(a.id, b.id);

export function momentOf(catalog: Catalog, point: RestorePoint): Moment {
  const { id, snapshotTime: time, damaged } = point;
  const { order, late } = catalog.standingOf(point);
  return {
    id,
    time,
    order,
    damaged,
    backdated: late === "backdated",
    members: [{ catalog, point }],
  };
}

/** When the last of its points came to be there. */
export const completedAt = ({ members }: Moment): number =>
  Math.max(...members.map((member) => standingOf(member).arrival));

/**
 * When its first disk came, which its seal vouches for the rest of. A copy brings the others much
 * earlier or later. Without such a seal, a thief may have added the last.
 */
export function arrivalOf(moment: Moment): number {
  const { sealer, arrival } = standingOf(firstOf(moment));
  return sealer && moment.doubt !== "mixed" ? arrival : completedAt(moment);
}

export const firstOf = ({ members }: Moment): Member => members.toSorted(byLun)[0] as Member;

/** Who wrote it, as far as a seal shows. A vault's own sealer says nothing outside that vault. */
export function writerOf(member: Member): string | undefined {
  const { setSealer, sealer } = standingOf(member);
  return setSealer ?? (sealer && `${member.catalog.store.url} ${sealer}`);
}

/** The OS disk first. */
export const byLun = (a: Member, b: Member): number =>
  (a.point.disk?.lun ?? -1) - (b.point.disk?.lun ?? -1);

/** Oldest first. */
export const momentsOf = (...catalogs: Catalog[]): Moment[] =>
  catalogs
    .flatMap((catalog) => catalog.points.map((point) => momentOf(catalog, point)))
    .sort(byAge);

export const pointsByAge = (catalog: Catalog): RestorePoint[] =>
  momentsOf(catalog).flatMap(({ members }) => members.map(({ point }) => point));

/** The one that `latest` stands for, among moments that are oldest first. */
export const newestOf = <M extends Moment>(moments: M[]): M | undefined =>
  moments.findLast((moment) => !isStranger(moment) && !moment.doubt) ?? moments.at(-1);

export const newestPoint = (catalog: Catalog): RestorePoint | undefined =>
  newestOf(momentsOf(catalog))?.members[0]?.point;
