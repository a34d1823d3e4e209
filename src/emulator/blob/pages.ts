import { MIB, PAGE, type Range } from "../content/content.ts";
import { lengthOf, stored, type Piece } from "../content/pieces.ts";
import { invalidHeader, notImplemented, ServiceError, tooLarge } from "../http/errors.ts";
import { rangeHeader, requiredHeader, writeRange } from "../http/fields.ts";
import type { Landing, Reply, ReplyHeaders, Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { transferChecksum } from "./checksums.ts";
import { checkSequenceNumber } from "./conditions.ts";
import { checkType, findState, openForWrite, type Context } from "./context.ts";
import { readCopySource } from "./copy-source.ts";
import { checkEmptyBody, writtenHeaders } from "./create.ts";
import { checkEncryptionForWrite, requestEncryption } from "./encryption.ts";
import type { BlobState } from "./model.ts";

const MAX_WRITE = 4 * MIB;

export interface PageWrite {
  range: Range;
  /** Undefined for a clear. */
  pieces?: Piece[];
  checksum?: ReplyHeaders;
}

/**
 * Put Page, its clear and Put Page From URL. Azure promises only that the sequence number stops a
 * delayed write, so the lease, the ETag and the source are all settled on arrival.
 */
export function putPage(context: Context): Landing {
  const { request, world, account } = context;
  const { state } = openForWrite(context);
  checkType(state, "PageBlob");
  checkEncryptionForWrite(requestEncryption(account, request), state.encryption);
  const write = preparePageWrite(world, request);
  return () => applyPageWrite(world, request, findState(context).state, write);
}

export function preparePageWrite(world: World, request: Request): PageWrite {
  const action = requiredHeader(request, "x-ms-page-write");
  const range = writeRange(request);
  if (range.start % PAGE !== 0 || range.end % PAGE !== 0) {
    throw invalidHeader("Range", rangeHeader(request));
  }
  if (action === "clear") {
    checkEmptyBody(request);
    return { range };
  }
  if (action !== "update") throw invalidHeader("x-ms-page-write", action);

  const length = range.end - range.start;
  if (length > MAX_WRITE) throw tooLarge(MAX_WRITE);
  const isCopy = request.headers["x-ms-copy-source"] !== undefined;
  const pieces = isCopy ? sourcePages(world, request) : stored(request.body);
  if (lengthOf(pieces) !== length) {
    const name = isCopy ? "x-ms-source-range" : "content-length";
    throw invalidHeader(name, request.headers[name]);
  }
  const checksum = transferChecksum(request, pieces, world.settings.replyChecksum);
  return { range, pieces, checksum };
}

export function applyPageWrite(
  world: World,
  request: Request,
  state: BlobState,
  { range, pieces, checksum }: PageWrite,
): Reply {
  checkType(state, "PageBlob");
  checkSequenceNumber(request, state.sequenceNumber);
  if (range.end > state.content.size) {
    throw new ServiceError(416, "InvalidPageRange", "The page range specified is invalid.");
  }
  if (pieces) {
    state.content.write(range.start, pieces);
    const counter = request.body.length > 0 ? "uploadedBytes" : "copiedBytes";
    world.counters[counter] += range.end - range.start;
  } else {
    state.content.clear(range.start, range.end);
  }
  state.revision = world.clock.revision();
  const headers = Object.assign(writtenHeaders(state), checksum);
  headers["x-ms-version-id"] = undefined;
  headers["x-ms-blob-sequence-number"] = state.sequenceNumber;
  return { status: 201, headers };
}

function sourcePages(world: World, request: Request): Piece[] {
  if (world.settings.noFromUrl) throw notImplemented();
  checkEmptyBody(request);
  requiredHeader(request, "x-ms-source-range");
  return readCopySource(world, request);
}
