import type { DiskDetails } from "../azure/disk-details.ts";
import type { Session } from "../azure/session.ts";
import { Checksums } from "../copy/checksums.ts";
import { Copier, notOnServer } from "../copy/copier.ts";
import { Pacer } from "../copy/pacer.ts";
import { pageBlobImage } from "../copy/page-blob.ts";
import { Scratch, SCRATCH_SUFFIX } from "../copy/scratch.ts";
import { AzbackupError, hasCode, messageOf } from "../errors.ts";
import type { Mode, SourceOptions, Transport } from "../options.ts";
import { noTotals, tally } from "../plan/extents.ts";
import { pagesOf } from "../plan/ranges.ts";
import { requireFitsPageBlob } from "../sources/index.ts";
import { requireSnapshot, type Snapshot } from "../sources/source.ts";
import { createBackup } from "../store/backup-blob.ts";
import { readCatalog } from "../store/catalog.ts";
import { Checkpoints } from "../store/checkpoints.ts";
import { commit } from "../store/commit.ts";
import type { PointMode, PointSet, RestorePoint } from "../store/format.ts";
import { lockBackup, type LockedBackup } from "../store/lock.ts";
import { formatBytes } from "../text.ts";
import { Changes, historyOf, noEarlierPoint, type History } from "./changes.ts";
import { findDifferences } from "./differences.ts";
import type { Pair } from "./pair.ts";

export interface BackupOptions extends SourceOptions {
  /** Back up this existing snapshot instead of taking one. It is never deleted. */
  snapshot?: string;
  mode?: Mode;
  transport?: Transport;
  /** Changes this many bytes apart, or fewer, are written together. */
  mergeGap?: number;
  /** Compare the backup with the source before committing. */
  verify?: boolean;
  /** Let a backup that belongs to one source carry on with another. */
  newSource?: boolean;
  /** How long to wait for another run to finish. */
  lockWaitMs?: number;
  /** Runs just before the source's snapshot, to freeze it. */
  beforeSnapshot?: (signal: AbortSignal) => Promise<void>;
  /** Runs just after it, even if that or `beforeSnapshot` failed or was interrupted. */
  afterSnapshot?: () => Promise<void>;
}

export interface BackupResult {
  point: RestorePoint;
  mode: PointMode;
  transport: "server" | "relay";
  changedBytes: number;
  clearedBytes: number;
  copiedBytes: number;
  /** How many restore points the backup has now. */
  points: number;
  requests: number;
  retries: number;
  seconds: number;
}

/** A result without the figures that are known only once the session has cleaned up. */
export type Committed = Omit<BackupResult, "requests" | "retries" | "seconds">;

/** One disk's backup, in steps, so that a VM's disks can take their snapshots together. */
export class BackupRun {
  #snapshotId?: string;
  #checkpoints?: Checkpoints;
  #committing = false;
  #point?: RestorePoint;

  private constructor(
    private readonly session: Session,
    private readonly pair: Pair,
    private readonly locked: LockedBackup,
    private readonly history: History,
    private readonly options: BackupOptions,
  ) {}

