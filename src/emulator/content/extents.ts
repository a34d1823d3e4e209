import type { Data } from "./pieces.ts";

/**
 * Why a range holds nothing: it was `cleared`, `dropped` by a shrink, or `blanked` as the unaligned
 * edge of a cleared file range. Diffs need to know.
 */
export type Hole = "cleared" | "dropped" | "blanked";

export interface Extent {
  readonly start: number;
  readonly end: number;
  readonly data: Data | Hole;
  /** Where in `data` the byte at `start` is. */
  readonly offset: number;
  /** The number of the change that made this extent. */
  readonly change: number;
}

interface Leaf {
  owner: object;
  extents: Extent[];
  latestChange: number;
}

const LEAF_SIZE = 256;

/** Sorted, disjoint extents in copy-on-write leaves, so that a clone copies only the leaf list. */
export class ExtentMap {
  #leaves: Leaf[] = [];
  #owner = {};

  clone(): ExtentMap {
    const copy = new ExtentMap();
    copy.#leaves = this.#leaves.slice();
    this.#owner = {};
    return copy;
  }

  /** The extents that overlap a range and are newer than `afterChange`, unclipped. */
  *overlapping(start: number, end: number, afterChange = 0): Generator<Extent> {
    if (start >= end) return;
    for (let index = this.#leafAt(start); index < this.#leaves.length; index++) {
      const { extents, latestChange } = this.#leaves[index]!;
      if (extents[0]!.start >= end) return;
      if (latestChange <= afterChange) continue;
      for (let at = firstEndingAfter(extents, start); at < extents.length; at++) {
        const extent = extents[at]!;
        if (extent.start >= end) return;
        if (extent.change > afterChange) yield extent;
      }
    }
  }

  /** Puts an extent, which must be the newest, in place of whatever it covers. */
  put(extent: Extent): void {
    const index = this.#leafAt(extent.start);
    const leaf = this.#ownLeaf(index);
    this.#absorbCoveredLeaves(index, extent.end);

    const { extents } = leaf;
    const from = firstEndingAfter(extents, extent.start);
    let to = from;
    while (to < extents.length && extents[to]!.start < extent.end) to++;
    const replacement = [extent];
    if (to > from) {
      const first = extents[from]!;
      const last = extents[to - 1]!;
      if (first.start < extent.start) replacement.unshift(part(first, first.start, extent.start));
      if (last.end > extent.end) replacement.push(part(last, extent.end, last.end));
    }
    extents.splice(from, to - from, ...replacement);
    leaf.latestChange = extent.change;

    if (extents.length > LEAF_SIZE) {
      this.#leaves.splice(index + 1, 0, { ...leaf, extents: extents.splice(extents.length >> 1) });
    }
  }

  /** Drops the following leaves that start before `end`, keeping the last one's extents. */
  #absorbCoveredLeaves(index: number, end: number): void {
    let last = index;
    while ((this.#leaves[last + 1]?.extents[0]!.start ?? Infinity) < end) last++;
    if (last === index) return;
    this.#leaves[index]!.extents.push(...this.#leaves[last]!.extents);
    this.#leaves.splice(index + 1, last - index);
  }

  #ownLeaf(index: number): Leaf {
    const leaf = this.#leaves[index];
    if (leaf?.owner === this.#owner) return leaf;
    const extents = leaf?.extents.slice() ?? [];
    return (this.#leaves[index] = { owner: this.#owner, extents, latestChange: 0 });
  }

  /** The last leaf that starts at or before `position`, else the first. */
  #leafAt(position: number): number {
    let low = 0;
    let high = this.#leaves.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.#leaves[middle]!.extents[0]!.start <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}

function part(extent: Extent, start: number, end: number): Extent {
  const offset = extent.offset + start - extent.start;
  return { start, end, data: extent.data, offset, change: extent.change };
}

function firstEndingAfter(extents: Extent[], position: number): number {
  let low = 0;
  let high = extents.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (extents[middle]!.end > position) high = middle;
    else low = middle + 1;
  }
  return low;
}
