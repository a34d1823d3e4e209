import pLimit from "p-limit";
import { parseBackup } from "../addresses/backup.ts";
import { sasEnding } from "../azure/auth/sas-ending.ts";
import { answered } from "../azure/http/service-error.ts";
import { usageError } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import { describeConsistency, likelyCause, type Consistency } from "../plan/consistency.ts";
import { withSession, type Session } from "../session/session.ts";
import { followsUnusualChange } from "../stores/changed.ts";
import { backupsAt } from "../stores/index.ts";
import { momentOf, newestPoint } from "../stores/moments.ts";
import { isAhead, type RestorePoint } from "../stores/point.ts";
import { signsOfForgery } from "../stores/set-doubts.ts";
import { groupIntoSets, newestWholeSets, setsByPoint, type SetOfPoints } from "../stores/sets.ts";
import type { Catalog } from "../stores/store.ts";
import { nameOfVm, vmName, vmOfSet, type VmInFolder } from "../stores/vm-history.ts";
import { formatDuration } from "../text.ts";

export interface CheckOptions extends CommonOptions {
  maxAgeMs: number;
  /** @internal Sees each backup, while it can still be read. */
  onCatalog?: (catalog: Catalog) => Promise<void>;
}

export interface CheckProblem {
  /** `STALE`, `POINT_DAMAGED`, `SET_INCOMPLETE`, `UNREADABLE`, `NOT_LOCKED`, `NOT_CONSISTENT` or `BACKUP_DAMAGED`. Later releases may add more. */
  code: string;
  message: string;
  hint: string;
}

export interface CheckedBackup {
  backup: string;
  /** Set if the disk was judged as one of a VM's. */
  vm?: VmInFolder;
  ok: boolean;
  /** The one that `restore` would pick, and the age of its data. Missing if there is none. */
  point?: RestorePoint;
  ageSeconds?: number;
  problem?: CheckProblem;
  /** Set if the disk is no longer in its VM, so that its age does not count. */
  leftVm?: true;
}

export interface CheckResult {
  ok: boolean;
  backups: CheckedBackup[];
}

const READS_AT_ONCE = 16;
const MOST_FAULTS = 5;
const FIND_OUT = "See why its job fails or does not run; azbackup doctor can help.";

/** Whether a restore of every backup at this address would deliver sound, recent data. */
export function check(backupUrl: string, options: CheckOptions): Promise<CheckResult> {
  return withSession(options, async (session) => {
    const { maxAgeMs } = options;
    if (maxAgeMs === undefined) throw usageError("No age is given.", "Pass maxAgeMs.");
    const { catalogs, folder } = await backupsAt(session, parseBackup(backupUrl));
    const checked = await checkCatalogs(session, catalogs, {
      maxAgeMs,
      together: folder !== undefined,
    });
    // With no job to say what is wanted, only a failure of VSS counts, which nothing else would show.
    const backups = checked.map((one) =>
      one.ok && one.point?.missedConsistency === "application" && !one.leftVm
        ? {
            ...one,
            ok: false,
            problem: notConsistent(
              one.vm ? `the VM ${vmName(one.vm.id)}` : one.backup,
              one.point,
              "application",
            ),
          }
        : one,
    );
    await pLimit(READS_AT_ONCE).map(catalogs, async (catalog) => options.onCatalog?.(catalog));
    return { ok: backups.every(({ ok }) => ok), backups };
  });
}

/** `together` judges a VM's disks by their sets. Alone, a disk restores from its own newest point. */
export async function checkCatalogs(
  session: Session,
  catalogs: Catalog[],
  { maxAgeMs, together }: { maxAgeMs: number; together: boolean },
): Promise<CheckedBackup[]> {
  const clock = { now: session.now(), maxAgeMs };
  const wholeSets = () => {
    const sets = together ? groupIntoSets(catalogs) : [];
    return { sets, setOf: setsByPoint(sets), newestWhole: newestWholeSets(sets) };
  };
  const listed = wholeSets();
  const unreadable = await pLimit(READS_AT_ONCE).map(catalogs, (catalog) =>
    tryReading(catalog, judge(catalog, listed, clock)),
  );
  // Reading may have shown a point to be damaged.
  const read = wholeSets();
  session.warnOfAll(signsOfForgery(read.sets));
  return catalogs.map((catalog, index) => {
    const checked = judge(catalog, read, clock);
    const problem = unreadable[index] ?? faultsIn(catalog) ?? checked.problem;
    session.warnOfAll(catalog.warnings);
    if (checked.point && !checked.leftVm)
      session.warnOfAll(followsUnusualChange(catalog, checked.point));
    const ending = sasEnding(session, catalog.store.address.url);
    if (ending) session.warn("SAS_ENDING", `${ending.message} ${ending.hint}`);
    return { ...checked, ok: !problem, problem };
  });
}

