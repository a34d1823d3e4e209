import { DAY_MS, type Clock } from "../clock.ts";
import { lengthOf, type Piece } from "../content/pieces.ts";
import type { ListedBlock } from "./block-list.ts";

const LIFE_MS = 7 * DAY_MS;

export interface Block extends ListedBlock {
  pieces: Piece[];
}

export function newBlock(clock: Clock, id: string, pieces: Piece[]): Block {
  // An array that was built by pushing keeps spare room, which a slice does not.
  return { id, size: lengthOf(pieces), serial: clock.serial(), pieces: pieces.slice() };
}

/** A blob's uncommitted blocks, which vanish together a week after the last was staged. */
export class StagedBlocks {
  readonly #blocks = new Map<string, Block>();
  readonly #clock: Clock;
  #lastStagedAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.byId().size;
  }

  byId(): ReadonlyMap<string, Block> {
    this.#expire();
    return this.#blocks;
  }

  stage(id: string, pieces: Piece[]): void {
    this.#expire();
    this.#blocks.set(id, newBlock(this.#clock, id, pieces));
    this.#lastStagedAt = this.#clock.now();
  }

  clear(): void {
    this.#blocks.clear();
  }

  #expire(): void {
    if (this.#blocks.size > 0 && this.#clock.now() - this.#lastStagedAt >= LIFE_MS) this.clear();
  }
}
