import pLimit from "p-limit";
import { backupAt, resemblesVaultName, type BackupAddress } from "../../addresses/backup.ts";
import { ignoring } from "../../azure/http/service-error.ts";
import { deleteSnapshot, infoOf } from "../../azure/storage/blob-operations.ts";
import type { Blob } from "../../azure/storage/blob.ts";
import { changedPages, noDiff } from "../../azure/storage/page-ranges.ts";
import { pageBlobImage } from "../../copy/page-blob.ts";
import { Scratch } from "../../copy/scratch.ts";
import { hasCode } from "../../errors.ts";
import { pagesOf } from "../../plan/ranges.ts";
import { allEnded } from "../../plan/streams.ts";
import type { Session } from "../../session/session.ts";
import type { Snapshot, Source } from "../../sources/source.ts";
import { ABILITIES, checkRun } from "../abilities.ts";
import { noEarlierPoint } from "../changes.ts";
import type { Checklist } from "../checklist.ts";
import type { RestorePoint } from "../point.ts";
import type { RunOptions } from "../run-options.ts";
import { pointGone } from "../select-point.ts";
import type { Catalog, Pruning, Removal, RunPlan, Store, StoreRun } from "../store.ts";
import { createBackup, findBackup, requireBackup, type FoundBackup } from "./backup-blob.ts";
import { markDamaged } from "./damage.ts";
import { requireListing, type Listing } from "./listing.ts";
import { lockBackup } from "./lock.ts";
import { ensureOwnId } from "./own-id.ts";
import { withPin } from "./pins.ts";
import { firstRun, planRun } from "./plan.ts";
import { probeWriting } from "./probe.ts";
import { removableSnapshots, removalOf } from "./removal.ts";
import { PageBlobRun } from "./run.ts";
import { usageOf } from "./usage.ts";
import { removeOwnVersions } from "./versions.ts";

const DELETES_AT_ONCE = 8;

/** A backup whose points are the snapshots of one page blob. */
export class PageBlobStore implements Store {
  readonly session: Session;
  readonly url: string;
  readonly address: BackupAddress;
  readonly abilities = ABILITIES.pageBlob;
  #found?: Promise<FoundBackup | undefined>;

  constructor(private readonly blob: Blob) {
    this.session = blob.session;
    this.url = blob.displayUrl;
    this.address = backupAt(blob.address);
  }

  /** Throws if something else has the name. */
  #find(): Promise<FoundBackup | undefined> {
    return (this.#found ??= findBackup(this.blob));
  }

