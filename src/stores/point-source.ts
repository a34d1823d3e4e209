import { noDiff } from "../azure/storage/page-ranges.ts";
import type { Snapshot, SnapshotRef, Source } from "../sources/source.ts";
import type { RestorePoint } from "./point.ts";
import type { Catalog } from "./store.ts";

/** What a copy keeps of a point, and so knows it by in another backup. */
export const pointKey = ({ source, sourceSnapshot, time }: RestorePoint): string =>
  [source, sourceSnapshot, time].join("\n");

/** One point of a backup as a source, so that copying it is an ordinary run. */
export async function sourceOfPoint(catalog: Catalog, point: RestorePoint): Promise<Source> {
  await catalog.confirmReadable(point);
  const image = await catalog.image(point);
  const counterpartOf = ({ id, length, committed }: SnapshotRef) => {
    const same = catalog.points.filter(
      (other) =>
        other.source === point.source && other.sourceSnapshot === id && other.size === length,
    );
    // A local image's id is only the time of its last change, which two states can share.
    const sure = point.source.startsWith("local:")
      ? same.filter(({ time }) => time === committed || (!committed && same.length === 1))
      : same;
    return sure.findLast(({ damaged }) => !damaged);
  };
  const snapshot: Snapshot = {
    ...image,
    id: point.sourceSnapshot,
    takenAt: new Date(point.snapshotTime),
    disk: point.disk,
    async *changesSince(previous, window) {
      const earlier = counterpartOf(previous);
      if (earlier) await catalog.confirmReadable(earlier);
      if (!earlier || earlier.damaged)
        throw noDiff(
          "source",
          "the first backup no longer has the point that the second ends with",
        );
      if (earlier !== point) yield* catalog.changesBetween(earlier, point, window);
    },
  };
  return {
    identity: point.source,
    length: point.size,
    fixed: snapshot.id,
    open: () => Promise.resolve(snapshot),
  };
}
