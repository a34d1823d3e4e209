import type { DiskDetails } from "../azure/compute/disk-details.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError } from "../errors.ts";
import type { SourceOptions } from "../options.ts";
import type { Extent, Extents, Range } from "../plan/ranges.ts";

export interface OpenOptions extends SourceOptions {
  /** Read this existing snapshot instead of taking one. */
  snapshot?: string;
  /** Whether the disk's VM has been looked at already. */
  vmChecked?: boolean;
}

/** Enough to recognise an earlier state of a source. */
export interface SnapshotRef {
  readonly id: string;
  readonly length: number;
  /** When a point was made of it, if that is how it is known. */
  readonly committed?: string;
  readonly disk?: DiskDetails;
}

export interface BlockChange {
  change: "added" | "moved" | "removed";
  id: string;
  offset: number;
  size: number;
  previousOffset?: number;
}

export interface BlockReport {
  changes: BlockChange[];
  /** Staged but not committed, so not part of the blob or of a backup. */
  uncommitted: { count: number; bytes: number };
}

/** One state of a source. */
export interface Snapshot extends Image, SnapshotRef {
  /** When it was taken, where the source knows better than the id says. */
  readonly takenAt?: Date;
  /** For a file, the last time that anything changed it. */
  readonly changedAt?: Date;
  /** The parts that diffs say nothing reliable about, so that every backup copies or clears them. */
  readonly volatile?: Extent[];
  /** Its side and that of a point made from it earlier, if not all their bytes need be equal. */
  whatMustMatch?(stored: Image): Promise<[Image, Image] | undefined>;
  /** Throws NO_DIFF when it cannot tell this time. Missing where it never can. */
  changesSince?(previous: SnapshotRef, window: Range): Extents;
  /** Where the state is not frozen: throws SOURCE_CHANGED if it has moved since it was opened. */
  confirmUnchanged?(): Promise<void>;
  describeBlocks?(previous: SnapshotRef | undefined): Promise<BlockReport>;
}

export interface TidyRequest {
  backupId: string;
  keep: string[];
  /** Snapshots that earlier runs used, for sources that cannot list theirs. */
  known: string[];
  /** Leave any taken after this, which are a later run's. */
  notAfter?: Date;
  /** Delete none taken after this but the `spent` ones, since a rival may be reading it. */
  spareSince?: Date;
  spent?: string[];
}

export interface HeldSnapshot {
  id: string;
  takenAt: number;
  secret?: string;
}

/** The snapshots that azbackup takes of a source. */
export interface OwnSnapshots {
  /** How long `tidy` may take after an interruption, if a few seconds are not enough. */
  readonly windDownMs?: number;
  /** Returns as soon as the state is fixed, which may be before it can be read. */
  take(backupId: string, secret?: string): Promise<string>;
  /** Those that exist for this backup. `known` are looked for where they cannot be listed. */
  held(backupId: string, known: string[]): Promise<HeldSnapshot[]>;
  /** Deletes those taken for this backup, and closes access that earlier runs left open. */
  tidy(request: TidyRequest): Promise<void>;
  exists(id: string): Promise<boolean>;
  /** Whether azbackup took it, for whichever backup. */
  isOurs(id: string): Promise<boolean>;
  /** Throws if `tidy` would be refused, without deleting anything. */
  confirmDeletable(): Promise<void>;
}

/** What a copy records of its original, since its own arrival says nothing of that. */
export interface Origin {
  /** Sorts it there. It is later than the point's time where a clock had gone back. */
  order: number;
  /** Where only a machine's clock dated it: stands for the backup that made it, and its number there. */
  lineage?: string;
  turn?: number;
  /** Where a thief may have added points: stands for its sealer, and is empty if it had none. */
  sealer?: string;
  backdated?: boolean;
  stranger?: boolean;
}

export interface CopiedPoint {
  source: string;
  sourceSnapshot: string;
  time: string;
  originalTime?: string;
}

