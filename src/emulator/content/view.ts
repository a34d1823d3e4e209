import { holdsData, PAGE, type Content, type Range } from "./content.ts";
import { bytesOf, generated, sameBytes, stored } from "./pieces.ts";

/** Direct read access to a blob, file, disk or snapshot, without HTTP. */
export class ContentView {
  protected readonly content: () => Content;

  constructor(content: () => Content) {
    this.content = content;
  }

  get size(): number {
    return this.content().size;
  }

  read(offset = 0, length = this.size - offset): Buffer {
    this.checkBounds(offset, length);
    return bytesOf(this.content().read(offset, offset + length));
  }

  /** The allocated ranges: half-open, sorted and merged. */
  ranges(): Range[] {
    const ranges: Range[] = [];
    for (const extent of this.content().extents({ start: 0, end: this.size })) {
      if (!holdsData(extent)) continue;
      const last = ranges.at(-1);
      if (last?.end === extent.start) last.end = extent.end;
      else ranges.push({ start: extent.start, end: extent.end });
    }
    return ranges;
  }

  /** Whether both hold the same bytes, or the same first `length`. Cheap for copied content. */
  equals(other: ContentView, length?: number): boolean {
    if (length !== undefined && length > Math.min(this.size, other.size)) return false;
    return sameBytes(this.content().read(0, length), other.content().read(0, length));
  }

  /** The bytes as they are now, kept whatever happens later. Clients see nothing of it. */
  freeze(): ContentView {
    const frozen = this.content().snapshot();
    return new ContentView(() => frozen);
  }

  protected checkBounds(offset: number, length: number): void {
    if (!(offset >= 0 && length >= 0 && offset + length <= this.size)) {
      throw new RangeError(`${length} bytes at ${offset} do not fit in ${this.size}`);
    }
  }
}

/** Direct write access. It ignores leases, as a VM's writes to its disk would. */
export abstract class ContentEditor extends ContentView {
  protected readonly alignment: number = PAGE;

  write(offset: number, bytes: Uint8Array): void {
    this.edit(offset, bytes.length).write(offset, stored(Buffer.from(bytes)));
  }

  /** Writes noise that depends only on the seed and the position, and takes no memory. */
  fill(offset: number, length: number, seed: number): void {
    this.edit(offset, length).write(offset, generated(seed, offset, length));
  }

  clear(offset: number, length: number): void {
    this.edit(offset, length).clear(offset, offset + length);
  }

  resize(size: number): void {
    this.checkAlignment(size);
    this.edit(0, 0).resize(size);
  }

  protected abstract touch(): void;

  protected edit(offset: number, length: number): Content {
    this.checkBounds(offset, length);
    this.checkAlignment(offset);
    this.checkAlignment(length);
    this.touch();
    return this.content();
  }

  protected checkAlignment(value: number): void {
    if (value < 0 || value % this.alignment !== 0) {
      throw new RangeError(`${value} is not a multiple of ${this.alignment}`);
    }
  }
}
