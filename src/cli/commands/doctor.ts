import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { doctor, type DoctorResult } from "../../operations/doctor.ts";
import { EXIT, exitCodeFor } from "../exit-codes.ts";
import { styled, type Line } from "../lines.ts";
import { forEachDisk } from "../per-disk.ts";
import type { Terminal } from "../terminal.ts";

const COLOURS = { ok: "green", warning: "yellow", failed: "red", skipped: "dim" } as const;
const MARGIN = 9;

export async function run(
  [source = "", backup = ""]: string[],
  values: JobValues,
  terminal: Terminal,
): Promise<number> {
  const options = toOptions(values, terminal.options);
  const examine = (disk: string, url: string) => doctor(disk, url, options);
  const { results, document, lines } = await forEachDisk(source, backup, options, examine, render);
  const checks = results.flatMap((result) => result.checks);
  const failure = checks.find(({ status }) => status === "failed");
  const flawless = checks.every(({ status }) => status === "ok");
  terminal[flawless ? "report" : "answer"]({ ok: !failure, ...document }, () => lines);
  return failure ? exitCodeFor(failure.code, terminal.io.signal) : EXIT.done;
}

function render({ checks }: DoctorResult): Line[] {
  return checks.flatMap(({ name, status, message, hint }) => [
    [styled(COLOURS[status], status.padEnd(MARGIN)), name],
    ...[message, hint].flatMap((text) => (text ? " ".repeat(MARGIN + 2) + text : [])),
  ]);
}
