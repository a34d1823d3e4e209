import type { DiskDetails, MachineDetails } from "../azure/compute/disk-details.ts";

export type PointMode = "full" | "incremental" | "compare";

/** The points taken together from one VM. */
export interface PointSet {
  id: string;
  /** How many points the whole set has. */
  disks: number;
  vm: string;
  machine?: MachineDetails;
}

export interface RestorePoint {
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
  /** What its run copied. */
  copiedBytes: number;
  /** Whether it was compared with the source before it was committed. */
  verified: boolean;
  /** Whether verifying has found that it, or the point it was built on, differs from its source. */
  damaged: boolean;
  set?: PointSet;
  disk?: DiskDetails;
}

export type NewPoint = Omit<RestorePoint, "id" | "time" | "damaged">;