/** A point has no snapshot to keep a secret in, so those of its copies are derived from its backup. */
export interface Original {
  origin: Origin;
  /** Its time or, if that is in the future, the latest that it can have. */
  time: string;
  /** Whether a point of the copy comes after it in the original. Undefined if nothing tells. */
  precedes: (point: CopiedPoint, origin?: Partial<Origin>) => boolean | undefined;
  /** One for each sealer there that may be built on. The first is this point's. */
  secrets: string[];
  /** The same for all the points of that backup. */
  copierSecret?: string;
  /** The same for all the disks of its set. */
  setSecret?: string;
}

export interface Source {
  /** Equal for every address of one disk. A backup belongs to one identity. */
  readonly identity: string;
  /** Azure's, for a managed disk. It stays when the disk moves. */
  readonly uniqueId?: string;
  readonly length: number;
  /** The state to read when the user has named one, or when there are no snapshots to take. */
  readonly fixed?: string;
  /** Whether it is read while it could still change, so that a freeze must last the whole copy. */
  readonly live?: boolean;
  /** Whether its previous state can be reached only through the `from` option. */
  readonly needsFrom?: boolean;
  readonly snapshots?: OwnSnapshots;
  /** Set if it is a point of another backup. */
  readonly original?: Original;
  /** Whether each snapshot leaves a version of it behind, which azbackup does not delete. */
  readonly keepsVersions?: boolean;
  /** Whether it may go on with this backup of another disk, whose newest point is of `earlier`. */
  takesOver?: (backupName: string, earlier: { source: string; vm?: string }) => boolean;
  /** Throws if this backup must not come to depend on the `fixed` state. */
  confirmUsableBy?(backupId: string): Promise<void>;
  /** Undefined if that state no longer exists. */
  open(id: string): Promise<Snapshot | undefined>;
  /** The present state, where it can be read without taking a snapshot. */
  present?(): Promise<Snapshot>;
}

export async function requireSnapshot(source: Source, id: string): Promise<Snapshot> {
  const snapshot = await source.open(id);
  if (snapshot) return snapshot;
  throw snapshotNotFound(id);
}

export const snapshotNotFound = (id: string): AzbackupError =>
  new AzbackupError(
    "SNAPSHOT_NOT_FOUND",
    `The source snapshot ${id} does not exist.`,
    "Check its id. If it has been deleted, a new backup takes a new one.",
    "source",
  );

export const wrongOrder = (previous: string, current: string): AzbackupError =>
  new AzbackupError(
    "SNAPSHOT_ORDER",
    `The source snapshots are in the wrong order: ${previous} is newer than ${current}.`,
    "Give the older one as --from. To back up an older state on purpose, pass --mode compare.",
    "source",
  );

export const sourceChanged = (name: string): AzbackupError =>
  new AzbackupError(
    "SOURCE_CHANGED",
    `The source ${name} changed while it was being read.`,
    "Stop what writes to it, or use a snapshot of it (LVM, ZFS, cp --reflink), and run again.",
    "source",
  );

/** A point of it would become the latest, and the restore would then "finish" from that. */
export const partlyRestored = (name: string): AzbackupError =>
  new AzbackupError(
    "SOURCE_UNSUPPORTED",
    `The source ${name} is partly restored, and holds no whole disk.`,
    "Run the azbackup restore that was interrupted again, and let it finish.",
    "source",
  );

/** A source's versions may be its owner's only way back, and ours cannot be told from theirs. */
export const SOURCE_VERSIONS = {
  message:
    "The source's account has blob versioning, so each snapshot leaves a version of it, whose data stays billed.",
  hint: "azbackup never deletes a source's versions. Delete them yourself, or turn versioning off.",
};

/** Whether a request lets one of the backup's own snapshots be deleted. */
export const mayDelete = (
  { keep, notAfter, spareSince, spent }: TidyRequest,
  id: string,
  taken: number,
): boolean =>
  !keep.includes(id) &&
  !(taken > Number(notAfter)) &&
  (!(taken > Number(spareSince)) || (spent?.includes(id) ?? false));
