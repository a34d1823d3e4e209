import { AzbackupError, type Side } from "../errors.ts";
import { checkedDiff } from "../plan/checked-diff.ts";
import { collect } from "../plan/streams.ts";
import { PAGE, sizeOf, type Extent, type Extents, type Range } from "../plan/ranges.ts";
import { NO_SUCH_SNAPSHOT } from "./address.ts";
import type { Blob } from "./blob.ts";
import { firstPage } from "./container.ts";
import { isNotImplemented, requireWholeXml, type Failure } from "./failure.ts";
import { listRanges, PAGED_WINDOW, toExtents, UNPAGED_WINDOW } from "./range-listing.ts";
import { ignoring, ServiceError } from "./service-error.ts";

const RANGES_PER_PAGE = 10_000;

const listing = (giveUpOn: (failure: Failure) => boolean) => ({
  operation: "Get Page Ranges",
  action: "list the ranges of",
  giveUpOn,
});

export const noDiff = (side: Side, reason: string): AzbackupError =>
  new AzbackupError(
    "NO_DIFF",
    `No diff can be had for the ${side}: ${reason}.`,
    "A backup with --mode auto or --mode compare does without one.",
    side,
  );

/** Allocated pages or, with `since`, those written and cleared after that snapshot. */
function listPages(blob: Blob, whole: Range, since?: string): AsyncGenerator<Extent> {
  return listRanges(whole, PAGED_WINDOW, async (window, marker, giveUpOn) => {
    const page = await blob.call(listing(giveUpOn), async (client, abortSignal) => {
      const pages = since
        ? client.listPageRangesDiff(window.start, sizeOf(window), since, { abortSignal })
        : client.listPageRanges(window.start, sizeOf(window), { abortSignal });
      const settings = { continuationToken: marker, maxPageSize: RANGES_PER_PAGE };
      return requireWholeXml(await firstPage(pages.byPage(settings)), "PageList");
    });
    return {
      extents: toExtents(page.pageRange, since ? page.clearRange : []),
      more: page.continuationToken || undefined,
    };
  });
}

export const allocatedPages = (blob: Blob, window: Range): Extents => listPages(blob, window);

/** What changed in `blob` after its snapshot `since`. Throws NO_DIFF where Azure cannot say. */
export function changedPages(blob: Blob, since: string, window: Range): Extents {
  const { side } = blob.address;
  const diff = (part: Range) => orNoDiff(side, listPages(blob, part, since));
  // A SAS for one snapshot cannot list the other.
  if (/(^|&)sr=bs/.test(blob.access.credentials.sas ?? "")) return diff(window);
  return checkedDiff(
    {
      diff,
      allocatedBefore: (part) => orNoDiff(side, listPages(blob.at(since), part), true),
      allocatedNow: (part) => listPages(blob, part),
      async confirmRealDiff() {
        const probe = listPages(blob, { start: 0, end: PAGE }, NO_SUCH_SNAPSHOT);
        if (await collect(probe).catch(ignoring(400, 404, 409))) throw noDiff(side, CANNOT_DIFF);
      },
    },
    window,
  );
}

/** The diff of two exports of a managed disk, which the SDK cannot page. */
export function changedDiskPages(blob: Blob, previous: Blob, whole: Range): Extents {
  const renew = async (_: Failure, since: number) => {
    await Promise.all([blob.renew(since), previous.renew(since)]);
  };
  const changes = listRanges(whole, UNPAGED_WINDOW, async (window, _, giveUpOn) => {
    const page = await blob.call({ ...listing(giveUpOn), renew }, async (client, abortSignal) => {
      const reply = await client.getPageRangesDiffForManagedDisks(
        window.start,
        sizeOf(window),
        previous.signedUrl(),
        { abortSignal },
      );
      return requireWholeXml(reply, "PageList");
    });
    // The SDK's `count` is one short, which makes this sum the inclusive end.
    const inclusive = (ranges: { offset: number; count?: number }[] = []) =>
      ranges.map(({ offset, count = 0 }) => ({ start: offset, end: offset + count }));
    return {
      extents: toExtents(inclusive(page.pageRange), inclusive(page.clearRange)),
      more: (page as { continuationToken?: string }).continuationToken ? true : undefined,
    };
  });
  return orNoDiff(blob.address.side, changes);
}

/** Turns Azure's refusals to compare two snapshots into NO_DIFF. */
export async function* orNoDiff(
  side: Side,
  extents: Extents,
  readsPrevious = false,
): AsyncGenerator<Extent> {
  try {
    yield* extents;
  } catch (error) {
    const reason = error instanceof ServiceError && whyNoDiff(error.failure, readsPrevious);
    throw reason ? noDiff(side, reason) : error;
  }
}

const CANNOT_DIFF = "this service does not compare snapshots";
export const PREVIOUS_GONE = "the previous snapshot no longer exists";

function whyNoDiff(failure: Failure, readsPrevious: boolean): string | undefined {
  const { status, code } = failure;
  if (isNotImplemented(failure)) return CANNOT_DIFF;
  if (code === "PreviousSnapshotNotFound" || (status === 404 && readsPrevious)) {
    return PREVIOUS_GONE;
  }
  if (code === "PreviousSnapshotCannotBeNewer") return undefined;
  if (/^(BlobOverwritten|BlobGenerationMismatch|PreviousSnapshotOperation)/.test(code)) {
    return `it was overwritten after the previous snapshot (${code})`;
  }
  if (status === 400 || status === 409) return `Azure cannot compare the two snapshots (${code})`;
  return undefined;
}
