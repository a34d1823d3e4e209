import type { DiskDetails } from "../azure/compute/disk-details.ts";
import { ignoring } from "../azure/http/service-error.ts";
import type { Session } from "../azure/session.ts";
import { Checksums } from "../copy/checksums.ts";
import { candidates, settle } from "../copy/compare.ts";
import { Copier, notOnServer } from "../copy/copier.ts";
import { Pacer } from "../copy/pacer.ts";
import { pageBlobImage } from "../copy/page-blob.ts";
import { Scratch, SCRATCH_SUFFIX } from "../copy/scratch.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import type { Mode, SourceOptions, Transport, Warning } from "../options.ts";
import { noTotals, tally } from "../plan/extents.ts";
import { pagesOf, type Range } from "../plan/ranges.ts";
import { nextSlice } from "../plan/slices.ts";
import { requireFitsPageBlob } from "../sources/index.ts";
import { requireSnapshot, SOURCE_VERSIONS, type Snapshot } from "../sources/source.ts";
import { createBackup } from "../stores/page-blob/backup-blob.ts";
import { readCatalog } from "../stores/page-blob/catalog.ts";
import { Checkpoints } from "../stores/page-blob/checkpoints.ts";
import { commit } from "../stores/page-blob/commit.ts";
import { markDamaged } from "../stores/page-blob/damage.ts";
import type { NewPoint, PointMode, PointSet, RestorePoint } from "../stores/page-blob/format.ts";
import { lockBackup, type LockedBackup } from "../stores/page-blob/lock.ts";
import { ensureOwnId } from "../stores/page-blob/own-id.ts";
import { timeInSnapshotId } from "../plan/snapshot-time.ts";
import { formatBytes } from "../text.ts";
import { Changes, historyOf, noEarlierPoint, type History } from "../stores/changes.ts";
import { differsWithin, findDifferences } from "../copy/differences.ts";
import type { FreezeOptions } from "./freeze.ts";
import type { Pair } from "./pair.ts";

export interface BackupOptions extends SourceOptions, FreezeOptions {
  /** Back up this existing snapshot instead of taking one. It is never deleted. */
  snapshot?: string;
  mode?: Mode;
  transport?: Transport;
  /** Changes this many bytes apart, or fewer, are written together. */
  mergeGap?: number;
  /** Compare the backup with the source before committing. */
  verify?: boolean;
  /** Compare this percentage of the disk before committing, a later slice on each run. */
  verifyShare?: number;
  /** Let a backup that belongs to one source carry on with another. */
  newSource?: boolean;
  /** How long to wait for another run to finish. */
  lockWaitMs?: number;
}

export interface VerifiedShare extends Range {
  checkedBytes: number;
  differingBytes: number;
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
  #snapshotId?: string;
  #checkpoints?: Checkpoints;
  #ready?: { point: NewPoint; etag: string } & Pick<Committed, "transport" | "verifiedShare">;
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
    const history = historyOf(locked.catalog, locked.found, source, options);
    await ensureOwnId(locked, async () => {
      const baseline = history.last?.point.sourceSnapshot;
      return (
        baseline !== undefined &&
        (await source.snapshots?.exists(baseline).catch(ignoring(403))) === false
      );
    });
    await source.confirmUsableBy?.(locked.header.id);
    const run = new BackupRun(session, pair, locked, history, options);
    if (pair.found && !history.pristine) {
      await run.#tidySource().catch((error: unknown) => {
        session.signal.throwIfAborted();
        session.warnOfLeftovers("remove old source snapshots", error);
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
    if (source.keepsVersions)
      this.session.warn("VERSIONS_KEPT", Object.values(SOURCE_VERSIONS).join(" "));
    this.#snapshotId = source.fixed ?? (await source.snapshots?.take(this.locked.header.id));
  }

