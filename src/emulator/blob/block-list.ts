import type { Clock } from "../clock.ts";

export interface ListedBlock {
  id: string;
  size: number;
  /** Tells a block that two versions share from one that was staged again under the same id. */
  serial: number;
}

/** Where a blob's committed blocks lie in its content. Packed, since there may be 50,000. */
export class BlockList {
  readonly #ids: string;
  readonly #sizes: Float64Array;
  readonly #serials: Float64Array;

  constructor(blocks: ListedBlock[] = []) {
    this.#ids = blocks.map(({ id }) => id).join(" ");
    this.#sizes = Float64Array.from(blocks, ({ size }) => size);
    this.#serials = Float64Array.from(blocks, ({ serial }) => serial);
  }

  get length(): number {
    return this.#sizes.length;
  }

  *[Symbol.iterator](): Generator<ListedBlock & { start: number }> {
    const ids = this.#ids.split(" ");
    let start = 0;
    for (const [index, size] of this.#sizes.entries()) {
      yield { id: ids[index]!, size, serial: this.#serials[index]!, start };
      start += size;
    }
  }

  /** The list of a copied blob, which shares no block with its source. */
  copy(clock: Clock): BlockList {
    return new BlockList([...this].map((block) => ({ ...block, serial: clock.serial() })));
  }
}
