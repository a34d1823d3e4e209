import { STANDARD_LIMITS } from "../plan/chunks.ts";

/** The share of a run's requests that the first search for the limit may lose to refusals. */
const REFUSAL_BUDGET = 0.004;
const MOST_HEADROOM = 16;
/** How much unused allowance a service is taken to have saved up. */
const ASSUMED_BURST_MS = 1000;
/** After a refusal, stay this close under the limit. */
const MARGIN = 0.95;
/** A limit measured over this long is trusted, and one measured over less is tried again sooner. */
const TRUSTED_STRETCH_MS = 1500;
const PROBING_MS = { trusted: 60_000, doubted: 20_000 };
const DEEPEST_CUT = 0.5;
/** Refusals that come singly may have nothing to do with speed, so they cannot go below this. */
const SLOWEST_UNLESS_CONGESTED = 0.2;
const SLOWEST = 0.02;
const RECENT_ANSWERS = 16;
const SHORTEST_STALL_MS = 300;
const LONGEST_PAUSE_MS = 2000;

/** The milliseconds that a standard page blob needs for this much. */
export const standardMs = (bytes: number, requests = 1): number =>
  1000 * Math.max(bytes / STANDARD_LIMITS.bytes, requests / STANDARD_LIMITS.requests);

interface Traffic {
  /** What a standard blob needs for a usual transfer. */
  costMs: number;
  /** How soon a refusal is heard, and how soon a success. */
  roundTripMs: number;
  transferMs: number;
  planned: number;
}

/**
 * Estimates how fast a blob may be driven, as a multiple of a standard page blob's limits. It has
 * no clock of its own: times are given, in milliseconds.
 */
export class Speed {
  current = 1;
  /** What the last refusal showed the limit to be. */
  #limit?: number;
  #probingMs = PROBING_MS.doubted;
  /** Since the first transfer, or the last refusal that counted. */
  #stretch?: { since: number; bytes: number; requests: number };
  #answered = 0;
  #inFlight = 0;
  /** Whether each of the last few answers was a refusal. */
  #recent: boolean[] = [];
  #pauseMs = 0;

  /** Called as each transfer starts. */
  next(now: number, { costMs, roundTripMs, transferMs, planned }: Traffic): number {
    const { since, bytes, requests } = (this.#stretch ??= { since: now, bytes: 0, requests: 0 });
    const proven = standardMs(bytes, requests) / (now - since + ASSUMED_BURST_MS);
    this.#inFlight++;
    if (this.#limit === undefined) {
      // Too fast, we lose the surplus that is in flight when the first refusal comes back.
      const affordable = REFUSAL_BUDGET * Math.max(planned, this.#answered);
      const safe = Math.max(1, proven);
      const probing = safe + Math.min(MOST_HEADROOM * safe, (affordable * costMs) / roundTripMs);
      const backedUp = this.#inFlight > (1.5 * probing * transferMs) / costMs + 1;
      this.current = backedUp ? safe : probing;
    } else {
      const probing = this.#limit * MARGIN * Math.exp(((now - since) / this.#probingMs) ** 2);
      this.current = Math.min(probing, 2 * Math.max(this.#limit, proven));
    }
    return this.current;
  }

  succeeded(bytes: number): void {
    this.#inFlight--;
    this.#remember(false);
    if (!this.#stretch) return;
    this.#stretch.bytes += bytes;
    this.#stretch.requests++;
  }

  /** Returns how long to pause, so that the service has room for the retry. */
  refused(now: number, sentAt: number, costMs: number): number {
    if (!this.#stretch) return 0;
    const { since, bytes, requests } = this.#stretch;
    this.#remember(true);
    // It was on its way before we slowed down.
    if (this.#limit !== undefined && sentAt <= since) return 0;

    const elapsed = now - since;
    const work = standardMs(bytes, requests);
    const stalled = this.#limit !== undefined && requests === 0;
    if (this.#limit === undefined) {
      // Azure's documented limit is the best guess until the service refuses that too.
      this.#limit = Math.max(1, work / (elapsed + ASSUMED_BURST_MS));
    } else if (!stalled) {
      // Between two refusals the service had nothing saved up, so what it took is its limit.
      const taken = Math.min(this.current, Math.max(work / elapsed, this.current * DEEPEST_CUT));
      const congested = this.#recent.filter(Boolean).length >= RECENT_ANSWERS / 2;
      const floor = congested ? SLOWEST : Math.min(this.#limit, SLOWEST_UNLESS_CONGESTED);
      this.#limit = Math.max(taken, floor);
      this.#probingMs = PROBING_MS[elapsed >= TRUSTED_STRETCH_MS ? "trusted" : "doubted"];
    }
    this.current = this.#limit * MARGIN;
    this.#stretch = { since: now, bytes: 0, requests: 0 };
    // A service that takes nothing at all needs waiting for, not a lower speed.
    this.#pauseMs = stalled
      ? Math.max(3 * this.#pauseMs, SHORTEST_STALL_MS)
      : (2 * costMs) / this.current;
    return (this.#pauseMs = Math.min(this.#pauseMs, LONGEST_PAUSE_MS));
  }

  #remember(refused: boolean): void {
    this.#answered++;
    if (this.#recent.push(refused) > RECENT_ANSWERS) this.#recent.shift();
  }
}
