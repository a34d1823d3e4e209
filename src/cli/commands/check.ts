import { usageError } from "../../errors.ts";
import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { check } from "../../operations/check.ts";
import { formatDuration, formatTime } from "../../text.ts";
import type { CheckValues } from "../catalogue.ts";
import { EXIT } from "../exit-codes.ts";
import { styled, table } from "../lines.ts";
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
  const rows = result.backups.map(({ backup, ok, point, ageSeconds = 0 }) => [
    nameOf(backup),
    ok ? styled("green", "ok") : styled("red", "stale"),
    point ? formatTime(point.time) : "none",
    point ? formatDuration(ageSeconds) : "",
  ]);
  terminal.report(result, () => table(["Backup", "State", "Newest point (UTC)", "Age>"], rows));

  for (const { backup, ageSeconds } of result.backups.filter(({ ok }) => !ok)) {
    const state =
      ageSeconds === undefined
        ? "it has no point"
        : `its newest point is ${formatDuration(ageSeconds)} old`;
    const hint = "See why its job fails or does not run; azbackup doctor can help.";
    terminal.complain({ code: "STALE", message: `The backup ${backup} is stale: ${state}.`, hint });
  }
  return result.ok ? EXIT.done : EXIT.no;
}
