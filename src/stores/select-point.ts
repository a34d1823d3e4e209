import { AzbackupError, usageError } from "../errors.ts";
import type { Warning } from "../options.ts";
import { precisionOf } from "../plan/quantities.ts";
import { compareText, formatTime, someOf } from "../text.ts";
import {
  byAge,
  completedAt,
  firstOf,
  isBackdated,
  isStranger,
  momentOf,
  momentsOf,
  newestOf,
  standingOf,
  type Moment,
} from "./moments.ts";
import { parsePointChoice, type PointChoice } from "./point-choice.ts";
import { clockWarning, isAhead, type RestorePoint } from "./point.ts";
import { putThereBy } from "./sealers.ts";
import type { Catalog } from "./store.ts";

/** How many characters of a set's id are shown. */
export const SHORT_ID = 8;
/** A backup that was due at the time asked for may have started this much later. */
const NEAR_MS = 3_600_000;

/** The moment that a choice stands for, among those of one disk or VM. It says what it passes over. */
export function chooseMoment<M extends Moment>(moments: M[], choice: PointChoice): M | undefined {
  const { limit } = choice;
  const fitting = moments.filter(({ time, members }) =>
    limit === undefined
      ? members.some(({ point }) => choice.fits(point))
      : Date.parse(time) <= limit,
  );
  const punctual = fitting.filter((moment) => !isBackdated(moment));
  const trusted = punctual.length > 0 ? punctual : fitting;
  const latestOf = (some: M[]) => some.toSorted((a, b) => compareText(a.time, b.time)).at(-1);
  const isLatest = !choice.exact && choice.limit === undefined;
  const firstStored = trusted.toSorted((a, b) => completedAt(a) - completedAt(b))[0];
  const chosen = choice.exact ? firstStored : isLatest ? newestOf(fitting) : latestOf(trusted);
  const catalog = chosen?.members[0]?.catalog;
  if (!chosen || !catalog) return undefined;
  if (choice.exact) requireOne(trusted, choice.text);

  const { session, url } = catalog.store;
  const rival = choice.exact
    ? fitting.find((moment) => moment !== chosen)
    : isLatest
      ? fitting.at(-1)
      : latestOf(fitting);
  if (rival && rival !== chosen && (isBackdated(rival) || isStranger(rival) || rival.doubt))
    session.warn(
      "POINT_PASSED_OVER",
      `${doubtAbout(rival)} To use it anyway, pass --point ${nameOf(rival)}.`,
    );
  if (isStranger(chosen) && !choice.exact) refuseStranger(chosen, moments);
  if (isStranger(chosen)) session.warn("LAYER_STRANGER", doubtAbout(chosen));
  else if (isBackdated(chosen))
    session[areAllLateAlike(moments) ? "notice" : "warn"]("POINT_LATE", doubtAbout(chosen));
  const misdated = moments.flatMap(({ members }) => members.filter(({ point }) => point.misdated));
  if (!choice.exact && misdated.length > 0)
    session.warnOfAll([
      clockWarning(
        url,
        misdated.map(({ point }) => point),
      ),
    ]);
  else if (isLatest && isAhead(chosen.time, session.now()))
    session.warnOfAll([fromTheFuture(chosen, url)]);
  const missed = justMissed(moments, chosen, choice);
  if (missed) {
    session.notice(
      "POINT_JUST_MISSED",
      `"${choice.text}" gives the data of ${formatTime(chosen.time)} UTC. The next is of ${formatTime(missed.time)} UTC; for that, pass --point ${missed.id}.`,
    );
  }
  return chosen;
}

const fromTheFuture = ({ id, time }: Moment, url: string): Warning => ({
  code: "CLOCK_WRONG",
  message: `The latest point of ${url}, ${id}, is dated ${formatTime(time)} UTC, which is in the future. If this machine's clock is right, another may have newer data: see azbackup list.`,
});

/** As in a backup that has been moved, where being late singles out none. */
function areAllLateAlike(moments: Moment[]): boolean {
  const writers = moments.map((moment) => putThereBy(standingOf(firstOf(moment))));
  return moments.every(isBackdated) && new Set(writers).size === 1;
}

/** What `--point` takes for it, even where another has its id. */
const nameOf = ({ id, members: [first] }: Moment) =>
  (first?.point.id === id && first.point.layer) || id;

