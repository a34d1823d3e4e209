import { createHmac } from "node:crypto";
import { noDiff } from "../azure/storage/page-ranges.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import type { Snapshot, SnapshotRef, Source } from "../sources/source.ts";
import { pointsByAge } from "./moments.ts";
import { isAhead, type RestorePoint } from "./point.ts";
import { pointDamaged } from "./select-point.ts";
import type { Catalog } from "./store.ts";

/** What a copy keeps of a point, and so knows it by in another backup. */
export const pointKey = ({ source, sourceSnapshot, time }: RestorePoint): string =>
  [source, sourceSnapshot, time].join("\n");

/** A local image's id is only the time of its last change, which two states can share. */
const stateId = (source: string, snapshot: string, committed: string | undefined) =>
  source.startsWith("local:") && committed ? `${snapshot}@${committed}` : snapshot;

const stateOf = ({ source, sourceSnapshot, time }: RestorePoint) =>
  stateId(source, sourceSnapshot, time);

/** One point of a backup as a source, so that copying it is an ordinary run. */
export async function sourceOfPoint(catalog: Catalog, point: RestorePoint): Promise<Source> {
  const counterpartOf = ({ id, length, committed }: SnapshotRef) => {
    const same = catalog.points.filter(
      (other) =>
        other.source === point.source &&
        other.size === length &&
        stateOf(other) === stateId(point.source, id, committed),
    );
    // Anyone can claim a snapshot. What counts is the point's own sealer, or what that one inherited.
    const { sealer, sealedSince = 0 } = catalog.standingOf(point);
    const sealed = same.filter((other) => catalog.standingOf(other).sealer === sealer);
    const inherited = same.find(
      (other) => !other.stranger && catalog.standingOf(other).arrival <= sealedSince,
    );
    return sealed.findLast(({ damaged }) => !damaged) ?? sealed.at(-1) ?? inherited;
  };
  const snapshot: Snapshot = {
    ...(await salvage(catalog, point)),
    id: stateOf(point),
    takenAt: new Date(point.snapshotTime),
    disk: point.disk,
    async *changesSince(previous, window) {
      const earlier = counterpartOf(previous);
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
  const { setSealer } = catalog.standingOf(point);
  return {
    identity: point.source,
    length: point.size,
    fixed: snapshot.id,
    secrets: await secretsFor(catalog, point),
    // Its disks have that key in common, and only those who can read the original know it.
    setSecret: setSealer && createHmac("sha256", setSealer).update("copy").digest("hex"),
    open: () => Promise.resolve(snapshot),
  };
}

/** One for each sealer of the original, so that a copy shows the same strangers as that does. */
async function secretsFor(catalog: Catalog, point: RestorePoint): Promise<string[]> {
  const secret = await catalog.secret();
  const sealerOf = (one: RestorePoint) =>
    one.stranger ? "stranger" : (catalog.standingOf(one).sealer ?? "");
  const sealers = new Set(
    [point, ...catalog.points.filter(({ stranger }) => !stranger)].map(sealerOf),
  );
  return [...sealers].flatMap((sealer) =>
    secret ? createHmac("sha256", secret).update(sealer).digest("hex") : [],
  );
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
