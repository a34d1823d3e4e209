import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { list, type ListResult } from "../../operations/list.ts";
import { count, formatBytes, formatTime } from "../../text.ts";
import { EXIT } from "../exit-codes.ts";
import { styled, table, type Line } from "../lines.ts";
import { shortNames } from "../short-names.ts";
import type { Terminal } from "../terminal.ts";

export async function run(
  [backup = ""]: string[],
  values: JobValues,
  terminal: Terminal,
): Promise<number> {
  const result = await list(backup, toOptions(values, terminal.options));
  terminal.answer(result, () => render(result));
  return EXIT.done;
}

function render({ points, backups }: ListResult): Line[] {
  const nameOf = shortNames(backups);
  return backups.flatMap((backup, index) => [
    ...(index > 0 ? [""] : []),
    ...(backups.length > 1 ? [styled("cyan", nameOf(backup))] : []),
    ...renderPoints(points.filter((point) => point.backup === backup)),
  ]);
}

function renderPoints(points: ListResult["points"]): Line[] {
  if (points.length === 0) return ["No restore point yet."];
  const rows = points.map((point) => [
    point.id,
    formatTime(point.time),
    formatBytes(point.size),
    formatBytes(point.copiedBytes),
    [point.mode, point.verified && "verified", point.set && `set ${point.set.id}`]
      .filter(Boolean)
      .join(", "),
  ]);
  const added = points.reduce((sum, point) => sum + point.copiedBytes, 0);
  return [
    ...table(["Point", "Time (UTC)", "Size>", "Added>", "Mode"], rows),
    styled("dim", `${count(points.length, "point")}, ${formatBytes(added)} added in all`),
  ];
}
