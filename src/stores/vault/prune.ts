import pLimit from "p-limit";
import { AzbackupError, hasCode } from "../../errors.ts";
import { formatTime } from "../../text.ts";
import type { RestorePoint } from "../point.ts";
import type { Pruned, Unwanted } from "../store.ts";
import { Contents } from "./contents.ts";
import { faultError, filesOf, type Fault, type Layer } from "./layer.ts";
import { layerName, type ParsedName } from "./names.ts";
import { heldBecause } from "./protection.ts";

/**
 * Goes through the points newest first, so that no layer goes before one that builds on it.
 * `remove` returns why a point must stay, if it turns out to.
 */
async function sweep(
  contents: Contents,
  unwanted: RestorePoint[],
  { early = false }: Unwanted,
  remove: (layer: Layer) => Promise<string | undefined>,
) {
  const doomed = new Set(unwanted.map(({ layer }) => layer));
  const now = contents.folder.session.now();
  const stayed = new Map<RestorePoint, string>();
  const neededBy = new Map<Layer, string>();
  /** A layer that is not there may come back, and nothing says which of those before it it needs. */
  let gap: Fault | undefined;

  for (const { point, layer } of contents.points.toReversed()) {
    const own = filesOf(layer);
    if (doomed.has(point.layer)) {
      const versions = own.flatMap(({ file }) => contents.files.get(file.name)?.versions ?? []);
      const held = versions
        .map((file) => heldBecause(file, layer.record.autoTier === true && !early, now))
        .find(Boolean);
      const needed = neededBy.get(layer) ?? (gap && `${gap.file} may need it`);
      const reason = held ?? needed ?? (await remove(layer));
      if (!reason) continue;
      stayed.set(unwanted.find((other) => other.layer === point.layer) ?? point, reason);
    }
    const bottom = own.at(-1);
    if (bottom?.parent)
      neededBy.set(bottom.parent, neededBy.get(bottom.parent) ?? `needed by ${point.id}`);
    else if (bottom?.record.parent) gap ??= bottom.fault;
  }
  return stayed;
}

export const wouldStay = (
  contents: Contents,
  unwanted: RestorePoint[],
  how: Unwanted = {},
): Promise<Map<RestorePoint, string>> =>
  sweep(contents, unwanted, how, () => Promise.resolve(undefined));

export async function removePoints(
  contents: Contents,
  unwanted: RestorePoint[],
  how: Unwanted = {},
): Promise<Pruned> {
  const { folder } = contents;
  if ((await wouldStay(contents, unwanted, how)).size < unwanted.length)
    await requireIntelligible(contents);
  // First, so that a local run that has lost cannot take a number that is freed.
  await removeLitter(contents);
  const stayed = await sweep(contents, unwanted, how, async (layer) => {
    // The layer first: without it, its parts are only litter.
    for (const { file, kind } of filesOf(layer)) {
      const reason = await removeFile(contents, file.name);
      if (reason && kind === "layer") return reason;
    }
    return undefined;
  });
  if (stayed.size < unwanted.length) await removeLitter(await Contents.read(folder));
  return { stayed, removedVersions: 0 };
}

/** What a damaged or forged file says about its parent or its time must not decide what is deleted. */
async function requireIntelligible(contents: Contents): Promise<void> {
  const layers = [...contents.layers.values()];
  const unconfirmed = layers.filter(({ fault }) => !fault);
  await contents.confirm(unconfirmed);
  const fault = contents.unreadable[0] ?? unconfirmed.find((layer) => layer.fault)?.fault;
  if (!fault) return;
  const { code, message, hint } = faultError(contents.folder.url, fault);
  throw new AzbackupError(
    code,
    `${message} Nothing was pruned, since it may need any earlier layer.`,
    hint,
    "backup",
  );
}

/** Returns why it has to stay, if it does. */
export async function removeFile(
  { folder, files }: Contents,
  name: string,
): Promise<string | undefined> {
  const versions = files.get(name)?.versions ?? [];
  try {
    // The version that was committed goes last, so that no other can come to pass for it.
    for (const file of versions.toReversed()) await folder.remove(file);
    return undefined;
  } catch (error) {
    if (!hasCode(error, "IMMUTABLE")) throw error;
    if (/LegalHold/.test(error.message)) return "under a legal hold";
    // Only Resource Manager tells a container's period.
    const since = versions[0]?.written?.toISOString();
    return `locked until the container's retention period has passed${since ? ` since ${formatTime(since)} UTC` : ""}`;
  }
}

/** What runs have left that can no longer become a point, and marks whose files are gone. */
export function litterIn(contents: Contents): string[] {
  const newest = contents.points.at(-1)?.layer.number ?? 0;
  const inUse = new Set(
    contents.points.flatMap(({ layer }) => filesOf(layer).map(({ file }) => file.name)),
  );
  const broken = contents.points.filter(({ fault }) => fault).map(({ layer }) => layer.number);
  const doubtful = new Set([...broken, ...contents.unreadable.map(({ number }) => number)]);
  const numbers = new Set(contents.points.map(({ layer }) => layer.number));
  const wanted = new Set([...contents.layers.values()].map(({ record }) => record.parent?.file));
  const now = contents.folder.session.now();
  const isLitter = (name: string, { kind, number }: ParsedName) => {
    if (kind === "layer" || number > newest) return false;
    if (kind === "part") {
      const layerMayReturn = !numbers.has(number) && wanted.has(layerName(number));
      return !inUse.has(name) && !doubtful.has(number) && !layerMayReturn;
    }
    if (kind === "revoked") return contents.marks.isSpent(name);
    // The point after one that differs may have been built on it.
    if (kind === "differs" || kind === "corrupt")
      return contents.marks.isSpent(name) || (!numbers.has(number) && !numbers.has(number + 1));
    return true;
  };
  return [...contents.files].flatMap(([name, file]) => {
    const autoTier = contents.layers.get(name)?.record.autoTier === true;
    return isLitter(name, file) &&
      !file.versions.some((version) => heldBecause(version, autoTier, now))
      ? name
      : [];
  });
}

export async function removeLitter(contents: Contents): Promise<void> {
  await pLimit(8).map(litterIn(contents), (name) => removeFile(contents, name));
}
