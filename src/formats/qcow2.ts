// Version 3 of QEMU's format, laid out so that the data can be put in place before the tables:
// header, data, second-level tables, first-level table, refcount table, refcount blocks.
import { roundDown, type Range } from "../plan/ranges.ts";

export const CLUSTER = 64 * 1024;

const TABLE_ENTRIES = CLUSTER / 8;
const REFCOUNTS_PER_BLOCK = CLUSTER / 2;
/** The high word of an entry whose cluster has exactly one reference. */
const COPIED = 0x8000_0000;
const READS_AS_ZEROS = 1;
const BACKING_FORMAT = 0xe279_2aca;
const HEADER_BYTES = 104;

/** Bytes of the disk that the image defines. In order; those of one cluster lie together. */
export interface Mapping extends Range {
  /** Where they are in the file. Missing for zeros, which are whole clusters. */
  position?: number;
}

/** Where each part starts, in clusters. */
export interface Layout {
  diskBytes: number;
  secondLevel: number;
  firstLevel: number;
  refcountTable: number;
  refcountBlocks: number;
  end: number;
}

const clustersFor = (bytes: number) => Math.ceil(bytes / CLUSTER);
const tableOf = (offset: number) => Math.floor(offset / CLUSTER / TABLE_ENTRIES);
const firstLevelEntries = (diskBytes: number) => Math.ceil(clustersFor(diskBytes) / TABLE_ENTRIES);

export function layOut(diskBytes: number, mappings: Iterable<Mapping>): Layout {
  let secondLevel = 1;
  let tables = 0;
  let lastTable = -1;
  for (const { start, end, position } of mappings) {
    if (position !== undefined) secondLevel = clustersFor(position + end - start);
    tables += tableOf(end - 1) - Math.max(tableOf(start) - 1, lastTable);
    lastTable = tableOf(end - 1);
  }
  const firstLevel = secondLevel + tables;
  const refcountTable = firstLevel + clustersFor(8 * firstLevelEntries(diskBytes));
  // The refcounts must count their own clusters too.
  for (let blocks = 1; ; blocks++) {
    const refcountBlocks = refcountTable + clustersFor(8 * blocks);
    const end = refcountBlocks + blocks;
    if (end <= blocks * REFCOUNTS_PER_BLOCK) {
      return { diskBytes, secondLevel, firstLevel, refcountTable, refcountBlocks, end };
    }
  }
}

/** The first cluster. `backing` is the parent's name, relative to this file. */
export function headerOf(layout: Layout, backing: string | undefined): Buffer {
  const header = Buffer.alloc(CLUSTER);
  header.write("QFI\xfb", 0, "latin1");
  header.writeUInt32BE(3, 4);
  header.writeUInt32BE(Math.log2(CLUSTER), 20);
  header.writeBigUInt64BE(BigInt(layout.diskBytes), 24);
  header.writeUInt32BE(firstLevelEntries(layout.diskBytes), 36);
  header.writeBigUInt64BE(BigInt(layout.firstLevel * CLUSTER), 40);
  header.writeBigUInt64BE(BigInt(layout.refcountTable * CLUSTER), 48);
  header.writeUInt32BE(layout.refcountBlocks - layout.refcountTable, 56);
  header.writeUInt32BE(4, 96); // refcounts of 2^4 bits
  header.writeUInt32BE(HEADER_BYTES, 100);
  if (backing === undefined) return header;

  // Its format is stated, so that QEMU never guesses it. Eight zeros end the extensions.
  header.writeUInt32BE(BACKING_FORMAT, HEADER_BYTES);
  header.writeUInt32BE(header.write("qcow2", HEADER_BYTES + 8), HEADER_BYTES + 4);
  const nameAt = HEADER_BYTES + 24;
  header.writeBigUInt64BE(BigInt(nameAt), 8);
  header.writeUInt32BE(header.write(backing, nameAt), 16);
  return header;
}

/** All that follows the data, a cluster or more at a time. */
export function* tablesOf(layout: Layout, mappings: Iterable<Mapping>): Generator<Buffer> {
  const firstLevel = Buffer.alloc((layout.refcountTable - layout.firstLevel) * CLUSTER);
  let table: Buffer | undefined;
  let current = -1;
  let written = 0;
  for (const { start, end, position } of mappings) {
    for (let offset = roundDown(start, CLUSTER); offset < end; offset += CLUSTER) {
      if (!table || tableOf(offset) !== current) {
        if (table) yield table;
        table = Buffer.alloc(CLUSTER);
        current = tableOf(offset);
        putEntry(firstLevel, current, (layout.secondLevel + written++) * CLUSTER, COPIED);
      }
      const index = (offset / CLUSTER) % TABLE_ENTRIES;
      if (position === undefined) putEntry(table, index, READS_AS_ZEROS);
      else putEntry(table, index, position + offset - start, COPIED);
    }
  }
  if (table) yield table;
  yield firstLevel;

  const blocks = layout.end - layout.refcountBlocks;
  const refcountTable = Buffer.alloc((layout.refcountBlocks - layout.refcountTable) * CLUSTER);
  for (let block = 0; block < blocks; block++) {
    putEntry(refcountTable, block, (layout.refcountBlocks + block) * CLUSTER);
  }
  yield refcountTable;
  for (let block = 0; block < blocks; block++) {
    const used = Math.min(REFCOUNTS_PER_BLOCK, layout.end - block * REFCOUNTS_PER_BLOCK);
    yield Buffer.alloc(CLUSTER).fill(Buffer.of(0, 1), 0, 2 * used);
  }
}

function putEntry(table: Buffer, index: number, value: number, flags = 0): void {
  table.writeUInt32BE(flags + Math.floor(value / 2 ** 32), 8 * index);
  table.writeUInt32BE(value % 2 ** 32, 8 * index + 4);
}
