import { transferChecksum } from "../blob/checksums.ts";
import type { Context } from "../blob/context.ts";
import { download } from "../blob/read.ts";
import { MIB, TIB } from "../content/content.ts";
import { stored } from "../content/pieces.ts";
import { invalidHeader, invalidRange, missingHeader } from "../http/errors.ts";
import { notImplemented, ServiceError, tooLarge } from "../http/errors.ts";
import { metadataHeaders, numberHeader, requestMetadata } from "../http/fields.ts";
import { requiredHeader, revisionHeaders, writeRange } from "../http/fields.ts";
import type { Reply, ReplyHeaders, Request } from "../http/messages.ts";
import { clearFileRange, findShare, resourceNotFound, type FileState } from "./model.ts";
import { requestSnapshot, writableShare } from "./shares.ts";

const MAX_WRITE = 4 * MIB;

export function findFile({ request, account, address }: Context): FileState {
  return findShare(account, address.container).file(address.blob, requestSnapshot(request));
}

export function createDirectory(context: Context): Reply {
  const share = writableShare(context);
  const key = share.key(context.address.blob);
  share.checkParent(key);
  if (share.live.directories.has(key) || share.live.files.has(key)) {
    throw new ServiceError(409, "ResourceAlreadyExists", "The specified resource already exists.");
  }
  share.live.directories.add(key);
  return { status: 201, headers: revisionHeaders(context.world.clock.revision()) };
}

export function getDirectoryProperties({ request, account, address }: Context): Reply {
  const share = findShare(account, address.container);
  const state = share.select(requestSnapshot(request));
  if (!state.directories.has(share.key(address.blob))) throw resourceNotFound();
  return { status: 200, headers: revisionHeaders(state.revision) };
}

export function createFile(context: Context): Reply {
  const { request, address } = context;
  if (request.headers["x-ms-copy-source"]) throw notImplemented();
  const type = requiredHeader(request, "x-ms-type");
  if (type !== "file") throw invalidHeader("x-ms-type", type);
  const size = fileSize(request);
  if (size === undefined) throw missingHeader("x-ms-content-length");
  const file = writableShare(context).createFile(address.blob, size, requestMetadata(request));
  return { status: 201, headers: revisionHeaders(file.revision) };
}

export function setFileProperties(context: Context): Reply {
  const file = writableShare(context).file(context.address.blob);
  file.content.resize(fileSize(context.request) ?? file.content.size);
  file.revision = context.world.clock.revision();
  return { status: 200, headers: revisionHeaders(file.revision) };
}

export function deleteFile(context: Context): Reply {
  const share = writableShare(context);
  if (!share.live.files.delete(share.key(context.address.blob))) throw resourceNotFound();
  return { status: 202 };
}

export function putRange(context: Context): Reply {
  const { request, world, address } = context;
  if (request.headers["x-ms-copy-source"]) throw notImplemented();
  const file = writableShare(context).file(address.blob);
  const action = requiredHeader(request, "x-ms-write");
  const { start, end } = writeRange(request);
  if (end > file.content.size) throw invalidRange();

  let checksum: ReplyHeaders = {};
  if (action === "clear") {
    clearFileRange(file.content, start, end);
  } else {
    if (action !== "update") throw invalidHeader("x-ms-write", action);
    if (end - start > MAX_WRITE) throw tooLarge(MAX_WRITE);
    if (end - start !== request.body.length) throw invalidHeader("Content-Length");
    checksum = transferChecksum(request, stored(request.body), "md5");
    file.content.write(start, stored(request.body));
    world.counters.uploadedBytes += end - start;
  }
  file.revision = world.clock.revision();
  return { status: 201, headers: { ...revisionHeaders(file.revision), ...checksum } };
}

export function getFileProperties(context: Context): Reply {
  const file = findFile(context);
  return { status: 200, headers: { ...fileHeaders(file), "content-length": file.content.size } };
}

export function getFile(context: Context): Reply {
  const { world, request } = context;
  const file = findFile(context);
  // Azure Files computes no CRC64 of a range.
  const headers = { ...request.headers, "x-ms-range-get-content-crc64": undefined };
  return download(world, { ...request, headers }, file.content, fileHeaders(file));
}

function fileSize(request: Request): number | undefined {
  const size = numberHeader(request, "x-ms-content-length");
  if (size !== undefined && size > 4 * TIB)
    throw invalidHeader("x-ms-content-length", String(size));
  return size;
}

function fileHeaders({ revision, metadata }: FileState): ReplyHeaders {
  return {
    ...revisionHeaders(revision),
    ...metadataHeaders(metadata),
    "content-type": "application/octet-stream",
    "accept-ranges": "bytes",
    "x-ms-type": "File",
  };
}
