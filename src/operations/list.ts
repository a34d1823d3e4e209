import { isPrefix, parseAddress, sibling, type Address } from "../azure/storage/address.ts";
import { withSession, type Session } from "../azure/session.ts";
import { hasCode } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import { openBackupLocation } from "../stores/page-blob/backup-blob.ts";
import { readCatalogsUnder, requireCatalog, type Catalog } from "../stores/page-blob/catalog.ts";
import type { RestorePoint } from "../stores/page-blob/format.ts";
import { bySnapshotTime } from "../stores/select-point.ts";
import { folderOf, groupIntoSets } from "../stores/sets.ts";

export interface ListedPoint extends RestorePoint {
  /** The URL of the backup that holds it. */
  backup: string;
  /** Set if its set lacks a disk, so that a restore of the VM passes over it. */
  partialSet?: true;
}

export interface ListResult {
  /** By `snapshotTime`, oldest first. */
  points: ListedPoint[];
  /** Every backup covered, even one without points. */
  backups: string[];
}

/** The restore points of one backup, or of every backup under a container or prefix. */
export function list(backupUrl: string, options: CommonOptions = {}): Promise<ListResult> {
  return withSession(options, async (session) => {
    const { catalogs, prefix } = await catalogsAt(session, backupUrl);
    const sets = groupIntoSets(prefix ? catalogs : await withItsSets(catalogs));
    const partial = new Set(sets.filter(({ complete }) => !complete).map(({ id }) => id));
    const points = catalogs.flatMap(({ blob, points }) =>
      points.map(({ point }): ListedPoint => ({
        ...point,
        backup: blob.displayUrl,
        ...(partial.has(point.set?.id ?? "") && { partialSet: true }),
      })),
    );
    return {
      points: points.sort(bySnapshotTime),
      backups: catalogs.map(({ blob }) => blob.displayUrl),
    };
  });
}

/** Only the backups beside one disk's show whether its sets are whole. */
async function withItsSets([catalog]: Catalog[]): Promise<Catalog[]> {
  if (!catalog?.points.some(({ point }) => (point.set?.disks ?? 1) > 1)) return [];
  const { session } = catalog.blob;
  return readCatalogsUnder(catalog.blob.sibling(folderOf(catalog))).catch(() => {
    session.signal.throwIfAborted();
    session.notice(
      "SETS_UNKNOWN",
      "The other backups in its folder cannot be read, so partial sets are not marked.",
    );
    return [];
  });
}

/** The backup at an address or, with `prefix`, those under it. A folder needs no closing slash. */
export async function catalogsAt(
  session: Session,
  backupUrl: string,
): Promise<{ catalogs: Catalog[]; prefix?: Address }> {
  const address = parseAddress(backupUrl, "backup");
  const location = (await openBackupLocation(session, address)).at();
  if (isPrefix(address)) return { catalogs: await readCatalogsUnder(location), prefix: address };
  try {
    return { catalogs: [await requireCatalog(location)] };
  } catch (error) {
    if (!hasCode(error, "BACKUP_NOT_FOUND", "NOT_A_BACKUP") || /\.vhd$/i.test(address.name))
      throw error;
    const prefix = sibling(address, `${address.name}/`);
    const catalogs = await readCatalogsUnder(location.sibling(prefix.name)).catch(
      (other: unknown) => {
        throw hasCode(other, "BACKUP_NOT_FOUND") ? error : other;
      },
    );
    return { catalogs, prefix };
  }
}

/** Whether an address stands for several backups. */
export async function namesAFolder(backupUrl: string, options: CommonOptions): Promise<boolean> {
  const address = parseAddress(backupUrl, "backup");
  if (isPrefix(address) || /\.vhd$/i.test(address.name)) return isPrefix(address);
  const { prefix } = await withSession(options, (session) => catalogsAt(session, backupUrl));
  return prefix !== undefined;
}
