import { folderOf } from "../addresses/backup.ts";
import { addTo } from "../plan/groups.ts";
import { compareText } from "../text.ts";
import { byAge, firstOf, newestOf, standingOf, writerOf, type Member } from "./moments.ts";
import { LATE_MS, type PointSet } from "./point.ts";
import { byArrival } from "./sealers.ts";
import { judged } from "./set-doubts.ts";
import type { Catalog } from "./store.ts";
import { liveWriters } from "./trusted-views.ts";
import { withHistories, type RecordedSet, type SetOfPoints } from "./vm-history.ts";

export { vmName, type SetOfPoints } from "./vm-history.ts";

/** Oldest first. A point that claims a place in a set which is taken gets a set of its own. */
export function groupIntoSets(catalogs: Catalog[]): SetOfPoints[] {
  const all = catalogs
    .flatMap((catalog) => catalog.points.map((point) => ({ catalog, point })))
    .sort((a, b) => byArrival(standingOf(a), standingOf(b)));
  const claimants = new Map<string, Member[][]>();
  for (const member of all) {
    const { set } = member.point;
    // A set's members lie side by side, so the same set in another folder is a copy.
    if (set)
      addTo(claimants, `${set.id} ${set.vm} ${folderOf(member.catalog.store.url)}`, [member]);
  }
  // Those that were sealed together first, so that no other can take a true one's place.
  const groups = [...claimants.values()].flatMap((some) =>
    joined(joined(some, haveOneSeal), haveOneTime),
  );
  const histories = byHistory(withHistories(groups.map(setOf)));
  return [...histories.values()].flatMap(judged).sort(byAge);
}

const recordedIn = ([first]: Member[]) => first?.point.set as PointSet;

function joined(parts: Member[][], fit: (a: Member, b: Member) => boolean): Member[][] {
  const groups: Member[][] = [];
  for (const part of parts) {
    const open = groups.find(
      (group) =>
        recordedIn(group).disks === recordedIn(part).disks &&
        group.length + part.length <= recordedIn(group).disks &&
        group.every((a) => part.every((b) => a.catalog !== b.catalog && fit(a, b))),
    );
    if (open) open.push(...part);
    else groups.push([...part]);
  }
  return groups;
}

const haveOneSeal = (a: Member, b: Member) =>
  standingOf(a).setSealer === standingOf(b).setSealer && !a.point.layer === !b.point.layer;

/** A disk that was copied or put back by itself has lost its set's seal, but not its time. */
const haveOneTime = (a: Member, b: Member) =>
  Math.abs(Date.parse(a.point.snapshotTime) - Date.parse(b.point.snapshotTime)) <= LATE_MS;

function setOf(members: Member[]): RecordedSet {
  const recorded = recordedIn(members);
  const isMixed = members.some((one) => !haveOneSeal(one, members[0] as Member));
  members.sort((a, b) => compareText(a.point.snapshotTime, b.point.snapshotTime));
  const first = members.find((member) => !standingOf(member).late) ?? members[0];
  const time = first?.point.snapshotTime ?? "";
  // A disk that has joined the VM since a clock went back knows nothing of that.
  const shifts = members.map((one) => standingOf(one).order - Date.parse(one.point.snapshotTime));
  return {
    id: recorded.id,
    recorded,
    time,
    order: Math.min(
      Date.parse(time) + Math.max(...shifts),
      Math.max(...members.map((one) => standingOf(one).order)),
    ),
    backdated: members.some((member) => standingOf(member).late === "backdated"),
    complete: members.length >= recorded.disks,
    damaged: members.some(({ point }) => point.damaged),
    members,
    doubt: isMixed ? "mixed" : undefined,
  };
}

export function byHistory(sets: SetOfPoints[]): Map<string, SetOfPoints[]> {
  const histories = new Map<string, SetOfPoints[]>();
  for (const set of sets) addTo(histories, set.history, set);
  return histories;
}

export const setsByPoint = (sets: SetOfPoints[]) =>
  new Map(sets.flatMap((set) => set.members.map(({ point }) => [point, set])));

/** The set that `latest` stands for, by its `history`. */
export function newestWholeSets(sets: SetOfPoints[]): Map<string, SetOfPoints | undefined> {
  const whole = byHistory(sets.filter(({ complete }) => complete));
  return new Map([...whole].map(([history, own]) => [history, newestOf(own)]));
}

/** Those, and the newest of each writer that may be the true one, since the very newest may be forged. */
export function lastWholeSets(sets: SetOfPoints[]): SetOfPoints[] {
  const ofWriters = [...byHistory(sets).values()].flatMap((history) =>
    [...liveWriters(history, writerOf).keys()].map((writer) =>
      history.findLast(
        (set) => set.complete && set.doubt !== "mixed" && writerOf(firstOf(set)) === writer,
      ),
    ),
  );
  return [...newestWholeSets(sets).values(), ...ofWriters].filter((set) => set !== undefined);
}
