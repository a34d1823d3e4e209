import { canonicalId } from "../addresses/resource-id.ts";
import type { DiskDetails, MachineDetails } from "../azure/compute/disk-details.ts";
import type { Warning } from "../options.ts";
import type { PointConsistency } from "../plan/consistency.ts";
import { someOf } from "../text.ts";

export type PointMode = "full" | "incremental" | "compare";

/** The points taken together from one VM. */
export interface PointSet {
  id: string;
  /** How many points the whole set has. */
  disks: number;
  vm: string;
  machine?: MachineDetails;
}

/** Earlier releases recorded a VM's id with the slash that it was given with. */
export const readSet = (set: PointSet): PointSet => ({ ...set, vm: canonicalId(set.vm) });

export interface RestorePoint extends PointConsistency {
  /** A time to seven decimals. In a page blob, the id of its snapshot. */
  id: string;
  /** When it was committed, in ISO 8601. */
  time: string;
  /** When the source was in this state. Ages, choosing by time and retention go by it. */
  snapshotTime: string;
  /** The disk's exact length in bytes. */
  size: number;
  source: string;
  sourceSnapshot: string;
  mode: PointMode;
  changedBytes: number;
  clearedBytes: number;
  /** What the source had changed, where the run wrote more or less: for a yearly layer or a repair, say. */
  sourceChangedBytes?: number;
  /** Set if the source had changed far more than it usually does. */
  unusual?: true;
  /** What its run copied. */
  copiedBytes: number;
  /** Whether it was compared with the source before it was committed. */
  verified: boolean;
  /** Whether it is known to differ from its source, or to need a layer that cannot be used. */
  damaged: boolean;
  /** Why it was pinned. `prune` keeps such a point. */
  pin?: string;
  set?: PointSet;
  disk?: DiskDetails;
  /** Of a copy in Azure: the time in the future that its original has, in place of which it got `time`. */
  originalTime?: string;
  /** In a vault: its file, relative to the vault. */
  layer?: string;
  /** In a vault: when the first lock in its chain ends, and whether none of them can be undone. */
  protectedUntil?: string;
  protectionLocked?: boolean;
  /** In a vault: when Azure stored it, if that was well after a time that it claims. */
  storedAt?: string;
  /** In a vault: set if it lies among the backup's sealed layers without having their seal. */
  stranger?: true;
  /** In a local vault: set if its time and its neighbour's are not in the order of their layers. */
  misdated?: true;
}

/** Tells it from every other in its backup, even one that claims its id. */
export const nameOfPoint = ({ layer, id }: RestorePoint): string => layer ?? id;

/** Only a copy of another backup's point has an id and a time already. */
export type NewPoint = Omit<RestorePoint, "id" | "time" | "damaged"> &
  Partial<Pick<RestorePoint, "id" | "time">>;

/** A point that Azure stored this long after a time that it claims is late. */
export const LATE_MS = 3_600_000;

const CLOCK_SLACK_MS = 15 * 60_000;

/** Whether only a wrong clock, or a forger, can have given this time. */
export const isAhead = (time: string, now: number): boolean =>
  Date.parse(time) > now + CLOCK_SLACK_MS;

export const clockWarning = (url: string, points: RestorePoint[]): Warning => ({
  code: "CLOCK_WRONG",
  message: `A clock was wrong: in ${url}, the times of ${someOf(points.map(({ id }) => id))} are not in the order in which those points were made. Set the clock, and forget a point whose time is wrong once you no longer need it.`,
});