  /** Makes the backup blob equal the snapshot. Nothing after it reads the source. */
  async copy(): Promise<void> {
    const { session, options, history } = this;
    const { fence, found } = this.locked;
    const { source } = this.pair;
    const id = this.#snapshotId ?? "";
    const [snapshot] = await Promise.all([
      requireSnapshot(source, id),
      this.locked.record({ using: id }),
    ]);
    requireFitsPageBlob(snapshot);
    if (snapshot.length === 0 && history.last?.point.size) {
      session.warn("SOURCE_EMPTY", "The source is now empty, and so is this point.");
    }
    const snapshotTime = this.#timeOf(snapshot);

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

    await fence.dropContentMd5(found);
    if (size !== found.length) await fence.resize(size);
    const totals = noTotals();
    await copier.copy(tally(changes.stream(), totals));
    await this.#checkpoints?.stop();

    let etag = await fence.raise();
    let verifiedShare: VerifiedShare | undefined;
    if (options.verify) {
      await this.#verify(snapshot, checksums);
    } else if (options.verifyShare) {
      const slice = nextSlice(
        snapshot.length,
        this.locked.header.checked ?? 0,
        options.verifyShare,
      );
      const { checkedBytes, differingBytes } = await this.#differences(snapshot, checksums, slice);
      verifiedShare = { ...slice, checkedBytes, differingBytes };
      if (differingBytes > 0) {
        session.warn(
          "VERIFY_HEALED",
          `The backup differed from the source within ${formatBytes(differingBytes)} of this run's slice. The whole disk is compared, and what differs is written again.`,
        );
        changes.mode = "compare";
        const suspects = candidates(snapshot, backup, pagesOf(snapshot.length));
        await copier.copy(tally(settle(suspects, snapshot, backup, checksums), totals));
        await fence.raise();
        await this.#verify(snapshot, checksums, slice);
      }
      await this.locked.record({ checked: slice.end });
      etag = await fence.raise();
    }
    await snapshot.confirmUnchanged?.();
    const { changedBytes, clearedBytes } = totals;
    const point = {
      ...subject,
      snapshotTime,
      mode: changes.mode,
      changedBytes,
      clearedBytes,
      copiedBytes: copier.copiedBytes,
      verified: options.verify ?? false,
      disk: snapshot.disk,
    };
    this.#ready = { point, etag, transport: copier.transport, verifiedShare };
  }

  async commit(set?: PointSet, attachment?: Partial<DiskDetails>): Promise<Committed> {
    if (!this.#ready) throw new Error("there is nothing to commit");
    const { point: copied, etag, transport, verifiedShare } = this.#ready;
    const disk = copied.disk && { ...copied.disk, ...attachment };
    this.#committing = true;
    const point = (this.#point = await commit(this.locked.fence, etag, { ...copied, set, disk }));
    const { mode, changedBytes, clearedBytes, copiedBytes } = point;
    const points = this.locked.catalog.points.length + 1;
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

  #timeOf(snapshot: Snapshot): string {
    const { live } = this.pair.source;
    const again = this.locked.catalog.points.find(
      ({ point }) => !live && point.sourceSnapshot === snapshot.id,
    );
    const known =
      snapshot.takenAt?.toISOString() ?? timeInSnapshotId(snapshot.id) ?? again?.point.snapshotTime;
    // Otherwise it is read now, which is after every earlier point whatever this clock says.
    const earlier = this.locked.catalog.points.map(({ point }) => Date.parse(point.snapshotTime));
    return known ?? new Date(Math.max(this.session.now(), ...earlier)).toISOString();
  }

  /** If there are any, no later run builds on this blob unchecked, even if this one dies. */
  async #differences(snapshot: Snapshot, checksums: Checksums, slice?: Range) {
    const backup = pageBlobImage(this.locked.fence.blob, snapshot.length);
    const differences = await findDifferences(snapshot, backup, checksums, { slice });
    if (differences.differingBytes === 0) return differences;
    await snapshot.confirmUnchanged?.();
    await this.locked.record({ suspect: this.locked.catalog.points.at(-1)?.point.id ?? "none" });
    await this.#judgeLastPoint(differences.ranges, checksums);
    return differences;
  }

  async #verify(snapshot: Snapshot, checksums: Checksums, slice?: Range): Promise<void> {
    const { ranges, differingBytes } = await this.#differences(snapshot, checksums, slice);
    if (!ranges[0]) return;
    throw new AzbackupError(
      "VERIFY_MISMATCH",
      `The backup differs from the source within ${formatBytes(differingBytes)}, from offset ${ranges[0].start}. No point was made.`,
      "Run it again: the next run compares everything and rewrites what differs.",
      "backup",
    );
  }

  /** A difference in the blob may have been in the point that this run built on. */
  async #judgeLastPoint(ranges: Range[], checksums: Checksums): Promise<void> {
    const { source } = this.pair;
    const last = this.history.last?.point;
    if (!last || last.damaged || source.live) return;
    const state = await source.open(last.sourceSnapshot);
    const stored = pageBlobImage(this.locked.fence.blob.at(last.id), last.size);
    if (!state || !(await differsWithin(ranges, state, stored, checksums))) return;
    await markDamaged(this.locked, last.id);
    this.session.warn(
      "POINT_DAMAGED",
      `The point ${last.id} differs from its source too, and is now marked as damaged.`,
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
