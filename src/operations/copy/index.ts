import { addressIn, nameUnder, parseBackup, suffixOf } from "../../addresses/backup.ts";
import { AzbackupError, restated } from "../../errors.ts";
import type { CommonOptions, StoreKind } from "../../options.ts";
import { withSession } from "../../session/session.ts";
import { backupsNamedBy } from "../../stores/choose.ts";
import { backupsAt } from "../../stores/index.ts";
import { parsePointChoice } from "../../stores/point-choice.ts";
import type { RunOptions } from "../../stores/run-options.ts";
import { signsOfForgery } from "../../stores/set-doubts.ts";
import { groupIntoSets } from "../../stores/sets.ts";
import type { Catalog, Store } from "../../stores/store.ts";
import { Rescue } from "./rescue.ts";
import type { CopyResult } from "./result.ts";

export type { CopyResult };

export interface CopyOptions extends CommonOptions, Omit<RunOptions, "mode" | "keep"> {
  /** Copy only this point or set. */
  point?: string;
  /** For a folder of backups, the kind that the copies are. Default: the kind that each is. */
  store?: StoreKind;
}

/**
 * Brings over the points that the second backup lacks. Both may be folders of backups. If it finds new
 * damage in the first, it rejects, but only after it has copied every sound point.
 */
export async function copy(
  from: string,
  to: string,
  options: CopyOptions = {},
): Promise<CopyResult> {
  const { result, failure } = await copyWhatIsSound(from, to, options);
  if (failure) throw failure;
  return result;
}

/** As `copy`, but new damage does not take the place of the result. */
export function copyWhatIsSound(
  from: string,
  to: string,
  options: CopyOptions,
): Promise<{ result: CopyResult; failure?: AzbackupError }> {
  return withSession(options, async (session) => {
    parsePointChoice(options.point);
    const { catalogs, folder } = await backupsAt(session, parseBackup(from));
    const rescue = new Rescue(session, options);
    if (folder) session.warnOfAll(signsOfForgery(groupIntoSets(catalogs)));
    // Each is let go of after its turn, with the indexes and blocks that it has cached.
    const waiting = concerned(catalogs.splice(0), options.point).sort(byBeginning);
    for (let catalog; (catalog = waiting.shift());) {
      const target = folder ? addressIn(to, nameOfCopy(catalog.store, folder, options.store)) : to;
      await rescue.copyBackup(catalog, target);
    }
    const failure = rescue.failure && session.fail(withOutcome(rescue.failure));
    return { result: { ...rescue.result, seconds: session.seconds }, failure };
  });
}

/** So that a vault which a thief has added does not seem, in the copy, to have begun its VM's history. */
const byBeginning = (a: Catalog, b: Catalog) =>
  (a.begunAt ?? Infinity) - (b.begunAt ?? Infinity) || 0;

/** The backups that have the point or set that is named, or whose damage may hide a disk of it. */
function concerned(catalogs: Catalog[], choice: string | undefined): Catalog[] {
  const named = backupsNamedBy(catalogs, choice);
  const found = named.flatMap(({ points }) => points.filter(parsePointChoice(choice).fits));
  const lacksDisk = found.some(({ set }) => set && set.disks > found.length);
  return catalogs.filter((one) => named.includes(one) || (lacksDisk && one.problems.length > 0));
}

function nameOfCopy({ url }: Store, folder: string, kind: StoreKind | undefined): string {
  const name = nameUnder(folder, url);
  return kind ? name.replace(/(\.vhd|\.vault)?$/, suffixOf(kind)) : name;
}

const withOutcome = (error: AzbackupError) =>
  restated(error, { hint: `${error.hint} Running copy again tries only what is missing.` });
