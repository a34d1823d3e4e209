import { isPrefix, parseAddress } from "../azure/address.ts";
import { withSession, type Session } from "../azure/session.ts";
import type { CommonOptions } from "../options.ts";
import { openBackupLocation } from "../store/backup-blob.ts";
import { readCatalogsUnder, requireCatalog, type Catalog } from "../store/catalog.ts";
import type { RestorePoint } from "../store/format.ts";

export interface ListResult {
  /** Oldest first. `backup` is the URL of the blob that holds the point. */
  points: (RestorePoint & { backup: string })[];
  /** Every backup covered, even one without points. */
  backups: string[];
}

/** The restore points of one backup, or of every backup under a container or prefix. */
export function list(backupUrl: string, options: CommonOptions = {}): Promise<ListResult> {
  return withSession(options, async (session) => {
    const catalogs = await catalogsAt(session, backupUrl);
    const points = catalogs
      .flatMap(({ blob, points }) =>
        points.map(({ point }) => ({ ...point, backup: blob.displayUrl })),
      )
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    return { points, backups: catalogs.map(({ blob }) => blob.displayUrl) };
  });
}

export async function catalogsAt(session: Session, backupUrl: string): Promise<Catalog[]> {
  const address = parseAddress(backupUrl, "backup");
  const location = (await openBackupLocation(session, address)).at();
  return isPrefix(address) ? readCatalogsUnder(location) : [await requireCatalog(location)];
}
