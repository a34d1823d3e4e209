import type { Warning } from "../options.ts";
import { clockDoubts } from "../plan/clock.ts";
import { applyPolicy, periodsBegun, type RetentionPolicy } from "../plan/retention.ts";
import { formatTime } from "../text.ts";
import { lastUsual } from "./changed.ts";
import { isReplacedBy } from "./identity.ts";
import {
  byAge,
  completedAt,
  isStranger,
  momentOf,
  momentsOf,
  standingOf,
  writerOf,
  type Member,
  type Moment,
} from "./moments.ts";
import { isAhead, type RestorePoint } from "./point.ts";
import { byArrival, witnessesIn } from "./sealers.ts";
import { inArrival } from "./set-doubts.ts";
import { byHistory, groupIntoSets, setsByPoint, type SetOfPoints } from "./sets.ts";
import type { Catalog } from "./store.ts";
import { liveWriters, trustedViews } from "./trusted-views.ts";

/** What the rules count: a set, or a point that is in none. */
interface Entry extends Moment {
  /** Whether it can be restored as it was taken, and has its own time. */
  sound: boolean;
  /** Of the entries in one period, the one with the lowest stays. */
  rank: number;
  /** So does the one that Azure stored first, since a forger can claim any time and number. */
  storedAt?: number;
}

type Keep = (moment: Moment, reasons: string[]) => void;

export interface Keeping {
  /** Why each point stays. One that has no reason goes. */
  reasons: Map<RestorePoint, string[]>;
  warnings: Warning[];
}

/** Where it is in doubt which points are true, or when they were made, each reading keeps its own. */
export function reasonsToKeep(
  catalogs: Catalog[],
  policy: RetentionPolicy,
  afterRun = false,
): Keeping {
  const reasons = new Reasons();
  const sets = groupIntoSets(catalogs);
  const ofVms = [...byHistory(sets).values()];
  const histories = [
    ...ofVms.map((own) => own.map((set, index) => entryOf(set, isWhole(set), index))),
    ...catalogs.map(pointsAlone),
  ];
  for (const history of histories) applyRules(history, policy, reasons.keep);

  const setOf = setsByPoint(sets);
  const wholeOf = (moment: Moment) => setOf.get(moment.members[0]?.point as RestorePoint) ?? moment;
  for (const catalog of catalogs) {
    // The next run builds on the one committed last, whatever the age of its data.
    const committed = catalog.points.map((point) => momentOf(catalog, point));
    for (const moment of committed) {
      const pin = moment.members[0]?.point.pin;
      if (pin) reasons.keep(wholeOf(moment), [`pinned: ${pin}`]);
    }
    const newest = [committed, committed.toSorted(byAge)]
      .flatMap((order) => [order, ...trustedViews(order, sealerInVault)])
      .flatMap((view) => [view.at(-1), view.findLast(({ damaged }) => !damaged)]);
    for (const moment of newest)
      if (moment && !reasons.has(moment)) reasons.keep(wholeOf(moment), ["newest"]);
    // A run must not delete the point that its own warning has just named.
    const named = afterRun && catalog.points.at(-1)?.unusual && lastUsual(catalog.points);
    if (named) reasons.keep(wholeOf(momentOf(catalog, named)), ["last before an unusual change"]);
  }

  for (const view of histories.flatMap((history) => trustedViews(history, writerOf)))
    applyRules(view, policy, reasons.inDoubt("other points may be false"));
  for (const history of histories) keepThePresent(history, policy, reasons);
  const warnings = histories.flatMap((history) => keepForClocks(history, policy, reasons));
  for (const catalog of catalogs) keepWitnessesIn(catalog, reasons);
  for (const history of ofVms) keepWitnessesOf(history, reasons);
  return { reasons: reasons.byPoint, warnings };
}

