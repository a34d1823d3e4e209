/** Splits a stream into messages that each end with a marker, without holding one whole. */
export class Delimited {
  readonly #chunks: AsyncIterator<Buffer, undefined>;
  #held: Buffer = Buffer.alloc(0);
  /** Set once the stream has ended, so that the last message may have been cut short. */
  ended = false;

  constructor(
    stream: AsyncIterable<Buffer, undefined>,
    private readonly marker: string,
  ) {
    this.#chunks = stream[Symbol.asyncIterator]();
  }

  async *message(): AsyncGenerator<Buffer> {
    for (;;) {
      const held = this.#held;
      const at = held.indexOf(this.marker);
      // The end of what is held may be the start of the marker.
      const sure = at < 0 ? Math.max(0, held.length - this.marker.length) : at;
      this.#held = held.subarray(at < 0 ? sure : at + this.marker.length);
      if (sure > 0) yield held.subarray(0, sure);
      if (at >= 0) return;
      const { value } = await this.#chunks.next();
      if (!value) break;
      this.#held = Buffer.concat([this.#held, value]);
    }
    this.ended = true;
    yield this.#held;
  }
}
