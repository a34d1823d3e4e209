import type { Context } from "../blob/context.ts";
import { listingWindow, previousIsNewer, rangesXml } from "../blob/page-ranges.ts";
import { holdsData, merged, roundDown, roundUp } from "../content/content.ts";
import type { Content, ListedRange, Range } from "../content/content.ts";
import type { Extent } from "../content/extents.ts";
import { ServiceError } from "../http/errors.ts";
import { revisionHeaders, timeParameter } from "../http/fields.ts";
import type { Reply } from "../http/messages.ts";
import { element, xmlReply } from "../http/xml.ts";
import { findFile } from "./files.ts";
import { findShare, resourceNotFound, shareNotFound } from "./model.ts";
import { requestSnapshot } from "./shares.ts";

export function listRanges(context: Context): Reply {
  const { request, account, address } = context;
  const { settings } = context.world;
  if (findShare(account, address.container).protocol === "NFS") {
    const message = "This operation is not supported on an NFS share.";
    throw new ServiceError(400, "FeatureNotSupportedForNfsShare", message);
  }
  const { content, revision } = findFile(context);
  const previous = previousContent(context, content);
  const window = listingWindow(settings, request, content.size);

  const units = { start: roundDown(window.start), end: roundUp(window.end) };
  const extents = [...content.extents(units, previous)].filter(({ data, start }) => {
    if (data === "dropped") return previous && start < content.size && !settings.hideShrinkInDiffs;
    return previous || data !== "cleared";
  });
  const all = settings.unalignedFileRanges ? extents.map(exactRange) : inUnits(extents);
  const bounds = settings.unclippedRanges ? { start: 0, end: content.size } : window;
  const ranges = clipped(all, bounds).filter(({ cleared }) => previous || !cleared);
  const listed = settings.unmergedRanges ? ranges : [...merged(ranges)];
  const headers = { ...revisionHeaders(revision), "x-ms-content-length": content.size };
  return xmlReply(200, element("Ranges", rangesXml(listed, "Range")), headers);
}

function exactRange(extent: Extent): ListedRange {
  return { start: extent.start, end: extent.end, cleared: !holdsData(extent) };
}

/** A unit of 512 bytes counts as written if any of it was. */
function inUnits(extents: Extent[]): ListedRange[] {
  const ranges: ListedRange[] = [];
  let covered = 0;
  for (const extent of extents) {
    const cleared = !holdsData(extent) && extent.data !== "blanked";
    // A shrink to an odd length, once undone, leaves zeros in a unit that still holds data.
    const innerStart = cleared ? roundUp(extent.start) : roundUp(extent.end);
    const parts = [
      { start: roundDown(extent.start), end: innerStart, cleared: false },
      { start: innerStart, end: cleared ? roundDown(extent.end) : innerStart, cleared: true },
      { start: roundDown(extent.end), end: roundUp(extent.end), cleared: false },
    ];
    for (const part of parts) {
      const start = Math.max(covered, part.start);
      if (start < part.end) ranges.push({ ...part, start });
      covered = Math.max(covered, part.end);
    }
  }
  return ranges;
}

function clipped(ranges: ListedRange[], bounds: Range): ListedRange[] {
  return ranges
    .map(({ start, end, cleared }) => ({
      start: Math.max(start, bounds.start),
      end: Math.min(end, bounds.end),
      cleared,
    }))
    .filter(({ start, end }) => start < end);
}

function previousContent({ request, account, address }: Context, content: Content) {
  const id = timeParameter(request.query, "prevsharesnapshot");
  if (id === undefined) return undefined;
  const share = findShare(account, address.container);
  const snapshot = share.snapshots.get(id);
  if (!snapshot) throw shareNotFound();
  if (id > (requestSnapshot(request) ?? id)) throw previousIsNewer();

  const namesake = snapshot.files.get(share.key(address.blob));
  const same = [...snapshot.files.values()].find((file) => file.content.sharesHistoryWith(content));
  if (!same && !namesake) throw resourceNotFound();
  const followsRenames = request.headers["x-ms-file-support-rename"] === "true";
  if (same && (same === namesake || followsRenames)) return same.content;
  const message = "The file was renamed or recreated since the previous snapshot was taken.";
  throw new ServiceError(409, "PreviousSnapshotNotFound", message);
}
