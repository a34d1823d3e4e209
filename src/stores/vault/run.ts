import { randomBytes } from "node:crypto";
import { ignoring } from "../../azure/http/service-error.ts";
import { Cadence } from "../../copy/cadence.ts";
import { Checksums } from "../../copy/checksums.ts";
import { Copier } from "../../copy/copier.ts";
import { Pacer } from "../../copy/pacer.ts";
import { hasCode } from "../../errors.ts";
import { Entries } from "../../formats/layer-index.ts";
import type { Mode } from "../../options.ts";
import { noTotals, tally } from "../../plan/extents.ts";
import { pagesOf } from "../../plan/ranges.ts";
import type { Snapshot, TidyRequest } from "../../sources/source.ts";
import { fittingMetadata } from "../fitting-metadata.ts";
import type { NewPoint, RestorePoint } from "../point.ts";
import type { Catalog, Draft, Handover, StoreRun, Writes } from "../store.ts";
import type { LayerEntries } from "./chain.ts";
import { commitLayer, isOvertaken } from "./commit.ts";
import { Contents } from "./contents.ts";
import { datedPoint } from "./dating.ts";
import { lockFor, type Folder, type UnfinishedFile, type VaultFile } from "./folder.ts";
import { chainOf } from "./layer.ts";
import { isSettled, removeLeftovers } from "./leftovers.ts";
import { layerName, progressName, suspectName } from "./names.ts";
import { addPin } from "./pins.ts";
import type { Placement, VaultPlan } from "./plan.ts";
import { noteOf, type Staged } from "./progress.ts";
import { confirmDefaultLock, confirmLock, explainLocking, extendLocks } from "./protection.ts";
import { confirmAdopted } from "./verify.ts";
import { LayerWriter } from "./writer.ts";

/** A snapshot this old is no living run's, unless a note of progress names it. */
const ABANDONED_MS = 24 * 3_600_000;

interface Begun {
  plan: VaultPlan;
  backupId: string;
  /** The number of its layer, and that file if it has been looked at. */
  number: number;
  layer?: UnfinishedFile;
  /** False if it must leave the lock that it was asked for to the container's default policy. */
  setsLocks: boolean;
  staged?: Staged;
  /** The source snapshots of unfinished runs, for a source that cannot list its own. */
  noted: string[];
  /** Gets the listing that showed the commit, if the run has changed nothing since. */
  onSettled(listed: VaultFile[]): void;
}

/** A run on a vault: stage, then commit under the next number. It holds no lease. */
export class VaultRun implements StoreRun {
  readonly catalog: Catalog;
  readonly handover: Handover;
  readonly forCapture: StoreRun["forCapture"];
  readonly #secret?: string;
  readonly #folder: Folder;
  readonly #contents: Contents;
  readonly #number: number;
  readonly #writers: LayerWriter[] = [];
  #snapshot = { id: "", time: 0 };
  #load?: string;
  #placement?: Placement;
  #cadence?: Cadence;
  #committing = false;
  #notedForNextRun = false;
  /** The vault after the commit. */
  #committed?: Contents;

