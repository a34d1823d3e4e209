import { randomUUID } from "node:crypto";
import { hasCode } from "../../errors.ts";
import type { Blob } from "./blob.ts";
import type { Failure } from "../http/failure.ts";
import { answered, ignoring } from "../http/service-error.ts";

/** How long a dead run blocks the next. */
export const LEASE_SECONDS = 30;
const RENEW_EVERY_MS = 8000;
const RENEW_ATTEMPT_MS = 5000;

/** A finite lease that renews itself, and is released when the session closes. */
export class Lease {
  /** Ours from the start, so that asking again after a lost reply is harmless. */
  readonly id = randomUUID();
  /** The blob's ETag at the moment the lease was taken. */
  etag = "";
  readonly #released = new AbortController();
  #takingUp?: Promise<void>;

  private constructor(private readonly blob: Blob) {}

  /** Throws LOCKED if another lease outlasts `waitMs`. */
  static async acquire(blob: Blob, waitMs = 0): Promise<Lease> {
    const { session } = blob;
    const lease = new Lease(blob);
    let mayHold = true;
    session.onClose("release the lease", async () => {
      if (mayHold) await lease.release();
    });
    const deadline = performance.now() + waitMs;
    for (let pause = 100; ; pause = Math.min(pause * 2, 2000)) {
      try {
        mayHold = true;
        await lease.#take();
        blob.lease = lease;
        void lease.#keepRenewing();
        return lease;
      } catch (error) {
        mayHold = !answered(error, 403, 404, 409);
        const left = deadline - performance.now();
        if (!hasCode(error, "LOCKED") || left <= 0) throw error;
        session.notice("WAITING", `Waiting for another run to release ${blob.displayUrl}.`);
        await session.sleep(Math.min(pause, left));
      }
    }
  }

  /** Throws LEASE_LOST unless the lease is still ours. */
  async renew(signal?: AbortSignal): Promise<void> {
    await this.blob.call(
      { ...this.#call("renew the lease on"), urgentWithinMs: RENEW_ATTEMPT_MS, signal },
      (client, abortSignal) => client.getBlobLeaseClient(this.id).renewLease({ abortSignal }),
    );
  }

  /**
   * For a write that was refused because the lease had lapsed. Azure renews a lapsed lease only if
   * nobody has leased or written to the blob since, so acquiring it anew would not do.
   */
  async takeUpAgain({ code }: Failure): Promise<boolean> {
    const lapsed = /^(LeaseLost|LeaseNotPresentWithBlobOperation)$/.test(code);
    if (!lapsed || this.#released.signal.aborted) return false;
    await (this.#takingUp ??= this.renew().finally(() => (this.#takingUp = undefined)));
    this.blob.session.notice(
      "LEASE_RENEWED",
      "The lease had lapsed; nobody took it, so the run goes on.",
    );
    return true;
  }

  async release(): Promise<void> {
    this.#released.abort();
    await this.blob
      .call(this.#call("release the lease on"), (client, abortSignal) =>
        client.getBlobLeaseClient(this.id).releaseLease({ abortSignal }),
      )
      .catch(ignoring(404, 409));
  }

  async #take(): Promise<void> {
    const reply = await this.blob.call(this.#call("lease"), (client, abortSignal) =>
      client.getBlobLeaseClient(this.id).acquireLease(LEASE_SECONDS, { abortSignal }),
    );
    this.etag = reply.etag ?? "";
  }

  async #keepRenewing(): Promise<void> {
    const { session } = this.blob;
    const { signal } = this.#released;
    while (!signal.aborted) {
      try {
        await session.sleep(RENEW_EVERY_MS, signal);
        await this.renew(signal);
      } catch (error) {
        // Other failures may pass; if the lease lapses meanwhile, the next write takes it up again.
        if (hasCode(error, "LEASE_LOST", "LOCKED")) return session.abort(error);
      }
    }
  }

  #call(action: string) {
    return { operation: "Lease Blob", action, needs: "w" as const };
  }
}
