// Which of the writers in one history to believe. It serves a vault's layers and a VM's sets alike.
import { DAY_MS } from "../plan/retention.ts";

/** A writer that has been silent this long, while another wrote, has lost its secret or its job. */
const SILENCE_MS = 35 * DAY_MS;

export interface Sealed {
  /** When it came to be there. That is by Azure's clock, and on a drive by the age of its data. */
  arrival: number;
  sealer?: string;
  /** When that sealer says that it began. */
  sealedSince?: number;
  /** Of a copy: who made it. The sealers of one copier stand for those of its original. */
  copier?: string;
  /** Set on a copy whose place says nothing of when its sealer was there. It judges no other. */
  isAside?: boolean;
}

/**
 * Of what was stored well after a time that it claims, by a sealer that was not there before that
 * time. `founder`: but that sealer began the history, as a slow first run or a copy does.
 */
export type Lateness = "founder" | "backdated";

const isInTurn = ({ isAside }: Sealed) => !isAside;

export const byArrival = (a: Sealed, b: Sealed): number => a.arrival - b.arrival;

/**
 * Those who may still be the true writer. A new sealer is a thief, or the owner after losing a
 * snapshot, and only time tells which.
 */
export const liveSealers = (all: Sealed[]): string[] => [...successorsOf(all).keys()];

/** For each of those, the first after its last. Its silence counts from there, so a pause costs nothing. */
export function successorsOf<S extends Sealed>(given: S[]): Map<string, S | undefined> {
  const all = given.toSorted(byArrival);
  const now = all.at(-1)?.arrival ?? 0;
  const successors = new Map<string, S | undefined>();
  all.forEach(({ sealer }, index) => sealer && successors.set(sealer, all[index + 1]));
  return new Map([...successors].filter(([, next]) => !next || now - next.arrival < SILENCE_MS));
}

/** From a sealer's first to its last, as places in the order of arrival. */
interface Span {
  sealer: string;
  first: number;
  last: number;
}

const has = (span: Span | undefined, index: number) =>
  span !== undefined && span.first < index && index < span.last;

function spansIn(inArrival: Sealed[]): Map<string | undefined, Span> {
  const spans = new Map<string | undefined, Span>();
  inArrival.forEach(({ sealer, isAside }, index) => {
    if (sealer && !isAside)
      spans.set(sealer, { sealer, first: spans.get(sealer)?.first ?? index, last: index });
  });
  return spans;
}

/** Of two sealers that take turns, the earlier is the owner. */
function ownersAmong(spans: Iterable<Span>): Span[] {
  const owners: Span[] = [];
  for (const span of spans) if (!has(owners.at(-1), span.first)) owners.push(span);
  return owners;
}

/** Those that lie between two of an owner's, or of whoever wrote last. */
export function strangersIn<S extends Sealed>(inArrival: S[]): Set<S> {
  const spans = spansIn(inArrival);
  const owners = ownersAmong(spans.values());
  const newest = spans.get(inArrival.at(-1)?.sealer);
  const isStranger = ({ sealer }: S, index: number) => {
    const own = spans.get(sealer);
    if (!(own && owners.includes(own)) && owners.some((span) => has(span, index))) return true;
    // Any owner but the first may be a thief who slipped in just before a new secret.
    return own !== owners[0] && own !== newest && has(newest, index);
  };
  return new Set(inArrival.filter(isStranger));
}

/** Those without which a stranger would no longer lie between two of an owner's. */
export function witnessesIn<S extends Sealed>(inArrival: S[]): S[] {
  return ownersAmong(spansIn(inArrival).values()).flatMap(({ sealer, first, last }) => {
    const within = inArrival.slice(first, last + 1);
    const stranger = within.findIndex((one) => one.sealer !== sealer);
    return stranger < 0 ? [] : [...within.slice(stranger - 1, stranger), ...within.slice(-1)];
  });
}

export const putThereBy = ({ copier, sealer }: Sealed): string | undefined => copier ?? sealer;

/** The oldest, unless another sealer was there before it: it may be a thief's that has outlived true ones. */
export function founderOf<S extends Sealed>(inArrival: S[]): S | undefined {
  const [oldest, ...later] = inArrival.filter(isInTurn);
  if (!oldest) return undefined;
  const cameAfter = (one: S) =>
    putThereBy(one) === putThereBy(oldest) || (one.sealedSince ?? Infinity) > oldest.arrival;
  return later.every(cameAfter) ? oldest : undefined;
}

/** Judges one that is late. Whoever could seal before a time did not break in after it. */
export function judgeOfLateness<S extends Sealed>(
  inArrival: S[],
  strangers: Set<S>,
): (one: S, claimed: number) => Lateness | undefined {
  const firstOf = new Map(
    inArrival
      .filter(isInTurn)
      .reverse()
      .map((one) => [putThereBy(one), one]),
  );
  const founder = founderOf(inArrival);
  return (one, claimed) => {
    const first =
      one.sealer === undefined || one.isAside ? undefined : firstOf.get(putThereBy(one));
    if (!first || strangers.has(first)) return "backdated";
    if (first.arrival <= claimed) return undefined;
    return first === founder ? "founder" : "backdated";
  };
}

/** Those who say that they were writing when another did. At least one of any two is a thief. */
export function rivalsIn(all: Sealed[]): Set<string> {
  const spans = new Map<string, { since: number; until: number }>();
  for (const { sealer, arrival, sealedSince = arrival } of all.toSorted(byArrival))
    if (sealer)
      spans.set(sealer, {
        since: Math.min(spans.get(sealer)?.since ?? arrival, sealedSince),
        until: arrival,
      });
  const rivals = [...spans].flatMap(([sealer, { since, until }]) => {
    const others = all.filter(
      (one) => one.sealer !== sealer && since <= one.arrival && one.arrival <= until,
    );
    return others.length > 0 ? [sealer, ...others.flatMap((one) => one.sealer ?? [])] : [];
  });
  return new Set(rivals);
}