  constructor(private readonly begun: Begun) {
    const { catalog, succession } = begun.plan;
    this.catalog = catalog;
    this.#secret = succession.secret;
    this.#contents = succession.contents;
    this.#folder = this.#contents.folder;
    this.#number = begun.number;
    const { checked, load } = succession.last?.layer.record ?? {};
    this.handover = { verifyOffset: checked, load };
    const spareSince = new Date(this.#folder.session.now() - ABANDONED_MS);
    this.forCapture = {
      backupId: begun.backupId,
      secret: succession.secret,
      leftovers: { ...this.#tidying(true), spareSince },
      noteForNextRun: (id) => this.#noteForNextRun(id),
      spentSnapshots: () => Promise.resolve(this.#spentSnapshots(spareSince)),
    };
  }

  recordSnapshotInUse(id: string, load?: string): Promise<void> {
    this.#snapshot.id = id;
    this.#load = load;
    return Promise.resolve();
  }

  write(snapshot: Snapshot, pacer: Pacer, checksums: Checksums, time: number) {
    this.#snapshot.time = time;
    return this.#write(snapshot, pacer, checksums, this.begun.staged);
  }

  /** Blocks cannot be taken out of a plan, so it plans anew, and keeps those that this run staged. */
  heal(snapshot: Snapshot, pacer: Pacer, checksums: Checksums): Promise<Draft> {
    const { run, files } = this.#writer;
    const own = files.map(({ name, entries }) => {
      const fresh = new Entries();
      for (const entry of entries) if (entry.run === run) fresh.add(entry);
      return [name, fresh.sorted()] as const;
    });
    const staged = { run, state: snapshot, files: new Map(own) };
    return this.#write(snapshot, pacer, checksums, staged, "compare");
  }

  async #write(
    snapshot: Snapshot,
    pacer: Pacer,
    checksums: Checksums,
    staged?: Staged,
    mode?: Mode,
  ): Promise<Draft & Pick<Writes, "changes">> {
    const { plan } = this.begun;
    const { source, options } = plan;
    const { reader } = plan.catalog;
    const folder = this.#folder;
    const totals = noTotals();
    const writes = (this.#placement = plan.writesFor(
      snapshot,
      checksums,
      this.#snapshot.time,
      mode,
    ));
    const { parent, changes } = writes;
    const writer = new LayerWriter({
      folder,
      number: this.#number,
      source: source.identity,
      snapshot,
      secret: this.#secret,
      staged,
      layer: this.#writers.length === 0 ? this.begun.layer : undefined,
      mostBlocks: options.mostBlocks,
    });
    this.#writers.push(writer);
    const copier = new Copier(folder.session, pacer, snapshot, writer, {
      ...options,
      mergeGap: writes.mergeGap,
    });
    this.#cadence = new Cadence(folder.session, copier, () => writer.saveProgress());
    const changed = parent ? changes.stream() : snapshot.allocated(pagesOf(snapshot.length));
    await copier.copy(writes.widen(tally(changed, totals)));
    await this.#cadence.stop();

    const diskBytes = pagesOf(snapshot.length).end;
    const drafted = [...writer.files, { entries: new Entries() }].map(
      ({ entries }): LayerEntries => {
        let sorted: Entries | undefined;
        const window = entries.span();
        return { diskBytes, window, entries: () => Promise.resolve((sorted ??= entries.sorted())) };
      },
    );
    const image = reader.image(
      [...drafted, ...reader.entriesOfLayers(chainOf(parent))],
      snapshot.length,
    );
    return {
      ...totals,
      mode: parent ? changes.mode : "full",
      copiedBytes: copier.copiedBytes,
      transport: copier.transport,
      image,
      changes,
    };
  }

  requireCompareNextTime(): Promise<void> {
    return this.#folder.create(suspectName(this.#number), Buffer.alloc(0));
  }

  markDamaged(point: RestorePoint): Promise<void> {
    return this.catalog.store.markDamaged(point, 0);
  }

  async commit(
    made: NewPoint,
    checked = this.handover.verifyOffset,
    setSecret?: string,
  ): Promise<RestorePoint> {
    const folder = this.#folder;
    const { session } = folder;
    const { plan, setsLocks } = this.begun;
    const { parent, level, tier } = this.#placement ?? {};
    const { immutableForMs, immutableLocked = false, tier: asked = "auto" } = plan.options;
    const wanted = immutableForMs
      ? lockFor(session.now(), immutableForMs, immutableLocked)
      : undefined;
    const lock = setsLocks ? wanted : undefined;
    if (lock)
      await extendLocks(folder, chainOf(parent), lock).catch((error: unknown) =>
        explainLocking(folder, error),
      );

    const dated = datedPoint(fittingMetadata(session, made), plan, this.#number);
    const autoTier =
      (asked === "auto" && tier !== "Hot" && folder.azure !== undefined) || undefined;
    const fields = {
      size: made.size,
      ...dated,
      ...plan.succession.sealFields(made.set && setSecret),
      level,
      checked: checked || undefined,
      load: this.#load,
      autoTier,
      pinFile: made.pin ? true : undefined,
    };
    // First, so that the point is never there without it.
    if (made.pin) await addPin(folder, this.#number, dated.point?.id ?? "", made.pin);
    this.#committing = true;
    const finish = { tier, anyTier: asked === "auto", lock };
    const { made: committed, after } = await commitLayer({
      before: this.#contents,
      writer: this.#writer,
      parent,
      fields,
      secret: this.#secret,
      finish,
    }).catch((error: unknown) => {
      this.#committing = !hasCode(error, "LOCKED");
      if (lock) explainLocking(folder, error);
      throw error;
    });
    this.#committed = after;
    if (!this.#secret && folder.azure && this.#writers[0]?.resumed)
      await confirmAdopted(this.#contents, committed);
    if (lock) return confirmLock(folder, committed, lock);
    if (wanted) confirmDefaultLock(folder, committed, wanted);
    return committed.point;
  }

  async close(): Promise<void> {
    await this.#cadence?.stop();
    const folder = this.#folder;
    const lost =
      !this.#committed && this.#writers.length > 0 && (await isOvertaken(this.#contents));
    const resumable = !this.#committed && !lost;
    try {
      if (resumable) await this.#writers.at(-1)?.saveProgress();
    } finally {
      for (const writer of this.#writers) {
        const keep = resumable && writer.resumable;
        for (const { unfinished } of writer.files) await unfinished.close(keep);
      }
    }
    const littered =
      this.#hasNotes ||
      this.#notedForNextRun ||
      this.catalog.untidy ||
      [...this.#contents.files.values()].some(
        (file) => file.kind !== "layer" && !isSettled(this.#contents, file),
      );
    // Without the right to delete, a prune does it.
    if (this.#committed && littered && folder.mayRemove)
      await removeLeftovers(await Contents.read(folder)).catch(ignoring(403));
    else if (this.#committed) this.begun.onSettled(this.#committed.listed);
  }

  /** As a note of progress without any blocks, whose snapshot the next run looks for. */
  #noteForNextRun(id: string): Promise<void> {
    this.#notedForNextRun = true;
    const source = this.begun.plan.source.identity;
    const about = { source, snapshot: { id, length: 0 }, secret: this.#secret };
    const name = progressName(this.#number, randomBytes(5).toString("hex"), 1);
    return this.#folder.create(name, noteOf(new Entries(), layerName(this.#number), about));
  }

  #spentSnapshots(spareSince: Date): TidyRequest {
    const { source } = this.begun.plan;
    const { id, time } = this.#snapshot;
    const request = this.#tidying(!this.#committed);
    if (this.#committed || this.#committing || this.#hasNotes) request.keep.push(id);
    // A run with an older snapshot began before our commit, so it has lost. A newer one may be alive.
    const notAfter = new Date(source.fixed ? this.#folder.session.now() : time);
    return this.#committed ? { ...request, notAfter } : { ...request, spareSince, spent: [id] };
  }

  #tidying(keepBaselines: boolean): TidyRequest {
    const { staged, noted } = this.begun;
    const { source, catalog } = this.begun.plan;
    const recent = catalog.points.slice(-2).map(({ sourceSnapshot }) => sourceSnapshot);
    const baselines = [...recent.slice(-1), ...(staged ? [staged.state.id] : [])];
    return {
      backupId: this.begun.backupId,
      keep: [...(source.fixed ? [source.fixed] : []), ...(keepBaselines ? baselines : [])],
      known: [...recent, ...noted, this.#snapshot.id].filter(Boolean),
    };
  }

  get #hasNotes(): boolean {
    return this.#writers.some(({ notes }) => notes.length > 0);
  }

  get #writer(): LayerWriter {
    const writer = this.#writers.at(-1);
    if (!writer) throw new Error("nothing has been written");
    return writer;
  }
}