function doubtAbout(moment: Moment): string {
  const [storedAt] = moment.members.flatMap(({ point }) =>
    point.layer ? (point.storedAt ?? []) : point.id,
  );
  const subject = `${nameOf(moment)} claims to be of ${formatTime(moment.time)} UTC, but`;
  if (storedAt && isBackdated(moment))
    return `${subject} Azure stored it only at ${formatTime(storedAt)} UTC: it is a copy, a slow or belated backup, or a forgery.`;
  return `${subject} lacks the seal of ${moment.doubt ? "the VM's other sets" : "this backup's other layers"}, and may be a forgery.`;
}

/** Which of two sealers is the owner cannot be known for sure here, so a person must choose. */
function refuseStranger(chosen: Moment, moments: Moment[]): void {
  const sourceOf = (moment?: Moment) => moment?.members[0]?.point.source;
  const earlier = moments.findLast((other) => !isStranger(other) && other.order <= chosen.order);
  // A backup may have served another disk for a while.
  if (sourceOf(chosen) !== sourceOf(newestOf(moments))) return;
  const before = earlier ? `For the last one before it, pass --point ${earlier.id}. ` : "";
  const hint = `${before}To use it anyway, pass --point ${nameOf(chosen)}.`;
  throw new AzbackupError("POINT_DAMAGED", doubtAbout(chosen), hint, "backup");
}

function justMissed(moments: Moment[], chosen: Moment, { text, limit }: PointChoice) {
  if (limit === undefined) return undefined;
  const nearMs = Math.max(precisionOf(text), Math.min(NEAR_MS, limit - Date.parse(chosen.time)));
  return moments.find((moment) => {
    const afterMs = Date.parse(moment.time) - limit;
    return afterMs > 0 && afterMs < nearMs && moment !== chosen && !isStranger(moment);
  });
}

export const severalSets = (choice: string): AzbackupError =>
  usageError(
    `More than one set's id starts with "${choice}".`,
    "Give more of it; azbackup list --json has the whole ids.",
  );

function requireOne(moments: Moment[], choice: string): void {
  const members = moments.flatMap((moment) => moment.members);
  if (new Set(members.map(({ point }) => point.set?.id)).size > 1) throw severalSets(choice);
  const catalog = members[0]?.catalog;
  const namesakes = members.flatMap((one) => (one.catalog === catalog && one.point.layer) || []);
  if (namesakes.length < 2) return;
  throw new AzbackupError(
    "BACKUP_DAMAGED",
    `Several layers of ${catalog?.store.url} claim to be "${choice}": ${someOf(namesakes.sort())}. azbackup wrote only one.`,
    "Name the layer in --point. The one that Azure stored first is the original.",
    "backup",
  );
}

/** The point with the newest data that fits the choice. */
export function selectPoint(
  catalog: Catalog,
  choice?: string,
  url = catalog.store.url,
): RestorePoint {
  const moments = momentsOf(catalog);
  const point = chooseMoment(moments, parsePointChoice(choice))?.members[0]?.point;
  if (point) return point;
  const [oldest] = moments;
  throw new AzbackupError(
    "POINT_NOT_FOUND",
    oldest
      ? `The backup ${url} has no restore point for "${choice}"; its oldest is from ${formatTime(oldest.time)} UTC.`
      : `The backup ${url} has no restore point yet.`,
    oldest
      ? "azbackup list shows the points. Write a time like 2026-12-01 03:00; a date alone means 00:00 UTC."
      : "Run azbackup backup to make one.",
    "backup",
  );
}

/** `earlier` is the last point or set before it that is not marked. */
export const damagedError = (subject: string, earlier?: { id: string; time: string }) =>
  new AzbackupError(
    "POINT_DAMAGED",
    `${subject} is damaged: it differs from its source, or needs a layer that cannot be used.`,
    earlier
      ? `The last one before it is from ${formatTime(earlier.time)} UTC: pass --point ${earlier.id}. Unless it was verified, it may share the fault. To restore the damaged one anyway, pass --allow-damaged.`
      : "There is no undamaged one before it. To restore it anyway, pass --allow-damaged.",
    "backup",
  );

export function pointDamaged(point: RestorePoint, catalog: Catalog): AzbackupError {
  const moment = momentOf(catalog, point);
  const earlier = momentsOf(catalog).findLast(
    (other) => !other.damaged && byAge(other, moment) < 0,
  );
  return damagedError(`The point ${point.id}`, earlier);
}

export const pointGone = ({ id }: RestorePoint, url: string): AzbackupError =>
  new AzbackupError(
    "POINT_NOT_FOUND",
    `The point ${id} of ${url} has been deleted meanwhile.`,
    "azbackup list shows the points that are left.",
    "backup",
  );
