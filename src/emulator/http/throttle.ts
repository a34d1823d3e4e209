import { copySourceError, ServiceError } from "./errors.ts";
import type { Load } from "./messages.ts";

/** A token bucket, kept as what has been spent and not yet earned back. */
interface Bucket {
  spent: number;
  at: number;
}

/** Per-blob limits on bytes and requests. */
export class Throttle {
  readonly #buckets = new Map<string, Bucket>();

  reset(): void {
    this.#buckets.clear();
  }

  /** Returns how many milliseconds the request must queue, or throws 503 and charges nothing. */
  admit(loads: Load[], now: number): number {
    const charges: [Bucket, number][] = [];
    let delayMs = 0;
    for (const { key, bytes, limits, isCopySource } of loads) {
      if (!limits) continue;
      const patienceMs = limits.style === "queue" ? (limits.maxQueueMs ?? 1000) : 0;
      const meters = [
        ["bytes", bytes, limits.bytesPerSecond],
        ["requests", 1, limits.requestsPerSecond],
      ] as const;
      for (const [unit, cost, rate] of meters) {
        if (!rate || rate === Infinity || cost === 0) continue;
        const bucket = this.#refilled(`${unit} ${key}`, rate, now);
        // A request larger than the bucket passes when the bucket is full, and leaves a debt.
        const room = Math.max(0, rate * (limits.burstSeconds ?? 1) - cost);
        const waitMs = ((bucket.spent - room) / rate) * 1000;
        if (waitMs > patienceMs) throw isCopySource ? copySourceError(busy()) : busy();
        delayMs = Math.max(delayMs, waitMs);
        charges.push([bucket, cost]);
      }
    }
    for (const [bucket, cost] of charges) bucket.spent += cost;
    return delayMs;
  }

  #refilled(key: string, rate: number, now: number): Bucket {
    const bucket = this.#buckets.get(key) ?? { spent: 0, at: now };
    bucket.spent = Math.max(0, bucket.spent - ((now - bucket.at) / 1000) * rate);
    bucket.at = now;
    this.#buckets.set(key, bucket);
    return bucket;
  }
}

function busy(): ServiceError {
  return new ServiceError(503, "ServerBusy", "The server is busy.");
}
