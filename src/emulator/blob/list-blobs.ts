import { httpDate } from "../clock.ts";
import { Content } from "../content/content.ts";
import { pageLimit } from "../http/fields.ts";
import { encodeMarker, pageOf, requestMarker } from "../http/markers.ts";
import type { Reply } from "../http/messages.ts";
import { element, elements, escapeXml, xmlReply } from "../http/xml.ts";
import type { Context } from "./context.ts";
import { findContainer, newBlobState, type Blob, type BlobState } from "./model.ts";
import { tierOf } from "./tiers.ts";

interface Item {
  key: string;
  xml: () => string;
}

export function listBlobs(context: Context): Reply {
  const { world, request, account, address } = context;
  const { query } = request;
  const marker = requestMarker(query);
  const limit = pageLimit(query, world.settings.listPageSize);
  const items = listItems(context);
  const { page, nextMarker } =
    world.settings.emptyPages && !marker?.afterEmptyPage
      ? { page: [], nextMarker: encodeMarker(marker?.position ?? "", true) }
      : pageOf(items, marker, limit);

  const endpoint = `${world.urls.main}/${account.name}/`;
  const xml =
    `<EnumerationResults ServiceEndpoint="${endpoint}" ` +
    `ContainerName="${escapeXml(address.container)}">` +
    elements({
      Prefix: query.get("prefix") ?? undefined,
      Marker: query.get("marker") ?? undefined,
      MaxResults: query.get("maxresults") ?? undefined,
      Delimiter: query.get("delimiter") ?? undefined,
    }) +
    element("Blobs", page.map((item) => item.xml()).join("")) +
    elements({ NextMarker: nextMarker }) +
    "</EnumerationResults>";
  return xmlReply(200, xml);
}

function listItems(context: Context): Item[] {
  const { query } = context.request;
  const { blobs } = findContainer(context.account, context.address.container);
  const prefix = query.get("prefix") ?? "";
  const delimiter = query.get("delimiter");
  const include = query.get("include")?.split(",") ?? [];

  const items: Item[] = [];
  for (const name of [...blobs.keys()].filter((name) => name.startsWith(prefix)).sort()) {
    const own = itemsOfBlob(context, name, blobs.get(name)!, include);
    const cut = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
    const folder = cut < 0 ? undefined : name.slice(0, cut + delimiter!.length);
    if (folder === undefined) for (const item of own) items.push(item);
    else if (own.length > 0 && items.at(-1)?.key !== folder) {
      items.push({ key: folder, xml: () => element("BlobPrefix", elements({ Name: folder })) });
    }
  }
  return items;
}

/** Snapshots, then old versions, then the base blob. */
function itemsOfBlob(context: Context, name: string, blob: Blob, include: string[]): Item[] {
  const items: Item[] = [];
  const add = (order: string, state: BlobState, snapshot?: string) =>
    items.push({
      key: `${name}\0${order}`,
      xml: () => {
        const identity = elements({
          Name: name,
          Snapshot: snapshot,
          VersionId: state.versionId,
          IsCurrentVersion: state.versionId && state === blob.base ? true : undefined,
        });
        const metadata = include.includes("metadata") ? metadataXml(state) : "";
        return element("Blob", identity + propertiesXml(context, blob, state) + metadata);
      },
    });

  if (include.includes("snapshots")) blob.snapshots.forEach((one, id) => add(`1${id}`, one, id));
  if (include.includes("versions")) blob.oldVersions.forEach((one, id) => add(`2${id}`, one));
  if (blob.base) add("3", blob.base);
  else if (include.includes("uncommittedblobs") && blob.uncommitted.size > 0) {
    add("3", newBlobState(context.world.clock, "BlockBlob", new Content(0)));
  }
  return items;
}

function propertiesXml({ world, account }: Context, blob: Blob, state: BlobState): string {
  const lease = state === blob.base ? blob.lease.describe(world.clock.now()) : undefined;
  const { tier, inferred } = tierOf(account, state);
  const properties = elements({
    "Creation-Time": httpDate(state.created),
    "Last-Modified": httpDate(state.revision.modified),
    Etag: state.revision.etag.replaceAll('"', ""),
    "Content-Length": state.content.size,
    "Content-Type": state.contentHeaders["content-type"] ?? "application/octet-stream",
    "Content-Encoding": state.contentHeaders["content-encoding"],
    "Content-Language": state.contentHeaders["content-language"],
    "Content-MD5": state.contentHeaders["content-md5"] ?? "",
    "Cache-Control": state.contentHeaders["cache-control"],
    "Content-Disposition": state.contentHeaders["content-disposition"],
    "x-ms-blob-sequence-number": state.type === "PageBlob" ? state.sequenceNumber : undefined,
    BlobType: state.type,
    AccessTier: tier,
    AccessTierInferred: inferred,
    LeaseStatus: lease?.status,
    LeaseState: lease?.state,
    LeaseDuration: lease?.duration,
    ServerEncrypted: true,
    CustomerProvidedKeySha256: state.encryption.keySha256,
    EncryptionScope: state.encryption.scope,
  });
  return element("Properties", properties);
}

/** Metadata is encrypted with the blob's key, which a listing cannot send. */
function metadataXml({ encryption, metadata }: BlobState): string {
  if (encryption.keySha256) return '<Metadata Encrypted="true" />';
  return element("Metadata", elements(metadata));
}
