import type { Session } from "../azure/session.ts";
import { identityOf, isPrefix, parseAddress } from "../azure/storage/address.ts";
import type { Blob } from "../azure/storage/blob.ts";
import { listByPrefix } from "../azure/storage/container.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import { parseBackupAddress } from "./addresses.ts";
import { openBackupLocation } from "./page-blob/backup-blob.ts";
import { listingsIn } from "./page-blob/listing.ts";
import { PageBlobStore } from "./page-blob/store.ts";
import type { Catalog, Store } from "./store.ts";

/** The backups that an address stands for. */
export interface Backups {
  catalogs: Catalog[];
  /** The URL of the folder, if it was a folder's address and not one backup's. */
  folder?: string;
}

/** Refuses, without a request, what cannot be the address of one backup. Returns its identity. */
export const checkBackupAddress = (text: string): string => identityOf(parseBackupAddress(text));

export async function openStore(session: Session, text: string): Promise<Store> {
  return new PageBlobStore(await openBackupLocation(session, parseBackupAddress(text)));
}

/** The backup at an address, or those under it. A folder needs no closing slash. */
export async function backupsAt(session: Session, text: string): Promise<Backups> {
  const address = parseAddress(text, "backup");
  const location = (await openBackupLocation(session, address)).at();
  if (isPrefix(address)) return backupsUnder(location);
  try {
    return { catalogs: [await new PageBlobStore(location).read()] };
  } catch (error) {
    if (!hasCode(error, "BACKUP_NOT_FOUND", "NOT_A_BACKUP") || /\.vhd$/i.test(address.name))
      throw error;
    return backupsUnder(location.sibling(`${address.name}/`)).catch((other: unknown) => {
      throw hasCode(other, "BACKUP_NOT_FOUND") ? error : other;
    });
  }
}

async function backupsUnder(prefix: Blob): Promise<Backups> {
  const listings = await listingsIn(prefix, listByPrefix(prefix));
  const catalogs = listings.map((listing) => new PageBlobStore(listing.blob).catalogOf(listing));
  if (catalogs.length > 0) return { catalogs, folder: prefix.displayUrl };
  throw new AzbackupError(
    "BACKUP_NOT_FOUND",
    `There is no backup under ${prefix.displayUrl}.`,
    "Check the container and the prefix; names are case-sensitive.",
    "backup",
  );
}
