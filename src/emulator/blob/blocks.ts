import { mismatch } from "../auth/signing.ts";
import { MIB } from "../content/content.ts";
import { lengthOf, stored } from "../content/pieces.ts";
import { invalidHeader, invalidQuery, notImplemented } from "../http/errors.ts";
import { ServiceError, tooLarge } from "../http/errors.ts";
import { revisionHeaders } from "../http/fields.ts";
import type { Reply } from "../http/messages.ts";
import { element, elements, xmlReply } from "../http/xml.ts";
import type { Blob } from "./blob.ts";
import { BlockList, type ListedBlock } from "./block-list.ts";
import { transferChecksum } from "./checksums.ts";
import { checkType, findBlob, lacksPermission } from "./context.ts";
import { openForCreate, openForRead, openForStaging, type Context } from "./context.ts";
import { readCopySource } from "./copy-source.ts";
import { checkEmptyBody, commit, describedState, writtenHeaders } from "./create.ts";
import { encryptionHeaders, requestEncryption } from "./encryption.ts";
import { contentOf, type BlobState } from "./model.ts";
import type { Block } from "./staged-blocks.ts";

const MAX_BLOCK = 4000 * MIB;

/** Put Block and Put Block From URL. */
export function putBlock(context: Context): Reply {
  const { request, world, account } = context;
  checkMayWriteBlocks(context);
  const isCopy = request.headers["x-ms-copy-source"] !== undefined;
  if (isCopy && world.settings.noFromUrl) throw notImplemented();
  if (isCopy) checkEmptyBody(request);
  else if (request.body.length === 0) throw invalidHeader("Content-Length", "0");
  const encryption = requestEncryption(account, request);
  const blob = openForStaging(context);
  const id = requestBlockId(context);
  checkRoomFor(id, blob, world.settings.maxUncommittedBlocks);

  const pieces = isCopy ? readCopySource(world, request) : stored(request.body);
  const length = lengthOf(pieces);
  if (length > MAX_BLOCK) throw tooLarge(MAX_BLOCK);
  const checksum = transferChecksum(request, pieces, world.settings.replyChecksum);
  blob.uncommitted.stage(id, pieces);
  world.counters[isCopy ? "stagedBytes" : "uploadedBytes"] += length;
  return { status: 201, headers: { ...checksum, ...encryptionHeaders(encryption) } };
}

function checkMayWriteBlocks(context: Context): void {
  if (context.world.settings.createCoversBlocks) return;
  if (lacksPermission(context, "w")) throw mismatch("Permission");
}

function requestBlockId({ request }: Context): string {
  const given = request.query.get("blockid");
  const bytes = Buffer.from(given ?? "", "base64");
  // Encoded afresh, since a slice of the URL would keep all of the URL in memory.
  const id = bytes.toString("base64");
  if (id === "" || bytes.length > 64 || id !== given) throw invalidQuery("blockid");
  return id;
}

function checkRoomFor(id: string, blob: Blob, limit: number): void {
  const staged = blob.uncommitted.byId();
  const [other = id] = staged.keys();
  if (idLength(other) !== idLength(id)) {
    const message = "The specified blob or block content is invalid.";
    throw new ServiceError(400, "InvalidBlobOrBlock", message);
  }
  if (staged.size >= limit && !staged.has(id)) {
    const message = `A blob can have at most ${limit} uncommitted blocks.`;
    throw new ServiceError(409, "BlockCountExceedsLimit", message);
  }
}

function idLength(id: string): number {
  return Buffer.byteLength(id, "base64");
}

export function putBlockList(context: Context): Reply {
  const { request, world } = context;
  checkMayWriteBlocks(context);
  const checksum = transferChecksum(request, stored(request.body), world.settings.replyChecksum);
  const blob = openForCreate(context, "BlockBlob");
  const blocks = chosenBlocks(blob, request.body.toString(), world.settings.maxCommittedBlocks);
  const content = contentOf(blocks.flatMap((block) => block.pieces));
  const state = { ...describedState(context, "BlockBlob", content), blocks: new BlockList(blocks) };
  commit(context, blob, state);
  return { status: 201, headers: { ...writtenHeaders(state), ...checksum } };
}

function chosenBlocks(blob: Blob, xml: string, limit: number): Block[] {
  if (!/<BlockList\s*\/>|<\/BlockList>/.test(xml)) {
    throw new ServiceError(400, "InvalidXmlDocument", "XML specified is not syntactically valid.");
  }
  const entries = [...xml.matchAll(/<(Latest|Committed|Uncommitted)>([^<]*)</g)];
  if (entries.length > limit) {
    throw new ServiceError(400, "BlockListTooLong", `A blob can have at most ${limit} blocks.`);
  }
  const uncommitted = blob.uncommitted.byId();
  const committed = committedBlocks(blob.base);
  const length = idLength(entries[0]?.[2] ?? "");
  return entries.map(([, list, id = ""]) => {
    const staged = list === "Committed" ? undefined : uncommitted.get(id);
    const block = staged ?? (list === "Uncommitted" ? undefined : committed.get(id));
    if (block && idLength(id) === length) return block;
    throw new ServiceError(400, "InvalidBlockList", "The specified block list is invalid.");
  });
}

function committedBlocks(state: BlobState | undefined): Map<string, Block> {
  const blocks = new Map<string, Block>();
  if (!state) return blocks;
  for (const { start, ...block } of state.blocks) {
    blocks.set(block.id, { ...block, pieces: state.content.read(start, start + block.size) });
  }
  return blocks;
}

export function getBlockList(context: Context): Reply {
  const { query } = context.request;
  const wanted = query.get("blocklisttype") ?? "committed";
  if (!["committed", "uncommitted", "all"].includes(wanted)) throw invalidQuery("blocklisttype");
  const blob = findBlob(context);
  const isPast = query.has("snapshot") || query.has("versionid");
  const isOnlyStaged = !isPast && !blob.base && blob.uncommitted.size > 0;
  const state = isOnlyStaged ? undefined : openForRead(context).state;
  if (state) checkType(state, "BlockBlob", 400);

  const staged = isPast ? [] : blob.uncommitted.byId().values();
  const xml =
    (wanted === "uncommitted" ? "" : blocksXml("CommittedBlocks", state?.blocks ?? [])) +
    (wanted === "committed" ? "" : blocksXml("UncommittedBlocks", staged));
  const headers = state && {
    ...revisionHeaders(state.revision),
    "x-ms-blob-content-length": state.content.size,
  };
  return xmlReply(200, element("BlockList", xml), headers);
}

function blocksXml(name: string, blocks: Iterable<ListedBlock>): string {
  const xml = ({ id, size }: ListedBlock) => element("Block", elements({ Name: id, Size: size }));
  return element(name, Array.from(blocks, xml).join(""));
}
