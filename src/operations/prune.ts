import pLimit from "p-limit";
import { folderOf, parseBackup } from "../addresses/backup.ts";
import { problemOf, usageError, type AzbackupError } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import { checkPolicy, type RetentionPolicy } from "../plan/retention.ts";
import { withSession, type Session } from "../session/session.ts";
import { Shared } from "../session/shared.ts";
import { requireAble } from "../stores/abilities.ts";
import { backupsAt, openStore } from "../stores/index.ts";
import { reasonsToKeep } from "../stores/keeping.ts";
import { newestPoint } from "../stores/moments.ts";
import type { RestorePoint } from "../stores/point.ts";
import type { LockOptions } from "../stores/run-options.ts";
import { EVERYTHING, isInScope, type Scope } from "../stores/scope.ts";
import { groupIntoSets, lastWholeSets, setsByPoint } from "../stores/sets.ts";
import type { Backups, Catalog, Pruning } from "../stores/store.ts";
import { requireSetsReadable } from "../stores/unreadable.ts";
import { compareText } from "../text.ts";

export const GROUPS_AT_ONCE = 8;

/** With `immutableForMs`, it also locks the points that it keeps, as a backup with that option does. */
export interface PruneOptions extends CommonOptions, LockOptions {
  /** May be left out with `immutableForMs`, which then keeps every point. */
  keep?: RetentionPolicy;
  dryRun?: boolean;
  lockWaitMs?: number;
  /** @internal */
  scope?: Scope;
  /** @internal Set by the run that has made the newest point. */
  afterRun?: boolean;
}

export type PrunedPoint = RestorePoint & { backup: string };

export interface PruneResult {
  dryRun: boolean;
  kept: (PrunedPoint & { reasons: string[] })[];
  removed: PrunedPoint[];
  /** Old versions of the backup blobs, which an account with blob versioning had kept. */
  removedVersions: number;
  /** With `immutableForMs`: how many files had their locks extended. */
  extendedLocks?: number;
  /** Backups under a prefix that could not be pruned while others could. */
  failed: { backup: string; error: { code: string; message: string; hint: string } }[];
}

/** Deletes the points that a policy does not keep, in one backup or in all under a prefix. */
export async function prune(backupUrl: string, given: PruneOptions): Promise<PruneResult> {
  const options = { shared: new Shared(), ...given };
  const { keep, dryRun = false, scope = EVERYTHING, immutableForMs } = options;
  if (keep ?? !immutableForMs) checkPolicy(keep ?? {});
  const backups = await withSession(options, (session) =>
    backupsAt(session, parseBackup(backupUrl)),
  );
  const result = nothingPruned(dryRun);
  const errors: AzbackupError[] = [];
  const scoped = scope(backups);
  const groups = prunedTogether(backups).filter((group) =>
    group.some((one) => isInScope(scoped, one)),
  );
  await pLimit(GROUPS_AT_ONCE).map(groups, async (group) => {
    const failure = await pruneInto(result, group, backups, options);
    if (failure) errors.push(failure);
  });
  const fatal =
    errors.length === groups.length ? errors[0] : errors.find(({ code }) => code === "INTERRUPTED");
  if (fatal) throw fatal;
  for (const points of [result.kept, result.removed])
    points.sort((a, b) => compareText(a.snapshotTime, b.snapshotTime) || compareText(a.id, b.id));
  return result;
}

export const nothingPruned = (dryRun: boolean): PruneResult => ({
  dryRun,
  kept: [],
  removed: [],
  removedVersions: 0,
  failed: [],
});

/** Prunes one of the groups of `prunedTogether`, and returns why it could not. */
export function pruneInto(
  result: PruneResult,
  group: Catalog[],
  { catalogs, folder }: Backups,
  options: PruneOptions,
): Promise<AzbackupError | undefined> {
  return withSession(options, async (session) => {
    try {
      // Sets that a disk was in earlier are left to a prune of its folder.
      for (const catalog of folder ? [] : group)
        refuseOneOfASet(catalog, newestPoint(catalog), "prune");
      requireSetsReadable(group, catalogs);
      await pruneGroup(session, group, { ...options, folder }, result);
    } catch (error) {
      // Whatever stops the deleting, a file that anyone could have added must not let the locks end.
      const onlyLocks = { ...options, folder, keep: undefined };
      if (options.immutableForMs && !session.signal.aborted)
        await pruneGroup(session, group, onlyLocks, nothingPruned(false)).catch(() => {});
      throw error;
    }
    return undefined;
  }).catch((failure: AzbackupError) => {
    result.failed.push({ backup: group[0]?.store.url ?? "", error: problemOf(failure) });
    return failure;
  });
}

