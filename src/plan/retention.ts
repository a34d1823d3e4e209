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
export type Period = (typeof PERIODS)[number];

export const DAY_MS = 86_400_000;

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

/**
 * For each time (oldest first, in milliseconds), why it is kept; an empty list means remove. Of the
 * times in one period, the one with the lowest rank is kept: by default, the last.
 */
export function applyPolicy(
  times: number[],
  policy: RetentionPolicy,
  rankOf = (index: number) => -index,
): string[][] {
  const periods = times.map(calendar(policy.timezone));
  const newest = times.at(-1) ?? 0;
  const reasons = times.map((time, index) => [
    ...(times.length - index <= (policy.last ?? 0) ? ["last"] : []),
    ...(policy.withinMs && newest - time <= policy.withinMs ? ["within"] : []),
  ]);
  for (const period of PERIODS) {
    const chosen = new Map<string, number>();
    for (let index = times.length - 1; index >= 0; index--) {
      const name = periods[index]?.[period] ?? "";
      const rival = chosen.get(name);
      const wins =
        rival === undefined ? chosen.size < (policy[period] ?? 0) : rankOf(index) < rankOf(rival);
      if (wins) chosen.set(name, index);
    }
    for (const [name, index] of chosen) reasons[index]?.push(`${period} ${name}`);
  }
  return reasons;
}

/** The periods of which `time` is the first point, given the time of the point before it. */
export function periodsBegun(
  time: number,
  previous: number | undefined,
  timezone?: string,
): Period[] {
  const periodsOf = calendar(timezone);
  const [now, before] = [periodsOf(time), previous === undefined ? undefined : periodsOf(previous)];
  return PERIODS.filter((period) => now[period] !== before?.[period]);
}

/** Returns a function that names the hour, day, week, month and year that a time lies in. */
function calendar(timeZone?: string): (time: number) => Record<Period, string> {
  // Intl is slow, and a fleet's prune asks this very often.
  const hourOf = timeZone === undefined ? hourInUtc : hoursIn(timeZone);
  return (time) => {
    const hourly = hourOf(time);
    const [date = ""] = hourly.split(" ");
    return {
      hourly,
      daily: date,
      weekly: isoWeek(date),
      monthly: date.slice(0, -3),
      yearly: date.slice(0, -6),
    };
  };
}

const hourInUtc = (time: number) => new Date(time).toISOString().replace(/T(\d\d).*/, " $1:00");

function hoursIn(timeZone: string): (time: number) => string {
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
    const { year, month, day, hour, timeZoneName = "" } = parts;
    // The offset tells apart the hour that happens twice when the clocks go back.
    return `${year}-${month}-${day} ${hour}:00${timeZoneName.replace(/^GMT(\+00:00)?/, "")}`;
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
