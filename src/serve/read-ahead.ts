import { CELL, MiB, roundDown, sizeOf, type Range } from "../plan/ranges.ts";
import { BLOCK } from "./block-cache.ts";

const MOST_STREAMS = 16;
const MOST_AHEAD = 12 * MiB;

/** Reads that follow one another. */
interface Stream extends Range {
  fetchedTo: number;
}

/**
 * Spots sequential readers, and fetches ahead of each by no more than it has read so far. So a
 * look at a small file wastes little, and a long copy does not wait for each request.
 */
export class ReadAhead {
  /** The one that was read last comes last. */
  readonly #streams: Stream[] = [];

  /** `prefetch` returns how far it got. */
  constructor(private readonly prefetch: (range: Range) => number) {}

  follow(read: Range): void {
    const index = this.#streams.findLastIndex(({ end }) => Math.abs(read.start - end) <= BLOCK);
    const [stream] = index < 0 ? [] : this.#streams.splice(index, 1);
    this.#streams.push(stream ?? { ...read, fetchedTo: read.end });
    if (this.#streams.length > MOST_STREAMS) this.#streams.shift();
    if (!stream) return;

    stream.end = Math.max(stream.end, read.end);
    const ahead = Math.min(sizeOf(stream), MOST_AHEAD);
    if (ahead < BLOCK) return;
    // Moving in large steps makes for few, large requests.
    const step = Math.min(CELL, 2 ** Math.floor(Math.log2(ahead)));
    const start = Math.max(stream.end, stream.fetchedTo);
    const end = roundDown(stream.end + ahead, step);
    if (start < end) stream.fetchedTo = this.prefetch({ start, end });
  }
}
