import { combine, overlay } from "./extents.ts";
import { CELL, type Extent, type Extents, type Range } from "./ranges.ts";
import { collect } from "./streams.ts";

export interface Listings {
  allocatedBefore(window: Range): Extents;
  allocatedNow(window: Range): Extents;
  diff(window: Range): Extents;
}

/**
 * A diff, plus the pages that vanished because the disk was shrunk and grown again: Azure does
 * not promise to report those.
 */
export const diffWithDroppedPages = (listings: Listings, window: Range): Extents =>
  overlay(listings.diff(window), droppedPages(listings, window));

async function* droppedPages(listings: Listings, window: Range): AsyncGenerator<Extent> {
  const tail = { start: Math.max(window.start, window.end - CELL), end: window.end };
  const [before, now, changed] = await Promise.all([
    collect(listings.allocatedBefore(tail)),
    collect(listings.allocatedNow(tail)),
    collect(listings.diff(tail)),
  ]);
  // A shrink takes everything past some offset, so one untouched page near the end (a VHD's
  // footer, usually) vouches for all the pages below it.
  const kept = combine(before, now, (was, is) => was && is);
  const untouched = await collect(
    combine(kept, changed, (is, change) => (change ? undefined : is)),
  );
  const vouched = untouched.length > 0 || tail.start === window.start;
  yield* combine(
    vouched ? before : listings.allocatedBefore(window),
    vouched ? now : listings.allocatedNow(window),
    (was, is) => (was && !is ? "clear" : undefined),
  );
}
