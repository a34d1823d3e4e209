import { ServiceError } from "../http/errors.ts";

export type LeaseState = "available" | "leased" | "expired" | "breaking" | "broken";

/** The state machine in the table of Azure's Lease Blob page. Times are in milliseconds. */
export class Lease {
  #id: string | undefined;
  #duration = 0;
  #expiry = 0;
  #brokenAt: number | undefined;

  state(now: number): LeaseState {
    if (this.#id === undefined) return "available";
    if (this.#brokenAt !== undefined) return now < this.#brokenAt ? "breaking" : "broken";
    return now < this.#expiry ? "leased" : "expired";
  }

  describe(now: number) {
    const state = this.state(now);
    const kind = this.#duration === Infinity ? "infinite" : "fixed";
    const status = this.#isLocked(now) ? "locked" : "unlocked";
    return { state, status, duration: state === "leased" ? kind : undefined };
  }

  acquire(id: string, duration: number, now: number): void {
    if (this.#isLocked(now) && id !== this.#id) {
      throw conflict("LeaseAlreadyPresent", "There is already a lease present.");
    }
    if (this.state(now) === "breaking") {
      throw conflict("LeaseIsBreakingAndCannotBeAcquired", "The lease is being broken.");
    }
    this.#id = id;
    this.#duration = duration;
    this.#expiry = now + duration;
    this.#brokenAt = undefined;
  }

  renew(id: string, now: number): void {
    this.#checkHolder(id);
    if (this.#brokenAt !== undefined) {
      throw conflict("LeaseIsBrokenAndCannotBeRenewed", "The lease has been broken.");
    }
    this.#expiry = now + this.#duration;
  }

  change(id: string, proposed: string, now: number): void {
    if (!this.#isLocked(now)) throw noLease();
    if (proposed !== this.#id) this.#checkHolder(id);
    if (this.state(now) === "breaking") {
      throw conflict("LeaseIsBreakingAndCannotBeChanged", "The lease is being broken.");
    }
    this.#id = proposed;
  }

  release(id: string): void {
    this.#checkHolder(id);
    this.#id = undefined;
  }

  /** Returns the time left until the lease is broken. */
  break(period: number | undefined, now: number): number {
    if (this.#id === undefined) throw noLease();
    const wait = period ?? (this.#duration === Infinity ? 0 : Infinity);
    this.#brokenAt = Math.min(this.#brokenAt ?? this.#expiry, now + wait);
    return Math.max(0, this.#brokenAt - now);
  }

  /** A read needs no lease id, but one that is given must be right. */
  checkRead(id: string | undefined, now: number): void {
    if (id === undefined) return;
    const isHolder = id.toLowerCase() === this.#id;
    if (this.#isLocked(now)) {
      if (isHolder) return;
      const message = "The lease ID specified did not match the lease ID for the blob.";
      throw new ServiceError(412, "LeaseIdMismatchWithBlobOperation", message);
    }
    if (isHolder) {
      const message = "A lease ID was specified, but the lease for the blob has expired.";
      throw new ServiceError(412, "LeaseLost", message);
    }
    const message = "There is currently no lease on the blob.";
    throw new ServiceError(412, "LeaseNotPresentWithBlobOperation", message);
  }

  /** While there is a lease, its id must be given. */
  checkHeld(id: string | undefined, now: number): void {
    this.checkRead(id, now);
    if (id !== undefined || !this.#isLocked(now)) return;
    const message =
      "There is currently a lease on the blob and no lease ID was specified in the request.";
    throw new ServiceError(412, "LeaseIdMissing", message);
  }

  checkWrite(id: string | undefined, now: number): void {
    this.checkHeld(id, now);
    // Once someone else has written, an expired lease can no longer be renewed.
    if (id === undefined) this.#id = undefined;
  }

  #isLocked(now: number): boolean {
    const state = this.state(now);
    return state === "leased" || state === "breaking";
  }

  #checkHolder(id: string): void {
    if (id === this.#id) return;
    const message = "The lease ID specified did not match the lease ID for the blob.";
    throw conflict("LeaseIdMismatchWithLeaseOperation", message);
  }
}

function conflict(code: string, message: string): ServiceError {
  return new ServiceError(409, code, message);
}

function noLease(): ServiceError {
  return conflict("LeaseNotPresentWithLeaseOperation", "There is currently no lease on the blob.");
}
