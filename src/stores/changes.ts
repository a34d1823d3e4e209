import { noDiff } from "../azure/storage/page-ranges.ts";
import type { Checksums } from "../copy/checksums.ts";
import { candidates, settle } from "../copy/compare.ts";
import type { Image } from "../copy/image.ts";
import { hasCode, type AzbackupError } from "../errors.ts";
import type { Mode } from "../options.ts";
import { coalesce, overlay, vanished } from "../plan/extents.ts";
import {
  fill,
  PAGE,
  pagesOf,
  roundDown,
  type Extent,
  type Extents,
  type Range,
} from "../plan/ranges.ts";
import type { Snapshot, SnapshotRef } from "../sources/source.ts";
import type { PointMode, RestorePoint } from "./point.ts";

/** A state of the backup that equals a snapshot of the source on the bytes before `end`. */
export interface Baseline {
  source: SnapshotRef;
  end: number;
  /** What the source holds wherever the backup has left that state since. */
  repairs?: (window: Range) => Extents;
}

/** What earlier runs have left that this one can build on. */
export interface History {
  /** The newest point, if it is of this source. */
  last?: Baseline;
  /** The furthest that an unfinished run has come since. */
  checkpoint?: Baseline;
  hasPoints: boolean;
  /** Whether verifying has found a difference since the newest point. */
  suspect: boolean;
}

export const baselineOf = ({
  sourceSnapshot,
  size,
  time,
  originalTime = time,
  disk,
}: RestorePoint): Baseline => ({
  source: { id: sourceSnapshot, length: size, committed: originalTime, disk },
  end: Infinity,
});

/** How much of two states can be diffed: all of it, or the whole pages that both have. */
export const sharedEnd = (a: number, b: number): number =>
  a === b ? pagesOf(a).end : roundDown(Math.min(a, b), PAGE);

export const noEarlierPoint = (): AzbackupError => noDiff("source", "it has no earlier point");

export interface ChangeInputs {
  snapshot: Snapshot;
  /** What the backup holds now. */
  backup: Image;
  history: History;
  checksums: Checksums;
  mode: Mode;
  /** Checksum what an unfinished run wrote, rather than write it again. */
  recheck?: boolean;
  /** What an unfinished run wrote may be forged, so not even a comparison may leave it. */
  distrustsLeftovers?: boolean;
}

/**
 * Finds what must be written for the backup to equal a snapshot. Wherever a baseline holds,
 * that is what the source has changed since, and what the backup has.
 */
export class Changes {
  /** May turn to `compare` while the stream is read. */
  mode: PointMode;
  /** What the stream held of the part that both states have, once it has been read. */
  #streamedBytes?: number;
  /** Whether the stream holds more, or less, than the source has changed. */
  #mixed = false;
  #diffFailed = false;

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

  /** The state that the changes are counted from. */
  get previous(): SnapshotRef | undefined {
    return this.inputs.history.last?.source;
  }

  stream(): Extents {
    const { snapshot, backup, checksums } = this.inputs;
    const found = this.#counted(settle(this.#undecided(), snapshot, backup, checksums));
    return coalesce(snapshot.volatile ? overlay(this.#volatile(), found) : found);
  }

  /** What the source has changed since the last point, whatever was written. Undefined if nothing tells. */
  async sourceBytes(): Promise<number | undefined> {
    const { snapshot, history, mode } = this.inputs;
    const { last, checkpoint, suspect } = history;
    if (!last || this.#diffFailed) return undefined;
    const isForced = mode === "full" || (mode === "compare" && snapshot.changesSince !== undefined);
    const mixed =
      isForced || this.#mixed || checkpoint !== undefined || suspect || last.end < this.#sharedEnd;
    if (!mixed && this.#streamedBytes !== undefined) return this.#streamedBytes;
    if (!snapshot.changesSince) return undefined;
    try {
      let bytes = 0;
      const window = { start: 0, end: this.#sharedEnd };
      for await (const { kind, start, end } of snapshot.changesSince(last.source, window)) {
        if (kind === "unsure") return undefined;
        bytes += end - start;
      }
      return bytes;
    } catch {
      // It is only for a hint, which must not cost the point.
      this.inputs.checksums.session.signal.throwIfAborted();
      return undefined;
    }
  }

  get #sharedEnd(): number {
    return sharedEnd(this.previous?.length ?? 0, this.inputs.snapshot.length);
  }

  async *#counted(extents: Extents): AsyncGenerator<Extent> {
    const limit = this.#sharedEnd;
    let bytes = 0;
    for await (const extent of extents) {
      bytes += Math.max(0, Math.min(extent.end, limit) - extent.start);
      yield extent;
    }
    this.#streamedBytes = bytes;
  }

  async *#volatile(): AsyncGenerator<Extent> {
    const { snapshot, backup } = this.inputs;
    for (const { kind, ...range } of snapshot.volatile ?? [])
      yield* kind === "clear" ? vanished(backup.allocated(range), []) : fill(range, kind);
  }

  async *#undecided(): AsyncGenerator<Extent> {
    const { snapshot, backup, mode, recheck } = this.inputs;
    const whole = pagesOf(snapshot.length);
    let position = 0;
    for (const baseline of this.#baselines()) {
      const end = Math.min(baseline.end, sharedEnd(baseline.source.length, snapshot.length));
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
    return [checkpoint, last].filter((baseline) => baseline !== undefined);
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
      const ofCheckpoint = baseline === history.checkpoint;
      const heals = ofCheckpoint
        ? hasCode(error, "NO_DIFF", "SNAPSHOT_ORDER")
        : hasCode(error, "NO_DIFF") && mode === "auto";
      if (!heals) throw error;
      this.#notice("COMPARE", `${(error as Error).message} Comparing checksums instead.`);
      if (!ofCheckpoint) [this.mode, this.#diffFailed] = ["compare", true];
      const isTainted = this.inputs.distrustsLeftovers && baseline.repairs;
      for await (const extent of candidates(snapshot, backup, { start: position, end: window.end }))
        yield isTainted && extent.kind === "unsure" ? { ...extent, kind: "data" } : extent;
    }
  }

  #since(baseline: Baseline, window: Range): Extents {
    const { snapshot } = this.inputs;
    const changed = snapshot.changesSince?.(baseline.source, window) ?? fill(window, "unsure");
    return baseline.repairs ? overlay(this.#mixing(baseline.repairs(window)), changed) : changed;
  }

  async *#mixing(repairs: Extents): AsyncGenerator<Extent> {
    for await (const repair of repairs) {
      this.#mixed = true;
      yield repair;
    }
  }

  #notice(code: string, message: string): void {
    this.inputs.checksums.session.notice(code, message);
  }
}
