export const DAY_MS = 86_400_000;

export interface Revision {
  etag: string;
  modified: number;
}

/** The service's time, which tests can move forward, and the identifiers drawn from it. */
export class Clock {
  offsetMs = 0;
  #revisions = 0;
  #serials = 0;
  #lastMs = 0;
  #ticks = 0;

  reset(): void {
    this.offsetMs = this.#lastMs = 0;
  }

  now(): number {
    return Date.now() + this.offsetMs;
  }

  revision(): Revision {
    const serial = (++this.#revisions).toString(16).toUpperCase().padStart(12, "0");
    return { etag: `"0x8DE${serial}"`, modified: this.now() };
  }

  serial(): number {
    return ++this.#serials;
  }

  /** A snapshot or version id: a time with seven decimals, later than every earlier one. */
  uniqueTime(): string {
    const now = this.now();
    if (now > this.#lastMs) [this.#lastMs, this.#ticks] = [now, 0];
    else if (++this.#ticks > 9999) [this.#lastMs, this.#ticks] = [this.#lastMs + 1, 0];
    const ticks = String(this.#ticks).padStart(4, "0");
    return new Date(this.#lastMs).toISOString().replace("Z", `${ticks}Z`);
  }
}

export const httpDate = (ms: number) => new Date(ms).toUTCString();
export const isoSeconds = (ms: number) => new Date(ms).toISOString().replace(/\.\d+Z$/, "Z");
