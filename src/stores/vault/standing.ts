// What a layer says of itself, held against what no writer controls: Azure's clock, and the seals.
import { sha256Of } from "../../formats/layer-index.ts";
import { LATE_MS, type RestorePoint } from "../point.ts";
import { byArrival, judgeOfLateness, strangersIn, type Sealed } from "../sealers.ts";
import type { Standing } from "../store.ts";
import { inOriginalOrder, type Claim } from "./copied-order.ts";
import type { Layer } from "./layer.ts";
import { isDatedByMachine, Timeline } from "./timeline.ts";

/** Azure gives the time in whole seconds. */
const SECOND_MS = 1000;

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

/** A hash, since the secret of a copy's set comes from the key itself. */
const tagOf = (sealer: string | undefined) => (sealer ? sha256Of(sealer).slice(0, 32) : "");

/** For a copy that has no place among its neighbours. An order from the future says nothing. */
function orderThere(
  { snapshotTime }: RestorePoint,
  { record: { origin }, written }: Layer,
): number {
  return origin?.behind && origin.order < Number(written) ? origin.order : Date.parse(snapshotTime);
}

/** Judges the points of one vault, which are in the order of their commits, and marks each. */
export function standingsOf(claims: Claim[]): Map<RestorePoint, Standing> {
  const placed = inOriginalOrder(claims).map((one) => {
    const { sealer, copier, record } = one.layer;
    const origin = one.isBelieved ? record.origin : undefined;
    const isAside = !one.isInPlace || Boolean(origin?.backdated ?? origin?.stranger);
    const since = sealer ? sealedSince(one.layer) : undefined;
    const seal: Sealed = { arrival: one.arrival, sealer, sealedSince: since, copier, isAside };
    return { ...one, origin, seal };
  });
  const inArrival = placed.map(({ seal }) => seal).sort(byArrival);
  const strangers = strangersIn(inArrival);
  const latenessOf = judgeOfLateness(inArrival, strangers);

  const standings = new Map<RestorePoint, Standing>();
  const timeline = new Timeline();
  const lastWritten = Math.max(...claims.map(({ layer }) => Number(layer.written)));
  for (const { point } of claims) point.misdated = undefined;
  for (const { point, layer, isBelieved, isInPlace, origin, seal } of placed) {
    const { written, record } = layer;
    const claimed = Math.min(Date.parse(point.snapshotTime), Date.parse(point.id) || Infinity);
    const isLate = Number(written) - claimed > LATE_MS;
    const lateHere = isLate && !origin?.stranger ? latenessOf(seal, claimed) : undefined;
    const late = record.origin?.backdated ? "backdated" : lateHere;
    Object.assign(point, {
      storedAt: isLate ? written?.toISOString() : undefined,
      stranger:
        origin?.stranger ??
        ((strangers.has(seal) && lateHere !== "backdated" && !origin?.backdated) || undefined),
    });

    const own = Date.parse(point.snapshotTime);
    let order = isInPlace ? timeline.orderOf(point, layer) : orderThere(point, layer);
    // No forged step of a clock can put it after what Azure has stored since. The fraction keeps the
    // order of layers that were stored within one second.
    const limit = isBelieved ? lastWritten : Number(written);
    if (written && order > own)
      order = Math.max(own, Math.min(order, limit + standings.size / 1000));
    standings.set(point, {
      ...seal,
      arrival: written ? seal.arrival : order,
      setSealer: layer.setSealer,
      order,
      late,
      turn: layer.number,
      byMachine: isDatedByMachine(layer),
      origin: record.origin,
      sealerTag: written || record.origin?.sealer !== undefined ? tagOf(layer.sealer) : undefined,
    });
  }
  return standings;
}