/** A set that a thief may have completed takes no whole one's place. Its seal shows that, if it has one. */
const isWhole = (set: SetOfPoints) =>
  set.complete &&
  set.doubt !== "mixed" &&
  (set.members.every((member) => standingOf(member).setSealer) || !isStranger(set));

const sealerInVault = (member: Member) => standingOf(member).sealer;

/** Keeps the points without which the sealers of the others could no longer be judged. */
function keepWitnessesIn(catalog: Catalog, reasons: Reasons): void {
  const moments = catalog.points.map((point) => momentOf(catalog, point));
  const sealed = moments.map((moment) => ({ ...standingOf(moment.members[0] as Member), moment }));
  for (const { moment } of witnessesIn(sealed.sort(byArrival)))
    reasons.inDoubt("forget the stranger first")(moment, ["shows up a stranger"]);
  keepSuccessors(liveWriters(moments, sealerInVault), reasons);
}

/** Even if the rules drop the set in doubt, since a lock or a later layer can keep it. */
function keepWitnessesOf(history: SetOfPoints[], reasons: Reasons): void {
  const sealed = inArrival(history);
  const witnesses = witnessesIn(sealed);
  // Otherwise a later writer could come to pass for the founder.
  const [oldest, ...later] = sealed.filter(({ set, isAside }) => set.complete && !isAside);
  if (
    oldest &&
    later.some(({ set, sealer }) => set.doubt === "passing" && sealer !== oldest.sealer)
  )
    witnesses.push(later.findLast(({ sealer }) => sealer === oldest.sealer) ?? oldest);
  for (const { set } of witnesses)
    reasons.inDoubt("forget that set first")(set, ["shows up a set in doubt"]);
  keepSuccessors(liveWriters(history, writerOf), reasons);
}

function keepSuccessors(live: Map<string, Moment | undefined>, reasons: Reasons): void {
  for (const next of live.values())
    if (next) reasons.inDoubt("for five weeks")(next, ["first after another seal"]);
}

class Reasons {
  readonly byPoint = new Map<RestorePoint, string[]>();

  readonly keep: Keep = ({ members }, why) => {
    for (const { point } of why.length > 0 ? members : [])
      this.byPoint.set(point, [...new Set([...(this.byPoint.get(point) ?? []), ...why])]);
  };

  has({ members }: Moment): boolean {
    return members.every(({ point }) => this.byPoint.has(point));
  }

  /** Gives its reasons only where nothing else keeps a point. */
  inDoubt(doubt: string): Keep {
    return (moment, why) =>
      why.length > 0 && !this.has(moment) && this.keep(moment, [...why, doubt]);
  }
}

/** Nothing may show that a point from the future is misdated, and yet it must push out no other. */
function keepThePresent(history: Entry[], policy: RetentionPolicy, reasons: Reasons): void {
  const now = history[0]?.members[0]?.catalog.store.session.now() ?? 0;
  const present = history.filter(({ time }) => !isAhead(time, now));
  if (present.length < history.length)
    applyRules(present, policy, reasons.inDoubt("a clock may be wrong"));
}

function keepForClocks(history: Entry[], policy: RetentionPolicy, reasons: Reasons): Warning[] {
  const byTime = { ...policy, last: 0 };
  const mayBeMisdated = ({ catalog, point }: Member) =>
    !catalog.store.abilities.inAzure || point.misdated;
  if (!goesByTime(policy) || !history.some(({ members }) => members.some(mayBeMisdated))) return [];
  const runs = history.map(({ time, members }) => ({
    time: Date.parse(time),
    turn: Math.max(...members.map((member) => standingOf(member).turn ?? 0)),
  }));
  const { histories, held, step } = clockDoubts(runs, policy);
  const entriesAt = (indexes: number[]) => indexes.flatMap((index) => history[index] ?? []);
  const keep = reasons.inDoubt("a clock may be wrong");
  for (const reading of histories) applyRules(entriesAt(reading), byTime, keep);
  for (const entry of entriesAt(held)) keep(entry, ["recent"]);
  const [before, after] = step === undefined ? [] : entriesAt([step - 1, step]);
  return before && after ? [clockStep(before, after)] : [];
}

