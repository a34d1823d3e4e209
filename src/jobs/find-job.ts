import { formatResourceId, isVmId } from "../azure/compute/resource-id.ts";
import { usageError } from "../errors.ts";
import { checkOnly, covers, jobOfDisk } from "./fleet.ts";
import { backupKey, type JobFile, type ListedJob } from "./job-file.ts";

/** A job of the file, enabled or not, or one disk of a selector: `<job>/<group>/<disk>`. */
export function findJob(file: JobFile, name: string): ListedJob {
  checkOnly(file, [name], true);
  const job =
    file.jobs.find((one) => one.name === name) ?? file.jobs.find((one) => covers(one, name));
  if (job?.name === name) return job;
  const [group, disk, ...rest] = name.slice(`${job?.name}/`.length).split("/");
  if (!job?.select || !group || !disk || rest.length > 0) {
    throw usageError(
      `There is no job "${name}".`,
      `Name one of its disks as ${job?.name}/<group>/<disk>.`,
    );
  }
  const id = formatResourceId({
    subscription: job.select.subscription,
    group,
    type: "disks",
    name: disk,
  });
  return { ...jobOfDisk(job, id), enabled: job.enabled };
}

/** For a command that deletes, since it covers all that is under a prefix. */
export function requireAloneInFolder(file: JobFile, job: ListedJob): void {
  if (!job.select && !isVmId(job.source)) return;
  const folder = backupKey(job).replace(/\*\.\w+$/, "");
  const other = file.jobs.find((one) => one !== job && backupKey(one).startsWith(folder));
  if (!other) return;
  throw usageError(
    `The backup of the job "${other.name}" lies in the folder of "${job.name}", and would be affected too.`,
    "Give each job a folder of its own, or name the backups one by one.",
  );
}
