import { createHmac } from "node:crypto";
import { noDiff } from "../azure/storage/page-ranges.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import type { Original, Snapshot, SnapshotRef, Source } from "../sources/source.ts";
import { pointsByAge } from "./moments.ts";
import { isAhead, type RestorePoint } from "./point.ts";
import { pointDamaged } from "./select-point.ts";
import type { Catalog } from "./store.ts";

/** What a copy keeps of a point, and so knows it by in another backup. */
export const pointKey = ({
  source,
  sourceSnapshot,
  time,
}: Pick<RestorePoint, "source" | "sourceSnapshot" | "time">): string =>
  [source, sourceSnapshot, time].join("\n");

/** Only a seal cannot be claimed by another point. It is hashed, since a copy's secrets come from it. */
function sealerTag(catalog: Catalog, point: RestorePoint): string | undefined {
  if (!point.layer || !catalog.store.abilities.inAzure) return undefined;
  const { sealer } = catalog.standingOf(point);
  return derived(sealer, "tag")?.slice(0, 32) ?? "";
}

const derived = (key: string | undefined, use: string) =>
  key && createHmac("sha256", key).update(use).digest("hex");

/** With its time, since a local image's id is only that of its last change, which two states can share. */
const stateOf = (catalog: Catalog, point: RestorePoint) =>
  [point.sourceSnapshot, point.time, sealerTag(catalog, point) ?? ""].join("@");

/** One point of a backup as a source, so that copying it is an ordinary run. */
export async function sourceOfPoint(catalog: Catalog, point: RestorePoint): Promise<Source> {
  const counterpartOf = ({ id, length, committed }: SnapshotRef) => {
    const isSame = (other: RestorePoint) =>
      committed
        ? other.sourceSnapshot === id && other.time === committed
        : stateOf(catalog, other) === id;
    const same = catalog.points.filter(
      (other) => other.source === point.source && other.size === length && isSame(other),
    );
    // Anyone can claim a snapshot and a time. Without this point's seal, the first is the true one.
    const { sealer } = catalog.standingOf(point);
    const sealed = same.filter((other) => catalog.standingOf(other).sealer === sealer);
    return sealed.findLast(({ damaged }) => !damaged) ?? sealed.at(-1) ?? same[0];
  };
  const snapshot: Snapshot = {
    ...(await salvage(catalog, point)),
    id: stateOf(catalog, point),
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
  return {
    identity: point.source,
    length: point.size,
    fixed: snapshot.id,
    original: await originalOf(catalog, point),
    open: () => Promise.resolve(snapshot),
  };
}

async function originalOf(catalog: Catalog, point: RestorePoint): Promise<Original> {
  const secret = await catalog.secret();
  const { order, late, setSealer, turn, byMachine } = catalog.standingOf(point);
  const sealers = mirroredSealers(catalog);
  const usable = [point, ...catalog.points.filter(({ stranger }) => !stranger)];
  const now = catalog.store.session.now();
  // A layer can claim any age, but not its arrival.
  const turnOf = (one: RestorePoint) => catalog.standingOf(one)[one.layer ? "arrival" : "order"];
  const inTurn = catalog.points.toSorted((a, b) => turnOf(a) - turnOf(b));
  const turns = new Map(
    inTurn.flatMap((one, index) =>
      [one, datedBy(now, catalog, one)].map((as) => [pointKey(as), index] as const),
    ),
  );
  const own = inTurn.indexOf(point);
  return {
    origin: {
      order,
      turn: byMachine ? turn : undefined,
      backdated: late === "backdated" || undefined,
    },
    time: datedBy(now, catalog, point).time,
    precedes: (other) =>
      turns.has(pointKey(other)) ? Number(turns.get(pointKey(other))) > own : undefined,
    sealer: sealerTag(catalog, point),
    secrets: [...new Set(usable.map((one) => sealers.get(one) ?? ""))].flatMap(
      (sealer) => derived(secret, sealer) ?? [],
    ),
    copierSecret: derived(secret, "copier"),
    // Its disks have that key in common, and only those who can read the original know it.
    setSecret: derived(setSealer, "copy"),
  };
}

/** So that a copy shows the same strangers. Points without a seal share one only until a sealed one comes. */
function mirroredSealers(catalog: Catalog): Map<RestorePoint, string> {
  let last = "";
  return new Map(
    catalog.points.map((point) => {
      const { sealer } = catalog.standingOf(point);
      if (point.stranger) return [point, "stranger"];
      if (sealer) last = `after ${sealer}`;
      return [point, sealer ?? last];
    }),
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
