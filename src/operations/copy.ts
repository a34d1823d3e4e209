import { withSession, type Session } from "../azure/session.ts";
import { isUrl } from "../azure/storage/address.ts";
import { usageError } from "../errors.ts";
import type { CommonOptions, StoreKind, Warning } from "../options.ts";
import { addressIn, suffixOf } from "../stores/addresses.ts";
import { backupsAt, openStore } from "../stores/index.ts";
import { pointKey, sourceOfPoint } from "../stores/point-source.ts";
import type { RestorePoint } from "../stores/point.ts";
import { parsePointChoice, selectPoint } from "../stores/select-point.ts";
import type { RunOptions, Store } from "../stores/store.ts";
import { choosePoint } from "../stores/usable-point.ts";
import { BackupRun } from "./backup-run.ts";

export interface CopyOptions extends CommonOptions, Omit<RunOptions, "mode" | "keep"> {
  /** Copy only this point or set. */
  point?: string;
  /** For a folder of backups, the kind that the copies are. Default: the kind that each is. */
  store?: StoreKind;
}

export interface CopyResult {
  /** The new points. `backup` is the URL of the backup that holds each. */
  copied: (RestorePoint & { backup: string })[];
  /** How many the second had already. */
  present: number;
  /** Damaged points, which are not copied. */
  skipped: (RestorePoint & { backup: string })[];
  /** Layers that cannot be used, each of which may be a point that is not copied. */
  problems: Warning[];
  copiedBytes: number;
  seconds: number;
}

/** Brings over the points that the second backup lacks. Both may be folders of backups. */
export function copy(from: string, to: string, options: CopyOptions = {}): Promise<CopyResult> {
  return withSession(options, async (session) => {
    const { exact, fits } = parsePointChoice(options.point);
    const { catalogs, folder } = await backupsAt(session, from);
    const result: CopyResult = {
      copied: [],
      present: 0,
      skipped: [],
      problems: [],
      copiedBytes: 0,
      seconds: 0,
    };
    const named = folder && exact ? catalogs.filter(({ points }) => points.some(fits)) : catalogs;
    for (const catalog of named.length > 0 ? named : catalogs) {
      const target = folder ? addressIn(to, nameOfCopy(catalog.store, folder, options.store)) : to;
      await copyOne(session, catalog.store.location, target, options, result);
    }
    return { ...result, seconds: session.seconds };
  });
}

function nameOfCopy({ url }: Store, folder: string, kind: StoreKind | undefined): string {
  const name = isUrl(url) ? decodeURIComponent(url.slice(folder.length)) : url.slice(folder.length);
  return kind ? name.replace(/(\.vhd|\.vault)?$/, suffixOf(kind)) : name;
}

async function copyOne(
  outer: Session,
  from: string,
  to: string,
  options: CopyOptions,
  result: CopyResult,
): Promise<void> {
  const [original, second] = [
    await (await openStore(outer, from)).read(),
    await openStore(outer, to),
  ];
  if (second.url === original.store.url)
    throw usageError("Both addresses name the same backup.", "Give the copy a name of its own.");
  for (const { code, message, hint } of options.point === undefined ? original.problems : []) {
    outer.warn(code, `${message} ${hint}`);
    result.problems.push({ code, message });
  }
  if (options.point === undefined && original.hiddenNewest) throw original.hiddenNewest;
  const existing = (await second.exists()) ? (await second.read()).points : [];
  const has = new Set(existing.filter(({ damaged }) => !damaged).map(pointKey));
  const known = new Set(original.points.map(({ source }) => source));
  // A history may have changed its source, but another disk's backup is a mistake.
  const newSource =
    options.newSource || existing.slice(-1).every(({ source }) => known.has(source));

  for (const point of options.point === undefined
    ? original.points
    : [choosePoint(original, options.point)]) {
    if (has.has(pointKey(point))) {
      result.present++;
    } else if (point.damaged) {
      outer.warn("POINT_DAMAGED", `The point ${point.id} is damaged, and was not copied.`);
      result.skipped.push({ ...point, backup: original.store.url });
    } else {
      const made = await withSession({ ...options, ...outer.inheritance }, async (session) => {
        const catalog = await (await openStore(session, from)).read();
        const source = await sourceOfPoint(
          catalog,
          selectPoint(catalog.points, catalog.store.url, point.layer ?? point.id),
        );
        const store = await openStore(session, to);
        store.requireFits(source);
        const run = await BackupRun.begin(session, { source, store }, { ...options, newSource });
        await run.takeSnapshot();
        await run.copy();
        return run.commit({ id: point.id, time: point.time, set: point.set, pin: point.pin });
      });
      result.copied.push({ ...made.point, backup: second.url });
      result.copiedBytes += made.copiedBytes;
    }
  }
}
