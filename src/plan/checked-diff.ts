import { combine, overlay, peek } from "./extents.ts";
import { CELL, type Extent, type Extents, type Range } from "./ranges.ts";
import { collect, mayBeDropped } from "./streams.ts";

export interface Listings {
  allocatedBefore(window: Range): Extents;
  allocatedNow(window: Range): Extents;
  diff(window: Range): Extents;
  /** Throws if the service ignores the earlier snapshot, and lists what is allocated instead. */
  confirmRealDiff?(): Promise<void>;
}

/**
 * A diff, plus the pages that vanished because the disk was shrunk and grown again: Azure does
 * not promise to report those.
 */
export async function* checkedDiff(listings: Listings, window: Range): AsyncGenerator<Extent> {
  const tail = { start: Math.max(window.start, window.end - CELL), end: window.end };
  const small = tail.start === window.start;
  const started = small ? undefined : mayBeDropped(peek(listings.diff(window)));
  const [tailBefore, tailNow, tailDiff] = await Promise.all([
    collect(listings.allocatedBefore(tail)),
    collect(listings.allocatedNow(tail)),
    collect(listings.diff(tail)),
  ]);
  // A shrink takes everything past some offset, so one untouched page near the end (a VHD's
  // footer, usually) vouches for all the pages below it.
  const kept = combine(tailBefore, tailNow, (was, is) => was && is);
  const untouched = await collect(
    combine(kept, tailDiff, (is, change) => (change ? undefined : is)),
  );
  const vouched = untouched.length > 0;
  const [diff, before, now] = await Promise.all([
    started ?? peek(tailDiff),
    peek(vouched || small ? tailBefore : listings.allocatedBefore(window)),
    peek(vouched || small ? tailNow : listings.allocatedNow(window)),
  ]);
  if (
    !vouched &&
    diff.first &&
    diff.first.start === now.first?.start &&
    diff.first.end === now.first.end
  ) {
    await listings.confirmRealDiff?.();
  }
  const dropped = combine(before.all, now.all, (was, is) => (was && !is ? "clear" : undefined));
  yield* overlay(diff.all, dropped);
}
