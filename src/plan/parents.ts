import type { Period } from "./retention.ts";

/** As with `dump`, a layer builds on the nearest before it whose level is no higher. */
const LEVELS: Period[] = ["yearly", "monthly", "weekly", "daily"];
const DAILY = LEVELS.indexOf("daily");
const WITHIN_A_DAY = LEVELS.length;

/** A backup that runs every few minutes goes back to the day's first point at this length. */
const LONGEST_CHAIN = 48;

/**
 * Chooses by the calendar, so that what the rules keep for long depends on nothing that they keep
 * briefly. `chain` has the levels of the newest point and its ancestors, newest first; `parent` is
 * an index in it, or undefined for a full layer.
 */
export function chooseParent(chain: number[], begun: Period[]): { level: number; parent?: number } {
  const period = LEVELS.findIndex((name) => begun.includes(name));
  const level = period < 0 ? WITHIN_A_DAY : period;
  const highest = level === WITHIN_A_DAY && chain.length >= LONGEST_CHAIN ? DAILY : level;
  const parent = chain.findIndex((other) => other <= highest);
  return level === 0 || parent < 0 ? { level: 0 } : { level, parent };
}
