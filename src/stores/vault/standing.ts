// What a layer says of itself, held against what no writer controls: Azure's clock, and the seals.
import { LATE_MS, type RestorePoint } from "../point.ts";
import { byArrival, judgeOfLateness, strangersIn, type Sealed } from "../sealers.ts";
import type { Standing } from "../store.ts";
import type { Layer } from "./layer.ts";
import { serialOf } from "./names.ts";

/** Azure gives the time in whole seconds. */
const SECOND_MS = 1000;

interface Claim {
  point: RestorePoint;
  layer: Layer;
}

/** When the layer says that it was committed to this vault. */
export const committedAt = ({ record }: Pick<Layer, "record">): number =>
  Date.parse(record.copiedAt ?? record.point?.time ?? "");

export const sealedSince = (layer: Layer): number =>
  Date.parse(layer.record.sealedSince ?? "") || committedAt(layer);

/** False for a file that was put there long after its commit: moved, put back or replayed. */
export const isFirstHand = (layer: Pick<Layer, "record" | "written">): boolean =>
  !(Number(layer.written) - committedAt(layer) > LATE_MS);

/** Whether a file was in the vault before a layer's commit. Locally nothing can tell. */
export const storedBefore = (written: Date | undefined, layer: Layer): boolean =>
  Number(written) + SECOND_MS <= committedAt(layer);

/**
 * `claims` are in the order of their numbers, which is that of their commits unless someone has
 * chosen a number out of turn. Only Azure's clock can show that.
 */
export function inCommitOrder<C extends Claim>(claims: C[]): C[] {
  if (claims.some(({ layer }) => !layer.written)) return claims;
  const turns = new Map<C, number>();
  let next = Infinity;
  for (const claim of claims.toReversed()) {
    const { layer } = claim;
    const latest = Number(layer.written) + SECOND_MS - 1;
    next = Math.min(latest, isFirstHand(layer) ? committedAt(layer) : next);
    turns.set(claim, next);
  }
  return claims.toSorted((a, b) => (turns.get(a) ?? 0) - (turns.get(b) ?? 0));
}

/** Judges the points of one vault, which are in the order of their commits, and marks each. */
export function standingsOf(claims: Claim[]): Map<RestorePoint, Standing> {
  const sealed = new Map(claims.map(({ layer }) => [layer, sealedOf(layer)]));
  // On a drive they stay in the order of their numbers.
  const inArrival = [...sealed.values()].sort(byArrival);
  const strangers = strangersIn(inArrival);
  const latenessOf = judgeOfLateness(inArrival, strangers);

  const standings = new Map<RestorePoint, Standing>();
  let previous: Claim | undefined;
  let shiftMs = 0;
  for (const claim of claims) {
    const { point, layer } = claim;
    const { sealer, setSealer, written } = layer;
    const seal = sealed.get(layer) as Sealed;
    const claimed = Math.min(Date.parse(point.snapshotTime), Date.parse(point.id) || Infinity);
    const isLate = Number(written) - claimed > LATE_MS;
    const late = isLate ? latenessOf(seal, claimed) : undefined;
    Object.assign(point, {
      storedAt: isLate ? written?.toISOString() : undefined,
      stranger: (strangers.has(seal) && late !== "backdated") || undefined,
      misdated: undefined,
    });

    if (late !== "backdated" && followsAMachinesClock(layer)) {
      const backMs = Date.parse(previous?.point.time ?? "") - Date.parse(point.time);
      if (previous && backMs > 0 && (!written || previous.layer.sealer === sealer)) {
        shiftMs += backMs + 1 + lagOf(point);
        previous.point.misdated = point.misdated = true;
      }
      previous = claim;
    }
    const own = Date.parse(point.snapshotTime);
    let order = own + (claim === previous ? shiftMs : 0);
    // No forged step of a clock can put it after what Azure has stored since. The fraction keeps the
    // order of layers that were stored within one second.
    if (written && order > own)
      order = Math.max(own, Math.min(order, Number(written) + standings.size / 1000));
    const arrival = written?.getTime() ?? order;
    standings.set(point, { ...seal, arrival, setSealer, order, late, turn: layer.number });
  }
  return standings;
}

const sealedOf = (layer: Layer): Sealed => ({
  arrival: layer.written?.getTime() ?? 0,
  sealer: layer.sealer,
  sealedSince: layer.sealer ? sealedSince(layer) : undefined,
  backfill: layer.record.backfill,
});

const lagOf = ({ time, snapshotTime }: RestorePoint) => Date.parse(time) - Date.parse(snapshotTime);

/** A copy of an older point may come after a newer one, with no clock to blame. */
function followsAMachinesClock({ number, record, written, sealer }: Layer): boolean {
  if (record.copiedAt) return !record.backfill && (!written || sealer !== undefined);
  if (written) return false;
  // Before copies said so, only their ids told them apart.
  return record.point?.id.endsWith(`${serialOf(number)}Z`) ?? false;
}
