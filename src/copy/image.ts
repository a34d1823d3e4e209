import type { CopySource } from "../azure/storage/copy-source.ts";
import type { Side } from "../errors.ts";
import type { Extents, Range } from "../plan/ranges.ts";

/** The bytes of a disk, wherever they are kept. */
export interface Image {
  readonly side: Side;
  /** In bytes; need not be a multiple of 512. */
  readonly length: number;
  /** The pages in `window` that may hold something other than zeros. */
  allocated(window: Range): Extents;
  /** At most one cell. Past `length` it reads zeros. */
  read(range: Range): Promise<Buffer>;
  /** Set when Azure can fetch the bytes before `end` itself. */
  readonly remote?: { source: CopySource; end: number };
}

/** Somewhere that pages can be put. */
export interface Sink {
  write(range: Range, data: Buffer): Promise<void>;
  clear(range: Range): Promise<void>;
  /** Set when Azure can fetch the bytes for it. */
  writeFrom?(range: Range, source: CopySource): Promise<void>;
}

/** Splits a range into the part that Azure can fetch and the tail that it cannot. */
export function splitAtRemoteEnd(range: Range, remoteEnd: number): [Range?, Range?] {
  const edge = Math.min(Math.max(remoteEnd, range.start), range.end);
  return [
    edge > range.start ? { start: range.start, end: edge } : undefined,
    edge < range.end ? { start: edge, end: range.end } : undefined,
  ];
}

/** Reads what exists of `range`, and pads it with zeros. */
export async function readPadded(
  range: Range,
  length: number,
  read: (range: Range) => Promise<Buffer>,
): Promise<Buffer> {
  if (range.end <= length) return read(range);
  const padded = Buffer.alloc(range.end - range.start);
  if (range.start < length) (await read({ start: range.start, end: length })).copy(padded);
  return padded;
}
