import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { verify, type VerifyResult } from "../../operations/verify.ts";
import { formatBytes, formatDuration } from "../../text.ts";
import type { VerifyValues } from "../catalogue.ts";
import { EXIT } from "../exit-codes.ts";
import { styled, table, type Line } from "../lines.ts";
import { forEachDisk } from "../per-disk.ts";
import type { Terminal } from "../terminal.ts";

export async function run(
  [source = "", backup = ""]: string[],
  values: VerifyValues & JobValues,
  terminal: Terminal,
): Promise<number> {
  const options = { ...toOptions(values, terminal.options), sample: values.sample };
  const verifyOne = (disk: string, url: string) => verify(disk, url, options);
  const { results, document, lines } = await forEachDisk(
    source,
    backup,
    options,
    verifyOne,
    render,
  );
  const ok = results.every((result) => result.ok);
  terminal[ok ? "report" : "answer"]({ ok, ...document }, () => lines);
  if (ok) return EXIT.done;
  terminal.complain({
    code: "VERIFY_MISMATCH",
    message: "The backup's latest point differs from the source.",
    hint: "Run its backup again with --mode compare --verify, which rewrites what differs and makes a new point. For a VM's disk, back up the whole VM.",
  });
  return EXIT.no;
}

function render({
  ok,
  point,
  method,
  checkedBytes,
  differingBytes,
  ranges,
  seconds,
}: VerifyResult): Line[] {
  const how = method === "checksum" ? "by checksums, without a download" : "by reading";
  const effort = [
    `checked ${formatBytes(checkedBytes)} ${how} `,
    styled("dim", `(${formatDuration(seconds)})`),
  ];
  if (ok) return [[styled("green", "Verified"), ` point ${point.id}`], effort];
  if (differingBytes === 0) {
    return [[styled("red", "Damaged"), ` point ${point.id}, as an earlier verify found`], effort];
  }
  const rows = ranges.map(({ start, end }) => [`${start}`, `${end}`, formatBytes(end - start)]);
  return [
    [styled("red", "Mismatch"), ` in point ${point.id}, within ${formatBytes(differingBytes)}`],
    effort,
    ...table(["Start>", "End>", "Length>"], rows),
  ];
}
