import { AzbackupError } from "../errors.ts";
import { isSnapshotId, parseTime } from "../plan/quantities.ts";
import { formatTime } from "../text.ts";
import type { RestorePoint } from "./format.ts";

/** Reads `latest`, a point's id or a time, and returns the test that a point must pass. */
export function parsePointChoice(choice = "latest"): (point: RestorePoint) => boolean {
  const text = choice.trim();
  if (text.toLowerCase() === "latest") return () => true;
  if (isSnapshotId(text) || isSetId(text)) return ({ id, set }) => id === text || set?.id === text;
  const limit = parseTime(text);
  return ({ time }) => Date.parse(time) <= limit;
}

const isSetId = (text: string) => /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(text);

/** The newest of `points` (oldest first) that fits the choice. */
export function selectPoint(points: RestorePoint[], url: string, choice?: string): RestorePoint {
  const point = points.findLast(parsePointChoice(choice));
  if (point) return point;
  const [oldest] = points;
  throw new AzbackupError(
    "POINT_NOT_FOUND",
    oldest
      ? `The backup ${url} has no restore point for "${choice}"; its oldest is from ${formatTime(oldest.time)} UTC.`
      : `The backup ${url} has no restore point yet.`,
    oldest ? "azbackup list shows the points." : "Run azbackup backup to make one.",
    "backup",
  );
}