  async exists(): Promise<boolean> {
    return (await this.#find()) !== undefined;
  }

  async read(): Promise<Catalog> {
    return this.catalogOf(await requireListing(this.blob));
  }

  catalogOf(listing: Listing): Catalog {
    const { blob } = this;
    const points = listing.points.map(({ point }) => point);
    const origins = new Map(listing.points.map(({ point, origin }) => [point.id, origin]));
    return {
      store: this,
      points,
      problems: listing.faults.map(({ error }) => error),
      hiddenNewest: listing.faults.find(({ point = "" }) => point > (points.at(-1)?.id ?? ""))
        ?.error,
      warnings: [],
      untidy: listing.versioned,
      standingOf: ({ id, snapshotTime }) => ({
        order: Math.min(origins.get(id)?.order ?? Date.parse(snapshotTime), Date.parse(id)),
        origin: origins.get(id),
        sealerTag: origins.get(id)?.sealer,
        arrival: Date.parse(id),
      }),
      secret: () => Promise.resolve(listing.id),
      requireRemovable: async () => void (await removableSnapshots(listing)),
      wouldStay: () => Promise.resolve(new Map()),
      usage: () => usageOf(blob, points),
      classesOf: () => ({ "page-blob": 1 }),
      async *changesBetween(earlier, later, window) {
        if (earlier.id > later.id) throw noDiff("source", "its points were made in another order");
        yield* changedPages(blob.at(later.id), earlier.id, window);
      },
      scratch: async () => new Scratch((await this.#find().catch(ignoringNoBackup))?.blob ?? blob),
      image: (point) => Promise.resolve(pageBlobImage(blob.at(point.id), point.size)),
      tryReading: (point) => infoOf(blob.at(point.id)).then(() => undefined),
    };
  }

  async plan(source: Source, options: RunOptions): Promise<RunPlan> {
    const existing = await this.#findFor(source, options);
    if (!existing) return firstRun(options);
    const listing = await requireListing(this.blob);
    return planRun(this.catalogOf(listing), { ...existing, listing }, source, options);
  }

  async #findFor(source: Source, options: RunOptions): Promise<FoundBackup | undefined> {
    checkRun(this.abilities, source, options);
    const existing = await this.#find();
    // An empty backup blob would count as stale, so refuse what we can before making one.
    if (!existing && options.mode === "incremental") throw noEarlierPoint();
    return existing;
  }

  async beginRun(source: Source, options: RunOptions): Promise<StoreRun> {
    const existing = await this.#findFor(source, options);
    const doubt = !existing && this.#doubtAboutName();
    if (doubt) this.blob.session.warn("NOT_A_VAULT", `${doubt.message} ${doubt.hint}`);
    const found = existing ?? (await createBackup(this.blob, pagesOf(source.length).end));
    this.#found = Promise.resolve(found);
    const locked = await lockBackup(found, { purpose: "a backup", waitMs: options.lockWaitMs });
    const { listing, fence } = locked;
    const seen = { blob: fence.blob, info: locked.found, listing };
    const plan = planRun(this.catalogOf(listing), seen, source, options);
    const { last } = plan;
    await ensureOwnId(locked, async () => {
      const exists = last && source.snapshots?.exists(last.sourceSnapshot).catch(ignoring(403));
      return (await exists) === false;
    });
    return new PageBlobRun(plan, locked, source, options, !existing);
  }

  async beginPrune(waitMs?: number): Promise<Pruning> {
    const locked = await lockBackup(await this.#require(), { purpose: "a prune", waitMs });
    const inTurn = pLimit(DELETES_AT_ONCE);
    const remove = async (points: RestorePoint[]) => {
      await allEnded(points.map(({ id }) => inTurn(() => deleteSnapshot(this.blob, id))));
      return { stayed: new Map(), removedVersions: await removeOwnVersions(locked) };
    };
    return { catalog: this.catalogOf(locked.listing), remove };
  }

  async beginRemoval(waitMs?: number): Promise<Removal> {
    const locked = await lockBackup(await this.#require(), { purpose: "forgetting", waitMs });
    return removalOf(locked, this.catalogOf(locked.listing));
  }

  async markDamaged(point: RestorePoint, waitMs: number): Promise<void> {
    await markDamaged(
      await lockBackup(await this.#require(), { purpose: "verifying", waitMs }),
      point.id,
    );
  }

  async setPin(point: RestorePoint, reason: string | undefined, waitMs?: number) {
    const locked = await lockBackup(await this.#require(), { purpose: "pinning", waitMs });
    const { found, listing } = locked;
    const stored = listing.points.find((one) => one.point.id === point.id);
    if (!stored) throw pointGone(point, this.url);
    const points = listing.points.map((one) => one.point);
    const { madePinned } = stored;
    await locked.record({}, withPin(found.metadata, points, { id: point.id, reason, madePinned }));
    return { ...stored.point, pin: reason };
  }

  async probe(list: Checklist, usable: boolean, snapshot: Snapshot | undefined): Promise<void> {
    const found = usable ? await this.#find() : undefined;
    const doubt = usable && !found && this.#doubtAboutName();
    if (doubt) list.warn("the backup's name", doubt.message, doubt.hint);
    await probeWriting(list, usable ? (found?.blob ?? this.blob) : undefined, snapshot);
  }

  #doubtAboutName(): { message: string; hint: string } | undefined {
    if (!resemblesVaultName(this.blob.address.name)) return undefined;
    return {
      message: `The new backup ${this.url} is a page blob, not a vault, since its name does not end in exactly ".vault".`,
      hint: "If you meant a vault, correct the name. azbackup forget --all deletes a backup that was made by mistake.",
    };
  }

  async #require(): Promise<FoundBackup> {
    return (await this.#find()) ?? requireBackup(this.blob);
  }
}

/** Its points still restore after the base blob's metadata has been wiped. */
function ignoringNoBackup(error: unknown): undefined {
  if (!hasCode(error, "NOT_A_BACKUP")) throw error;
  return undefined;
}
