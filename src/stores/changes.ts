import type { Blob, BlobInfo } from "../azure/storage/blob.ts";
import { field } from "../azure/storage/metadata.ts";
import { changedPages, noDiff } from "../azure/storage/page-ranges.ts";
import type { Checksums } from "../copy/checksums.ts";
import { candidates, settle } from "../copy/compare.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import type { Mode } from "../options.ts";
import { coalesce, combine, overlay, peek } from "../plan/extents.ts";
import { fill, PAGE, pagesOf, roundDown } from "../plan/ranges.ts";
import type { Extent, ExtentKind, Extents, Range } from "../plan/ranges.ts";
import type { Snapshot, SnapshotRef, Source } from "../sources/source.ts";
import type { Catalog } from "./page-blob/catalog.ts";
import type { Checkpoint, PointMode, StoredPoint } from "./page-blob/format.ts";

/** A snapshot of the backup blob that equals a snapshot of the source on the bytes before `end`. */
interface Baseline {
  backupSnapshot: string;
  source: SnapshotRef;
  end: number;
}

/** What earlier runs have left that this one can build on. */
export interface History {
  /** The newest point, if it is of this source. */
  last?: StoredPoint;
  /** The furthest that an unfinished run has come since. */
  checkpoint?: Checkpoint;
  hasPoints: boolean;
  /** Whether nothing at all has touched the backup blob since its newest point. */
  pristine: boolean;
  /** Whether verifying has found a difference since the newest point. */
  suspect: boolean;
  /** The blob's size before this run. */
  size: number;
}

export function historyOf(
  catalog: Catalog,
  found: BlobInfo,
  source: Source,
  { newSource, mode = "auto" }: { newSource?: boolean; mode?: Mode } = {},
): History {
  const newest = catalog.points.at(-1);
  const sameSource = newest?.point.source === source.identity;
  if (newest && !sameSource && !newSource) {
    throw new AzbackupError(
      "DIFFERENT_SOURCE",
      `The backup ${catalog.blob.displayUrl} belongs to ${newest.point.source}, not to ${source.identity}.`,
      "Give each disk a backup of its own. If this disk replaces that one, run backup with --new-source.",
      "backup",
    );
  }
  const suspect =
    newest?.point.damaged || field(found.metadata, "suspect") === (newest?.point.id ?? "none");
  // A forced mode distrusts earlier work, except its own.
  const distrusts = mode === "full" || mode === "compare";
  const checkpoint = catalog.checkpoints
    .filter(({ forced }) => !suspect && (!distrusts || forced === mode))
    .filter(({ id, source: of }) => of === source.identity && id > (newest?.point.id ?? ""))
    .sort((a, b) => a.end - b.end || (a.id < b.id ? -1 : 1))
    .at(-1);
  return {
    last: sameSource ? newest : undefined,
    checkpoint,
    hasPoints: newest !== undefined,
    pristine: newest?.etag === found.etag,
    suspect,
    size: found.length,
  };
}

/** How much of two states can be diffed: all of it, or the whole pages that both have. */
export const sharedEnd = (a: number, b: number): number =>
  a === b ? pagesOf(a).end : roundDown(Math.min(a, b), PAGE);

export const noEarlierPoint = (): AzbackupError => noDiff("source", "it has no earlier point");

export interface ChangeInputs {
  snapshot: Snapshot;
  backupBlob: Blob;
  backup: Image;
  history: History;
  checksums: Checksums;
  mode: Mode;
  /** Checksum what an unfinished run wrote, rather than write it again. */
  recheck: boolean;
}

/**
 * Finds what must be written for the backup blob to equal a snapshot. Wherever a baseline holds,
 * that is what the source has changed since, and what the backup blob has.
 */
export class Changes {
  /** May turn to `compare` while the stream is read. */
  mode: PointMode;

  constructor(private readonly inputs: ChangeInputs) {
    const { mode, history, snapshot } = inputs;
    const diffable = history.last !== undefined && snapshot.changesSince !== undefined;
    if (mode === "incremental" && !diffable) {
      throw history.last ? noDiff("source", "a local image has no snapshots") : noEarlierPoint();
    }
    if (history.suspect && mode !== "full") {
      this.mode = "compare";
      this.#notice("COMPARE", "Comparing checksums, since verifying has found a difference.");
    } else if (mode !== "auto") this.mode = mode;
    else if (diffable) this.mode = "incremental";
    else this.mode = history.hasPoints ? "compare" : "full";
    if (mode === "auto" && history.hasPoints && !history.last) {
      this.#notice("COMPARE", "Comparing checksums, since the last point is of another source.");
    }
  }

