// An older point may be copied after a newer one. Its record then says where it belongs.
import { addTo } from "../../plan/groups.ts";
import type { Original } from "../../sources/source.ts";
import type { RestorePoint } from "../point.ts";
import type { Layer } from "./layer.ts";
import type { FileRecord } from "./record.ts";

/** Far less than lies between two arrivals, and still exact beside a time in milliseconds. */
const JUST_BEFORE = 1 / 2048;

interface Claim {
  point: RestorePoint;
  layer: Layer;
}

export interface Placed extends Claim {
  /** By Azure's clock, or just before the one that it belongs before. On a drive it only sorts. */
  arrival: number;
  /** False if it says that it belongs elsewhere, and is not believed. */
  isInPlace: boolean;
}

const anchorOf = ({ record }: Layer) => record.origin?.before;

/** `claims` are in the order of their commits. In Azure, only whoever sealed first may leave that order. */
export function inOriginalOrder(claims: Claim[]): Placed[] {
  const first = claims.find(({ layer }) => layer.sealer)?.layer;
  const isBelieved = ({ written, copier }: Layer) =>
    !written || (copier && copier === first?.copier);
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
        isInPlace: true,
      })),
      { ...claim, arrival, isInPlace: anchorOf(layer) === undefined },
    ];
  });
}

/** Where a point belongs among those that its copy has. No clock is asked where the original can tell. */
export function placeAmong(
  claims: Claim[],
  { origin, time, precedes }: Original,
  copier: string | undefined,
): Pick<NonNullable<FileRecord["origin"]>, "before" | "behind"> {
  const all = inOriginalOrder(claims);
  const isEarlier = ({ point, layer }: Claim) =>
    precedes(point) === false ||
    (precedes(point) === undefined &&
      layer.copier === copier &&
      Number(layer.record.origin?.turn) < Number(origin.turn));
  const lastEarlier = all.findLastIndex(isEarlier);
  const next = all.find(
    ({ point }, index) => precedes(point) ?? (index > lastEarlier && point.time > time),
  );
  const isBehind =
    origin.order > Date.parse(time) ||
    (origin.turn !== undefined && all.some((one) => isEarlier(one) && one.point.time > time));
  return {
    before: next && (anchorOf(next.layer) ?? next.layer.number),
    behind: isBehind || undefined,
  };
}
