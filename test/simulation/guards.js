/** Each guard, as the text whose removal should make the simulation fail. */
const PAGE_BLOB_GUARDS = {
  fence: ["src/copy/fence.ts", ", ifSequenceNumberEqualTo: next", ""],
  repair: ["src/stores/changes.ts", "overlay(baseline.repairs(window), changed)", "changed"],
  "lapsed-lease": [
    "src/azure/storage/lease.ts",
    "#takingUp ??= this.renew()",
    "#takingUp ??= this.#take()",
  ],
  markers: ["src/azure/storage/range-listing.ts", "more = page.more;", "more = undefined;"],
  "dropped-pages": ["src/plan/checked-diff.ts", "overlay(diff.all, lost)", "diff.all"],
  "single-commit": [
    "src/stores/page-blob/commit.ts",
    "snapshot(describe, findEarlierAttempt)",
    "snapshot(() => ({ ...describe(), conditions: fence.leased }))",
  ],
  "checkpoint-offset": ["src/copy/copier.ts", "return oldest.start;", "return oldest.end;"],
  "block-checksums": ["src/sources/block-blob.ts", "trustIds ? []", "true ? []"],
};

const VAULT_GUARDS = {
  "still-next": ["src/stores/vault/commit.ts", "await requireStillNext(before);", ";"],
  "own-layer": ["src/stores/vault/commit.ts", "?.identity === below.identity", ""],
  "lost-reply": ["src/stores/vault/commit.ts", "(error: unknown) => error as Error", "undefined"],
  "block-ids": ["src/stores/vault/staged-blob.ts", 'id.write(run, "hex");', ""],
  "expired-blocks": ["src/stores/vault/staged-blob.ts", ".has(idOf(earlier))", ""],
  "stale-blocks": [
    "src/stores/vault/progress.ts",
    " && (await this.#unchanged(range, entries))",
    "",
  ],
  "layers-between": ["src/stores/vault/plan.ts", "touched(between, whole)", "[]"],
  "needed-layers": ["src/stores/vault/prune.ts", "held ?? needed ??", "held ??"],
};

export const GUARDS = { ...PAGE_BLOB_GUARDS, ...VAULT_GUARDS };

export const storeFor = (guard) => (guard in VAULT_GUARDS ? "vault" : "page-blob");

/** A Vite plugin that takes a guard out of the code under test, and leaves the files alone. */
export function withoutGuard(name) {
  if (!GUARDS[name]) throw new Error(`The guards are: ${Object.keys(GUARDS).join(", ")}`);
  const [file, guard, replacement] = GUARDS[name];
  return {
    name: "without-guard",
    enforce: "pre",
    transform(code, id) {
      if (!id.endsWith(file)) return undefined;
      if (!code.includes(guard)) throw new Error(`${file} no longer has "${guard}"`);
      return code.replace(guard, replacement);
    },
  };
}
