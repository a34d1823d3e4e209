import { applyPolicy, type RetentionPolicy } from "../plan/retention.ts";
import type { RestorePoint } from "./point.ts";
import { bySnapshotTime } from "./select-point.ts";
import { groupIntoSets } from "./sets.ts";
import type { Catalog } from "./store.ts";

/** What the rules count: a set, or a point that is in none. */
interface Entry {
  time: string;
  /** Whether it can be restored as it was taken. */
  sound: boolean;
  points: RestorePoint[];
}

/** Why each point of these backups stays. One that has no reason goes. */
export function reasonsToKeep(
  catalogs: Catalog[],
  policy: RetentionPolicy,
): Map<RestorePoint, string[]> {
  const reasons = new Map<RestorePoint, string[]>();
  const keep = (points: RestorePoint[], why: string[]) => {
    for (const point of points)
      reasons.set(point, [...new Set([...(reasons.get(point) ?? []), ...why])]);
  };
  const apply = (all: Entry[]) => {
    // Twice, so that a partial set or a damaged point never takes the place of a sound one.
    for (const series of [all, all.filter(({ sound }) => sound)]) {
      const verdicts = applyPolicy(
        series.map(({ time }) => Date.parse(time)),
        policy,
      );
      series.forEach(({ points }, index) => keep(points, verdicts[index] ?? []));
    }
  };

  const sets = groupIntoSets(catalogs).map((set) => ({
    ...set,
    sound: set.complete && !set.damaged,
    points: set.members.map(({ point }) => point),
  }));
  for (const vm of new Set(sets.map((set) => set.vm))) apply(sets.filter((set) => set.vm === vm));
  for (const catalog of catalogs) {
    const { points } = catalog;
    const ordered = points.toSorted(bySnapshotTime);
    const alone = ordered.filter(({ set }) => !set);
    apply(
      alone.map((point) => ({ time: point.snapshotTime, sound: !point.damaged, points: [point] })),
    );
    // The next run builds on the one committed last, whatever the age of its data.
    for (const newest of [
      points.at(-1),
      ordered.at(-1),
      ordered.findLast(({ damaged }) => !damaged),
    ]) {
      if (!newest || reasons.get(newest)?.length) continue;
      keep(sets.find(({ id }) => id === newest.set?.id)?.points ?? [newest], ["newest"]);
    }
  }
  return reasons;
}
