import { ignoring } from "../../azure/http/service-error.ts";
import { Cadence } from "../../copy/cadence.ts";
import type { Checksums } from "../../copy/checksums.ts";
import { Copier } from "../../copy/copier.ts";
import type { Pacer } from "../../copy/pacer.ts";
import { AzbackupError, hasCode } from "../../errors.ts";
import { Entries } from "../../formats/layer-index.ts";
import { noTotals } from "../../plan/extents.ts";
import { pagesOf } from "../../plan/ranges.ts";
import type { Snapshot, Source, TidyRequest } from "../../sources/source.ts";
import { formatTime } from "../../text.ts";
import { fittingMetadata } from "../fitting-metadata.ts";
import { isAhead, type NewPoint, type RestorePoint } from "../point.ts";
import { lastPointOf, type Catalog, type Draft, type RunOptions, type StoreRun } from "../store.ts";
import type { Sheet } from "./chain.ts";
import { commitLayer, isOvertaken } from "./commit.ts";
import { Contents } from "./contents.ts";
import type { Folder } from "./folder.ts";
import { chainOf } from "./layer.ts";
import { suspectName } from "./names.ts";
import { planLayer, type LayerPlan } from "./plan.ts";
import type { Staged } from "./progress.ts";
import { confirmLock, explainLocking, extendLocks, lockFor } from "./protection.ts";
import { removeLitter } from "./prune.ts";
import type { Reader } from "./reader.ts";
import type { StoredFields } from "./record.ts";
import { LayerWriter } from "./writer.ts";

/** A snapshot this old is no living run's, unless a note of progress names it. */
const ABANDONED_MS = 24 * 3_600_000;

const fromTheFuture = (time: string) =>
  new AzbackupError(
    "BACKUP_DAMAGED",
    `The point would be dated ${formatTime(time)} UTC, which is in the future.`,
    "Set the clock of the machine that makes the points, and run a backup there.",
    "backup",
  );

interface Begun {
  catalog: Catalog;
  contents: Contents;
  reader: Reader;
  backupId: string;
  source: Source;
  options: RunOptions;
  staged?: Staged;
}

/** A run on a vault: stage, then commit under the next number. It holds no lease. */
export class VaultRun implements StoreRun {
  readonly catalog: Catalog;
  readonly backupId: string;
  readonly checked: number;
  readonly leftovers: TidyRequest;
  readonly #folder: Folder;
  readonly #number: number;
  readonly #writers: LayerWriter[] = [];
  #snapshot = { id: "", time: 0 };
  #plan?: LayerPlan;
  #cadence?: Cadence;
  #committing = false;
  #committed = false;

  constructor(private readonly begun: Begun) {
    const { catalog, backupId, contents } = begun;
    this.catalog = catalog;
    this.backupId = backupId;
    this.#folder = contents.folder;
    this.#number = contents.next;
    this.checked = contents.points.at(-1)?.layer.record.checked ?? 0;
    this.leftovers = {
      ...this.#tidying(true),
      spareSince: new Date(this.#folder.session.now() - ABANDONED_MS),
    };
  }

  announce(id: string): Promise<void> {
    this.#snapshot.id = id;
    return Promise.resolve();
  }

  write(snapshot: Snapshot, pacer: Pacer, checksums: Checksums, time: number): Promise<Draft> {
    this.#snapshot.time = time;
    return this.#write(snapshot, pacer, checksums, this.begun.options, this.begun.staged);
  }

  /** Blocks cannot be taken out of a plan, so it plans anew, and keeps those that this run staged. */
  heal(snapshot: Snapshot, pacer: Pacer, checksums: Checksums): Promise<Draft> {
    const { run, files } = this.#writer;
    const own = files.map(({ name, entries }) => {
      const fresh = new Entries();
      for (const entry of entries) if (entry.run === run) fresh.add(entry);
      return [name, fresh.sorted()] as const;
    });
    const staged = { run, state: snapshot, snapshots: [], files: new Map(own) };
    return this.#write(
      snapshot,
      pacer,
      checksums,
      { ...this.begun.options, mode: "compare" },
      staged,
    );
  }

