import { parseBackup } from "../addresses/backup.ts";
import type { CommonOptions } from "../options.ts";
import { withSession, type Session } from "../session/session.ts";
import { backupsAt, backupsBeside } from "../stores/index.ts";
import { momentsOf, type Member } from "../stores/moments.ts";
import { nameOfPoint, type RestorePoint } from "../stores/point.ts";
import { signsOfForgery } from "../stores/set-doubts.ts";
import { groupIntoSets, setsByPoint } from "../stores/sets.ts";
import type { Catalog } from "../stores/store.ts";
import { vmOfSet, type VmInFolder } from "../stores/vm-history.ts";

export interface ListedPoint extends RestorePoint {
  /** The URL of the backup that holds it. */
  backup: string;
  /** For a point of a set, in the listing of a folder. */
  vm?: VmInFolder;
  /** Set if its set lacks a disk, so that a restore of the VM passes over it. */
  partialSet?: true;
}

export interface ListResult {
  /** Oldest data first. That is by `snapshotTime`, unless a clock has gone back. */
  points: ListedPoint[];
  /** Every backup covered, even one without points. */
  backups: string[];
}

/** The restore points of one backup, or of every backup under a container or prefix. */
export function list(backupUrl: string, options: CommonOptions = {}): Promise<ListResult> {
  return withSession(options, async (session) => {
    const { catalogs, folder } = await backupsAt(session, parseBackup(backupUrl));
    for (const { code, message, hint } of catalogs.flatMap(({ problems }) => problems))
      session.warn(code, `${message} ${hint}`);
    session.warnOfAll(catalogs.flatMap(({ warnings }) => warnings));
    const sets = groupIntoSets(folder ? catalogs : await withItsSets(session, catalogs));
    const setOf = setsByPoint(sets);
    session.warnOfAll(signsOfForgery(sets));
    const keyOf = ({ catalog, point }: Member) => `${catalog.store.url} ${nameOfPoint(point)}`;
    const partial = new Set(
      sets.flatMap(({ complete, members }) => (complete ? [] : members.map(keyOf))),
    );
    const points = momentsOf(...catalogs)
      .flatMap(({ members }) => members)
      .map((member): ListedPoint => ({
        ...member.point,
        backup: member.catalog.store.url,
        ...(setOf.has(member.point) && { vm: vmOfSet(setOf.get(member.point)) }),
        ...(partial.has(keyOf(member)) && { partialSet: true }),
      }));
    return { points, backups: catalogs.map(({ store }) => store.url) };
  });
}

/** Only the backups beside one disk's show whether its sets are whole. */
async function withItsSets(session: Session, [catalog]: Catalog[]): Promise<Catalog[]> {
  if (!catalog?.points.some(({ set }) => (set?.disks ?? 1) > 1)) return [];
  try {
    return await backupsBeside(session, catalog.store);
  } catch {
    session.signal.throwIfAborted();
    session.notice(
      "SETS_UNKNOWN",
      "The other backups in its folder cannot be read, so partial sets are not marked.",
    );
    return [];
  }
}
