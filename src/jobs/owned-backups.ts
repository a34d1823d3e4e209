// Starts from the backups, and never asks Azure what a selector matches today. So a VM that has gone,
// moved or lost its tag is still looked after.
import { folderOf, nameUnder } from "../addresses/backup.ts";
import { usageError } from "../errors.ts";
import { prunedTogether } from "../operations/prune.ts";
import { isInScope, type Scope } from "../stores/scope.ts";
import { groupIntoSets } from "../stores/sets.ts";
import type { Backups, Catalog } from "../stores/store.ts";
import { isUnreadable } from "../stores/unreadable.ts";
import { scopeOfSelector } from "./find-job.ts";
import type { FleetOptions } from "./fleet.ts";
import type { JobFile, ListedJob } from "./job-file.ts";
import { withinJob, type Job } from "./job.ts";
import { backupKey, backupsOfJob, coversSeveral } from "./layout.ts";
import { selectedJobOf } from "./selected.ts";
import { inShard } from "./shard.ts";

/** The backups of one VM or disk, under the name that `run` gives its job. */
export interface Owned {
  name: string;
  /** Empty if they cannot be read. */
  source: string;
  group: Catalog[];
}

export interface JobBackups {
  /** Those that `only` and `shard` leave. */
  owned: Owned[];
  /** Whether it has none, in any shard. */
  isEmpty: boolean;
  /** Those in its folder that no job of the file would look after. */
  strays: Catalog[];
  scope: Scope;
}

/** Sorts out what `withBackupsOf` has found in a job's folder. */
export function sortOutBackups(
  file: JobFile,
  job: ListedJob,
  backups: Backups,
  { only, shard }: Pick<FleetOptions, "only" | "shard">,
): JobBackups {
  const scope = job.select ? scopeOfSelector(file, job) : backupsOfJob(job).scope;
  const { groups, strays } = sortOut(file, job, backups, scope);
  const all = groups.map((group) => ({ group, ...ownerOf(job, group, backups) }));
  const owned = narrowed(job, all, only).filter(({ name }) => inShard(name, shard));
  return { owned, isEmpty: groups.length === 0, strays, scope };
}

/** The job's own backups, and those in its folder that no job of the file would look after. */
function sortOut(file: JobFile, job: ListedJob, backups: Backups, scope: Scope) {
  const scoped = scope(backups);
  const folder = folderOf(backupKey(job));
  const inner = file.jobs.filter((other) => other !== job && backupKey(other).startsWith(folder));
  const isAnothers = ({ store: { address } }: Catalog) =>
    inner.some((other) => {
      const key = backupKey(other);
      if (!coversSeveral(other)) return address.identity === key;
      return folderOf(key) !== folder && address.identity.startsWith(folderOf(key));
    });
  // One that cannot be read may be the job's own, so it must fail and not be passed over.
  const isOwn = (catalog: Catalog) =>
    isInScope(scoped, catalog) || (isUnreadable(catalog) && !isAnothers(catalog));
  return {
    groups: prunedTogether(backups).filter((group) => group.some(isOwn)),
    strays: backups.catalogs.filter(
      (catalog) => catalog.points.length > 0 && !isOwn(catalog) && !isAnothers(catalog),
    ),
  };
}

/** A VM that has moved lies in two folders. It goes by its newest name, so that one shard has both. */
function ownerOf(job: ListedJob, group: Catalog[], { folder = "" }: Backups) {
  const newest = groupIntoSets(group).at(-1)?.members ?? [];
  const candidates = [...newest.map(({ catalog }) => catalog), ...group];
  const path = nameUnder(folder, group[0]?.store.url ?? "");
  const unknown = { name: withinJob(job.name, path), source: "" };
  if (folder && group.every(isUnreadable)) return unknown;
  const owner: Job | undefined = job.select
    ? candidates.map((catalog) => selectedJobOf(job, catalog)).find(Boolean)
    : job;
  const { name, source } = owner ?? unknown;
  return { name, source };
}

/** `--only` may name single VMs or disks of a selector. */
function narrowed(job: ListedJob, all: Owned[], only?: string[]): Owned[] {
  if (!only || only.includes(job.name)) return all;
  return [...new Set(only.map((name) => name.toLowerCase()))]
    .filter((name) => name.startsWith(`${job.name.toLowerCase()}/`))
    .flatMap((name) => {
      const found = all.filter((one) => one.name.toLowerCase() === name);
      if (found.length > 0) return found;
      // It may have moved since, or a forged set may say so.
      const isNamed = (catalog: Catalog) =>
        selectedJobOf(job, catalog)?.name.toLowerCase() === name;
      const former = job.select ? all.filter(({ group }) => group.some(isNamed)) : [];
      if (former.length > 0) return former;
      throw usageError(`"${name}" has no backup.`, `See azbackup list --job ${job.name}.`);
    });
}
