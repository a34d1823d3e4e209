import { AzbackupError } from "../../errors.ts";
import {
  MOST_RECORD_BYTES,
  requireWholeClusters,
  withTrailer,
  type Entries,
  type Entry,
} from "../../formats/layer-index.ts";
import { CLUSTER, headerOf, layOut, tablesOf, type Layout } from "../../formats/qcow2.ts";
import { CELL, pagesOf, sizeOf } from "../../plan/ranges.ts";
import { allEnded, collect, mapOrdered } from "../../plan/streams.ts";
import type { Block, UnfinishedFile } from "./folder.ts";
import { describeEntries, type FileRecord } from "./record.ts";
import { sealedText } from "./seals.ts";

/** Blocks of tables that are uploaded side by side. */
const UPLOADS_AT_ONCE = 4;

export const blockOf = ({ run = "", start, end, position = 0 }: Entry): Block => ({
  run,
  start,
  position,
  length: end - start,
});

/** The bytes of a file between its data and its index, in blocks. `verify` expects the same. */
export function* tableBlocks(
  layout: Layout,
  entries: Entries,
  after: Buffer[] = [],
): Generator<{ position: number; data: Buffer }> {
  let position = CLUSTER;
  for (const entry of entries)
    if (entry.position !== undefined) position = entry.position + sizeOf(entry);
  // A disk may end inside a cluster.
  let held = [Buffer.alloc(layout.secondLevel * CLUSTER - position)] as Buffer[];
  let heldBytes = held[0]?.length ?? 0;
  const flush = () => {
    const block = { position, data: Buffer.concat(held) };
    [position, held, heldBytes] = [position + heldBytes, [], 0];
    return block;
  };
  for (const pieces of [tablesOf(layout, entries), after]) {
    for (const piece of pieces) {
      if (heldBytes + piece.length > CELL) yield flush();
      held.push(piece);
      heldBytes += piece.length;
    }
  }
  yield flush();
}

/** It lies with the source, so that a copy goes on with the other points. */
const tooLongToRecord = () =>
  new AzbackupError(
    "SOURCE_UNSUPPORTED",
    "The point's description is too long for a layer's record.",
    "If it is a point of another backup, it may be a forgery: forget it there.",
    "source",
  );

/** Stages all of a file but its data. Returns its record, and its blocks in order. */
export async function assemble(
  file: UnfinishedFile,
  run: string,
  entries: Entries,
  fields: Omit<FileRecord, "format" | "index" | "window">,
  secret: string | undefined,
): Promise<{ record: string; blocks: Block[] }> {
  const diskBytes = pagesOf(fields.size).end;
  // A layer cannot be mended once it is committed, so it must first pass what a reader demands.
  requireWholeClusters(entries, diskBytes);
  const layout = layOut(diskBytes, entries);
  const record = sealedText(
    { ...describeEntries(entries, layout.end * CLUSTER), ...fields },
    secret,
  );
  if (Buffer.byteLength(record) > MOST_RECORD_BYTES) throw tooLongToRecord();
  const put = async ({ position, data }: { position: number; data: Buffer }) => {
    const block = { run, position, length: data.length };
    await file.put(block, data);
    return block;
  };
  const [header, tables] = await allEnded([
    put({ position: 0, data: headerOf(layout, fields.parent?.file) }).then((block) => [block]),
    collect(
      mapOrdered(
        tableBlocks(layout, entries, [entries.bytes, withTrailer(record)]),
        UPLOADS_AT_ONCE,
        put,
      ),
    ),
  ]);
  const data: Block[] = [];
  for (const entry of entries) if (entry.digest) data.push(blockOf(entry));
  return { record, blocks: [header ?? [], data, tables ?? []].flat() };
}
