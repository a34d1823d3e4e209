/** CRC-64/NVME, the checksum behind `x-ms-content-crc64`, on pairs of 32-bit halves for speed. */
export type Crc = readonly [high: number, low: number];

const POLYNOMIAL_HIGH = 0x9a6c9329 | 0;
const POLYNOMIAL_LOW = 0xac4bc9b5 | 0;

export const CRC_START: Crc = [-1, -1];

const [HIGH, LOW] = buildTables();
const ZERO_RUN_FACTORS = buildZeroRunFactors();

export function appendBytes(crc: Crc, bytes: Buffer): Crc {
  let [high, low] = crc;
  let at = 0;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (; at + 8 <= bytes.length; at += 8) {
    low ^= view.getInt32(at, true);
    high ^= view.getInt32(at + 4, true);
    const a = 1792 + (low & 255);
    const b = 1536 + ((low >>> 8) & 255);
    const c = 1280 + ((low >>> 16) & 255);
    const d = 1024 + (low >>> 24);
    const e = 768 + (high & 255);
    const f = 512 + ((high >>> 8) & 255);
    const g = 256 + ((high >>> 16) & 255);
    const h = high >>> 24;
    low = LOW[a]! ^ LOW[b]! ^ LOW[c]! ^ LOW[d]! ^ LOW[e]! ^ LOW[f]! ^ LOW[g]! ^ LOW[h]!;
    high = HIGH[a]! ^ HIGH[b]! ^ HIGH[c]! ^ HIGH[d]! ^ HIGH[e]! ^ HIGH[f]! ^ HIGH[g]! ^ HIGH[h]!;
  }
  let result: Crc = [high, low];
  for (; at < bytes.length; at++) result = appendByte(result, bytes[at]!);
  return result;
}

export function appendByte(crc: Crc, byte: number): Crc {
  const index = (crc[1] ^ byte) & 255;
  return [(crc[0] >>> 8) ^ HIGH[index]!, ((crc[1] >>> 8) | (crc[0] << 24)) ^ LOW[index]!];
}

/** Takes time in the logarithm of `count`: n zero bytes multiply the register by x^(8n). */
export function appendZeros(crc: Crc, count: number): Crc {
  for (let bit = 0; count > 0; bit++, count = Math.floor(count / 2)) {
    if (count % 2 === 1) crc = multiply(crc, ZERO_RUN_FACTORS[bit]!);
  }
  return crc;
}

export function xor(a: Crc, b: Crc): Crc {
  return [a[0] ^ b[0], a[1] ^ b[1]];
}

export function crcHeader([high, low]: Crc): string {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeInt32LE(~low, 0);
  bytes.writeInt32LE(~high, 4);
  return bytes.toString("base64");
}

function multiply(a: Crc, b: Crc): Crc {
  let [high, low] = b;
  let productHigh = 0;
  let productLow = 0;
  for (let bit = 0; bit < 64; bit++) {
    const take = (a[bit >> 5]! << (bit & 31)) >> 31;
    productHigh ^= high & take;
    productLow ^= low & take;
    const carry = -(low & 1);
    low = ((low >>> 1) | (high << 31)) ^ (POLYNOMIAL_LOW & carry);
    high = (high >>> 1) ^ (POLYNOMIAL_HIGH & carry);
  }
  return [productHigh, productLow];
}

/** Table k holds the effect of a byte followed by k zero bytes. */
function buildTables(): [Int32Array, Int32Array] {
  const highs = new Int32Array(8 * 256);
  const lows = new Int32Array(8 * 256);
  for (let index = 0; index < highs.length; index++) {
    const previous: Crc = index < 256 ? [0, index] : [highs[index - 256]!, lows[index - 256]!];
    [highs[index], lows[index]] = multiply(previous, [1 << 23, 0]);
  }
  return [highs, lows];
}

function buildZeroRunFactors(): Crc[] {
  const factors: Crc[] = [[1 << 23, 0]];
  while (factors.length < 53) factors.push(multiply(factors.at(-1)!, factors.at(-1)!));
  return factors;
}
