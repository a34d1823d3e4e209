import { deleteSnapshot, deleteWithSnapshots } from "../../azure/storage/blob-operations.ts";
import type { Checksums } from "../../copy/checksums.ts";
import { candidates, settle } from "../../copy/compare.ts";
import { Copier } from "../../copy/copier.ts";
import type { Pacer } from "../../copy/pacer.ts";
import { pageBlobImage } from "../../copy/page-blob.ts";
import { SCRATCH_SUFFIX } from "../../copy/scratch.ts";
import { hasCode } from "../../errors.ts";
import { noTotals, tally } from "../../plan/extents.ts";
import { pagesOf, type Extents } from "../../plan/ranges.ts";
import type { Snapshot, Source, TidyRequest } from "../../sources/source.ts";
import type { NewPoint, RestorePoint } from "../point.ts";
import type { RunOptions } from "../run-options.ts";
import type { Catalog, Draft, Handover, StoreRun, Writes } from "../store.ts";
import { Checkpoints } from "./checkpoints.ts";
import { commit } from "./commit.ts";
import { markDamaged } from "./damage.ts";
import { readListing } from "./listing.ts";
import type { LockedBackup } from "./lock.ts";
import type { BlobPlan } from "./plan.ts";

/** A run on a backup blob: lease, fence, copy, fence, commit. docs/internals/how-it-works.md has the reasons. */
export class PageBlobRun implements StoreRun {
  readonly catalog: Catalog;
  readonly forCapture: StoreRun["forCapture"];
  #snapshotId?: string;
  #copier?: Copier;
  #checkpoints?: Checkpoints;
  readonly #totals = noTotals();
  /** From raising the fence after the last write. */
  #etag = "";
  #committing = false;
  #point?: RestorePoint;

  constructor(
    private readonly plan: BlobPlan,
    private readonly locked: LockedBackup,
    private readonly source: Source,
    private readonly options: RunOptions,
    isNew: boolean,
  ) {
    this.catalog = plan.catalog;
    this.forCapture = {
      backupId: locked.header.id,
      leftovers: this.#spent(),
      pristine: isNew || plan.history.pristine,
      noteForNextRun: (id) => locked.record({ using: id }),
      spentSnapshots: () => this.#spentSnapshots(),
    };
  }

  get handover(): Handover {
    const { checked, load } = this.locked.header;
    return { verifyOffset: checked, load };
  }

  recordSnapshotInUse(snapshotId: string, load?: string): Promise<void> {
    this.#snapshotId = snapshotId;
    return this.locked.record({ using: snapshotId, load });
  }

  async write(
    snapshot: Snapshot,
    pacer: Pacer,
    checksums: Checksums,
    time: number,
  ): Promise<Draft & Pick<Writes, "changes">> {
    const { options, plan } = this;
    const { history, premium } = plan;
    const { fence, found } = this.locked;
    const size = pagesOf(snapshot.length).end;
    const copier = (this.#copier = new Copier(fence.blob.session, pacer, snapshot, fence, options));
    const { mode = "auto" } = options;
    const { changes } = plan.writesFor(snapshot, checksums, time, size);
    if (snapshot.changesSince && !premium) {
      const subject = {
        source: this.source.identity,
        sourceSnapshot: snapshot.id,
        size: snapshot.length,
        forced: mode === "auto" ? undefined : mode,
      };
      this.#checkpoints = new Checkpoints(fence, copier, subject, history.checkpoint?.end ?? 0);
    }

    await fence.dropContentMd5(found);
    if (size !== found.length) await fence.resize(size);
    const draft = await this.#apply(changes.stream(), copier, snapshot);
    return { ...draft, mode: changes.mode, changes };
  }

  async heal(snapshot: Snapshot, _: Pacer, checksums: Checksums): Promise<Draft> {
    if (!this.#copier) throw new Error("nothing has been written");
    const whole = pagesOf(snapshot.length);
    const backup = pageBlobImage(this.locked.fence.blob, whole.end);
    const differences = settle(candidates(snapshot, backup, whole), snapshot, backup, checksums);
    return { ...(await this.#apply(differences, this.#copier, snapshot)), mode: "compare" };
  }

  async #apply(
    changes: Extents,
    copier: Copier,
    { length }: Snapshot,
  ): Promise<Omit<Draft, "mode">> {
    const { fence } = this.locked;
    await copier.copy(tally(changes, this.#totals));
    await this.#checkpoints?.stop();
    this.#etag = await fence.raise();
    const { copiedBytes, transport } = copier;
    return { ...this.#totals, copiedBytes, transport, image: pageBlobImage(fence.blob, length) };
  }

  requireCompareNextTime(): Promise<void> {
    return this.locked.record({ suspect: this.catalog.points.at(-1)?.id ?? "none" });
  }

  markDamaged(point: RestorePoint): Promise<void> {
    return markDamaged(this.locked, point.id);
  }

  async commit(point: NewPoint, checked?: number): Promise<RestorePoint> {
    const { fence } = this.locked;
    if (checked !== undefined) {
      await this.locked.record({ checked });
      this.#etag = await fence.raise();
    }
    this.#committing = true;
    return (this.#point = await commit(fence, this.#etag, point, this.plan.origin));
  }

  async close(): Promise<void> {
    const { blob } = this.locked.fence;
    const own = this.#checkpoints;
    await own?.stop();
    if (!this.#point) {
      return own?.save().catch((error: unknown) => {
        if (!hasCode(error, "LEASE_LOST")) throw error;
      });
    }
    const listing = own?.untracked ? await readListing(blob) : this.locked.listing;
    const ids = new Set([...listing.checkpoints.map(({ id }) => id), own?.latest]);
    for (const id of ids) if (id) await deleteSnapshot(blob, id);
    if (listing.hasScratch) {
      await deleteWithSnapshots(blob.sibling(blob.address.name + SCRATCH_SUFFIX));
    }
  }

  async #spentSnapshots(): Promise<TidyRequest | undefined> {
    // Without the lease, the snapshots that we would delete may be another run's.
    const lost = !this.#point && (await this.locked.fence.lease.renew().catch(() => true));
    return lost ? undefined : this.#spent();
  }

  #spent(): TidyRequest {
    const { listing, header } = this.locked;
    const { last, checkpoint } = this.plan.history;
    const baselines = [last?.sourceSnapshot, checkpoint?.sourceSnapshot];
    const mayBeNamed = this.#committing || this.#checkpoints?.attempted;
    const keep = [
      this.source.fixed,
      mayBeNamed ? this.#snapshotId : undefined,
      ...(this.#point ? [] : baselines),
    ];
    const known = [
      this.#snapshotId,
      header.using,
      ...listing.points.slice(-2).map(({ point }) => point.sourceSnapshot),
      ...listing.checkpoints.map(({ sourceSnapshot }) => sourceSnapshot),
    ];
    return {
      backupId: header.id,
      keep: keep.filter((id) => id !== undefined),
      known: known.filter((id) => id !== undefined),
      notAfter: this.#point && new Date(this.#point.id),
    };
  }
}
