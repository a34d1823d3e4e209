import { holdsData, merged, roundDown, roundUp } from "../content/content.ts";
import type { Content, ListedRange, Range } from "../content/content.ts";
import { invalidHeader, invalidQuery, invalidRange } from "../http/errors.ts";
import { notImplemented, ServiceError } from "../http/errors.ts";
import { pageLimit, parseRange, rangeHeader } from "../http/fields.ts";
import { revisionHeaders, timeParameter } from "../http/fields.ts";
import { encodeMarker, requestMarker } from "../http/markers.ts";
import type { Reply, Request } from "../http/messages.ts";
import { element, elements, xmlReply } from "../http/xml.ts";
import type { Settings } from "../settings.ts";
import { checkDetached, checkType, openForRead, type Context, type OpenBlob } from "./context.ts";
import type { BlobState } from "./model.ts";

export const PREVIOUS_URL = "x-ms-previous-snapshot-url";

export function getPageRanges(context: Context): Reply {
  const open = openForRead(context);
  checkType(open.state, "PageBlob", 400);
  checkDetached(open);
  const previous = previousSnapshot(context, open);
  return pageListReply(context.world.settings, context.request, open.state, previous);
}

export function pageListReply(
  settings: Settings,
  request: Request,
  { content, revision }: BlobState,
  previous: Content | undefined,
): Reply {
  const asked = listingWindow(settings, request, content.size);
  const window = { start: roundDown(asked.start), end: roundUp(asked.end) };
  const marker = requestMarker(request.query);
  const limit = pageLimit(request.query, settings.pageSize);
  const from = marker?.position ? Number(marker.position) : window.start;
  if (!(from >= window.start)) throw invalidQuery("marker");

  const page: ListedRange[] = [];
  let nextMarker = marker || request.query.has("maxresults") ? "" : undefined;
  // A managed-disk diff cannot be resumed by marker, so an empty page would leave no way on.
  if (settings.emptyPages && !marker?.afterEmptyPage && !request.headers[PREVIOUS_URL]) {
    nextMarker = encodeMarker(marker?.position ?? "", true);
  } else {
    const bounds = settings.unclippedRanges
      ? { start: marker?.position ? from : 0, end: content.size }
      : { start: from, end: window.end };
    const ranges = listRanges(settings, content, previous, { ...window, start: from }, bounds);
    // Bytes copied from a file keep its seams, which can lie inside a page.
    const mayJoinAt = (at: number) => !settings.unmergedRanges || at !== roundDown(at);
    for (const range of merged(ranges, mayJoinAt)) {
      if (page.length === limit) {
        nextMarker = encodeMarker(range.start);
        break;
      }
      page.push(range);
    }
  }
  const xml = rangesXml(page, "PageRange") + elements({ NextMarker: nextMarker });
  const headers = { ...revisionHeaders(revision), "x-ms-blob-content-length": content.size };
  return xmlReply(200, element("PageList", xml), headers);
}

/** A malformed range is ignored, as Azure was recorded doing. */
export function listingWindow(settings: Settings, request: Request, size: number): Range {
  const range = parseRange(rangeHeader(request));
  if (range && range.start >= size) throw invalidRange();
  const window = { start: range?.start ?? 0, end: Math.min(range?.end ?? size, size) };
  if (window.end - window.start > settings.maxWindowBytes) {
    const message = "Operation could not be completed within the specified time.";
    throw new ServiceError(500, "OperationTimedOut", message);
  }
  return window;
}

export function rangesXml(ranges: ListedRange[], writtenName: string): string {
  return ranges
    .map(({ start, end, cleared }) =>
      element(cleared ? "ClearRange" : writtenName, `<Start>${start}</Start><End>${end - 1}</End>`),
    )
    .join("");
}

function* listRanges(
  settings: Settings,
  content: Content,
  previous: Content | undefined,
  window: Range,
  bounds: Range,
): Generator<ListedRange> {
  for (const extent of content.extents(window, previous)) {
    const cleared = !holdsData(extent);
    if (cleared && !previous) continue;
    if (extent.data === "dropped" && settings.hideShrinkInDiffs) continue;
    const start = Math.max(extent.start, bounds.start);
    yield { start, end: Math.min(extent.end, bounds.end), cleared };
  }
}

function previousSnapshot(context: Context, { blob, state }: OpenBlob): Content | undefined {
  const id = previousSnapshotId(context);
  if (id === undefined) return undefined;
  if (context.world.settings.noDiffs) throw notImplemented();
  const previous = blob.snapshots.get(id);
  if (!previous) {
    throw new ServiceError(409, "PreviousSnapshotNotFound", "The previous snapshot is not found.");
  }
  if (id > (timeParameter(context.request.query, "snapshot") ?? id)) throw previousIsNewer();
  if (!previous.content.sharesHistoryWith(state.content)) {
    const message = "The blob has been recreated since the previous snapshot was taken.";
    throw new ServiceError(409, "BlobOverwritten", message);
  }
  return previous.content;
}

function previousSnapshotId({ request, account }: Context): string | undefined {
  const url = request.headers[PREVIOUS_URL];
  if (url === undefined) return timeParameter(request.query, "prevsnapshot");
  if (!account.options.managedDisks) {
    const message = `${PREVIOUS_URL} is supported only for managed disks.`;
    throw new ServiceError(400, "UnsupportedHeaderForNonManagedDisksAccount", message);
  }
  const id = URL.canParse(url) && timeParameter(new URL(url).searchParams, "snapshot");
  if (!id) throw invalidHeader(PREVIOUS_URL);
  return id;
}

export function previousIsNewer(): ServiceError {
  const message = "The prevsnapshot query parameter value cannot be newer than snapshot.";
  return new ServiceError(400, "PreviousSnapshotCannotBeNewer", message);
}
