import {
  clip,
  PAGE,
  roundDown,
  roundUp,
  type Extent,
  type ExtentKind,
  type Extents,
  type Range,
} from "./ranges.ts";

type Kind = ExtentKind | undefined;

async function* iterate(extents: Extents): AsyncGenerator<Extent, undefined> {
  yield* extents;
}

/** Walks two streams together; `decide` gives the kind of each stretch that either one covers. */
export async function* combine(
  first: Extents,
  second: Extents,
  decide: (first: Kind, second: Kind) => Kind,
): AsyncGenerator<Extent> {
  const left = iterate(first);
  const right = iterate(second);
  try {
    let [{ value: a }, { value: b }] = await Promise.all([left.next(), right.next()]);
    let position = 0;
    while (a || b) {
      const start = Math.max(position, Math.min(a?.start ?? Infinity, b?.start ?? Infinity));
      const end = Math.min(nextEdge(a, start), nextEdge(b, start));
      const kind = decide(kindAt(a, start), kindAt(b, start));
      if (kind) yield { start, end, kind };
      position = end;
      if (a?.end === end) a = (await left.next()).value;
      if (b?.end === end) b = (await right.next()).value;
    }
  } finally {
    // Not awaited: the other stream may be waiting on a slow request.
    for (const stream of [left, right]) stream.return(undefined).catch(() => {});
  }
}

const kindAt = (extent: Extent | undefined, offset: number): Kind =>
  extent && extent.start <= offset ? extent.kind : undefined;

function nextEdge(extent: Extent | undefined, offset: number): number {
  if (!extent) return Infinity;
  return extent.start <= offset ? extent.end : extent.start;
}

/** Everything in either stream; where both speak, `top` wins. */
export const overlay = (top: Extents, bottom: Extents): AsyncGenerator<Extent> =>
  combine(top, bottom, (upper, lower) => upper ?? lower);

/** Clears for what was allocated, and is no longer. */
export const vanished = (before: Extents, now: Extents): AsyncGenerator<Extent> =>
  combine(before, now, (was, is) => (was && !is ? "clear" : undefined));

export async function* within(extents: Extents, window: Range): AsyncGenerator<Extent> {
  for await (const extent of extents) {
    const inside = clip(extent, window);
    if (inside) yield inside;
  }
}

/** Joins neighbours of one kind. */
export async function* coalesce(extents: Extents): AsyncGenerator<Extent> {
  let held: Extent | undefined;
  for await (const extent of extents) {
    if (held?.end === extent.start && held.kind === extent.kind) {
      held.end = extent.end;
    } else {
      if (held) yield held;
      held = { ...extent };
    }
  }
  if (held) yield held;
}

/** Moves every bound to the edge of a page, or a larger unit. One that is partly covered must be copied. */
export async function* alignToPages(extents: Extents, unit = PAGE): AsyncGenerator<Extent> {
  let position = 0;
  for await (const { start, end, kind } of extents) {
    const pieces: [number, ExtentKind][] = [
      [roundUp(start, unit), "data"],
      [roundDown(end, unit), kind],
      [roundUp(end, unit), "data"],
    ];
    position = Math.max(position, roundDown(start, unit));
    for (const [pieceEnd, pieceKind] of pieces) {
      if (pieceEnd <= position) continue;
      yield { start: position, end: pieceEnd, kind: pieceKind };
      position = pieceEnd;
    }
  }
}

/** Waits for a stream's first extent, without taking it out of the stream. */
export async function peek(extents: Extents): Promise<{ first?: Extent; all: Extents }> {
  const stream = iterate(extents);
  const { value: first } = await stream.next();
  if (!first) return { all: [] };
  const all = (async function* () {
    yield first;
    yield* stream;
  })();
  return { first, all };
}

export interface Totals {
  changedBytes: number;
  clearedBytes: number;
  rangeCount: number;
}

export const noTotals = (): Totals => ({ changedBytes: 0, clearedBytes: 0, rangeCount: 0 });

/** Passes a stream through, adding it up in `totals`. */
export async function* tally(extents: Extents, totals: Totals): AsyncGenerator<Extent> {
  for await (const extent of extents) {
    totals[extent.kind === "clear" ? "clearedBytes" : "changedBytes"] += extent.end - extent.start;
    totals.rangeCount++;
    yield extent;
  }
}
