import { coalesce, combine, within } from "../plan/extents.ts";
import {
  CELL,
  fill,
  pagesOf,
  sizeOf,
  splitAtCells,
  type Extent,
  type Extents,
  type Range,
} from "../plan/ranges.ts";
import { collect } from "../plan/streams.ts";
import type { Checksums } from "./checksums.ts";
import { settle } from "./compare.ts";
import type { Image } from "./image.ts";

export const MOST_LISTED = 1000;

export interface Differences {
  checkedBytes: number;
  differingBytes: number;
  /** The first thousand. Each is the part of a 4 MiB cell in which some byte differs. */
  ranges: Range[];
}

/** Compares all that is allocated on either side, or `percent` of its cells, or one slice. */
export async function findDifferences(
  source: Image,
  backup: Image,
  checksums: Checksums,
  { percent = 100, slice }: { percent?: number; slice?: Range } = {},
): Promise<Differences> {
  const result: Differences = { checkedBytes: 0, differingBytes: 0, ranges: [] };
  const record = ({ start, end }: Range) => {
    result.differingBytes += end - start;
    if (result.ranges.length < MOST_LISTED) result.ranges.push({ start, end });
  };
  const shorter = Math.min(source.length, backup.length);
  const window = slice ?? pagesOf(shorter);
  const allocated = combine(source.allocated(window), backup.allocated(window), () => "unsure");
  async function* counted() {
    for await (const extent of sample(allocated, percent / 100)) {
      result.checkedBytes += sizeOf(extent);
      yield extent;
    }
  }
  for await (const range of coalesce(settle(counted(), source, backup, checksums))) record(range);
  if (source.length !== backup.length) {
    record({ start: shorter, end: Math.max(source.length, backup.length) });
  }
  return result;
}

export async function differsWithin(
  ranges: Range[],
  source: Image,
  backup: Image,
  checksums: Checksums,
): Promise<boolean> {
  const suspects = ranges.flatMap((range) => fill(range, "unsure"));
  const shared = within(suspects, pagesOf(Math.min(source.length, backup.length)));
  return (await collect(settle(shared, source, backup, checksums))).length > 0;
}

/** Evenly spaced cells from a random start, so that repeated runs cover the disk. Never none. */
async function* sample(extents: Extents, share: number): AsyncGenerator<Extent> {
  let credit = Math.random();
  let cell = -1;
  let chosen = false;
  let fallback: Extent[] | undefined = [];
  for await (const extent of extents) {
    for (const piece of splitAtCells(extent)) {
      if (Math.floor(piece.start / CELL) !== cell) {
        cell = Math.floor(piece.start / CELL);
        credit += share;
        chosen = credit >= 1;
        if (chosen) credit -= 1;
        fallback = chosen ? undefined : fallback && [];
      }
      if (chosen) yield piece;
      else fallback?.push(piece);
    }
  }
  yield* fallback ?? [];
}
