import { createHash } from "node:crypto";
import { appendBytes, appendZeros, CRC_START, crcHeader } from "./crc64.ts";
import { appendGenerated, generatedChunks, PERIOD, streamOffset } from "./generated.ts";

export type Data = Buffer | "generated" | "zeros";

/** Bytes by reference: `length` of them, from `offset` in `data`. Never modified. */
export interface Piece {
  readonly data: Data;
  readonly offset: number;
  readonly length: number;
}

const ZEROS = Buffer.alloc(256 * 1024);

export function stored(bytes: Buffer): Piece[] {
  return [{ data: bytes, offset: 0, length: bytes.length }];
}

export function generated(seed: number, position: number, length: number): Piece[] {
  return [{ data: "generated", offset: streamOffset(seed, position), length }];
}

export function lengthOf(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

export function* chunksOf(pieces: readonly Piece[]): Generator<Buffer> {
  for (const { data, offset, length } of pieces) {
    if (data === "generated") yield* generatedChunks(offset, length);
    else if (data !== "zeros") yield data.subarray(offset, offset + length);
    else for (let left = length; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, left);
  }
}

export function bytesOf(pieces: readonly Piece[]): Buffer {
  return Buffer.concat([...chunksOf(pieces)]);
}

export function md5Of(pieces: readonly Piece[]): string {
  const hash = createHash("md5");
  for (const chunk of chunksOf(pieces)) hash.update(chunk);
  return hash.digest("base64");
}

export function crc64Of(pieces: readonly Piece[]): string {
  let crc = CRC_START;
  for (const { data, offset, length } of pieces) {
    if (data === "generated") crc = appendGenerated(crc, offset, length);
    else if (data === "zeros") crc = appendZeros(crc, length);
    else crc = appendBytes(crc, data.subarray(offset, offset + length));
  }
  return crcHeader(crc);
}

/** Compares bytes only where the two sides do not refer to the same data. */
export function sameBytes(left: readonly Piece[], right: readonly Piece[]): boolean {
  if (lengthOf(left) !== lengthOf(right)) return false;
  let index = 0;
  let used = 0;
  for (const a of left) {
    for (let done = 0; done < a.length;) {
      const b = right[index]!;
      const length = Math.min(a.length - done, b.length - used);
      if (!samePrefix(a.data, a.offset + done, b.data, b.offset + used, length)) return false;
      done += length;
      used += length;
      if (used === b.length) [index, used] = [index + 1, 0];
    }
  }
  return true;
}

function samePrefix(a: Data, aOffset: number, b: Data, bOffset: number, length: number): boolean {
  if (a === b) {
    const distance = a === "generated" ? (aOffset - bOffset) % PERIOD : aOffset - bOffset;
    if (a === "zeros" || distance === 0) return true;
  }
  for (let done = 0; done < length; done += ZEROS.length) {
    const step = Math.min(ZEROS.length, length - done);
    const read = (data: Data, offset: number) =>
      bytesOf([{ data, offset: offset + done, length: step }]);
    if (!read(a, aOffset).equals(read(b, bOffset))) return false;
  }
  return true;
}
