import { DAY_MS, type Period, type RetentionPolicy } from "./retention.ts";

/** US dollars for locally redundant storage, from Microsoft's published sample of July 2024. */
export const TIERS = {
  Hot: { minimumDays: 0, gbMonth: 0.0208, writes10k: 0.055 },
  Cool: { minimumDays: 30, gbMonth: 0.0115, writes10k: 0.1 },
  Cold: { minimumDays: 90, gbMonth: 0.0045, writes10k: 0.18 },
} as const;

export type Tier = keyof typeof TIERS;

/** The shortest that each period can be, in days. */
const SHORTEST_DAYS = { hourly: 1 / 24, daily: 1, weekly: 7, monthly: 28, yearly: 365 };

/** How long the rules are sure to keep a point that is the first of these periods. */
export function shortestLifeMs(begun: Period[], policy: RetentionPolicy): number {
  // It may have come at the very end of its own period, and the clocks may go forward.
  const days = begun.map((period) => ((policy[period] ?? 0) - 1) * SHORTEST_DAYS[period] - 1 / 24);
  return Math.max(policy.withinMs ?? 0, ...days.map((count) => count * DAY_MS));
}

/** The cheapest tier that a file of this life leaves without an early-deletion charge. */
export const tierFor = (lifeMs: number): Tier =>
  (["Cold", "Cool"] as const).find((tier) => lifeMs >= TIERS[tier].minimumDays * DAY_MS) ?? "Hot";

/** Past this, copying the gap takes a page blob longer than a request of its own would. */
const WIDEST_GAP = 128 * 1024;

/** The gap that costs as much to store as the write that it saves. */
export function worthwhileGap(tier: Tier, lifeMs: number): number {
  const { gbMonth, writes10k } = TIERS[tier];
  const byteCost = (gbMonth / 2 ** 30) * (lifeMs / DAY_MS / 30);
  return Math.floor(Math.min(WIDEST_GAP, writes10k / 10_000 / byteCost));
}
