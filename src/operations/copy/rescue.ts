import { parseOneBackup } from "../../addresses/backup.ts";
import { AzbackupError, hasCode, toAzbackupError, usageError } from "../../errors.ts";
import { addTo } from "../../plan/groups.ts";
import type { Session } from "../../session/session.ts";
import { choosePoint } from "../../stores/choose.ts";
import { openStore } from "../../stores/index.ts";
import type { Member } from "../../stores/moments.ts";
import { datedBy, isAmong, pointKey } from "../../stores/point-source.ts";
import type { RestorePoint } from "../../stores/point.ts";
import type { Catalog } from "../../stores/store.ts";
import type { BackupOptions } from "../backup/run.ts";
import { copyPoint } from "./one-point.ts";
import type { CopyResult } from "./result.ts";

interface Missed {
  point: RestorePoint;
  error: AzbackupError;
  /** Whether the listing had shown it as damaged. */
  expected: boolean;
}

/** Copies backups point by point, and goes on past whatever is wrong with them. */
export class Rescue {
  readonly result: CopyResult = {
    copied: [],
    present: 0,
    skipped: [],
    gone: [],
    problems: [],
    copiedBytes: 0,
    seconds: 0,
  };
  /** The first thing that went wrong, other than a point that was known to be damaged. */
  failure?: AzbackupError;

  constructor(
    private readonly session: Session,
    private readonly options: BackupOptions & { point?: string },
  ) {}

  /** Throws only if the second backup fails, or the first is out of reach altogether. */
  async copyBackup(original: Catalog, to: string): Promise<void> {
    const { session, options } = this;
    const second = await openStore(session, parseOneBackup(to));
    let latest = second;
    if (second.url === original.store.url)
      throw usageError("Both addresses name the same backup.", "Give the copy a name of its own.");
    const copy = (await second.exists()) ? await second.read() : undefined;
    const existing = copy?.points ?? [];
    const copies = new Map<string, Member[]>();
    for (const point of existing)
      if (copy && !point.damaged) addTo(copies, pointKey(point), { catalog: copy, point });
    const known = new Set(original.points.map(({ source }) => source));
    // A history may have changed its source, but another disk's backup is a mistake.
    const newSource =
      options.newSource || existing.slice(-1).every(({ source }) => known.has(source));

    session.warnOfAll(original.warnings);
    const tried = new Set<string>();
    for (let catalog: Catalog | undefined = original; catalog;) {
      const wanted = this.#wantedIn(catalog).filter((point) => !tried.has(pointKey(point)));
      const listedAsDamaged = new Set(wanted.filter(({ damaged }) => damaged));
      const missed: Missed[] = [];
      for (const point of wanted) {
        tried.add(pointKey(point));
        const dated = second.abilities.inAzure ? datedBy(session.now(), catalog, point) : point;
        if (await isAmong(copies.get(pointKey(point)) ?? [], { catalog, point })) {
          this.result.present++;
          continue;
        }
        const made = await copyPoint(session, catalog, { point, dated }, latest, {
          ...options,
          newSource,
        });
        if (made instanceof AzbackupError) {
          latest = second;
          // Otherwise each point in turn would wait for a service that does not answer.
          if (hasCode(made, "UNREACHABLE", "SAS_EXPIRED")) await this.#readAgain(catalog);
          missed.push({ point, error: made, expected: listedAsDamaged.has(point) });
        } else {
          latest = made.store;
          this.result.copied.push({ ...made.result.point, backup: second.url });
          this.result.copiedBytes += made.result.copiedBytes;
        }
      }
      catalog = await this.#account(catalog, missed);
    }
  }

  #wantedIn(catalog: Catalog): RestorePoint[] {
    if (this.options.point === undefined) {
      for (const problem of catalog.problems) this.#note(problem);
      this.failure ??= catalog.hiddenNewest;
      // A layer can claim an earlier commit, and would then get another's id in the copy.
      const arrivalOf = (point: RestorePoint) => catalog.standingOf(point).arrival;
      const { inAzure } = catalog.store.abilities;
      return inAzure
        ? catalog.points.toSorted((a, b) => arrivalOf(a) - arrivalOf(b))
        : catalog.points;
    }
    try {
      return [choosePoint(catalog, this.options.point)];
    } catch (error) {
      const isFault = catalog.problems.length > 0 && !hasCode(error, "USAGE");
      if (!isFault) throw error;
      this.failure ??= toAzbackupError(error);
      return [];
    }
  }

  /** Tells the pruned points from the lost. Returns the new listing, if that took one: it may have more. */
  async #account(catalog: Catalog, missed: Missed[]): Promise<Catalog | undefined> {
    const { session, result } = this;
    const backup = catalog.store.url;
    const mayBeGone = ({ error }: Missed) => hasCode(error, "BACKUP_NOT_FOUND", "FILE_ERROR");
    const now = missed.some(mayBeGone)
      ? await this.#readAgain(catalog).catch(() => void session.signal.throwIfAborted())
      : undefined;
    const left = new Set(now?.points.map(pointKey));
    // A point is also absent from a listing if its file is there and can no longer be read.
    const isGone = (point: RestorePoint, { code }: AzbackupError) =>
      now && !left.has(pointKey(point)) && (code !== "FILE_ERROR" || now.problems.length === 0);
    for (const { point, error, expected } of missed) {
      const subject = `The point ${point.id} of ${backup}`;
      if (isGone(point, error)) {
        session.warn("POINT_GONE", `${subject} was deleted before it could be copied.`);
        result.gone.push({ ...point, backup });
        continue;
      }
      const cause = error.code === "POINT_DAMAGED" ? "It differs from its source." : error.message;
      session.warn("POINT_DAMAGED", `${subject} was not copied. ${cause}`);
      result.skipped.push({ ...point, damaged: true, backup });
      if (!expected) this.failure ??= error;
    }
    return now;
  }

  async #readAgain({ store }: Catalog): Promise<Catalog> {
    return (await openStore(this.session, store.address)).read();
  }

  #note({ code, message, hint }: AzbackupError): void {
    this.session.warn(code, `${message} ${hint}`);
    const { problems } = this.result;
    if (!problems.some((other) => other.message === message)) problems.push({ code, message });
  }
}
