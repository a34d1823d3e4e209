import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { list, type ListedPoint, type ListResult } from "../../operations/list.ts";
import { SHORT_ID } from "../../stores/select-point.ts";
import { vmName } from "../../stores/sets.ts";
import { count, formatBytes, formatTime } from "../../text.ts";
import { EXIT } from "../exit-codes.ts";
import { styled, table, type Line, type Span } from "../lines.ts";
import { protectionColumn, protectionOf } from "../protection.ts";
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
  const pointsOf = new Map(backups.map((backup) => [backup, [] as ListedPoint[]]));
  for (const point of points) pointsOf.get(point.backup)?.push(point);
  return [...pointsOf].flatMap(([backup, own], index) => [
    ...(index > 0 ? [""] : []),
    ...(backups.length > 1 ? [styled("cyan", nameOf(backup))] : []),
    ...renderPoints(own),
  ]);
}

function renderPoints(points: ListedPoint[]): Line[] {
  if (points.length === 0) return ["No restore point yet."];
  const rows = points.map((point) => [
    point.id,
    formatTime(point.snapshotTime),
    formatBytes(point.size),
    formatBytes(point.copiedBytes),
    notesOn(point),
    protectionOf(point),
  ]);
  const protection = protectionColumn(points);
  const damaged = points.filter((point) => point.damaged).length;
  const vms = new Set(points.flatMap(({ set }) => (set ? vmName(set.vm) : [])));
  const totals = [
    count(points.length, "point"),
    vms.size > 0 && `of the VM ${[...vms].join(" and ")}`,
    damaged > 0 && `(${damaged} damaged)`,
  ];
  return [
    ...table(["Point", "Snapshot (UTC)", "Size>", "Copied>", "Mode", ...protection.headings], rows),
    ...protection.notes,
    styled("dim", totals.filter(Boolean).join(" ")),
  ];
}

function notesOn({ mode, verified, damaged, set, partialSet }: ListedPoint): Span {
  const ofSet = set && `${partialSet ? "partial " : ""}set ${set.id.slice(0, SHORT_ID)}`;
  const text = [mode, verified && "verified", ofSet, damaged && "damaged"]
    .filter(Boolean)
    .join(", ");
  return damaged || partialSet ? styled(damaged ? "red" : "yellow", text) : text;
}
