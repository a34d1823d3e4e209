import type { BackupAddress } from "../addresses/backup.ts";
import type { Checksums } from "../copy/checksums.ts";
import type { Differences } from "../copy/differences.ts";
import type { Image } from "../copy/image.ts";
import type { Pacer } from "../copy/pacer.ts";
import type { Scratch } from "../copy/scratch.ts";
import { AzbackupError } from "../errors.ts";
import type { Warning } from "../options.ts";
import type { Totals } from "../plan/extents.ts";
import type { StorageClass } from "../plan/prices.ts";
import type { Extents, Range } from "../plan/ranges.ts";
import type { Session } from "../session/session.ts";
import type { CapturedDisk } from "../sources/capture.ts";
import type { Origin, Snapshot, Source } from "../sources/source.ts";
import type { Abilities } from "./abilities.ts";
import type { Changes } from "./changes.ts";
import type { Checklist } from "./checklist.ts";
import type { NewPoint, PointMode, RestorePoint } from "./point.ts";
import type { LockOptions, RunOptions } from "./run-options.ts";
import type { Lateness, Sealed } from "./sealers.ts";

/** One backup, of either kind. Opening it changes nothing, and it need not exist yet. */
export interface Store {
  readonly session: Session;
  /** Without secrets. */
  readonly url: string;
  readonly address: BackupAddress;
  readonly abilities: Abilities;
  /** Throws BACKUP_NOT_FOUND, or says why what is there is no backup. */
  read(): Promise<Catalog>;
  /** False before the first run. Throws if something else has its name. */
  exists(): Promise<boolean>;
  /** What a run would do, or the refusal that it would meet. It changes nothing. */
  plan(source: Source, options: RunOptions): Promise<RunPlan>;
  /** Plans likewise, and creates the backup if need be. The run ends with the session. */
  beginRun(source: Source, options: RunOptions): Promise<StoreRun>;
  beginPrune(waitMs?: number): Promise<Pruning>;
  markDamaged(point: RestorePoint, waitMs: number): Promise<void>;
  /** Without a reason, it lets the point go again. Returns the point as it is afterwards. */
  setPin(point: RestorePoint, reason: string | undefined, waitMs?: number): Promise<RestorePoint>;
  /** What deleting the whole backup takes. Throws, before anything goes, if some of it must stay. */
  beginRemoval(waitMs?: number): Promise<Removal>;
  /** Tries each thing that a run does here, and leaves the backup as it is. */
  probe(
    list: Checklist,
    usable: boolean,
    snapshot: Snapshot | undefined,
    options: LockOptions,
  ): Promise<void>;
}

/** A backup's points, as they were when it was read. */
export interface Catalog {
  readonly store: Store;
  /** In the order of their commits. */
  readonly points: RestorePoint[];
  /** What is wrong with the backup's files. Each names the points that it concerns. */
  readonly problems: AzbackupError[];
  /** What needs attention, although every point may be sound. */
  readonly warnings: Warning[];
  /** Set if someone has been at the newest point, and no backup has been made since. */
  readonly tampering?: AzbackupError;
  /** Set if a file that cannot be read may hold a newer point than any listed. */
  readonly hiddenNewest?: AzbackupError;
  /** Of a vault in Azure: when it was begun, however much has been pruned since. */
  readonly begunAt?: number;
  /** Whether a prune has something to do even if every point stays. */
  readonly untidy: boolean;
  /** Where Azure can checksum things for this backup. */
  scratch(): Promise<Scratch | undefined>;
  image(point: RestorePoint, options?: ImageOptions): Promise<Image>;
  standingOf(point: RestorePoint): Standing;
  /** A random value that only those know who can read this backup. Its copies are sealed with it. */
  secret(): Promise<string | undefined>;
  /** Throws if some of the backup could not be deleted now. */
  requireRemovable(): Promise<void>;
  /**
   * With the ability `tiersAndLocks`: locks these points, and all that they need. Counts the files.
   * The locks of the newest, and of those in `anew`, run from now.
   */
  extendLocks?(
    points: RestorePoint[],
    options: LockOptions & { dryRun?: boolean },
    anew: Set<RestorePoint>,
  ): Promise<number>;
  /** Throws NO_DIFF where it cannot tell. */
  changesBetween(earlier: RestorePoint, later: RestorePoint, window: Range): Extents;
  /** Which of these points a prune would have to keep, and why. */
  wouldStay(unwanted: RestorePoint[], how?: RemoveOptions): Promise<Map<RestorePoint, Hold>>;
  /** What the backup takes up, with all that is billed beside its points. */
  usage(): Promise<Usage>;
  /** The share of a point's data that lies in each class of storage. */
  classesOf(point: RestorePoint): ByClass;
  /** With the ability `checksums`: holds what one point needs, or everything, to them. */
  checkStored?(
    point: RestorePoint | undefined,
    pacer: Pacer,
    checksums: Checksums,
  ): Promise<Differences & { problems: AzbackupError[] }>;
  /**
   * Tries to read the point, at the cost of a request for each of its files, after which it may
   * count as damaged. Returns the fault in a file that it needs, if there is one.
   */
  tryReading(point: RestorePoint): Promise<AzbackupError | undefined>;
}