  async #write(
    snapshot: Snapshot,
    pacer: Pacer,
    checksums: Checksums,
    options: RunOptions,
    staged?: Staged,
  ): Promise<Draft> {
    const { catalog, contents, reader, source } = this.begun;
    const folder = this.#folder;
    const totals = noTotals();
    const last = lastPointOf(catalog, source, options.newSource);
    const plan = (this.#plan = planLayer(
      { contents, reader, snapshot, checksums, options },
      last,
      this.#snapshot.time,
      totals,
    ));
    const writer = new LayerWriter({
      folder,
      number: this.#number,
      source: source.identity,
      snapshot,
      staged,
      mostBlocks: options.mostBlocks,
    });
    this.#writers.push(writer);
    const copier = new Copier(folder.session, pacer, snapshot, writer, {
      ...options,
      mergeGap: plan.mergeGap,
    });
    this.#cadence = new Cadence(folder.session, copier, () => writer.saveProgress());
    await copier.copy(plan.extents);
    await this.#cadence.stop();

    const diskBytes = pagesOf(snapshot.length).end;
    const drafted = [...writer.files, { entries: new Entries() }].map(({ entries }): Sheet => {
      let sorted: Entries | undefined;
      const window = entries.span();
      return { diskBytes, window, entries: () => Promise.resolve((sorted ??= entries.sorted())) };
    });
    const image = reader.image(
      [...drafted, ...reader.sheetsOf(chainOf(plan.parent))],
      snapshot.length,
    );
    return {
      ...totals,
      mode: plan.mode(),
      copiedBytes: copier.copiedBytes,
      transport: copier.transport,
      image,
    };
  }

  doubt(): Promise<void> {
    return this.#folder.create(suspectName(this.#number), Buffer.alloc(0));
  }

  markDamaged(point: RestorePoint): Promise<void> {
    return this.catalog.store.markDamaged(point, 0);
  }

  async commit(made: NewPoint, checked = this.checked): Promise<RestorePoint> {
    const folder = this.#folder;
    const { session } = folder;
    const { options } = this.begun;
    const { parent, level, tier } = this.#plan ?? {};
    const { immutableForMs, immutableLocked = false, tier: asked = "auto" } = options;
    const lock = immutableForMs
      ? lockFor(session.now(), immutableForMs, immutableLocked)
      : undefined;
    if (lock)
      await extendLocks(folder, chainOf(parent), lock).catch((error: unknown) =>
        explainLocking(folder, error),
      );

    const point = this.#dated(fittingMetadata(session, made));
    const autoTier =
      (asked === "auto" && tier !== "Hot" && folder.azure !== undefined) || undefined;
    const fields = { size: point.size, point, level, checked: checked || undefined, autoTier };
    this.#committing = true;
    const finish = { tier, anyTier: asked === "auto", lock };
    const committed = await commitLayer({
      before: this.begun.contents,
      writer: this.#writer,
      parent,
      fields,
      finish,
    }).catch((error: unknown) => {
      this.#committing = !hasCode(error, "LOCKED");
      if (lock) explainLocking(folder, error);
      throw error;
    });
    this.#committed = true;
    return lock ? confirmLock(folder, committed, lock) : committed.point;
  }

  async close(): Promise<void> {
    await this.#cadence?.stop();
    const folder = this.#folder;
    const lost =
      !this.#committed && this.#writers.length > 0 && (await isOvertaken(this.begun.contents));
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
      this.catalog.untidy ||
      [...this.begun.contents.files.values()].some(({ number }) => number === this.#number);
    // Without the right to delete, a prune does it.
    if (this.#committed && littered && folder.mayRemove)
      await removeLitter(await Contents.read(folder)).catch(ignoring(403));
  }

  spentSnapshots(): Promise<TidyRequest> {
    const { source } = this.begun;
    const { id, time } = this.#snapshot;
    const request = this.#tidying(!this.#committed);
    if (this.#committed || this.#committing || this.#hasNotes) request.keep.push(id);
    // A run with an older snapshot began before our commit, so it has lost. A newer one may be alive.
    if (this.#committed)
      return Promise.resolve({
        ...request,
        notAfter: new Date(source.fixed ? this.#folder.session.now() : time),
      });
    return Promise.resolve({ ...request, spareSince: this.leftovers.spareSince, spent: [id] });
  }

  #tidying(keepBaselines: boolean): TidyRequest {
    const { source, staged, catalog } = this.begun;
    const recent = catalog.points.slice(-2).map(({ sourceSnapshot }) => sourceSnapshot);
    const baselines = [...recent.slice(-1), ...(staged ? [staged.state.id] : [])];
    return {
      backupId: this.backupId,
      keep: [...(source.fixed ? [source.fixed] : []), ...(keepBaselines ? baselines : [])],
      known: [...recent, ...(staged?.snapshots ?? []), this.#snapshot.id].filter(Boolean),
    };
  }

  /** A copied point keeps its time, and its id unless a damaged copy has that. */
  #dated({ id, time, ...point }: NewPoint): StoredFields {
    const { points } = this.catalog;
    const clock = this.#folder.session.now();
    if (isAhead(time ?? point.snapshotTime, clock)) throw fromTheFuture(time ?? point.snapshotTime);
    const earlier = points.findLast((other) => !isAhead(other.time, clock))?.time ?? 0;
    const now = new Date(
      Math.max(clock, Date.parse(point.snapshotTime), new Date(earlier).getTime()),
    ).toISOString();
    const serial = String(this.#number % 10_000).padStart(4, "0");
    const own =
      id && !points.some((other) => other.id === id) ? id : now.replace("Z", `${serial}Z`);
    return { id: own, time: time ?? now, ...point };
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
