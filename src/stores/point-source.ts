import { createHmac } from "node:crypto";
import { noDiff } from "../azure/storage/page-ranges.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import { overlay } from "../plan/extents.ts";
import { fill } from "../plan/ranges.ts";
import type { Original, Snapshot, SnapshotRef, Source } from "../sources/source.ts";
import { pointsByAge } from "./moments.ts";
import { isAhead, type RestorePoint } from "./point.ts";
import { pointDamaged } from "./select-point.ts";
import type { Catalog } from "./store.ts";

/** What a copy keeps of a point, and so knows it by in another backup. */
export const pointKey = ({ source, sourceSnapshot, time }: RestorePoint): string =>
  [source, sourceSnapshot, time].join("\n");

/** A local image's id is only the time of its last change, which two states can share. */
const stateOf = ({ source, sourceSnapshot, time }: RestorePoint) =>
  source.startsWith("local:") ? `${sourceSnapshot}@${time}` : sourceSnapshot;

/** One point of a backup as a source, so that copying it is an ordinary run. */
export async function sourceOfPoint(catalog: Catalog, point: RestorePoint): Promise<Source> {
  const image = await salvage(catalog, point);
  const snapshot: Snapshot = {
    ...image,
    id: stateOf(point),
    takenAt: new Date(point.snapshotTime),
    disk: point.disk,
    async *changesSince(previous, window) {
      const same = catalog.points.filter((other) => isPointOf(previous, other, point.source));
      if (mayBeForged(catalog, point, same, previous)) {
        // A thief can match a checksum, so none of its bytes may stay.
        yield* overlay(image.allocated(window), fill(window, "clear"));
        return;
      }
      const earlier = same.findLast(({ damaged }) => !damaged) ?? same.at(-1);
      if (earlier === point) return;
      if (!earlier) throw noBase("no longer has");
      try {
        await salvage(catalog, earlier);
        yield* catalog.changesBetween(earlier, point, window);
      } catch (error) {
        if (!(error instanceof AzbackupError) || hasCode(error, "NO_DIFF", "INTERRUPTED"))
          throw error;
        // Comparing needs only this point, and will fail too if the fault is its own.
        throw noBase("cannot tell the changes since");
      }
    },
  };
  return {
    identity: point.source,
    length: point.size,
    fixed: snapshot.id,
    original: await originalOf(catalog, point),
    open: () => Promise.resolve(snapshot),
  };
}

const isPointOf = ({ id, length, committed }: SnapshotRef, point: RestorePoint, source: string) =>
  point.source === source &&
  point.size === length &&
  point.sourceSnapshot === id &&
  point.time === committed;

/**
 * Whether the point that a copy ends with, which is one of `same` if it is still there, may be a
 * thief's. Anyone can claim a snapshot and a time, so only the seal or the chain of `point` counts.
 */
function mayBeForged(
  catalog: Catalog,
  point: RestorePoint,
  same: RestorePoint[],
  { committed = "" }: SnapshotRef,
): boolean {
  const { sealer, sealedSince = 0 } = catalog.standingOf(point);
  if (!sealer || !catalog.store.abilities.inAzure) return false;
  if (same.length === 0) return Date.parse(committed) < sealedSince;
  return same.some(
    (other) => catalog.standingOf(other).sealer !== sealer && !catalog.buildsOn?.(point, other),
  );
}

async function originalOf(catalog: Catalog, point: RestorePoint): Promise<Original> {
  const secret = await catalog.secret();
  const derived = (key: string | undefined, use: string) =>
    key && createHmac("sha256", key).update(use).digest("hex");
  const { arrival, origin = { place: arrival }, late, setSealer } = catalog.standingOf(point);
  // So that a copy shows the same strangers as its original does.
  const sealerOf = (one: RestorePoint) =>
    one.stranger ? "stranger" : (catalog.standingOf(one).sealer ?? "");
  const sealers = new Set([point, ...catalog.points.filter((one) => !one.stranger)].map(sealerOf));
  return {
    origin: { ...origin, backdated: late === "backdated" || undefined },
    secrets: [...sealers].flatMap((sealer) => derived(secret, sealer) ?? []),
    copierSecret: derived(secret, "copier"),
    // Its disks have that key in common, and only those who can read the original know it.
    setSecret: derived(setSealer, "copy"),
  };
}

/** Azure takes no point from the future. One with a successor is at least no newer than that. */
export function datedBy(now: number, catalog: Catalog, point: RestorePoint): RestorePoint {
  if (!isAhead(point.time, now)) return point;
  const all = pointsByAge(catalog);
  const after = all.slice(all.indexOf(point)).find(({ time }) => !isAhead(time, now));
  if (!after) return point;
  const snapshotTime = new Date(Date.parse(after.snapshotTime) - 1).toISOString();
  return { ...point, time: after.time, snapshotTime };
}

const noBase = (lack: string) =>
  noDiff("source", `the first backup ${lack} the point that the second ends with`);

/** A point may not need the bad part of a damaged file, and the checksums catch it if it does. */
async function salvage(catalog: Catalog, point: RestorePoint): Promise<Image> {
  const fault = await catalog.tryReading(point);
  if (point.damaged && !fault) throw pointDamaged(point, catalog);
  return catalog.image(point, { salvaging: true });
}