async function pruneGroup(
  session: Session,
  group: Catalog[],
  options: PruneOptions & { folder?: string },
  result: PruneResult,
): Promise<void> {
  const {
    keep = { last: Number.MAX_SAFE_INTEGER },
    dryRun,
    scope = EVERYTHING,
    lockWaitMs,
    immutableForMs,
  } = options;
  // A VM that has changed stores has page blobs beside its vaults.
  if (!group.some(({ store }) => store.abilities.tiersAndLocks))
    for (const { store } of group) requireAble(store.abilities, { immutableForMs });
  const { folder } = options;
  let scoped = scope({ catalogs: group, folder });
  // A disk that has moved between VMs holds points that another job's policy governs.
  const governedIn = (catalog: Catalog) => {
    if (!folder) return catalog.points.filter(({ set }) => (set?.disks ?? 1) === 1);
    return scoped.holds(catalog) ? catalog.points.filter((point) => scoped.covers(point)) : [];
  };
  let keeping = reasonsToKeep(group, keep, options.afterRun);
  const unwantedIn = (catalog: Catalog) =>
    governedIn(catalog).filter((point) => !keeping.reasons.get(point)?.length);

  const hasWork = async (catalog: Catalog) =>
    catalog.untidy ||
    (await catalog.wouldStay(unwantedIn(catalog))).size < unwantedIn(catalog).length;
  const deletes = options.keep && !dryRun && (await Promise.all(group.map(hasWork))).includes(true);
  const prunings: Pruning[] = [];
  for (const listed of group) {
    const store =
      deletes || immutableForMs ? await openStore(session, listed.store.address) : undefined;
    if (deletes && store) prunings.push(await store.beginPrune(lockWaitMs));
    else prunings.push(rehearsal((await store?.read()) ?? listed));
  }
  if (deletes || immutableForMs) {
    const catalogs = prunings.map(({ catalog }) => catalog);
    keeping = reasonsToKeep(catalogs, keep, options.afterRun);
    scoped = scope({ catalogs, folder });
  }
  session.warnOfAll(keeping.warnings);
  // After a run that failed, the set that a restore would take is not each disk's newest point.
  const sets = immutableForMs ? groupIntoSets(prunings.map(({ catalog }) => catalog)) : [];
  const anew = new Set(setsByPoint(lastWholeSets(sets)).keys());
  // First, since a lock that lapses costs more than a point that stays.
  for (const { catalog } of immutableForMs ? prunings : []) {
    const wanted =
      folder && scoped.locks
        ? catalog.points.filter((point) => scoped.locks?.(point, catalog))
        : governedIn(catalog);
    const kept = wanted.filter((point) => keeping.reasons.get(point)?.length);
    const extended = (await catalog.extendLocks?.(kept, options, anew)) ?? 0;
    result.extendedLocks = (result.extendedLocks ?? 0) + extended;
  }
  for (const pruning of prunings) {
    const { store } = pruning.catalog;
    const governed = governedIn(pruning.catalog);
    const { stayed, removedVersions } = await pruning.remove(unwantedIn(pruning.catalog));
    result.removedVersions += removedVersions;
    for (const point of governed) {
      const hold = stayed.get(point);
      const why = [...(keeping.reasons.get(point) ?? []), ...(hold ? [hold.reason] : [])];
      if (hold?.kind === "foreign")
        session.warn(
          "LAYER_HELD",
          `The layer ${point.layer} of ${store.url} stays, since it is ${hold.reason}. ${hold.hint}`,
        );
      if (why.length === 0) result.removed.push({ ...point, backup: store.url });
      else result.kept.push({ ...point, backup: store.url, reasons: why });
    }
  }
}

const rehearsal = (catalog: Catalog): Pruning => ({
  catalog,
  remove: async (points) => ({ stayed: await catalog.wouldStay(points), removedVersions: 0 }),
});

export function refuseOneOfASet(
  { store }: Catalog,
  point: RestorePoint | undefined,
  command: string,
): void {
  if ((point?.set?.disks ?? 1) <= 1) return;
  throw usageError(
    `${store.url} holds one disk of a VM, whose sets are kept or removed whole. Its point ${point?.layer ?? point?.id} says so.`,
    `Give ${command} the folder instead: ${folderOf(store.url)}`,
  );
}

/** Backups that hold sets of one history are pruned together; any other stands alone. */
export function prunedTogether({ catalogs }: Backups): Catalog[][] {
  const setOf = setsByPoint(groupIntoSets(catalogs));
  const historiesOf = ({ points }: Catalog) =>
    points.flatMap((point) => setOf.get(point)?.history ?? []);
  const groups = new Set<Catalog[]>();
  const groupOf = new Map<string, Catalog[]>();
  for (const catalog of catalogs) {
    const joined = new Set(historiesOf(catalog).map((key) => groupOf.get(key) ?? []));
    const group = [...[...joined].flat(), catalog];
    for (const earlier of joined) groups.delete(earlier);
    for (const key of group.flatMap(historiesOf)) groupOf.set(key, group);
    groups.add(group);
  }
  return [...groups];
}
