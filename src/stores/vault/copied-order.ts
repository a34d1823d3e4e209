// An older point may be copied after a newer one. Its record then says where it belongs.
import { addTo } from "../../plan/groups.ts";
import type { Original } from "../../sources/source.ts";
import { isAhead, type RestorePoint } from "../point.ts";
import type { Layer } from "./layer.ts";
import type { FileRecord } from "./record.ts";

/** Far less than lies between two arrivals, and still exact beside a time in milliseconds. */
const JUST_BEFORE = 1 / 2048;

export interface Claim {
  point: RestorePoint;
  layer: Layer;
}

export interface Placed extends Claim {
  /** By Azure's clock, or just before the one that it belongs before. On a drive it only sorts. */
  arrival: number;
  /** Whether what it says of its origin counts. */
  isBelieved: boolean;
  /** False if it says that it belongs elsewhere, and has not been put there. */
  isInPlace: boolean;
}

const anchorOf = ({ record }: Layer) => record.origin?.before;

/** In Azure, only a copier who has stored all of the vault's first layers is believed. */
function believerOf(claims: Claim[]): (layer: Layer) => boolean {
  const begun = Math.min(...claims.map(({ layer }) => Number(layer.written)));
  const first = claims.filter(({ layer }) => Number(layer.written) === begun);
  return ({ written, copier }) =>
    !written || (copier !== undefined && first.every(({ layer }) => layer.copier === copier));
}

/** `claims` are in the order of their commits. */
export function inOriginalOrder(claims: Claim[], isBelieved = believerOf(claims)): Placed[] {
  const anchors = claims
    .filter(({ layer }) => anchorOf(layer) === undefined)
    .sort((a, b) => a.layer.number - b.layer.number);
  const waiting = new Map<Claim, Claim[]>();
  for (const claim of claims.filter(({ layer }) => isBelieved(layer))) {
    const before = anchorOf(claim.layer);
    // That very layer may have been pruned.
    const anchor =
      before === undefined ? undefined : anchors.find(({ layer }) => layer.number >= before);
    if (anchor) addTo(waiting, anchor, claim);
  }
  const moved = new Set([...waiting.values()].flat());
  const orderThere = ({ layer }: Claim) => layer.record.origin?.order ?? 0;
  return claims.flatMap((claim, index) => {
    if (moved.has(claim)) return [];
    const { layer } = claim;
    const arrival = layer.written?.getTime() ?? index;
    const older = (waiting.get(claim) ?? []).sort((a, b) => orderThere(a) - orderThere(b));
    return [
      ...older.map((one, at) => ({
        ...one,
        arrival: arrival - (older.length - at) * JUST_BEFORE,
        isBelieved: true,
        isInPlace: true,
      })),
      {
        ...claim,
        arrival,
        isBelieved: isBelieved(layer),
        isInPlace: anchorOf(layer) === undefined,
      },
    ];
  });
}

/** Where a point belongs among those that its copy has. No clock is asked where the original can tell. */
export function placeAmong(
  claims: Claim[],
  { origin, time, precedes }: Original,
  now: number,
): Pick<NonNullable<FileRecord["origin"]>, "before" | "behind"> {
  const all = inOriginalOrder(claims, () => true).map(({ point, layer }) => {
    // This machine's clock may be the wrong one, so the vault must have shown that step too.
    const isFromTheFuture =
      point.misdated === true && isAhead(point.time, now) && !isAhead(time, now);
    const isLater = precedes(point, layer.record.origin) ?? (isFromTheFuture ? false : undefined);
    return {
      point,
      layer,
      isLater,
      mayBeMisdated: isFromTheFuture || origin.lineage !== undefined,
    };
  });
  const earlier = all.filter(({ isLater }) => isLater === false);
  const lastEarlier = all.findLastIndex(({ isLater }) => isLater === false);
  const next = all.find(
    ({ point, isLater }, index) => isLater ?? (index > lastEarlier && point.time > time),
  );
  const isBehind =
    origin.order > Date.parse(time) ||
    earlier.some(({ point, mayBeMisdated }) => mayBeMisdated && point.time > time);
  return {
    before: next && (anchorOf(next.layer) ?? next.layer.number),
    behind: isBehind || undefined,
  };
}
