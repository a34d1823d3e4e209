import { MIB } from "../content/content.ts";
import { lengthOf, stored } from "../content/pieces.ts";
import { invalidQuery, notImplemented, ServiceError, tooLarge } from "../http/errors.ts";
import { revisionHeaders } from "../http/fields.ts";
import type { Reply } from "../http/messages.ts";
import { element, elements, xmlReply } from "../http/xml.ts";
import { transferChecksum } from "./checksums.ts";
import { checkNotArchived, checkType, findBlob } from "./context.ts";
import { openForCreate, openForRead, type Context } from "./context.ts";
import { readCopySource } from "./copy-source.ts";
import { checkEmptyBody, describedState, writtenHeaders } from "./create.ts";
import { encryptionHeaders, requestEncryption } from "./encryption.ts";
import { contentOf, type Blob, type Block } from "./model.ts";

const MAX_BLOCK = 4000 * MIB;
const MAX_COMMITTED = 50_000;
const MAX_UNCOMMITTED = 100_000;

/** Put Block and Put Block From URL. */
export function putBlock(context: Context): Reply {
  const { request, world, account } = context;
  const isCopy = request.headers["x-ms-copy-source"] !== undefined;
  if (isCopy && world.settings.noFromUrl) throw notImplemented();
  if (isCopy) checkEmptyBody(request);
  const encryption = requestEncryption(account, request);
  const blob = openForCreate(context, "BlockBlob");
  if (blob.base) checkNotArchived(blob.base);
  const id = request.query.get("blockid") ?? "";
  checkBlockId(blob, id);

  const pieces = isCopy ? readCopySource(world, request) : stored(request.body);
  const length = lengthOf(pieces);
  if (length > MAX_BLOCK) throw tooLarge(MAX_BLOCK);
  const checksum = transferChecksum(request, pieces, world.settings.replyChecksum);
  blob.uncommitted.set(id, pieces);
  world.counters[isCopy ? "stagedBytes" : "uploadedBytes"] += length;
  return { status: 201, headers: { ...checksum, ...encryptionHeaders(encryption) } };
}

function checkBlockId({ uncommitted }: Blob, id: string): void {
  const bytes = Buffer.from(id, "base64");
  if (id === "" || bytes.length > 64 || bytes.toString("base64") !== id) {
    throw invalidQuery("blockid");
  }
  const [other = id] = uncommitted.keys();
  if (Buffer.byteLength(other, "base64") !== bytes.length) {
    const message = "The specified blob or block content is invalid.";
    throw new ServiceError(400, "InvalidBlobOrBlock", message);
  }
  if (uncommitted.size >= MAX_UNCOMMITTED && !uncommitted.has(id)) throw tooManyBlocks();
}

export function putBlockList(context: Context): Reply {
  const { request, world } = context;
  const checksum = transferChecksum(request, stored(request.body), world.settings.replyChecksum);
  const blob = openForCreate(context, "BlockBlob");
  const blocks = chosenBlocks(blob, request.body.toString());
  const content = contentOf(blocks.flatMap((block) => block.pieces));
  const state = { ...describedState(context, "BlockBlob", content), blocks };
  blob.overwrite(state);
  return { status: 201, headers: { ...writtenHeaders(state), ...checksum } };
}

function chosenBlocks(blob: Blob, xml: string): Block[] {
  if (!/<BlockList\s*\/>|<\/BlockList>/.test(xml)) {
    throw new ServiceError(400, "InvalidXmlDocument", "XML specified is not syntactically valid.");
  }
  const entries = [...xml.matchAll(/<(Latest|Committed|Uncommitted)>([^<]*)</g)];
  if (entries.length > MAX_COMMITTED) throw tooManyBlocks();
  const committed = new Map(blob.base?.blocks.map(({ id, pieces }) => [id, pieces]));
  return entries.map(([, list, id = ""]) => {
    const staged = list === "Committed" ? undefined : blob.uncommitted.get(id);
    const pieces = staged ?? (list === "Uncommitted" ? undefined : committed.get(id));
    if (pieces) return { id, pieces };
    throw new ServiceError(400, "InvalidBlockList", "The specified block list is invalid.");
  });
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

  const staged = isPast ? [] : [...blob.uncommitted].map(([id, pieces]) => ({ id, pieces }));
  const xml =
    (wanted === "uncommitted" ? "" : blocksXml("CommittedBlocks", state?.blocks ?? [])) +
    (wanted === "committed" ? "" : blocksXml("UncommittedBlocks", staged));
  const headers = state && {
    ...revisionHeaders(state.revision),
    "x-ms-blob-content-length": state.content.size,
  };
  return xmlReply(200, element("BlockList", xml), headers);
}

function blocksXml(name: string, blocks: Block[]): string {
  const xml = ({ id, pieces }: Block) =>
    element("Block", elements({ Name: id, Size: lengthOf(pieces) }));
  return element(name, blocks.map(xml).join(""));
}

function tooManyBlocks(): ServiceError {
  return new ServiceError(409, "BlockCountExceedsLimit", "The blob has too many blocks.");
}
