import type { LockedBackup } from "./lock.ts";

/** Metadata holds 8 KB in all. */
const MOST_MARKS = 150;

/** Marks a point as wrong, with those built on it since, and makes the next run compare. */
export async function markDamaged(locked: LockedBackup, pointId: string): Promise<void> {
  const points = locked.listing.points.map(({ point }) => point);
  let inherits = true;
  for (const point of points.filter(({ id }) => id >= pointId)) {
    inherits &&= point.id === pointId || (point.mode === "incremental" && !point.verified);
    point.damaged ||= inherits;
  }
  const damaged = points.filter((point) => point.damaged).map(({ id }) => id);
  await locked.record({
    damaged: damaged.slice(-MOST_MARKS),
    suspect: points.at(-1)?.id ?? "none",
  });
}
