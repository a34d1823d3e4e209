/** Each guard, as the text whose removal should make the simulation fail. */
const PAGE_BLOB_GUARDS = {
  fence: ["src/copy/fence.ts", ", ifSequenceNumberEqualTo: next", ""],
  repair: [
    "src/stores/changes.ts",
    "overlay(this.#mixing(baseline.repairs(window)), changed)",
    "changed",
  ],
  "lapsed-lease": [
    "src/azure/storage/lease.ts",
    "#takingUp ??= this.renew()",
    "#takingUp ??= this.#take()",
  ],
  markers: ["src/azure/storage/range-listing.ts", "more = page.more;", "more = undefined;"],
  "dropped-pages": ["src/plan/checked-diff.ts", "overlay(diff.all, lost)", "diff.all"],
  "single-commit": [
    "src/stores/page-blob/commit.ts",
    "fence.blob, describe, findEarlierAttempt)",
    "fence.blob, () => ({ ...describe(), conditions: fence.leased }))",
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
  "needed-layers": ["src/stores/vault/prune.ts", "needed ? neededFor(needed) :", ""],
};

const SUCCESSION = "src/stores/vault/succession.ts";
const KEEPING = "src/stores/keeping.ts";
const VIEWS = "src/stores/trusted-views.ts";
const DOUBTS = "src/stores/set-doubts.ts";

const HISTORY_GUARDS = {
  "own-parent": [SUCCESSION, "(proven ?? believed.at(-1) ??", "("],
  signature: ["src/stores/vault/seals.ts", "? sealer : undefined", "? sealer : sealer"],
  "sealed-notes": ["src/stores/vault/progress.ts", "note.sealer === sealer", "true"],
  "taken-names": [
    SUCCESSION,
    "names.has(layerName(number)) ||",
    "this.contents.files.has(layerName(number)) ||",
  ],
  "blocked-names": ["src/stores/vault/next-layer.ts", "await layer.isBlocked?.()", "false"],
  "early-marks": [SUCCESSION, "|| isTainted(number)", ""],
  "last-number": [SUCCESSION, "folder.azure ? OUT_OF_TURN : Infinity", "Infinity"],
  "held-layers": [
    "src/stores/vault/holds.ts",
    /if \(answered\(error, "SnapshotsPresent"\)\)|hasSnapshot \?/g,
    (text) => text.replace(/answered.*"\)|hasSnapshot/, "false"),
  ],
  "punctual-view": [VIEWS, "[punctual, ...views]", "views"],
  "sealers-view": [VIEWS, "[punctual, ...views]", "[punctual]"],
  "late-choice": [
    "src/stores/select-point.ts",
    "punctual.length > 0 ? punctual : fitting",
    "fitting",
  ],
  "layer-order": ["src/stores/vault/timeline.ts", "return isBehind ?", "return false ?"],
  "clock-readings": [KEEPING, "const reading of histories", "const reading of []"],
};

const SET_GUARDS = {
  "set-seal": ["src/stores/sets.ts", "standingOf(a).setSealer === standingOf(b).setSealer", "true"],
  "sets-between": [DOUBTS, "strangersIn(all)", "new Set()"],
  "passing-sets": [DOUBTS, "isPassing(one)", "false"],
  "set-witnesses": [KEEPING, "const { set } of witnesses", "const { set } of []"],
  "newest-sealer": ["src/stores/sealers.ts", "has(newest, index)", "false"],
  "rivals-view": [VIEWS, "isOf(writer), rivals)", "isOf(writer), [])"],
};

const VM_GUARDS = {
  "open-exports": ["src/sources/restore-points/point.ts", "revokeAccess(compute, id)", "id"],
  "own-point": ["src/sources/restore-points/tidy.ts", "keep: keep.map(pointOf)", "keep: []"],
  reported: ["src/sources/restore-points/capture.ts", "reportedAs(point.consistencyMode)", "asked"],
};

const BY_STORE = {
  "page-blob": PAGE_BLOB_GUARDS,
  vault: VAULT_GUARDS,
  history: HISTORY_GUARDS,
  sets: SET_GUARDS,
  vm: VM_GUARDS,
};

export const GUARDS = Object.assign({}, ...Object.values(BY_STORE));

export const storeFor = (guard) => Object.keys(BY_STORE).find((store) => guard in BY_STORE[store]);

/** A Vite plugin that takes a guard out of the code under test, and leaves the files alone. */
export function withoutGuard(name) {
  if (!GUARDS[name]) throw new Error(`The guards are: ${Object.keys(GUARDS).join(", ")}`);
  const [file, guard, replacement] = GUARDS[name];
  return {
    name: "without-guard",
    enforce: "pre",
    transform(code, id) {
      if (!id.endsWith(file)) return undefined;
      const changed = code.replace(guard, replacement);
      if (changed === code) throw new Error(`${file} no longer has "${guard}"`);
      return changed;
    },
  };
}
