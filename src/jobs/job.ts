import { setMaxListeners } from "node:events";
import { childUrl, isUrl } from "../azure/address.ts";
import { isVmId } from "../azure/resource-id.ts";
import { AzbackupError, toAzbackupError, type ErrorCode } from "../errors.ts";
import { backup, backupVm, type VmBackupResult } from "../operations/backup.ts";
import type { BackupOptions, BackupResult } from "../operations/backup-run.ts";
import { parsePrefix } from "../operations/pair.ts";
import { prune, type PruneResult } from "../operations/prune.ts";
import type { CommonOptions } from "../options.ts";
import { runHook, type Hook } from "./hooks.ts";
import type { JobValues } from "./settings.ts";
import { toOptions, toPolicy } from "./to-options.ts";

export interface Job {
  name: string;
  source: string;
  backup: string;
  values: JobValues;
}

export interface JobOutcome {
  name: string;
  /** For a disk that a selector found: the name of that job. */
  selectedBy?: string;
  ok: boolean;
  seconds: number;
  copiedBytes: number;
  /** The restore points that the job's backups hold now, if it got far enough to know. */
  points?: number;
  /** Present if the backup succeeded, even when pruning then failed. */
  result?: BackupResult | VmBackupResult;
  pruned?: PruneResult;
  error?: { code: ErrorCode; message: string; hint: string };
}

export const disksOf = (result: JobOutcome["result"]): BackupResult[] =>
  result ? ("disks" in result ? result.disks : [result]) : [];

export function failedOutcome(name: string, failure: unknown): JobOutcome {
  const { code, message, hint } = toAzbackupError(failure);
  return { name, ok: false, seconds: 0, copiedBytes: 0, error: { code, message, hint } };
}

/** Backs up with the job's hooks and, only after success, prunes. It never throws. */
export async function performJob(job: Job, base: CommonOptions): Promise<JobOutcome> {
  const startedAt = performance.now();
  // Every disk listens to it, and past ten Node prints a warning, which cron would mail.
  if (base.signal) setMaxListeners(0, base.signal);
  let outcome: JobOutcome = { name: job.name, ok: true, seconds: 0, copiedBytes: 0 };
  let result: JobOutcome["result"];
  let pruned: PruneResult | undefined;
  try {
    const keep = toPolicy(job.values);
    const options = { ...toOptions(job.values, base), ...hooksOf(job, base) };
    const vm = isVmId(job.source) ? job.source.trim().toLowerCase() : undefined;
    result = await (vm ? backupVm : backup)(job.source, job.backup, options);
    if (keep) {
      const location = vm ? childUrl(parsePrefix(job.backup), "") : job.backup;
      pruned = await prune(location, { ...options, keep, onlyVm: vm }).catch(explainLateFailure);
    }
  } catch (error) {
    outcome = failedOutcome(job.name, error);
  }
  const total = (pick: (disk: BackupResult) => number) =>
    disksOf(result).reduce((sum, disk) => sum + pick(disk), 0);
  return {
    ...outcome,
    seconds: Math.round(performance.now() - startedAt) / 1000,
    copiedBytes: total((disk) => disk.copiedBytes),
    points: pruned?.kept.length ?? (result && total((disk) => disk.points)),
    result,
    pruned,
  };
}

function explainLateFailure(failure: unknown): never {
  const { code, message, hint, side } = toAzbackupError(failure);
  throw new AzbackupError(code, `The point was made, but pruning failed. ${message}`, hint, side);
}

/** Where a URL is, without its SAS. */
export const withoutSecrets = (address: string): string =>
  isUrl(address)
    ? address
        .trim()
        .replace(/\?.*/s, "")
        .replace(/\/\/[^/]*@/, "//")
    : address;

function hooksOf(
  job: Job,
  base: CommonOptions,
): Pick<BackupOptions, "beforeSnapshot" | "afterSnapshot"> {
  const env = {
    ...(base.env ?? process.env),
    AZBACKUP_JOB: job.name,
    AZBACKUP_SOURCE: withoutSecrets(job.source),
    AZBACKUP_BACKUP: withoutSecrets(job.backup),
  };
  const hook = (name: Hook["name"]) => {
    const command = job.values[name];
    if (command === undefined) return undefined;
    return (signal?: AbortSignal) =>
      runHook({ name, command, env, signal, timeoutMs: job.values["hook-timeout"] });
  };
  return { beforeSnapshot: hook("before-snapshot"), afterSnapshot: hook("after-snapshot") };
}
