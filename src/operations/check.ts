import { withSession } from "../azure/session.ts";
import { usageError } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import type { RestorePoint } from "../store/format.ts";
import { catalogsAt } from "./list.ts";

export interface CheckOptions extends CommonOptions {
  maxAgeMs: number;
}

export interface CheckResult {
  ok: boolean;
  /** A backup without a point has no `point` and no age, and is not ok. */
  backups: { backup: string; ok: boolean; point?: RestorePoint; ageSeconds?: number }[];
}

/** Whether every backup at this address has a point that is recent enough. */
export function check(backupUrl: string, options: CheckOptions): Promise<CheckResult> {
  return withSession(options, async (session) => {
    const { maxAgeMs } = options;
    if (maxAgeMs === undefined) throw usageError("No age is given.", "Pass maxAgeMs.");
    const catalogs = await catalogsAt(session, backupUrl);
    // Points are stamped by Azure's clock. Its Date header is rounded down to a second.
    const now = Date.now() + (Math.abs(session.clockSkewMs) > 2000 ? session.clockSkewMs : 0);
    const backups = catalogs.map(({ blob, points }) => {
      const point = points.at(-1)?.point;
      if (!point) return { backup: blob.displayUrl, ok: false };
      const ageMs = Math.max(0, now - Date.parse(point.time));
      const ageSeconds = Math.round(ageMs / 1000);
      return { backup: blob.displayUrl, ok: ageMs <= maxAgeMs, point, ageSeconds };
    });
    return { ok: backups.every(({ ok }) => ok), backups };
  });
}
