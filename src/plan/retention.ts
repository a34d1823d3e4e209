import { usageError } from "../errors.ts";

/** restic's rules. A point stays if any of them keeps it. */
export interface RetentionPolicy {
  last?: number;
  hourly?: number;
  daily?: number;
  /** ISO weeks, from Monday. */
  weekly?: number;
  monthly?: number;
  yearly?: number;
  /** Counted back from the newest point, so that a job that has stopped loses nothing. */
  withinMs?: number;
  /** An IANA name. Default: UTC. */
  timezone?: string;
}

const PERIODS = ["hourly", "daily", "weekly", "monthly", "yearly"] as const;

const DAY_MS = 86_400_000;

export function checkPolicy(policy: RetentionPolicy): void {
  const amounts = [policy.last, policy.withinMs, ...PERIODS.map((period) => policy[period])];
  if (amounts.some((amount = 0) => !Number.isSafeInteger(amount) || amount < 0)) {
    throw usageError("A retention rule has a nonsense number.", "Use whole numbers, 0 or more.");
  }
  if (!amounts.some(Boolean)) {
    throw usageError(
      "The retention policy is empty, and would keep nothing.",
      "Give at least one rule, like --keep-last 3 or --keep-daily 14.",
    );
  }
  checkTimezone(policy.timezone);
}

export const checkTimezone = (name: string | undefined): void => void calendar(name);

/** For each time (oldest first, in milliseconds), why it is kept; an empty list means remove. */
export function applyPolicy(times: number[], policy: RetentionPolicy): string[][] {
  const periodsOf = calendar(policy.timezone);
  const newest = times.at(-1) ?? 0;
  const seen = new Map(PERIODS.map((period) => [period, new Set<string>()]));
  const reasonsFor = (time: number, age: number) => {
    const reasons = [];
    if (age < (policy.last ?? 0)) reasons.push("last");
    if (policy.withinMs && newest - time <= policy.withinMs) reasons.push("within");
    const periods = periodsOf(time);
    for (const [period, taken] of seen) {
      if (taken.size >= (policy[period] ?? 0) || taken.has(periods[period])) continue;
      taken.add(periods[period]);
      reasons.push(`${period} ${periods[period]}`);
    }
    return reasons;
  };
  return times.toReversed().map(reasonsFor).reverse();
}

/** Returns a function that names the hour, day, week, month and year that a time lies in. */
function calendar(timeZone = "UTC"): (time: number) => Record<(typeof PERIODS)[number], string> {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat("en-US", {
      timeZone,
      hourCycle: "h23",
      year: "numeric",
      month: "2-digit",
      day: "2-digit",
      hour: "2-digit",
      timeZoneName: "longOffset",
    });
  } catch {
    throw usageError(
      `There is no time zone "${timeZone}".`,
      "Use an IANA name, like Europe/Berlin.",
    );
  }
  return (time) => {
    const parts = Object.fromEntries(
      format.formatToParts(time).map(({ type, value }) => [type, value]),
    );
    const { year = "", month, day, hour, timeZoneName = "" } = parts;
    const date = `${year}-${month}-${day}`;
    // The offset tells apart the hour that happens twice when the clocks go back.
    const offset = timeZoneName.replace(/^GMT(\+00:00)?/, "");
    return {
      hourly: `${date} ${hour}:00${offset}`,
      daily: date,
      weekly: isoWeek(date),
      monthly: `${year}-${month}`,
      yearly: year,
    };
  };
}

/** A week belongs to the year of its Thursday. */
function isoWeek(date: string): string {
  const day = new Date(date);
  const thursday = new Date(day.getTime() + (3 - ((day.getUTCDay() + 6) % 7)) * DAY_MS);
  const year = thursday.getUTCFullYear();
  const week = Math.floor((thursday.getTime() - Date.UTC(year, 0, 1)) / DAY_MS / 7) + 1;
  return `${year}-W${String(week).padStart(2, "0")}`;
}
