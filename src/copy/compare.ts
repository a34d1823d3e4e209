import { alignToPages, combine, within } from "../plan/extents.ts";
import {
  cellEnd,
  pagesOf,
  splitAtCells,
  type Extent,
  type Extents,
  type Range,
} from "../plan/ranges.ts";
import { mapOrdered } from "../plan/streams.ts";
import type { Checksums } from "./checksums.ts";
import type { Image } from "./image.ts";

const CELLS_AT_ONCE = 64;

/** What may have to change for `to` to equal `from`, judged by allocation alone. */
export const candidates = (from: Image, to: Image, window: Range): Extents =>
  combine(
    inUnitsOf(to.grain, from.allocated(window), window),
    to.allocated(window),
    (wanted, present) => {
      if (!present) return "data";
      return wanted ? "unsure" : "clear";
    },
  );

/** Zeros that merely fill up a unit with data in it are not there to be cleared. */
const inUnitsOf = (grain: number | undefined, extents: Extents, window: Range) =>
  grain ? within(alignToPages(extents, grain), window) : extents;

/** Decides the `unsure` extents by checksum, a cell at a time, and drops what is equal. */
export async function* settle(
  extents: Extents,
  from: Image,
  to: Image,
  checksums: Checksums,
): AsyncGenerator<Extent> {
  const { session } = checksums;
  const totalBytes = pagesOf(from.length).end;
  let comparing = false;
  const report = (doneBytes: number) =>
    session.emit({ type: "progress", phase: "compare", doneBytes, totalBytes, estimated: false });

  const decide = async (group: Extent[], span: Range) => {
    const same = await checksums.same(from, to, span);
    const differing = same ? group.filter(({ start }) => start >= span.end) : group;
    return differing.map((extent): Extent => ({ ...extent, kind: decided(extent) }));
  };
  const width = Math.min(session.options.concurrency ?? CELLS_AT_ONCE, CELLS_AT_ONCE);
  const groups = mapOrdered(groupByCell(extents), width, async (group) => {
    const [first] = group;
    const last = group.findLast(({ kind }) => kind === "unsure");
    if (!first || !last) return { result: group };
    return { result: await decide(group, { start: first.start, end: last.end }), upTo: last.end };
  });
  for await (const { result, upTo } of groups) {
    if (upTo !== undefined) {
      comparing = true;
      report(upTo);
    }
    for (const extent of result) yield extent;
  }
  if (comparing) report(totalBytes);
}

const decided = ({ kind }: Extent) => (kind === "clear" ? "clear" : "data");

/** A group is one decided extent, or runs from an unsure one to the end of its cell. */
async function* groupByCell(extents: Extents): AsyncGenerator<Extent[]> {
  let group: Extent[] = [];
  let groupEnd = 0;
  for await (const extent of extents) {
    for (const piece of extent.kind === "unsure" ? splitAtCells(extent) : [extent]) {
      if (group.length > 0 && piece.start >= groupEnd) {
        yield group;
        group = [];
      }
      if (group.length > 0 || piece.kind === "unsure") {
        groupEnd = cellEnd(piece.start);
        group.push(piece);
      } else {
        yield [piece];
      }
    }
  }
  if (group.length > 0) yield group;
}
