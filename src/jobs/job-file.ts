import { dirname, resolve } from "node:path";
import { identityOf, isResourceId, isUrl, parseAddress, requireBlob } from "../azure/address.ts";
import { isVmId, parseResourceId } from "../azure/resource-id.ts";
import { AzbackupError, usageError } from "../errors.ts";
import { parsePrefix } from "../operations/pair.ts";
import type { DiskSelector } from "../sources/virtual-machine.ts";
import { parseBackupAddress } from "../store/backup-blob.ts";
import type { Job } from "./job.ts";
import { jobFileSchema, type JobFileData } from "./job-schema.ts";
import type { FLEET, MONITORING, Values } from "./settings.ts";
import { toPolicy } from "./to-options.ts";
import { invalidJobFile, readYamlFile, type Path, type Problem } from "./yaml-file.ts";

/** With `select`, it stands for one job for each matching disk, and `source` is empty. */
export interface ListedJob extends Job {
  select?: DiskSelector;
}

export interface JobFile {
  values: Values<typeof FLEET & typeof MONITORING>;
  jobs: ListedJob[];
}

/** Reads a job file and checks all of it, so that a mistake in the last job stops the first. */
export async function readJobFile(
  file: string,
  env: Record<string, string | undefined>,
): Promise<JobFile> {
  const yaml = await readYamlFile(file);
  const parsed = jobFileSchema(env).safeParse(yaml.data || {});
  if (!parsed.success) {
    const problems = parsed.error.issues.map(({ path, message }) => ({
      line: yaml.lineOf(path),
      message: `${subjectOf(path)} ${message}`,
    }));
    throw invalidJobFile(file, problems);
  }

  // Under cron, the working folder is not where the file is.
  const beside = (path: string | undefined) => path && resolve(dirname(file), path);
  const { jobs: entries, defaults, ...values } = parsed.data;
  const jobs = entries.map((entry) => toJob({ ...defaults, ...entry }, beside));
  const problems = crossCheck(jobs, (index, key) => yaml.lineOf(["jobs", index, key]));
  if (problems.length > 0) throw invalidJobFile(file, problems);
  return { values: { ...values, "metrics-file": beside(values["metrics-file"]) }, jobs };
}

function subjectOf(path: Path): string {
  const last = path.at(-1);
  if (last === undefined) return "The file";
  return typeof last === "number" ? `Job ${last + 1}` : `"${String(last).slice(0, 64)}"`;
}

function toJob(
  { name = "", source, backup = "", select, ...values }: JobFileData["jobs"][number],
  beside: (path: string | undefined) => string | undefined,
): ListedJob {
  const remote = source !== undefined && (isUrl(source) || isResourceId(source));
  return {
    name,
    source: (remote ? source : beside(source)) ?? "",
    backup,
    values: { ...values, "encryption-key-file": beside(values["encryption-key-file"]) },
    select: select && {
      subscription: select.subscription ?? "",
      resourceGroup: select["resource-group"],
      tags: select.tags as Record<string, string> | undefined,
    },
  };
}

/** Equal for two jobs that would write to the same blob or prefix. */
export function backupKey({ source, backup, select }: ListedJob): string {
  return identityOf(select || isVmId(source) ? parsePrefix(backup) : parseBackupAddress(backup));
}

function crossCheck(jobs: ListedJob[], lineOf: (index: number, key: string) => number): Problem[] {
  const problems: Problem[] = [];
  const names = new Map<string, number>();
  const backups = new Map<string, number>();
  jobs.forEach((job, index) => {
    const check = (key: string, test: () => unknown) => {
      try {
        test();
      } catch (error) {
        if (!(error instanceof AzbackupError)) throw error;
        problems.push({ line: lineOf(index, key), message: `${error.message} ${error.hint}` });
      }
    };
    const claim = (key: string, taken: Map<string, number>, value: string) => {
      const other = taken.get(value);
      if (other === undefined) return taken.set(value, index);
      const message = `The job "${job.name}" has the same ${key} as the one on line ${lineOf(other, key)}.`;
      throw usageError(message, "Give each job its own.");
    };
    check("name", () => claim("name", names, job.name));
    check("source", () => checkSource(job));
    check("backup", () => claim("backup", backups, backupKey(job)));
    check("timezone", () => toPolicy(job.values));
  });
  return problems;
}

function checkSource({ name, source, select }: ListedJob): void {
  if (Boolean(source) === Boolean(select)) {
    throw usageError(`The job "${name}" needs either "source" or "select".`, "Give exactly one.");
  }
  if (isUrl(source)) requireBlob(parseAddress(source, "source"));
  if (isResourceId(source)) parseResourceId(source, "source");
}
