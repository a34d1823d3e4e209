import { isVmId } from "../azure/compute/resource-id.ts";
import { withSession, type Session } from "../azure/session.ts";
import { AzbackupError, hasCode, usageError } from "../errors.ts";
import type { SourceOptions } from "../options.ts";
import { openSource } from "../sources/index.ts";
import type { Source } from "../sources/source.ts";
import { backupsAt, openStore } from "../stores/index.ts";
import type { RestorePoint } from "../stores/point.ts";
import { parsePointChoice, requireOneSet, selectPoint } from "../stores/select-point.ts";
import { lastPointOf, type Catalog } from "../stores/store.ts";
import { refuseOneOfASet } from "./prune.ts";

export interface ForgetOptions extends SourceOptions {
  /** The id of a point, or of a set. */
  point?: string;
  /** The whole backup, or every one under a prefix. */
  all?: boolean;
  /** With `all`: the disk or VM whose snapshots for this backup go too. */
  source?: string;
  lockWaitMs?: number;
  /** Sees what will go. Nothing does unless it returns true. */
  confirm?: (plan: ForgetResult) => boolean | Promise<boolean>;
}

export interface ForgetResult {
  /** False if `confirm` said no. */
  done: boolean;
  points: (RestorePoint & { backup: string })[];
  /** The backups that go as a whole. */
  backups: string[];
  /** The sources whose snapshots go with them. */
  sources: string[];
}

/** Deletes one point or set, pinned or not, or a whole backup. */
export async function forget(backupUrl: string, options: ForgetOptions): Promise<ForgetResult> {
  const { point, all = false, source, confirm = () => true } = options;
  if (all === (point !== undefined))
    throw usageError("It is not clear what to forget.", "Pass either --point <id> or --all.");
  if (!all && source !== undefined) throw usageError("--source goes with --all.", "Leave it out.");
  if (!all && !parsePointChoice(point).exact)
    throw usageError(
      `"${point}" is not the id of a point or a set.`,
      "azbackup list shows the ids.",
    );
  // The question may take long, so nothing is held meanwhile.
  const { plan, perform } = await withSession(options, (session) =>
    all ? planAll(session, backupUrl, options) : planPoint(session, backupUrl, options),
  );
  if (!(await confirm(plan))) return plan;
  await withSession(options, perform);
  return { ...plan, done: true };
}

const listed = ({ store }: Catalog, points: RestorePoint[]) =>
  points.map((point) => ({ ...point, backup: store.url }));

async function planPoint(session: Session, backupUrl: string, options: ForgetOptions) {
  const { fits } = parsePointChoice(options.point);
  const { catalogs, folder } = await backupsAt(session, backupUrl);
  const having = catalogs.filter(({ points }) => points.some(fits));
  const chosen = (having.length > 0 ? having : catalogs.slice(0, 1)).map((catalog) => ({
    catalog,
    point: selectPoint(
      catalog.points,
      having.length > 0 ? catalog.store.url : (folder ?? catalog.store.url),
      options.point,
    ),
  }));
  requireOneSet(
    chosen.map(({ point }, index) => point.set?.id ?? `${index}`),
    options.point,
  );
  const [
    {
      catalog,
      point: { set },
    },
  ] = chosen as [(typeof chosen)[number]];
  if (set && !folder) refuseOneOfASet(catalog, "forget");
  const members = set
    ? catalogs.flatMap((catalog) =>
        catalog.points
          .filter((other) => other.set?.id === set.id)
          .map((point) => ({ catalog, point })),
      )
    : chosen;
  for (const { catalog, point } of members)
    requireGone(await catalog.wouldStay([point], { early: true }));

  const perform = async (later: Session) => {
    const prunings = [];
    for (const { catalog, point } of members) {
      const pruning = await (
        await openStore(later, catalog.store.location)
      ).beginPrune(options.lockWaitMs);
      prunings.push({
        pruning,
        points: pruning.catalog.points.filter(
          ({ id, layer }) => id === point.id && layer === point.layer,
        ),
      });
    }
    for (const { pruning, points } of prunings)
      requireGone((await pruning.remove(points, { early: true })).stayed);
  };
  const points = members.flatMap(({ catalog, point }) => listed(catalog, [point]));
  return { plan: { done: false, points, backups: [], sources: [] }, perform };
}

function requireGone(stayed: Map<RestorePoint, string>): void {
  for (const [{ id }, reason] of stayed) {
    const hint = reason.startsWith("needed")
      ? "Forget the points that build on it first."
      : "Try again once that has ended.";
    throw new AzbackupError(
      "CANNOT_FORGET",
      `The point ${id} must stay: ${reason}.`,
      hint,
      "backup",
    );
  }
}

async function planAll(session: Session, backupUrl: string, options: ForgetOptions) {
  const found = await backupsAt(session, backupUrl);
  const vm =
    options.source !== undefined && isVmId(options.source)
      ? options.source.trim().toLowerCase()
      : undefined;
  if (found.folder && options.source !== undefined && !vm)
    throw usageError(
      "The address is a folder of backups, and --source is one disk.",
      "Name that disk's backup.",
    );
  const catalogs = found.catalogs.filter(({ points }) => !vm || points.at(-1)?.set?.vm === vm);
  if (catalogs.length === 0)
    throw new AzbackupError(
      "BACKUP_NOT_FOUND",
      "There is no backup of that VM at this address.",
      "Check both.",
      "backup",
    );
  const sourceOf = (from: Session, catalog: Catalog) => {
    const text = vm ? catalog.points.at(-1)?.source.replace(/^disk:/, "") : options.source;
    return text === undefined ? undefined : sourceIfThere(from, text, catalog, options);
  };
  const sources = [];
  for (const catalog of catalogs) {
    const source = await sourceOf(session, catalog);
    const last = catalog.points.at(-1);
    if (source?.snapshots) sources.push(source.identity);
    else if (/^(disk|blob|share):/.test(last?.source ?? "")) {
      session.warn(
        "SNAPSHOT_LEFT",
        `The source snapshot ${last?.sourceSnapshot} will be left, and billed.${options.source ? "" : " --source removes it too."}`,
      );
    }
  }

  const perform = async (later: Session) => {
    const removals = [];
    for (const { store } of catalogs)
      removals.push(
        await (await openStore(later, store.location)).beginRemoval(options.lockWaitMs),
      );
    for (const removal of removals) {
      const { catalog, backupId } = removal;
      // First, since only the backup says which snapshots are its own.
      const known = catalog.points.slice(-2).map(({ sourceSnapshot }) => sourceSnapshot);
      if (backupId)
        await (await sourceOf(later, catalog))?.snapshots?.tidy({ backupId, keep: [], known });
      await removal.remove();
    }
  };
  const points = catalogs.flatMap((catalog) => listed(catalog, catalog.points));
  return {
    plan: { done: false, points, backups: catalogs.map(({ store }) => store.url), sources },
    perform,
  };
}

/** A backup is often retired because its disk is gone. */
async function sourceIfThere(
  session: Session,
  text: string,
  catalog: Catalog,
  options: SourceOptions,
): Promise<Source | undefined> {
  try {
    const source = await openSource(session, text, {
      sourceType: options.sourceType,
      snapshotGroup: options.snapshotGroup,
    });
    lastPointOf(catalog, source);
    return source;
  } catch (error) {
    if (hasCode(error, "SOURCE_NOT_FOUND")) return undefined;
    if (!hasCode(error, "DIFFERENT_SOURCE")) throw error;
    throw new AzbackupError(error.code, error.message, "Check both addresses.", "backup");
  }
}
