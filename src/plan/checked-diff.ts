import { combine, overlay, peek, vanished } from "./extents.ts";
import { CELL, fill, PAGE, type Extent, type Extents, type Range } from "./ranges.ts";
import { collect, mayBeDropped } from "./streams.ts";

export interface Listings {
  allocatedBefore(window: Range): Extents;
  allocatedNow(window: Range): Extents;
  diff(window: Range): Extents;
  /** Throws if the service ignores the earlier snapshot, and lists what is allocated instead. */
  confirmRealDiff?(): Promise<void>;
  /** Whether it can be shrunk to the middle of a page, as a file can. */
  cutsInsidePages?: boolean;
}

/**
 * A diff, plus what vanished because the disk was shrunk and grown again: Azure does not promise
 * to report that.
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
  let witness = await lastUntouchedPage(tailBefore, tailNow, tailDiff);
  const tailSuffices = witness !== undefined || small;
  const listBefore = () => (tailSuffices ? tailBefore : listings.allocatedBefore(window));
  const listNow = () => (tailSuffices ? tailNow : listings.allocatedNow(window));
  const [diff, before, now] = await Promise.all([
    started ?? peek(tailDiff),
    peek(listBefore()),
    peek(listNow()),
  ]);
  if (!witness && diff.first && now.first && sameRange(diff.first, now.first)) {
    await listings.confirmRealDiff?.();
  }

  let lost: Extents = vanished(before.all, now.all);
  if (listings.cutsInsidePages) {
    // Nothing untouched can lie above a cut, so only the last such page may have lost its end.
    if (!tailSuffices)
      witness = await lastUntouchedPage(listBefore(), listNow(), listings.diff(window));
    if (witness) lost = overlay(fill(witness, "unsure"), lost);
  }
  yield* overlay(diff.all, lost);
}

const sameRange = (a: Range, b: Range) => a.start === b.start && a.end === b.end;

async function lastUntouchedPage(
  before: Extents,
  now: Extents,
  diff: Extents,
): Promise<Range | undefined> {
  const kept = combine(before, now, (was, is) => was && is);
  let last: Range | undefined;
  for await (const { end } of combine(kept, diff, (is, changed) => (changed ? undefined : is))) {
    last = { start: end - PAGE, end };
  }
  return last;
}
