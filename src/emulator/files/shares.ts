import type { Context } from "../blob/context.ts";
import { httpDate } from "../clock.ts";
import { invalidHeader, invalidQuery, ServiceError } from "../http/errors.ts";
import { checkContainerName, metadataHeaders, pageLimit } from "../http/fields.ts";
import { requestMetadata, revisionHeaders, timeParameter } from "../http/fields.ts";
import { pageOf, requestMarker } from "../http/markers.ts";
import type { Reply, Request } from "../http/messages.ts";
import { element, elements, xmlReply } from "../http/xml.ts";
import { findShare, Share, type ShareState } from "./model.ts";

const QUOTA_GIB = 102_400;

export function requestSnapshot({ query }: Request): string | undefined {
  return timeParameter(query, "sharesnapshot");
}

/** The share, for an operation that changes it. */
export function writableShare({ request, account, address }: Context): Share {
  if (request.query.has("sharesnapshot")) throw invalidQuery("sharesnapshot");
  return findShare(account, address.container);
}

export function createShare({ world, request, account, address }: Context): Reply {
  checkContainerName(address.container);
  const protocol = request.headers["x-ms-enabled-protocols"] ?? "SMB";
  if (protocol !== "SMB" && protocol !== "NFS") {
    throw invalidHeader("x-ms-enabled-protocols", protocol);
  }
  if (account.shares.has(address.container)) {
    throw new ServiceError(409, "ShareAlreadyExists", "The specified share already exists.");
  }
  const share = new Share(world.clock, protocol, requestMetadata(request));
  account.shares.set(address.container, share);
  return { status: 201, headers: revisionHeaders(share.live.revision) };
}

export function getShareProperties({ request, account, address }: Context): Reply {
  const share = findShare(account, address.container);
  const state = share.select(requestSnapshot(request));
  const headers = {
    ...revisionHeaders(state.revision),
    ...metadataHeaders(state.metadata),
    "x-ms-share-quota": QUOTA_GIB,
    "x-ms-enabled-protocols": share.protocol,
    "x-ms-lease-state": state.leased ? "leased" : "available",
    "x-ms-lease-status": state.leased ? "locked" : "unlocked",
  };
  return { status: 200, headers };
}

export function setShareMetadata(context: Context): Reply {
  const { live } = writableShare(context);
  live.metadata = requestMetadata(context.request) ?? {};
  live.revision = context.world.clock.revision();
  return { status: 200, headers: revisionHeaders(live.revision) };
}

export function snapshotShare(context: Context): Reply {
  const share = writableShare(context);
  const id = share.takeSnapshot(requestMetadata(context.request));
  return { status: 201, headers: { ...revisionHeaders(share.live.revision), "x-ms-snapshot": id } };
}

/** Without `sharesnapshot`, the share itself is the target. */
export function deleteShare({ request, account, address }: Context): Reply {
  const share = findShare(account, address.container);
  const snapshot = requestSnapshot(request);
  const withSnapshots = request.headers["x-ms-delete-snapshots"];
  if (snapshot !== undefined) {
    if (withSnapshots) throw invalidHeader("x-ms-delete-snapshots", withSnapshots);
    if (share.select(snapshot).leased) {
      const message = "There is currently a lease on the file share and no lease ID was specified.";
      throw new ServiceError(412, "LeaseIdMissing", message);
    }
    share.snapshots.delete(snapshot);
  } else if (share.snapshots.size > 0 && !withSnapshots) {
    const message = "The share has snapshots and the operation requires no snapshots.";
    throw new ServiceError(409, "ShareHasSnapshots", message);
  } else {
    account.shares.delete(address.container);
  }
  return { status: 202 };
}

export function listShares({ world, request: { query }, account }: Context): Reply {
  const prefix = query.get("prefix") ?? "";
  const include = query.get("include")?.split(",") ?? [];
  const items = [...account.shares.keys()]
    .filter((name) => name.startsWith(prefix))
    .sort()
    .flatMap((name) => {
      const { snapshots, live, protocol } = findShare(account, name);
      const states: [string | undefined, ShareState][] = [
        ...(include.includes("snapshots") ? snapshots : []),
        [undefined, live],
      ];
      return states.map(([id, state]) => ({
        key: `${name}\0${id ?? "~"}`,
        name,
        id,
        state,
        protocol,
      }));
    });
  const limit = pageLimit(query, world.settings.listPageSize);
  const { page, nextMarker } = pageOf(items, requestMarker(query), limit);

  const shares = page.map(({ name, id, state, protocol }) => {
    const properties = elements({
      "Last-Modified": httpDate(state.revision.modified),
      Etag: state.revision.etag,
      Quota: QUOTA_GIB,
      LeaseState: state.leased ? "leased" : "available",
      EnabledProtocols: protocol,
    });
    const metadata = include.includes("metadata") && element("Metadata", elements(state.metadata));
    const identity = elements({ Name: name, Snapshot: id });
    return element("Share", identity + element("Properties", properties) + (metadata || ""));
  });
  const xml =
    `<EnumerationResults ServiceEndpoint="${world.urls.files}/${account.name}/">` +
    element("Shares", shares.join("")) +
    elements({ NextMarker: nextMarker }) +
    "</EnumerationResults>";
  return xmlReply(200, xml);
}
