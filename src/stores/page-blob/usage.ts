import type { Blob } from "../../azure/storage/blob.ts";
import { listByPrefix } from "../../azure/storage/container.ts";
import { allocatedPages, changedPages } from "../../azure/storage/page-ranges.ts";
import { hasCode } from "../../errors.ts";
import { CELL, sizeOf, type Extents } from "../../plan/ranges.ts";
import { collect, mapOrdered } from "../../plan/streams.ts";
import { compareText } from "../../text.ts";
import type { RestorePoint } from "../point.ts";
import type { Usage } from "../store.ts";

const DIFFS_AT_ONCE = 4;

/** The blob's snapshots, whoever took them, oldest first, and then the blob itself. */
export async function statesOf(blob: Blob) {
  const { name } = blob.address;
  const listed = await collect(listByPrefix(blob, name));
  return listed
    .filter((item) => item.name === name)
    .sort((a, b) => compareText(a.snapshot ?? "~", b.snapshot ?? "~"));
}

/** Azure bills each state for the pages that were written since the one before it. */
export async function usageOf(blob: Blob, points: RestorePoint[]): Promise<Usage> {
  const states = await statesOf(blob);
  const measure = async ([index, { snapshot, length }]: [number, (typeof states)[number]]) => {
    const [state, whole, previous] = [
      blob.at(snapshot),
      { start: 0, end: length },
      states[index - 1]?.snapshot,
    ];
    const changed =
      previous && (await tally(changedPages(state, previous, whole)).catch(unlessNoDiff));
    return { snapshot, ...(changed || (await tally(allocatedPages(state, whole)))) };
  };
  const measured = await collect(mapOrdered([...states.entries()], DIFFS_AT_ONCE, measure));
  const writesOf = new Map(measured.map(({ snapshot, writes }) => [snapshot, writes]));
  return {
    bytes: { "page-blob": measured.reduce((sum, { bytes }) => sum + bytes, 0) },
    writes: new Map(points.map((point) => [point, writesOf.get(point.id) ?? 0])),
  };
}

async function tally(extents: Extents) {
  const totals = { bytes: 0, writes: 0 };
  for await (const extent of extents) {
    if (extent.kind === "clear") continue;
    totals.bytes += sizeOf(extent);
    totals.writes += Math.ceil(sizeOf(extent) / CELL);
  }
  return totals;
}

/** States that cannot be compared share no pages. */
function unlessNoDiff(error: unknown): undefined {
  if (!hasCode(error, "NO_DIFF")) throw error;
  return undefined;
}