const goesByTime = ({ hourly, daily, weekly, monthly, yearly, withinMs }: RetentionPolicy) =>
  [hourly, daily, weekly, monthly, yearly, withinMs].some(Boolean);

const clockStep = (before: Moment, after: Moment): Warning => ({
  code: "CLOCK_WRONG",
  message: `In ${after.members[0]?.catalog.store.url}, a point of ${formatTime(after.time)} UTC follows one of ${formatTime(before.time)} UTC. A clock may be wrong, so the rules keep more than usual. Check the clock, and forget any point whose time is wrong.`,
});

const isLayerInAzure = ({ catalog, point }: Member) =>
  point.layer && catalog.store.abilities.inAzure;

const entryOf = (moment: Moment, complete: boolean, turn: number): Entry => ({
  ...moment,
  sound: complete && !moment.damaged && !moment.members.some(({ point }) => point.originalTime),
  rank: moment.members.some(({ catalog }) => catalog.store.abilities.keeps === "first")
    ? turn
    : -turn,
  storedAt: moment.members.some(isLayerInAzure) ? completedAt(moment) : undefined,
});

/** Those that are in no set. */
function pointsAlone(catalog: Catalog): Entry[] {
  // The first is the one committed first, so that no backdated point can take its place.
  const committed = new Map(catalog.points.map((point, index) => [point, index]));
  return momentsOf(catalog).flatMap((moment, index) => {
    const point = moment.members[0]?.point as RestorePoint;
    const turn = catalog.store.abilities.keeps === "first" ? (committed.get(point) ?? 0) : index;
    return point.set ? [] : entryOf(moment, true, turn);
  });
}

/** `history` is in the order of age, which `last` goes by. The other rules go by the times. */
function applyRules(history: Entry[], policy: RetentionPolicy, keepAlways: Keep): void {
  const kept = new Set<Moment>();
  const keep: Keep = (moment, why) => {
    if (why.length > 0) kept.add(moment);
    keepAlways(moment, why);
  };
  const sound = history.filter((entry) => entry.sound);
  // Twice, so that a partial set or a damaged point never takes the place of a sound one.
  for (const entries of sound.length < history.length ? [history, sound] : [history]) {
    for (const entry of policy.last ? entries.slice(-policy.last) : []) keep(entry, ["last"]);
    const series = entries.toSorted((a, b) => Date.parse(a.time) - Date.parse(b.time));
    const times = series.map(({ time }) => Date.parse(time));
    const orders = [series.map(({ rank }) => rank)];
    // Azure's times are whole seconds, so the rank settles a tie.
    if (series.some(({ storedAt }) => storedAt))
      orders.push(series.map(({ storedAt = 0, rank }) => storedAt + rank / 1000));
    for (const ranks of orders) {
      const verdicts = applyPolicy(times, { ...policy, last: 0 }, (index) => ranks[index] ?? 0);
      series.forEach((entry, index) => keep(entry, verdicts[index] ?? []));
    }
    for (const entry of lastOfTheReplaced(entries, [...kept], policy))
      keepAlways(entry, ["last before it was replaced"]);
  }
}

/** The last state of a lost VM or disk stays while the rules keep its day, or their shortest period. */
function lastOfTheReplaced(history: Moment[], kept: Moment[], policy: RetentionPolicy): Moment[] {
  const period = (["daily", "weekly", "monthly", "yearly"] as const).find((one) => policy[one]);
  const sharePeriod = (a: Moment, b: Moment) =>
    !periodsBegun(Date.parse(a.time), Date.parse(b.time), policy.timezone).includes(
      period ?? "daily",
    );
  return history.filter((moment, index) => {
    const next = history[index + 1];
    return next && isReplacedBy(moment, next) && kept.some((other) => sharePeriod(moment, other));
  });
}
