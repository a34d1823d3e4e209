/** Each guard, as the text whose removal should make the simulation fail. */
export const GUARDS = {
  fence: ["src/copy/fence.ts", ", ifSequenceNumberEqualTo: next", ""],
  repair: ["src/stores/changes.ts", "overlay(baseline.repairs(window), changed)", "changed"],
  "lapsed-lease": [
    "src/azure/storage/lease.ts",
    "#takingUp ??= this.renew()",
    "#takingUp ??= this.#take()",
  ],
  "export-clears": [
    "src/azure/storage/page-ranges.ts",
    "overlay(diff.all, vanished(before.all, now.all))",
    "diff.all",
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
