/** Keeps what was used last, up to a number of bytes. An entry is the function that drops it. */
export class Lru {
  readonly #sizes = new Map<() => void, number>();
  #bytes = 0;

  constructor(private readonly capacity: number) {}

  add(drop: () => void, bytes: number): void {
    this.#sizes.set(drop, bytes);
    this.#bytes += bytes;
    for (const [dropOldest, size] of this.#sizes) {
      if (this.#bytes <= this.capacity) return;
      this.#sizes.delete(dropOldest);
      this.#bytes -= size;
      dropOldest();
    }
  }

  touch(drop: () => void): void {
    const bytes = this.#sizes.get(drop);
    if (bytes === undefined) return;
    this.#sizes.delete(drop);
    this.#sizes.set(drop, bytes);
  }
}
