import type { DiskDetails } from "../../azure/compute/disk-details.ts";
import { Checksums } from "../../copy/checksums.ts";
import { Pacer } from "../../copy/pacer.ts";
import { AzbackupError } from "../../errors.ts";
import type { SourceOptions, Warning } from "../../options.ts";
import type { AskedConsistency } from "../../plan/consistency.ts";
import { formatLoad } from "../../plan/unusual.ts";
import type { Session } from "../../session/session.ts";
import type { Capture, CapturedDisk } from "../../sources/capture.ts";
import { requireSnapshot } from "../../sources/source.ts";
import { requireFits } from "../../stores/abilities.ts";
import { bytesChangedIn, loadOf, unusualChange } from "../../stores/changed.ts";
import { isAhead, type NewPoint, type PointMode, type RestorePoint } from "../../stores/point.ts";
import type { RunOptions } from "../../stores/run-options.ts";
import type { StoreRun } from "../../stores/store.ts";
import { formatTime } from "../../text.ts";
import type { Pair } from "../disks/pair.ts";
import { timeOfSnapshot } from "../disks/snapshot-time.ts";
import type { FreezeOptions } from "./freeze.ts";
import { prove, type VerifiedShare } from "./proof.ts";

const fromTheFuture = (time: string) =>
  new AzbackupError(
    "BACKUP_DAMAGED",
    `The point would be dated ${formatTime(time)} UTC, which is in the future.`,
    "Set the clock of the machine that makes the points, and run a backup there.",
    "backup",
  );

export interface BackupOptions extends SourceOptions, FreezeOptions, RunOptions {
  /** Back up this existing snapshot instead of taking one. It is never deleted. */
  snapshot?: string;
  /** For a VM: capture all its disks at one moment, with a VM restore point. */
  consistency?: AskedConsistency;
  /** Compare the backup with the source before committing. */
  verify?: boolean;
  /** Compare this percentage of the disk before committing, a later slice on each run. */
  verifyShare?: number;
  /** Make a point that `prune` keeps, for this reason. */
  pin?: string;
}

export interface BackupResult {
  point: RestorePoint;
  mode: PointMode;
  transport: "server" | "relay";
  changedBytes: number;
  clearedBytes: number;
  copiedBytes: number;
  /** With `verifyShare`: the slice that was compared. What differed has been healed. */
  verifiedShare?: VerifiedShare;
  /** How many restore points the backup has now. */
  points: number;
  requests: number;
  retries: number;
  seconds: number;
  /** What needs attention although the point was made, such as a snapshot that is left. */
  warnings: Warning[];
}

/** A result without the figures that are known only once the session has cleaned up. */
export type Committed = Omit<BackupResult, "requests" | "retries" | "seconds" | "warnings">;

/** One disk's backup, in steps, so that a VM's disks can take their snapshots together. */
export class BackupRun {
  readonly forCapture: CapturedDisk;
  #ready?: { point: NewPoint; warning?: Warning } & Pick<Committed, "transport" | "verifiedShare">;

  private constructor(
    private readonly session: Session,
    private readonly pair: Pair,
    private readonly run: StoreRun,
    private readonly options: BackupOptions,
  ) {
    this.forCapture = { session, source: pair.source, ...run.forCapture };
  }

  /** Takes the backup, creating it if need be, and clears away what a dead run has left. */
  static async begin(
    session: Session,
    pair: Pair,
    options: BackupOptions,
    capture: Capture,
  ): Promise<BackupRun> {
    const { source, store } = pair;
    const run = await store.beginRun(source, options);
    await source.confirmUsableBy?.(run.forCapture.backupId);
    const begun = new BackupRun(session, pair, run, options);
    await capture.admit(begun.forCapture);
    session.onClose("update the checkpoints", () => run.close());
    return begun;
  }

  /** Writes the snapshot to the backup. Nothing after it reads the source. A copied point was measured when it was made. */
  async copy(snapshotId: string, isCopy: boolean): Promise<void> {
    const { session, run, options } = this;
    const { source, store } = this.pair;
    const load = isCopy ? undefined : loadOf(run.catalog.points, run.handover.load);
    const [snapshot] = await Promise.all([
      requireSnapshot(source, snapshotId),
      run.recordSnapshotInUse(snapshotId, load && formatLoad(load)),
    ]);
    requireFits(store.abilities, snapshot);
    if (snapshot.length === 0 && run.catalog.points.at(-1)?.size) {
      session.warn("SOURCE_EMPTY", "The source is now empty, and so is this point.");
    }
    const snapshotTime = timeOfSnapshot(session, source, snapshot, run.catalog.points);

    const pacer = new Pacer(session);
    const checksums = new Checksums(session, pacer, await run.catalog.scratch());
    const written = await run.write(snapshot, pacer, checksums, Date.parse(snapshotTime));
    const { draft, verifiedShare } = await prove(
      written,
      { run, source, snapshot, pacer, checksums },
      options,
    );
    const sourceBytes = isCopy ? undefined : await written.changes.sourceBytes();
    await snapshot.confirmUnchanged?.();

    const { mode, changedBytes, clearedBytes, copiedBytes, transport } = draft;
    const point: NewPoint = {
      snapshotTime,
      size: snapshot.length,
      source: source.identity,
      sourceSnapshot: snapshot.id,
      mode,
      changedBytes,
      clearedBytes,
      copiedBytes,
      verified: options.verify ?? false,
      pin: options.pin,
      disk: snapshot.disk,
    };
    if (sourceBytes !== undefined && sourceBytes !== bytesChangedIn(point))
      point.sourceChangedBytes = sourceBytes;
    const warning = sourceBytes ? unusualChange(run.catalog, load, point) : undefined;
    if (warning) point.unusual = true;
    this.#ready = { point, warning, transport, verifiedShare };
  }

  /** `more` is what the caller knows of the point, such as its set. */
  async commit(
    more: Partial<NewPoint> = {},
    attachment?: Partial<DiskDetails>,
    setSecret?: string,
  ): Promise<Committed> {
    if (!this.#ready) throw new Error("there is nothing to commit");
    const { point: copied, warning, transport, verifiedShare } = this.#ready;
    const disk = copied.disk && { ...copied.disk, ...attachment };
    const { time = copied.snapshotTime } = more;
    if (this.pair.store.abilities.inAzure && isAhead(time, this.session.now()))
      throw fromTheFuture(time);
    const point = await this.run.commit(
      { ...copied, disk, ...more },
      verifiedShare?.end,
      setSecret,
    );
    if (warning) this.session.warn(warning.code, warning.message);
    const { mode, changedBytes, clearedBytes, copiedBytes } = point;
    const points = this.run.catalog.points.length + 1;
    return {
      point,
      transport,
      mode,
      changedBytes,
      clearedBytes,
      copiedBytes,
      verifiedShare,
      points,
    };
  }
}
