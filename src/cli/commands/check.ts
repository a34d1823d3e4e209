import { usageError } from "../../errors.ts";
import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { check } from "../../operations/check.ts";
import { formatDuration, formatTime } from "../../text.ts";
import type { CheckValues } from "../catalogue.ts";
import { stateOf } from "../check-states.ts";
import { EXIT } from "../exit-codes.ts";
import { styled, table } from "../lines.ts";
import { protectionColumn, protectionOf } from "../protection.ts";
import { shortNames } from "../short-names.ts";
import type { Terminal } from "../terminal.ts";

export async function run(
  [backupUrl = ""]: string[],
  values: CheckValues & JobValues,
  terminal: Terminal,
): Promise<number> {
  const maxAgeMs = values["max-age"];
  if (maxAgeMs === undefined) {
    throw usageError("check needs --max-age.", "For a daily backup, pass --max-age 26h.");
  }
  const result = await check(backupUrl, { ...toOptions(values, terminal.options), maxAgeMs });
  const nameOf = shortNames(result.backups.map(({ backup }) => backup));
  const rows = result.backups.map(({ backup, problem, point, ageSeconds = 0 }) => [
    nameOf(backup),
    styled(problem ? "red" : "green", stateOf(problem)),
    point ? formatTime(point.snapshotTime) : "none",
    point ? formatDuration(ageSeconds) : "",
    protectionOf(point),
  ]);
  const { headings, notes } = protectionColumn(result.backups.map(({ point }) => point));
  terminal.report(result, () => [
    ...table(["Backup", "State", "Snapshot (UTC)", "Age>", ...headings], rows),
    ...notes,
  ]);

  // A VM's disks share one problem, which is said once.
  const problems = new Map(result.backups.map(({ problem }) => [problem?.message, problem]));
  for (const problem of problems.values()) if (problem) terminal.complain(problem);
  return result.ok ? EXIT.done : EXIT.no;
}
