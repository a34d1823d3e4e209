import { expect } from "vitest";
import { ImageDisk, sharedMemory } from "../../src/serve/image-disk.ts";

const CELL = 4 * 1024 * 1024;

/** A disk over an image with data in `extents`. It records reads, and holds them to the contract. */
export function diskOf(length, extents = [{ start: 0, end: length }]) {
  const bytesOf = ({ start, end }) => {
    const bytes = Buffer.alloc(end - start);
    for (const extent of extents) {
      const [from, to] = [Math.max(start, extent.start), Math.min(end, extent.end, length)];
      // A period that divides no block shows a byte that is out of place.
      const pattern = Buffer.from(Array.from({ length: 251 }, (_, at) => 1 + ((from + at) % 251)));
      if (from < to) bytes.fill(pattern, from - start, to - start);
    }
    return bytes;
  };
  const reads = [];
  const image = {
    length,
    allocated(window) {
      expect([window.start % 512, window.end % 512]).toEqual([0, 0]);
      return extents
        .map(({ start, end }) => ({
          start: Math.max(start, window.start),
          end: Math.min(Math.ceil(end / 512) * 512, window.end),
        }))
        .filter(({ start, end }) => start < end);
    },
    async read(range) {
      expect(Math.floor((range.end - 1) / CELL)).toBe(Math.floor(range.start / CELL));
      reads.push(range);
      return bytesOf(range);
    },
  };
  return { disk: new ImageDisk(image, length, sharedMemory()), image, reads, bytesOf };
}

export const readAll = async (disk, range) => Buffer.concat(await disk.read(range));
