import { ExtentMap, type Extent, type Hole } from "./extents.ts";
import type { Data, Piece } from "./pieces.ts";

export const PAGE = 512;
export const MIB = 2 ** 20;
export const GIB = 2 ** 30;
export const TIB = 2 ** 40;

/** Half-open. */
export interface Range {
  start: number;
  end: number;
}

export interface ListedRange extends Range {
  cleared: boolean;
}

/** The sparse bytes of a blob, file or disk, with enough history to diff against a snapshot. */
export class Content {
  size: number;
  #extents = new ExtentMap();
  #changes = 0;
  #lineage = {};

  constructor(size: number) {
    this.size = size;
  }

  /** Orders the contents that share a history. */
  get changes(): number {
    return this.#changes;
  }

  snapshot(): Content {
    const copy = this.copy();
    copy.#lineage = this.#lineage;
    return copy;
  }

  /** The same bytes, but unrelated as far as diffs go. */
  copy(): Content {
    const copy = new Content(this.size);
    copy.#extents = this.#extents.clone();
    copy.#changes = this.#changes;
    return copy;
  }

  sharesHistoryWith(other: Content): boolean {
    return this.#lineage === other.#lineage;
  }

  write(start: number, pieces: readonly Piece[]): void {
    for (const { data, offset, length } of pieces) {
      this.#put(start, start + length, data, offset);
      start += length;
    }
  }

  clear(start: number, end: number, why: Hole = "cleared"): void {
    this.#put(start, end, why, 0);
  }

  resize(size: number): void {
    this.clear(size, this.size, "dropped");
    this.size = size;
  }

  read(start = 0, end = this.size): Piece[] {
    const pieces: Piece[] = [];
    let at = start;
    for (const extent of this.#extents.overlapping(start, end)) {
      if (!holdsData(extent)) continue;
      if (extent.start > at) pieces.push({ data: "zeros", offset: 0, length: extent.start - at });
      const from = Math.max(at, extent.start);
      at = Math.min(end, extent.end);
      const offset = extent.offset + from - extent.start;
      pieces.push({ data: extent.data, offset, length: at - from });
    }
    if (at < end) pieces.push({ data: "zeros", offset: 0, length: end - at });
    return pieces;
  }

  /** What overlaps the window, unclipped; with `since`, only what changed after that snapshot. */
  extents(window: Range, since?: Content): Iterable<Extent> {
    return this.#extents.overlapping(window.start, window.end, since ? since.#changes : 0);
  }

  #put(start: number, end: number, data: Data | Hole, offset: number): void {
    if (start < end) this.#extents.put({ start, end, data, offset, change: ++this.#changes });
  }
}

export function holdsData(extent: Extent): extent is Extent & { data: Data } {
  const { data } = extent;
  return typeof data !== "string" || data === "generated" || data === "zeros";
}

/** Joins sorted ranges of the same kind that touch or overlap. */
export function* merged(
  ranges: Iterable<ListedRange>,
  mayJoinAt: (position: number) => boolean = () => true,
): Generator<ListedRange> {
  let open: ListedRange | undefined;
  for (const range of ranges) {
    if (open?.cleared === range.cleared && range.start <= open.end && mayJoinAt(range.start)) {
      open.end = Math.max(open.end, range.end);
    } else {
      if (open) yield open;
      open = range;
    }
  }
  if (open) yield open;
}

export const roundDown = (position: number) => Math.floor(position / PAGE) * PAGE;
export const roundUp = (position: number) => Math.ceil(position / PAGE) * PAGE;
