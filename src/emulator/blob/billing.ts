import type { Account } from "../account.ts";
import { holdsData, type Content } from "../content/content.ts";
import type { Blob } from "./blob.ts";
import type { BlockList } from "./block-list.ts";
import type { BlobState } from "./model.ts";
import { tierOf } from "./tiers.ts";

/** The stored bytes of some blobs with all their history. What has no tier counts as `None`. */
export function storedByTier(account: Account, blobs: Blob[]): Record<string, number> {
  const totals: Record<string, number> = {};
  for (const blob of blobs) {
    const states = blob.states();
    const ofType = (type: BlobState["type"]) => states.filter((state) => state.type === type);
    const shares = [...blockShares(ofType("BlockBlob")), ...pageShares(ofType("PageBlob"))];
    for (const [state, bytes] of shares) {
      const { tier = "None" } = tierOf(account, state);
      if (bytes > 0) totals[tier] = (totals[tier] ?? 0) + bytes;
    }
  }
  return totals;
}

/** A block counts for the first state that has it. */
function* blockShares(states: BlobState[]): Generator<[BlobState, number]> {
  // A blob from Put Blob has no blocks, so its empty list stands for its bytes.
  const countedLists = new Set<BlockList>();
  const countedSerials = new Set<number>();
  for (const state of states) {
    if (countedLists.has(state.blocks)) continue;
    countedLists.add(state.blocks);
    const blocks = [...state.blocks];
    const shared = blocks.filter(({ serial }) => countedSerials.has(serial));
    for (const { serial } of blocks) countedSerials.add(serial);
    yield [state, shared.reduce((left, { size }) => left - size, state.content.size)];
  }
}

/** Each state adds the pages written since the one before it in the same history. */
function* pageShares(states: BlobState[]): Generator<[BlobState, number]> {
  const earlier: Content[] = [];
  for (const state of states.toSorted((a, b) => a.content.changes - b.content.changes)) {
    const { content } = state;
    const previous = earlier.findLast((other) => other.sharesHistoryWith(content));
    let bytes = 0;
    for (const extent of content.extents({ start: 0, end: content.size }, previous)) {
      if (holdsData(extent)) bytes += extent.end - extent.start;
    }
    earlier.push(content);
    yield [state, bytes];
  }
}
