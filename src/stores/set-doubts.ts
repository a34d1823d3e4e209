// Anyone who can add files can begin a backup beside a VM's, so its sets are judged as a vault's layers are.
import type { Warning } from "../options.ts";
import { formatTime, someOf } from "../text.ts";
import {
  arrivalOf,
  byAge,
  completedAt,
  firstOf,
  newestOf,
  standingOf,
  writerOf,
  type Doubt,
} from "./moments.ts";
import { LATE_MS } from "./point.ts";
import { byArrival, founderOf, judgeOfLateness, strangersIn, type Sealed } from "./sealers.ts";
import { vmName, type RecordedSet, type SetOfPoints } from "./vm-history.ts";

/** A set as the rules for sealers see it. */
export interface SealedSet<S> extends Sealed {
  set: S;
  /** Its first disk's backup, whose secret seals it. */
  home: string;
}

/** Azure's times are whole seconds, and a copy can begin several backups in one. */
const byFirstSeal = (a: Sealed, b: Sealed) =>
  byArrival(a, b) || (a.sealedSince ?? Infinity) - (b.sealedSince ?? Infinity) || 0;

export function inArrival<S extends RecordedSet>(history: S[]): SealedSet<S>[] {
  // One that lacks its OS disk says nothing of when its writer was there.
  const telling = history.filter(
    (set) => set.complete || firstOf(set).point.disk?.lun === undefined,
  );
  const all = telling.map((set) => {
    const first = firstOf(set);
    const { sealedSince, copier, isAside } = standingOf(first);
    const seal =
      set.doubt === "mixed" || isAside
        ? { sealer: undefined }
        : { sealer: writerOf(first), sealedSince, copier };
    return { set, home: first.catalog.store.url, arrival: arrivalOf(set), isAside, ...seal };
  });
  let sealedSoFar = 0;
  // Sets without a seal count as one writer's only while no sealed one comes between them.
  return all.sort(byFirstSeal).map((one) => {
    if (one.sealer) sealedSoFar++;
    return { ...one, sealer: one.sealer ?? `${one.home} ${sealedSoFar}` };
  });
}

/** Marks the whole sets that may be forged. Page blobs have no seals, so a history of only those is believed. */
export function judged<S extends RecordedSet>(history: S[]): S[] {
  if (!history.some(({ members }) => members.some(({ point }) => point.layer))) return history;
  const all = inArrival(history);
  const strangers = strangersIn(all);
  const whole = all.filter(({ set }) => set.complete);
  const latenessOf = judgeOfLateness(whole, strangers);
  const founder = founderOf(whole);
  const believed = whole.filter((one) => !strangers.has(one));
  const newest = newestOf(believed.map(({ set }) => set).sort(byAge));
  const current = believed.find(({ set }) => set === newest);
  // In the backup of today's OS disk, a new seal is far more often a lost snapshot than a thief.
  const isPassing = ({ sealer, home }: SealedSet<S>) =>
    sealer !== founder?.sealer && sealer !== current?.sealer && home !== current?.home;

  const verdicts = new Map<S, S>();
  for (const one of whole) {
    const { set } = one;
    const claimed = Math.min(...set.members.map(({ point }) => Date.parse(point.snapshotTime)));
    const isBackdated =
      completedAt(set) - claimed > LATE_MS && latenessOf(one, claimed) === "backdated";
    const doubt = strangers.has(one) ? "between" : isPassing(one) ? "passing" : undefined;
    verdicts.set(set, {
      ...set,
      backdated: set.backdated || isBackdated,
      doubt: set.doubt ?? doubt,
    });
  }
  return history.map((set) => verdicts.get(set) ?? set);
}

const EXPLANATIONS: Record<Doubt, string> = {
  mixed: "has disks that were not sealed together. Unless you copied or put back one by itself",
  between:
    "lacks the seal of the VM's sets before and after it. Unless the VM had another OS disk or job for a while",
  passing:
    "has neither the seal of the VM's first set nor that of its newest. Unless the VM has had another OS disk since",
};

export function doubtAboutSet({
  id,
  time,
  members,
  doubt,
}: Pick<RecordedSet, "id" | "time" | "members" | "doubt">): Warning[] {
  if (!doubt) return [];
  const backups = someOf(members.map(({ catalog }) => catalog.store.url));
  const message = `The set ${id} of ${formatTime(time)} UTC, in ${backups}, ${EXPLANATIONS[doubt]}, it is a forgery: use another set, and revoke the credentials that can write there.`;
  return [{ code: "SET_IN_DOUBT", message }];
}

/** Earlier releases recorded no vmId, so for their sets the OS disk tells. */
function areOfOneMachine(a: SetOfPoints, b: SetOfPoints): boolean {
  const vmId = a.recorded.machine?.vmId;
  return firstOf(a).catalog === firstOf(b).catalog || (!!vmId && vmId === b.recorded.machine?.vmId);
}

/** A set that is alone in its folder, or under its VM's name, has no true one to be held against. */
export function doubtAboutHistory(set: SetOfPoints, all: SetOfPoints[]): Warning[] {
  const isOwn = ({ history }: SetOfPoints) => history === set.history;
  const paths = new Set(all.filter(isOwn).map(({ recorded }) => recorded.vm));
  const isRival = (one: SetOfPoints) =>
    !isOwn(one) && (one.vm === set.vm || paths.has(one.recorded.vm));
  // One forged set can also join a namesake's history to the VM's.
  const today = all.filter((one) => isOwn(one) && one.recorded.vm === set.vm && !one.doubt);
  const isLinked = today.some((one) => one === set || areOfOneMachine(one, set));
  const other =
    all.find(isRival) ?? (isLinked || !firstOf(set).point.layer ? undefined : today.at(-1));
  const [here, there] = [set, other].map((one) => one && firstOf(one).catalog.store.url);
  if (!there) return [];
  const message = `The set ${set.id} is in ${here}, but ${there} has another history of the VM ${vmName(set.vm)}. Unless you made both, one is a forgery. To choose the other, give its folder, or a set's id in --point.`;
  return [{ code: "SET_IN_DOUBT", message }];
}

const MOST_NAMED = 3;

/** Of the newest sets that show signs of a thief. One that is merely `passing` shows none. */
export const signsOfForgery = (sets: RecordedSet[]): Warning[] =>
  sets
    .filter(({ doubt }) => doubt && doubt !== "passing")
    .slice(-MOST_NAMED)
    .flatMap(doubtAboutSet);
