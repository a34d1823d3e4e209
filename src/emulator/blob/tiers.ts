import type { Account } from "../account.ts";
import { DAY_MS } from "../clock.ts";
import { GIB } from "../content/content.ts";
import { invalidHeader, ServiceError } from "../http/errors.ts";
import type { BlobState } from "./model.ts";

const MINIMUM_DAYS: Record<string, number> = { Hot: 0, Cool: 30, Cold: 90, Archive: 180 };
const PREMIUM_TIER_GIB = {
  P4: 32,
  P6: 64,
  P10: 128,
  P15: 256,
  P20: 512,
  P30: 1024,
  P40: 2048,
  P50: 4096,
  P60: 8192,
};

export interface EarlyDeletion {
  name: string;
  tier: string;
  /** How long it had been in the tier, with fractions. */
  days: number;
}

/** The tier that was set, else the one Azure infers. Standard page blobs have none. */
export function tierOf(account: Account, state: BlobState): { tier?: string; inferred?: "true" } {
  if (account.options.noTiers || state.isFolder) return {};
  if (state.tier) return { tier: state.tier };
  if (state.type === "BlockBlob")
    return { tier: account.options.defaultTier ?? "Hot", inferred: "true" };
  if (!account.options.premium) return {};
  // Azure infers no tier below P10.
  const size = Math.max(state.content.size, PREMIUM_TIER_GIB.P10 * GIB);
  const tier = Object.entries(PREMIUM_TIER_GIB).find(([, gib]) => size <= gib * GIB)?.[0];
  return { tier, inferred: "true" };
}

export function checkTier(account: Account, type: BlobState["type"], tier: string): void {
  if (account.options.noTiers) {
    const message = "This kind of account has no access tiers.";
    throw new ServiceError(400, "BlobAccessTierNotSupportedForAccountType", message);
  }
  const pageTiers = account.options.premium ? Object.keys(PREMIUM_TIER_GIB) : [];
  if (!(type === "BlockBlob" ? Object.keys(MINIMUM_DAYS) : pageTiers).includes(tier)) {
    throw invalidHeader("x-ms-access-tier", tier);
  }
}

/** Undefined if the state may leave its tier now without a charge. */
export function earlyDeletion(
  account: Account,
  name: string,
  state: BlobState,
  now: number,
): EarlyDeletion | undefined {
  const { tier = "" } = tierOf(account, state);
  const minimum = MINIMUM_DAYS[tier];
  const days = (now - (state.tierChangedAt ?? state.created)) / DAY_MS;
  return minimum && days < minimum ? { name, tier, days } : undefined;
}
