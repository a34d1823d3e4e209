import { createHash } from "node:crypto";
import { appendByte, appendZeros, xor, type Crc } from "./crc64.ts";

/**
 * Generated content is one endless stream that repeats a block of noise. The period is prime, so
 * data copied to the wrong page does not match by accident.
 */
export const PERIOD = 262_139;

const NOISE = createHash("shake128", { outputLength: PERIOD }).update("noise").digest();
const PREFIX_CRCS = buildPrefixCrcs();

/** Where in the stream the byte at `position` of a range filled from `seed` comes from. */
export function streamOffset(seed: number, position: number): number {
  return (((seed >>> 0) % PERIOD) * 104_729 + position) % PERIOD;
}

export function* generatedChunks(offset: number, length: number): Generator<Buffer> {
  for (let from = offset % PERIOD; length > 0; from = 0) {
    const chunk = NOISE.subarray(from, from + length);
    length -= chunk.length;
    yield chunk;
  }
}

/** CRCs are linear, so that of any stretch of noise follows from those of two prefixes. */
export function appendGenerated(crc: Crc, offset: number, length: number): Crc {
  for (let from = offset % PERIOD; length > 0; from = 0) {
    const count = Math.min(length, PERIOD - from);
    crc = xor(appendZeros(xor(crc, prefixCrc(from)), count), prefixCrc(from + count));
    length -= count;
  }
  return crc;
}

function prefixCrc(length: number): Crc {
  return [PREFIX_CRCS[2 * length]!, PREFIX_CRCS[2 * length + 1]!];
}

function buildPrefixCrcs(): Int32Array {
  const table = new Int32Array(2 * (PERIOD + 1));
  let crc: Crc = [0, 0];
  for (let at = 0; at < PERIOD; at++) {
    crc = appendByte(crc, NOISE[at]!);
    table[2 * at + 2] = crc[0];
    table[2 * at + 3] = crc[1];
  }
  return table;
}
