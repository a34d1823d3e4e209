import type { Session } from "../azure/session.ts";
import { STANDARD_LIMITS } from "../plan/chunks.ts";

export class Pacer {
  #speed = 1;
  #bytesAt = 0;
  #requestsAt = 0;
  #changedAt = 0;

  constructor(private readonly session: Session) {
    session.throttleListeners.add(() => {
      const now = performance.now();
      if (now - this.#changedAt < 50) return;
      this.#changedAt = now;
      this.#speed = Math.max(0.2, this.#speed * 0.7);
    });
  }

  async turn(bytes: number): Promise<void> {
    const now = performance.now();
    const at = Math.max(now - 100, this.#bytesAt, this.#requestsAt);
    const byteRate = Math.min(
      STANDARD_LIMITS.bytes * this.#speed,
      this.session.options.maxRate ?? Infinity,
    );
    this.#bytesAt = Math.max(this.#bytesAt, now - 100) + (bytes / byteRate) * 1000;
    this.#requestsAt =
      Math.max(this.#requestsAt, now - 100) + 1000 / STANDARD_LIMITS.requests / this.#speed;
    if (at <= now) return;
    if (now - this.#changedAt > 50) {
      this.#changedAt = now;
      this.#speed *= 1.15;
    }
    await this.session.sleep(at - now);
  }
}
