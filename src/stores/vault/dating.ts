import { isAhead, type NewPoint } from "../point.ts";
import { serialOf } from "./names.ts";
import type { VaultPlan } from "./plan.ts";
import type { FileRecord } from "./record.ts";
import { committedAt } from "./standing.ts";

/** A copied point keeps its time, and its id unless a damaged copy has that. */
export function datedPoint(
  made: NewPoint,
  { succession, catalog }: VaultPlan,
  number: number,
): Pick<FileRecord, "point" | "copiedAt"> {
  const { id, time, ...point } = made;
  const { points } = succession;
  const clock = catalog.store.session.now();
  const earlier = points.findLast((other) => !isAhead(other.point.time, clock))?.layer;
  const committed = earlier && committedAt(earlier);
  const after = committed && !isAhead(new Date(committed).toISOString(), clock) ? committed : 0;
  const now = new Date(Math.max(clock, Date.parse(point.snapshotTime), after)).toISOString();
  const own =
    id && !points.some((other) => other.point.id === id)
      ? id
      : now.replace("Z", `${serialOf(number)}Z`);
  const dated = { point: { id: own, time: time ?? now, ...point } };
  return time ? { ...dated, copiedAt: now } : dated;
}
