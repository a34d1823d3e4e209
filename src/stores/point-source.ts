import { createHmac } from "node:crypto";
import { noDiff } from "../azure/storage/page-ranges.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import type {
  CopiedPoint,
  Origin,
  Original,
  Snapshot,
  SnapshotRef,
  Source,
} from "../sources/source.ts";
import { pointsByAge, standingOf, type Member } from "./moments.ts";
import { isAhead, type RestorePoint } from "./point.ts";
import { pointDamaged } from "./select-point.ts";
import type { Catalog } from "./store.ts";
import { sealerOf as publicKeyOf } from "./vault/seals.ts";

/** What a copy keeps of a point, and so knows it by in another backup. */
export const pointKey = ({
  source,
  sourceSnapshot,
  time,
  originalTime = time,
}: CopiedPoint): string => [source, sourceSnapshot, originalTime].join("\n");

/**
 * Whether one of `copies`, which have its key, is of this point and not of a twin. A point that has
 * come by way of another backup has another tag, so a tag alone does not tell.
 */
export async function isAmong(copies: Member[], { catalog, point }: Member): Promise<boolean> {
  if (copies.length === 0) return false;
  const { sealerTag, origin } = catalog.standingOf(point);
  const secret = derived(await catalog.secret(), "copier");
  return copies.some((copy) => {
    const { copier, origin: there, sealerTag: tagThere } = standingOf(copy);
    if (secret && copier === publicKeyOf(secret)) {
      const hasComeBack = origin?.sealer !== undefined && origin.sealer === tagThere;
      return !sealerTag || there?.sealer === sealerTag || hasComeBack;
    }
    if (copy.point.stranger && !point.stranger) return false;
    return there?.sealer === undefined || originalNamed(catalog, point, there) === point;
  });
}

/** Of several that claim one snapshot and time, that with the recorded sealer, or else the first. */
function originalNamed(
  catalog: Catalog,
  copied: CopiedPoint,
  there?: Partial<Origin>,
): RestorePoint | undefined {
  const same = catalog.points.filter(
    (one) => one.sourceSnapshot === copied.sourceSnapshot && pointKey(one) === pointKey(copied),
  );
  return same.find((one) => catalog.standingOf(one).sealerTag === there?.sealer) ?? same[0];
}

function sealerOf(catalog: Catalog, point: RestorePoint): string | undefined {
  const { sealer, sealerTag = sealer } = catalog.standingOf(point);
  return sealerTag || undefined;
}

const derived = (key: string | undefined, use: string) =>
  key && createHmac("sha256", key).update(use).digest("hex");

/** With its time, since a local image's id is only that of its last change, which two states can share. */
const stateOf = (catalog: Catalog, point: RestorePoint) =>
  [point.sourceSnapshot, point.time, catalog.standingOf(point).sealerTag ?? ""].join("@");

/** One point of a backup as a source, so that copying it is an ordinary run. */
export async function sourceOfPoint(catalog: Catalog, point: RestorePoint): Promise<Source> {
  const counterpartOf = ({ id, length, committed }: SnapshotRef) => {
    const isSame = (other: RestorePoint) =>
      committed
        ? other.sourceSnapshot === id && (other.originalTime ?? other.time) === committed
        : stateOf(catalog, other) === id;
    const same = catalog.points.filter(
      (other) => other.source === point.source && other.size === length && isSame(other),
    );
    // Anyone can claim a snapshot and a time. What counts is this point's seal, or what that inherited.
    const sealed = same.filter((other) => sealerOf(catalog, other) === sealerOf(catalog, point));
    const { sealerTag, sealedSince = 0 } = catalog.standingOf(point);
    const inherited = same.find(
      (other) =>
        !sealerTag || (!other.stranger && catalog.standingOf(other).arrival <= sealedSince),
    );
    return sealed.findLast(({ damaged }) => !damaged) ?? sealed.at(-1) ?? inherited;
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
  const {
    order,
    late,
    setSealer,
    sealerTag,
    byMachine,
    origin,
    turn: number,
  } = catalog.standingOf(point);
  const sealers = mirroredSealers(catalog);
  const usable = [point, ...catalog.points.filter(({ stranger }) => !stranger)];
  const { lineage, turn } = byMachine
    ? { lineage: derived(secret, "lineage")?.slice(0, 16), turn: number }
    : (origin ?? {});
  return {
    origin: {
      order,
      lineage,
      turn,
      sealer: sealerTag,
      stranger: point.stranger,
      backdated: late === "backdated" || undefined,
    },
    time: datedBy(catalog.store.session.now(), catalog, point).time,
    precedes(copied, there) {
      const other = originalNamed(catalog, copied, there);
      // A twin that has been forgotten there can only have come after the point that it mimics.
      if (other)
        return other === point
          ? there?.sealer !== sealerTag || undefined
          : comesAfter(catalog, other, point);
      // That one has been pruned there, or forgotten.
      return lineage && there?.lineage === lineage && Number(there.turn) <= Number(turn)
        ? false
        : undefined;
    },
    secrets: [...new Set(usable.map((one) => sealers.get(one) ?? ""))].flatMap(
      (sealer) => derived(secret, sealer) ?? [],
    ),
    copierSecret: derived(secret, "copier"),
    // Its disks have that key in common, and only those who can read the original know it.
    setSecret: derived(setSealer, "copy"),
  };
}

/** A layer can claim any age, but not its arrival. One that is known to be backdated can do no harm by its place. */
function comesAfter(catalog: Catalog, one: RestorePoint, other: RestorePoint): boolean {
  const [own, theirs] = [catalog.standingOf(one), catalog.standingOf(other)];
  const goesByAge = !other.layer || theirs.late === "backdated";
  return own.order > theirs.order && (goesByAge || own.arrival >= theirs.arrival);
}

/** So that a copy shows the same strangers. Points without a seal share one only until a sealed one comes. */
function mirroredSealers(catalog: Catalog): Map<RestorePoint, string> {
  let last = "";
  return new Map(
    catalog.points.map((point) => {
      const sealer = sealerOf(catalog, point);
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
  return { ...point, time: after.time, snapshotTime, originalTime: point.time };
}

const noBase = (lack: string) =>
  noDiff("source", `the first backup ${lack} the point that the second ends with`);

/** A point may not need the bad part of a damaged file, and the checksums catch it if it does. */
async function salvage(catalog: Catalog, point: RestorePoint): Promise<Image> {
  const fault = await catalog.tryReading(point);
  if (point.damaged && !fault) throw pointDamaged(point, catalog);
  return catalog.image(point, { salvaging: true });
}