  stream(): Extents {
    const { snapshot, backup, checksums } = this.inputs;
    const volatile = snapshot.volatile ? fill(snapshot.volatile, "data") : undefined;
    const found = settle(this.#undecided(), snapshot, backup, checksums);
    return coalesce(volatile ? overlay(volatile, found) : found);
  }

  async *#undecided(): AsyncGenerator<Extent> {
    const { snapshot, backup, history, mode, recheck } = this.inputs;
    const whole = pagesOf(snapshot.length);
    let position = 0;
    for (const baseline of this.#baselines()) {
      const end = Math.min(
        baseline.end,
        history.size,
        sharedEnd(baseline.source.length, snapshot.length),
      );
      if (end <= position) continue;
      yield* this.#sinceOrCompared(baseline, { start: position, end });
      position = end;
    }
    if (position >= whole.end) return;

    const rest = candidates(snapshot, backup, { start: position, end: whole.end });
    const compare =
      this.mode === "compare" || (mode !== "full" && (recheck || !snapshot.changesSince));
    for await (const extent of rest) {
      yield extent.kind === "unsure" && !compare ? { ...extent, kind: "data" } : extent;
    }
  }

  #baselines(): Baseline[] {
    const { history, mode, snapshot } = this.inputs;
    if (!snapshot.changesSince) return [];
    const { checkpoint } = history;
    const last =
      history.suspect || mode === "full" || mode === "compare" ? undefined : history.last;
    if (checkpoint) {
      this.#notice("RESUMING", "Resuming from the checkpoint of a run that did not finish.");
    }
    return [checkpoint, last && { ...last.point, end: Infinity }].flatMap((known) =>
      known
        ? {
            backupSnapshot: known.id,
            source: { id: known.sourceSnapshot, length: known.size },
            end: known.end,
          }
        : [],
    );
  }

  /** A diff can fail halfway; what it has yielded by then stands, and the rest is compared. */
  async *#sinceOrCompared(baseline: Baseline, window: Range): AsyncGenerator<Extent> {
    const { snapshot, backup, history, mode } = this.inputs;
    let position = window.start;
    try {
      for await (const extent of this.#since(baseline, window)) {
        position = extent.end;
        yield extent;
      }
    } catch (error) {
      const ofCheckpoint = baseline.backupSnapshot === history.checkpoint?.id;
      const heals = ofCheckpoint
        ? hasCode(error, "NO_DIFF", "SNAPSHOT_ORDER")
        : hasCode(error, "NO_DIFF") && mode === "auto";
      if (!heals) throw error;
      this.#notice("COMPARE", `${(error as Error).message} Comparing checksums instead.`);
      if (!ofCheckpoint) this.mode = "compare";
      yield* candidates(snapshot, backup, { start: position, end: window.end });
    }
  }

  #since(baseline: Baseline, window: Range): Extents {
    const { snapshot, history } = this.inputs;
    const changed = snapshot.changesSince?.(baseline.source, window) ?? fill(window, "unsure");
    if (history.pristine && baseline.backupSnapshot === history.last?.point.id) return changed;

    return overlay(this.#repairs(baseline, window), changed);
  }

  /** What the source holds wherever the backup blob has left the baseline. */
  async *#repairs(baseline: Baseline, window: Range): AsyncGenerator<Extent> {
    const { snapshot, backupBlob, recheck } = this.inputs;
    const { first, all } = await peek(changedPages(backupBlob, baseline.backupSnapshot, window));
    if (!first) return;
    this.#notice(
      "REPAIRING",
      "Repairing ranges of the backup blob that an unfinished run or something else has written to.",
    );
    const wanted = snapshot.allocated({ start: first.start, end: window.end });
    const written: ExtentKind = recheck ? "unsure" : "data";
    yield* combine(all, wanted, (stray, data) => stray && (data ? written : "clear"));
  }

  #notice(code: string, message: string): void {
    this.inputs.backupBlob.session.notice(code, message);
  }
}
