import type { Account } from "../account.ts";
import { GIB } from "../content/content.ts";
import { invalidHeader } from "../http/errors.ts";
import type { BlobState } from "./model.ts";

const BLOCK_TIERS = ["Hot", "Cool", "Cold", "Archive"];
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

/** The tier that was set, else the one Azure infers. Standard page blobs have none. */
export function tierOf(account: Account, state: BlobState): { tier?: string; inferred?: "true" } {
  if (state.tier) return { tier: state.tier };
  if (state.type === "BlockBlob") return { tier: "Hot", inferred: "true" };
  if (!account.options.premium) return {};
  // Azure infers no tier below P10.
  const size = Math.max(state.content.size, PREMIUM_TIER_GIB.P10 * GIB);
  const tier = Object.entries(PREMIUM_TIER_GIB).find(([, gib]) => size <= gib * GIB)?.[0];
  return { tier, inferred: "true" };
}

export function checkTier(account: Account, type: BlobState["type"], tier: string): void {
  const pageTiers = account.options.premium ? Object.keys(PREMIUM_TIER_GIB) : [];
  if (!(type === "BlockBlob" ? BLOCK_TIERS : pageTiers).includes(tier)) {
    throw invalidHeader("x-ms-access-tier", tier);
  }
}
