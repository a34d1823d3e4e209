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
  /** Of the entries in one period, the one with the lowest stays. */
  rank: number;
  /** So does the one that Azure stored first, since a forger can claim any time and number. */
  storedAt?: number;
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
      const times = series.map(({ time }) => Date.parse(time));
      const orders = [series.map(({ rank }) => rank)];
      // Azure's times are whole seconds, so the rank settles a tie.
      if (series.some(({ storedAt }) => storedAt))
        orders.push(series.map(({ storedAt = 0, rank }) => storedAt + rank / 1000));
      for (const ranks of orders) {
        const verdicts = applyPolicy(times, policy, (index) => ranks[index] ?? 0);
        series.forEach(({ points }, index) => keep(points, verdicts[index] ?? []));
      }
    }
  };

  const sets = groupIntoSets(catalogs).map((set, index) => ({
    ...set,
    rank: set.members.some(({ catalog }) => catalog.store.keeps === "first") ? index : -index,
    storedAt: Math.max(
      ...set.members.map(({ catalog, point }) => catalog.storedAt?.(point)?.getTime() ?? 0),
    ),
    sound: set.complete && !set.damaged,
    points: set.members.map(({ point }) => point),
  }));
  const wholeOf = (point: RestorePoint) =>
    sets.find(({ id }) => id === point.set?.id)?.points ?? [point];
  for (const vm of new Set(sets.map((set) => set.vm))) apply(sets.filter((set) => set.vm === vm));
  for (const catalog of catalogs) {
    const { points } = catalog;
    const ordered = points.toSorted(bySnapshotTime);
    // The first is the one committed first, so that no backdated point can take its place.
    const committed = new Map(points.map((point, index) => [point, index]));
    const entryOf = (point: RestorePoint, index: number) => ({
      time: point.snapshotTime,
      sound: !point.damaged,
      points: [point],
      storedAt: catalog.storedAt?.(point)?.getTime(),
      rank: catalog.store.keeps === "first" ? (committed.get(point) ?? 0) : -index,
    });
    apply(ordered.filter(({ set }) => !set).map(entryOf));
    for (const point of points) if (point.pin) keep(wholeOf(point), [`pinned: ${point.pin}`]);
    // The next run builds on the one committed last, whatever the age of its data.
    for (const newest of [
      points.at(-1),
      ordered.at(-1),
      ordered.findLast(({ damaged }) => !damaged),
    ]) {
      if (!newest || reasons.get(newest)?.length) continue;
      keep(wholeOf(newest), ["newest"]);
    }
  }
  return reasons;
}