/** The backups that an address stands for. */
export interface Backups {
  catalogs: Catalog[];
  /** The URL of the folder, if it was a folder's address and not one backup's. */
  folder?: string;
}

/** What a run of one source finds, and what it makes of that. */
export interface RunPlan {
  /** Without the points that someone else has added since this source's last. May be missing before the first run. */
  readonly catalog?: Catalog;
  /** The newest point, if it is of this source. */
  readonly last?: RestorePoint;
  /** Whether a snapshot of this time would be written whole, whatever has changed. */
  startsAfresh(time: number): boolean;
  writesFor(snapshot: Snapshot, checksums: Checksums, time: number): Writes;
}

/** How the changes in one snapshot become writes. */
export interface Writes {
  changes: Changes;
  mergeGap?: number;
  /** What the store writes for these changes: more, where it aligns them or skips earlier points. */
  widen(changed: Extents): Extents;
}

/** What a store knows of a point, beyond what the point says of itself. */
export interface Standing extends Sealed {
  /** Sorts by the age of the data. It is `snapshotTime`, unless a clock has gone back. */
  order: number;
  /** Who has vouched for its sealer as a disk of a set. */
  setSealer?: string;
  late?: Lateness;
  /** Counts the runs, so that it shows where points have been pruned. */
  turn?: number;
  /** What a copy of it records as `Origin.sealer`. */
  sealerTag?: string;
  /** Of a copy: what it says of its original. */
  origin?: Partial<Origin>;
  /** Set if its own backup made it, and a machine's clock dated it. */
  byMachine?: boolean;
}

export interface ImageOptions {
  /** Warn of data that fails a stored checksum, and deliver it. */
  allowDamaged?: boolean;
  /**
   * Change nothing, not even to mark damage, and fetch no more than is asked for, although only
   * whole blocks can be held to stored checksums.
   */
  browsing?: boolean;
  /** Open it although parts of its files cannot be read. Only a read that needs those parts fails. */
  salvaging?: boolean;
}

/** What a run has written, and not yet committed. */
export interface Draft extends Totals {
  mode: PointMode;
  copiedBytes: number;
  transport: "server" | "relay";
  /** What a commit would make a point of. It serves for comparing. */
  image: Image;
}

/** What one run hands on to the next. */
export interface Handover {
  /** Where the next slice to be checked against the source begins. */
  verifyOffset?: number;
  /** How much the source has been changing, as `formatLoad` gives it. */
  load?: string;
}

/** The store's part in making one point. */
export interface StoreRun {
  readonly catalog: Catalog;
  readonly forCapture: Omit<CapturedDisk, "session" | "source">;
  readonly handover: Handover;
  /** Says which source snapshot the run is about to open. The `load` for the next run rides along. */
  recordSnapshotInUse(snapshotId: string, load?: string): Promise<void>;
  /** `time` is when the snapshot was taken. */
  write(
    snapshot: Snapshot,
    pacer: Pacer,
    checksums: Checksums,
    time: number,
  ): Promise<Draft & Pick<Writes, "changes">>;
  /** Sees to it that no later run builds on the draft or the last point unchecked. */
  requireCompareNextTime(): Promise<void>;
  /** Compares the whole disk, and writes what differs. */
  heal(snapshot: Snapshot, pacer: Pacer, checksums: Checksums): Promise<Draft>;
  markDamaged(point: RestorePoint): Promise<void>;
  /** Makes the last draft a point, exactly once. All the disks of a set get the same `setSecret`. */
  commit(point: NewPoint, verifyOffset?: number, setSecret?: string): Promise<RestorePoint>;
  /** After a failure, saves the progress. After a commit, removes what only resuming needs. */
  close(): Promise<void>;
}

/** Why a point or a file cannot go yet. */
export interface Hold {
  /** `foreign`: by something that someone else has made, which only they can end. */
  kind: "needed" | "timed" | "foreign";
  /** Follows "it is". */
  reason: string;
  hint: string;
}

export interface Pruned {
  /** Those that could not go after all, and why. */
  stayed: Map<RestorePoint, Hold>;
  removedVersions: number;
}

export interface Pruning {
  /** Read anew, since a run may have finished meanwhile. */
  readonly catalog: Catalog;
  remove(points: RestorePoint[], how?: RemoveOptions): Promise<Pruned>;
}

export interface RemoveOptions {
  /** Delete a layer although its tier's days are paid for. */
  early?: boolean;
}

export interface Removal {
  readonly catalog: Catalog;
  /** Marks its source snapshots. Missing where another backup may have the same id. */
  readonly backupId?: string;
  /** What runs that never committed have said they would use at the source. */
  readonly noted: string[];
  remove(): Promise<void>;
}

export type ByClass = Partial<Record<StorageClass, number>>;

export interface Usage {
  bytes: ByClass;
  /** About how many billed writes each point took. */
  writes: Map<RestorePoint, number>;
}