/** A listing works even when the right to read, or the key to the data, is gone. */
async function tryReading(
  catalog: Catalog,
  { ok, point }: CheckedBackup,
): Promise<CheckProblem | undefined> {
  try {
    if (ok && point) await catalog.tryReading(point);
    return undefined;
  } catch (error) {
    if (!answered(error, 401, 403, 409)) throw error;
    return { code: "UNREADABLE", message: error.message, hint: error.hint };
  }
}

function faultsIn(catalog: Catalog): CheckProblem | undefined {
  const problems = [...catalog.problems, ...(catalog.tampering ? [catalog.tampering] : [])];
  const joined = (texts: string[]) => [...new Set(texts)].join(" ");
  const shown = problems.slice(0, MOST_FAULTS);
  const more =
    problems.length > shown.length
      ? [`${problems.length - shown.length} more layers cannot be used.`]
      : [];
  return (
    shown[0] && {
      code: shown[0].code,
      message: joined([...shown.map(({ message }) => message), ...more]),
      hint: joined(shown.map(({ hint }) => hint)),
    }
  );
}

interface Sets {
  setOf: Map<RestorePoint, SetOfPoints>;
  newestWhole: Map<string, SetOfPoints | undefined>;
}

function judge(
  catalog: Catalog,
  { setOf, newestWhole }: Sets,
  { now, maxAgeMs }: { now: number; maxAgeMs: number },
): CheckedBackup {
  const backup = catalog.store.url;
  const newest = newestPoint(catalog);
  if (!newest) return { backup, ok: false, problem: stale(backup, "it has no point") };

  const ageOf = (time: string) => Math.max(0, now - Date.parse(time));
  const old = (time: string) => `${formatDuration(ageOf(time) / 1000)} old`;
  const vm = vmOfSet(setOf.get(newest));
  const set = newestWhole.get(setOf.get(newest)?.history ?? "");
  const member = set?.members.find((one) => one.catalog === catalog);
  const point = member?.point ?? newest;
  const ageSeconds = Math.round(ageOf(point.snapshotTime) / 1000);
  if (set && !member && set.order > momentOf(catalog, newest).order)
    return { backup, vm, ok: true, point, ageSeconds, leftVm: true };

  const name = newest.set && nameOfVm(newest.set);
  // The same words for each of its disks, so that they are said once.
  const staleVm = (): CheckProblem => {
    const state = set
      ? `its newest set with every disk is ${old(set.time)}`
      : "none of its sets has every disk";
    return {
      code: "STALE",
      message: `The VM ${name} has no recent backup to restore: ${state}.`,
      hint: FIND_OUT,
    };
  };
  let problem: CheckProblem | undefined;
  const damaged = [newest, point].find((each) => each.damaged);
  if (damaged) {
    problem = {
      code: "POINT_DAMAGED",
      message: `The backup ${backup} is damaged: its point ${damaged.id} differs from its source.`,
      hint: "Run its backup again, which compares everything and makes a sound point.",
    };
  } else if (vm && set?.damaged) {
    problem = {
      code: "POINT_DAMAGED",
      message: `The VM ${name} has no sound backup to restore: its newest whole set has a damaged point.`,
      hint: "Back up the whole VM again.",
    };
  } else if (isAhead(newest.snapshotTime, now)) {
    const state = "its newest point is dated in the future, so its age is unknown";
    problem = { ...stale(backup, state), hint: "Set the clock, and run its backup again." };
  } else if (ageOf(newest.snapshotTime) > maxAgeMs) {
    problem = vm ? staleVm() : stale(backup, `its newest point is ${old(newest.snapshotTime)}`);
    if (newest.misdated) problem.hint = "Set the clock, and run its backup again.";
  } else if (vm && (!set || ageOf(set.time) > maxAgeMs)) {
    problem = { ...staleVm(), code: set?.id === newest.set?.id ? "STALE" : "SET_INCOMPLETE" };
  }
  return { backup, vm, ok: !problem, point, ageSeconds, problem };
}

export const notConsistent = (
  name: string,
  { consistency }: RestorePoint,
  wanted: Consistency,
): CheckProblem => ({
  code: "NOT_CONSISTENT",
  message: `The newest point of ${name} is ${describeConsistency(consistency)}, and not ${describeConsistency(wanted)}.`,
  hint: `${likelyCause(consistency)} Then back it up again.`,
});

const stale = (backup: string, state: string): CheckProblem => ({
  code: "STALE",
  message: `The backup ${backup} is stale: ${state}.`,
  hint: FIND_OUT,
});
