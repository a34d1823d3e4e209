import { randomUUID } from "node:crypto";
import { mismatch } from "../auth/signing.ts";
import { httpDate } from "../clock.ts";
import { Content, PAGE, TIB } from "../content/content.ts";
import { md5Of, stored } from "../content/pieces.ts";
import { invalidHeader, missingHeader, ServiceError, unsupportedHeader } from "../http/errors.ts";
import { numberHeader, requestMetadata, requiredHeader, revisionHeaders } from "../http/fields.ts";
import type { Reply, ReplyHeaders, Request } from "../http/messages.ts";
import type { Blob } from "./blob.ts";
import { transferChecksum } from "./checksums.ts";
import { lacksPermission, openForCreate, type Context } from "./context.ts";
import { openCopySource } from "./copy-source.ts";
import { encryptionHeaders, requestEncryption } from "./encryption.ts";
import { addParentFolders } from "./hierarchy.ts";
import { contentOf, newBlobState, type BlobState } from "./model.ts";
import { uploadProtection } from "./protection.ts";
import { checkTier } from "./tiers.ts";

const CONTENT_HEADERS = [
  "content-type",
  "content-encoding",
  "content-language",
  "content-md5",
  "content-disposition",
  "cache-control",
];

export function putBlob(context: Context): Reply {
  const type = requiredHeader(context.request, "x-ms-blob-type");
  if (type === "PageBlob") return putPageBlob(context);
  if (type === "BlockBlob") return putBlockBlob(context);
  throw invalidHeader("x-ms-blob-type", type);
}

function putPageBlob(context: Context): Reply {
  const { request } = context;
  const size = pageBlobSize(request);
  if (size === undefined) throw missingHeader("x-ms-blob-content-length");
  checkEmptyBody(request);
  const state = describedState(context, "PageBlob", new Content(size));
  state.sequenceNumber = numberHeader(request, "x-ms-blob-sequence-number") ?? 0;
  commit(context, openForCreate(context, "PageBlob"), state);
  return { status: 201, headers: writtenHeaders(state) };
}

function putBlockBlob(context: Context): Reply {
  const { request, world } = context;
  const pieces = stored(request.body);
  const checksum = transferChecksum(request, pieces, world.settings.replyChecksum);
  const md5 = md5Of(pieces);
  const state = describedState(context, "BlockBlob", contentOf(pieces));
  state.contentHeaders["content-md5"] ??= md5;
  commit(context, openForCreate(context, "BlockBlob"), state);
  world.counters.uploadedBytes += request.body.length;
  return { status: 201, headers: { ...writtenHeaders(state), ...checksum, "content-md5": md5 } };
}

/** Finishes before it answers, which Azure's copies within an account usually do. */
export function copyBlob(context: Context): Reply {
  const { request, world } = context;
  const { content, blob: source } = openCopySource(world, request, context);
  const state = describedState(context, source?.type ?? "BlockBlob", content.copy());
  const blob = openForCreate(context, state.type);
  if (blob.lease.describe(world.clock.now()).duration === "fixed") {
    const message = "The lease ID matched, but the specified lease must be an infinite lease.";
    throw new ServiceError(412, "InfiniteLeaseDurationRequired", message);
  }
  if (source) {
    const { contentHeaders, sequenceNumber } = source;
    const blocks = source.blocks.copy(world.clock);
    const metadata = requestMetadata(request) ?? source.metadata;
    Object.assign(state, { contentHeaders, blocks, sequenceNumber, metadata });
  }
  const progress = { "x-ms-copy-id": randomUUID(), "x-ms-copy-status": "success" };
  state.copyHeaders = {
    ...progress,
    "x-ms-copy-progress": `${content.size}/${content.size}`,
    "x-ms-copy-completion-time": httpDate(world.clock.now()),
  };
  commit(context, blob, state);
  return { status: 202, headers: { ...writtenHeaders(state), ...progress } };
}

export function commit({ world, address }: Context, blob: Blob, state: BlobState): void {
  blob.overwrite(state, state.protection);
  addParentFolders(world, address);
}

/** A new blob with the metadata, properties, tier, encryption and protection that were asked for. */
export function describedState(context: Context, type: BlobState["type"], content: Content) {
  const { request, world, account } = context;
  const state = newBlobState(world.clock, type, content);
  state.metadata = requestMetadata(request) ?? {};
  state.contentHeaders = requestContentHeaders(request) ?? {};
  state.encryption = requestEncryption(account, request);
  state.protection = uploadProtection(context);
  state.tier = uploadTier(context, type);
  if (state.tier) state.tierChangedAt = state.created;
  return state;
}

function uploadTier(context: Context, type: BlobState["type"]): string | undefined {
  const { request, world, account } = context;
  const tier = request.headers["x-ms-access-tier"];
  if (tier === undefined) return undefined;
  if (!world.settings.createMaySetTier && lacksPermission(context, "w")) {
    throw mismatch("Permission");
  }
  if (account.options.noTiers) throw unsupportedHeader("x-ms-access-tier");
  checkTier(account, type, tier);
  return tier;
}

export function requestContentHeaders({ headers }: Request) {
  const entries = CONTENT_HEADERS.map((name) => [name, headers[`x-ms-blob-${name}`]] as const);
  return entries.some(([, value]) => value !== undefined) ? Object.fromEntries(entries) : undefined;
}

export function pageBlobSize(request: Request): number | undefined {
  const size = numberHeader(request, "x-ms-blob-content-length");
  if (size !== undefined && (size % PAGE !== 0 || size > 8 * TIB)) {
    throw invalidHeader("x-ms-blob-content-length", String(size));
  }
  return size;
}

export function checkEmptyBody({ body }: Request): void {
  if (body.length > 0) throw invalidHeader("Content-Length", String(body.length));
}

export function writtenHeaders(state: BlobState): ReplyHeaders {
  return {
    ...revisionHeaders(state.revision),
    ...encryptionHeaders(state.encryption),
    "x-ms-request-server-encrypted": "true",
    "x-ms-version-id": state.versionId,
  };
}
