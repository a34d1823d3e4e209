// A history as it would be without the points that may be forged.
import {
  arrivalOf,
  byLun,
  firstOf,
  isStranger,
  standingOf,
  type Member,
  type Moment,
} from "./moments.ts";
import { byArrival, rivalsIn, successorsOf, type Sealed } from "./sealers.ts";

type WriterOf = (member: Member) => string | undefined;

/** A set is its first disk's, whose secret seals it. */
function sealedOf(moment: Moment, writerOf: WriterOf): Sealed {
  const first = firstOf(moment);
  const { arrival, sealedSince } = standingOf(first);
  const isFirstDisk = first.point.disk?.lun === undefined || !first.point.set;
  return { arrival, sealer: writerOf(first), sealedSince: isFirstDisk ? sealedSince : undefined };
}

/** Without its late points, and as each writer that may be the true one would see it. */
export function trustedViews<M extends Moment>(all: M[], writerOf: WriterOf): M[][] {
  const punctual = all.filter((moment) => !moment.backdated);
  const isOf = (writer: string) => (member: Member) => writerOf(member) === writer;
  const rivals = [...rivalsIn(all.map((moment) => sealedOf(moment, writerOf)))].map((writer) =>
    all.filter(({ members }) => members.some(isOf(writer))),
  );
  const views = [...liveWriters(all, writerOf).keys()].flatMap((writer) =>
    viewsOf(all, isOf(writer), rivals),
  );
  const differs = (view: M[]) =>
    view.length < all.length || view.some(({ time }, index) => time !== all[index]?.time);
  return [punctual, ...views].filter(differs);
}

/**
 * Each with the moment that its silence counts from. Only what comes in its own backup or its own
 * VM's place counts, since one forged set can join the histories of two VMs.
 */
export function liveWriters<M extends Moment>(
  all: M[],
  writerOf: WriterOf,
): Map<string, M | undefined> {
  const written = all
    .flatMap((moment) =>
      moment.members.map((member) => {
        const { arrival } = standingOf(member);
        const place = member.point.set?.vm;
        return { moment, arrival, sealer: writerOf(member), place, catalog: member.catalog };
      }),
    )
    .sort(byArrival);
  const live = new Map<string, M | undefined>();
  for (const [writer, last] of new Map(written.map((one) => [one.sealer, one]))) {
    if (!writer) continue;
    const successors = successorsOf(
      written.filter(({ place, catalog }) => place === last.place || catalog === last.catalog),
    );
    if (successors.has(writer)) live.set(writer, successors.get(writer)?.moment);
  }
  return live;
}

/** Its own, with each part of what was there before it began that may be all that is true of that. */
function viewsOf<M extends Moment>(
  all: M[],
  isOwn: (member: Member) => boolean,
  rivals: M[][],
): M[][] {
  const own = all.flatMap(({ members }) => members.filter(isOwn));
  // The first disk's secret is the set's.
  const since = standingOf(own.toReversed().sort(byLun)[0] as Member).sealedSince ?? 0;
  const isEarlier = (moment: M) => !moment.members.some(isOwn) && arrivalOf(moment) <= since;
  const earlier = all.filter(
    (one) => isEarlier(one) && !isStranger(one) && one.doubt !== "between",
  );
  const sure = earlier.filter(({ doubt, backdated }) => !doubt && !backdated);
  // The first secret of all has taken over from no other, so the rules go on as they did without one.
  const isSuccessor = earlier.some(({ members }) => members.some((one) => standingOf(one).sealer));
  const inheritances = [
    earlier,
    ...(sure.length < earlier.length ? [sure] : []),
    ...(isSuccessor ? [[]] : []),
    ...rivals.map((some) => some.filter(isEarlier)).filter((some) => some.length > 0),
  ];
  return inheritances
    .map((some) => new Set(some))
    .map((inherited) =>
      all.flatMap((moment) => {
        // A thief can join a set, and claim a time that puts it in another day.
        const time = moment.members.find(isOwn)?.point.snapshotTime;
        return time ? { ...moment, time } : inherited.has(moment) ? moment : [];
      }),
    );
}
