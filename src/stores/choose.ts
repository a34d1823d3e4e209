import type { BackupAddress } from "../addresses/backup.ts";
import type { Image } from "../copy/image.ts";
import { AzbackupError, restated, usageError } from "../errors.ts";
import type { Session } from "../session/session.ts";
import { formatTime } from "../text.ts";
import { chooseSet, setDamaged, type SetChoice } from "./choose-set.ts";
import { byLun, type Member } from "./moments.ts";
import { parsePointChoice } from "./point-choice.ts";
import type { RestorePoint } from "./point.ts";
import { pointDamaged, selectPoint } from "./select-point.ts";
import { doubtAboutHistory, doubtAboutSet } from "./set-doubts.ts";
import { groupIntoSets, type SetOfPoints } from "./sets.ts";
import type { Backups, Catalog, ImageOptions } from "./store.ts";
import { requireSetsReadable } from "./unreadable.ts";

/** What to open: one backup's point or, in a folder, a VM's set, with the OS disk first. */
export function chooseOne(
  session: Session,
  { catalogs, folder }: Backups,
  choice: SetChoice & ImageOptions,
): Member[] {
  if (folder !== undefined) return chooseUsableSet(session, catalogs, choice).members;
  if (choice.vm !== undefined) {
    throw usageError(
      "--vm chooses among the VMs in a folder, and this address is one disk's backup.",
      "Leave it out, or give the address of the folder.",
    );
  }
  return catalogs.map((catalog) => ({ catalog, point: choosePoint(catalog, choice.point) }));
}

/** For a verb that works on each backup: those that have the point or set that is named, if any has. */
export function backupsNamedBy(catalogs: Catalog[], choice: string | undefined): Catalog[] {
  const { exact, fits } = parsePointChoice(choice);
  const having = catalogs.filter(({ points }) => exact && points.some(fits));
  return having.length > 0 ? having : catalogs;
}

/** Checks the choice before any request. A URL may name its point with `snapshot=`. */
export function pointNamed({ url }: BackupAddress, given: string | undefined): string | undefined {
  const choice = given ?? url?.snapshot;
  if (url?.snapshot && choice !== url.snapshot)
    throw usageError(`Two points are named: ${url.snapshot} and ${given}.`, "Name only one.");
  parsePointChoice(choice);
  return choice;
}

/** The point that a choice names. A file that cannot be read must not make an older one pass for the latest. */
export function choosePoint(catalog: Catalog, choice: string | undefined): RestorePoint {
  requireNoneHidden([catalog], choice);
  return selectPoint(catalog, choice);
}

export function requireNoneHidden(catalogs: Catalog[], choice: string | undefined): void {
  const hidden = catalogs.find(({ hiddenNewest }) => hiddenNewest)?.hiddenNewest;
  if (!hidden || parsePointChoice(choice).exact) return;
  const hint = `${hidden.hint} To restore an earlier point, give its id in --point.`;
  throw restated(hidden, { message: `${hidden.message} It may hold the newest point.`, hint });
}

/** Opens a point for reading, unless it is damaged and that is not allowed. */
export async function openPoint(
  session: Session,
  catalog: Catalog,
  point: RestorePoint,
  options: ImageOptions,
): Promise<Image> {
  const fault = await catalog.tryReading(point);
  if (point.damaged && !options.allowDamaged) {
    const { hint } = pointDamaged(point, catalog);
    throw fault
      ? new AzbackupError("POINT_DAMAGED", fault.message, `${fault.hint} ${hint}`, "backup")
      : pointDamaged(point, catalog);
  }
  const image = await catalog.image(point, options);
  if (point.damaged)
    session.warn("POINT_DAMAGED", `The point ${point.id} is damaged, and differs from its source.`);
  return image;
}

/** The set that a choice names, with the OS disk first and then the data disks by LUN. */
export function chooseUsableSet(
  session: Session,
  catalogs: Catalog[],
  options: SetChoice & ImageOptions,
): SetOfPoints {
  const sets = groupIntoSets(catalogs);
  const { set, passedOver } = chooseSet(sets, options);
  if (passedOver) requireSetsReadable(catalogs, catalogs);
  const own = set.members.map(({ catalog }) => catalog);
  requireNoneHidden(own, options.point);
  if (set.damaged && !options.allowDamaged) throw setDamaged(set, sets);
  session.warnOfAll(set.doubt ? doubtAboutSet(set) : doubtAboutHistory(set, sets));
  const time = `${formatTime(set.time)} UTC`;
  if (passedOver)
    session.warn("SET_INCOMPLETE", `A newer set lacks a disk; restoring that of ${time}.`);
  const newerAlone = own.some(({ points }) =>
    points.some((point) => !point.set && point.snapshotTime > set.time),
  );
  if (options.point === undefined && newerAlone) {
    session.warn(
      "NEWER_POINTS",
      `The newest set is of ${time}, but some of its disks have newer points of their own. To use one, give that disk's backup.`,
    );
  }
  return { ...set, members: set.members.toSorted(byLun) };
}
