import { createHash } from "node:crypto";
import { appendByte, appendZeros, xor, type Crc } from "./crc64.ts";

/**
 * Generated content is one endless stream that repeats a block of noise. The period is prime, so
 * data copied to the wrong page does not match by accident.
 */
export const PERIOD = 262_139;

const NOISE = createHash("shake128", { outputLength: PERIOD }).update("noise").digest();
const PREFIX_CRCS = buildPrefixCrcs();
const PERIOD_RUN_CRCS = buildPeriodRunCrcs();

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

/** Takes time in the logarithm of `length`, so that a block of gigabytes costs little. */
export function appendGenerated(crc: Crc, offset: number, length: number): Crc {
  const from = offset % PERIOD;
  const head = Math.min(length, PERIOD - from);
  crc = appendNoise(crc, from, head);
  let periods = Math.floor((length - head) / PERIOD);
  for (let bit = 0; periods > 0; bit++, periods = Math.floor(periods / 2)) {
    if (periods % 2 === 1) crc = xor(appendZeros(crc, PERIOD * 2 ** bit), PERIOD_RUN_CRCS[bit]!);
  }
  return appendNoise(crc, 0, (length - head) % PERIOD);
}

/** CRCs are linear, so that of any stretch of noise follows from those of two prefixes. */
function appendNoise(crc: Crc, from: number, count: number): Crc {
  return xor(appendZeros(xor(crc, prefixCrc(from)), count), prefixCrc(from + count));
}

/** Entry k is the CRC of 2^k whole periods. */
function buildPeriodRunCrcs(): Crc[] {
  const runs = [prefixCrc(PERIOD)];
  for (let length = PERIOD; length < 2 ** 50; length *= 2) {
    runs.push(xor(appendZeros(runs.at(-1)!, length), runs.at(-1)!));
  }
  return runs;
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