  /** Takes the backup, creating it if need be, and clears away what a dead run has left. */
  static async begin(session: Session, pair: Pair, options: BackupOptions): Promise<BackupRun> {
    const { source } = pair;
    // An empty backup blob would count as stale, so refuse what we can before making one.
    if (source.live && options.transport === "server") throw notOnServer();
    if (!pair.found && options.mode === "incremental") throw noEarlierPoint();
    const found = pair.found ?? (await createBackup(pair.blob, pagesOf(source.length).end));
    const locked = await lockBackup(found, { purpose: "a backup", waitMs: options.lockWaitMs });
    await source.confirmUsableBy?.(locked.header.id);
    const history = historyOf(locked.catalog, locked.found, source, options);
    const run = new BackupRun(session, pair, locked, history, options);
    if (pair.found && !history.pristine) {
      await run.#tidySource().catch((error: unknown) => {
        session.signal.throwIfAborted();
        session.warn(
          "CLEANUP_FAILED",
          `Could not remove old source snapshots: ${messageOf(error)}`,
        );
      });
    }
    session.onClose(
      "remove old source snapshots",
      () => run.#tidyAtEnd(),
      source.snapshots?.windDownMs,
    );
    session.onClose("update the checkpoints", () => run.#closeCheckpoints());
    return run;
  }

  async takeSnapshot(): Promise<void> {
    const { source } = this.pair;
    this.#snapshotId = source.fixed ?? (await source.snapshots?.take(this.locked.header.id));
  }

  async copyAndCommit(set?: PointSet, attachment?: Partial<DiskDetails>): Promise<Committed> {
    const { session, options, history } = this;
    const { fence, found } = this.locked;
    const { source } = this.pair;
    const id = this.#snapshotId ?? "";
    const [snapshot] = await Promise.all([
      requireSnapshot(source, id),
      this.locked.record({ using: id }),
    ]);
    requireFitsPageBlob(snapshot);

    const size = pagesOf(snapshot.length).end;
    const backup = pageBlobImage(fence.blob, size);
    const pacer = new Pacer(session);
    const checksums = new Checksums(session, pacer, new Scratch(fence.blob));
    const copier = new Copier(session, pacer, snapshot, fence, options);
    // A premium blob allows one snapshot in ten minutes, and the commit needs it.
    const premium = /^P\d/.test(found.tier ?? "");
    const changes = new Changes({
      snapshot,
      backupBlob: fence.blob,
      backup,
      history,
      checksums,
      mode: options.mode ?? "auto",
      recheck: premium,
    });
    const subject = { source: source.identity, sourceSnapshot: snapshot.id, size: snapshot.length };
    if (snapshot.changesSince && !premium) {
      const forced = options.mode === "auto" ? undefined : options.mode;
      this.#checkpoints = new Checkpoints(
        fence,
        copier,
        { ...subject, forced },
        history.checkpoint?.end ?? 0,
      );
    }

    if (size !== found.length) await fence.resize(size);
    const totals = noTotals();
    await copier.copy(tally(changes.stream(), totals));
    await this.#checkpoints?.stop();

    const etag = await fence.raise();
    if (options.verify) await this.#verify(snapshot, checksums);
    await snapshot.confirmUnchanged?.();
    const { changedBytes, clearedBytes } = totals;
    const outcome = {
      mode: changes.mode,
      changedBytes,
      clearedBytes,
      copiedBytes: copier.copiedBytes,
    };
    const disk = snapshot.disk && { ...snapshot.disk, ...attachment };
    const verified = options.verify ?? false;
    this.#committing = true;
    const point = await commit(fence, etag, { ...subject, ...outcome, verified, set, disk });
    this.#point = point;
    const points = this.locked.catalog.points.length + 1;
    return { point, transport: copier.transport, ...outcome, points };
  }

  async #verify(snapshot: Snapshot, checksums: Checksums): Promise<void> {
    const backup = pageBlobImage(this.locked.fence.blob, snapshot.length);
    const { ranges, differingBytes } = await findDifferences(snapshot, backup, checksums);
    if (!ranges[0]) return;
    await snapshot.confirmUnchanged?.();
    await this.locked.record({ suspect: this.locked.catalog.points.at(-1)?.point.id ?? "none" });
    throw new AzbackupError(
      "VERIFY_MISMATCH",
      `The backup differs from the source within ${formatBytes(differingBytes)}, from offset ${ranges[0].start}. No point was made.`,
      "Run it again: the next run compares everything and rewrites what differs.",
      "backup",
    );
  }

  /** After a failure, saves the progress; after a commit, removes what only resuming needs. */
  async #closeCheckpoints(): Promise<void> {
    const { blob } = this.locked.fence;
    const own = this.#checkpoints;
    await own?.stop();
    if (!this.#point) {
      return own?.save().catch((error: unknown) => {
        if (!hasCode(error, "LEASE_LOST")) throw error;
      });
    }
    const catalog = own?.untracked ? await readCatalog(blob) : this.locked.catalog;
    const ids = new Set([...catalog.checkpoints.map(({ id }) => id), own?.latest]);
    for (const id of ids) if (id) await blob.deleteSnapshot(id);
    if (catalog.hasScratch) {
      await blob.sibling(blob.address.name + SCRATCH_SUFFIX).deleteWithSnapshots();
    }
  }

  async #tidyAtEnd(): Promise<void> {
    if (!this.#point) {
      // Without the lease, the snapshots that we would delete may be another run's.
      const lost = await this.locked.fence.lease.renew().catch((error: unknown) => error);
      if (lost) return;
    }
    await this.#tidySource();
  }

  async #tidySource(): Promise<void> {
    const { catalog, header } = this.locked;
    const { last, checkpoint } = this.history;
    const { source } = this.pair;
    const baselines = [last?.point.sourceSnapshot, checkpoint?.sourceSnapshot];
    const mayBeNamed = this.#committing || this.#checkpoints?.attempted;
    const keep = [
      source.fixed,
      mayBeNamed ? this.#snapshotId : undefined,
      ...(this.#point ? [] : baselines),
    ];
    const known = [
      this.#snapshotId,
      header.using,
      ...catalog.points.slice(-2).map(({ point }) => point.sourceSnapshot),
      ...catalog.checkpoints.map(({ sourceSnapshot }) => sourceSnapshot),
    ];
    await source.snapshots?.tidy({
      backupId: header.id,
      keep: present(keep),
      known: present(known),
      notAfter: this.#point && new Date(this.#point.time),
    });
  }
}

const present = (ids: (string | undefined)[]) => ids.filter((id) => id !== undefined);
