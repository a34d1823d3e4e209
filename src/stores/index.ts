import { stat } from "node:fs/promises";
import pLimit from "p-limit";
import { ignoring } from "../azure/http/service-error.ts";
import type { Session } from "../azure/session.ts";
import { identityOf, isPrefix, isUrl, parseAddress } from "../azure/storage/address.ts";
import type { Blob } from "../azure/storage/blob.ts";
import { listWithHistory, type ListedBlob } from "../azure/storage/container.ts";
import { AzbackupError, hasCode } from "../errors.ts";
import { compareText } from "../text.ts";
import { addressIn, localPath, namesAVault, parseBackupAddress } from "./addresses.ts";
import { openBackupLocation } from "./page-blob/backup-blob.ts";
import { listingsIn } from "./page-blob/listing.ts";
import { PageBlobStore } from "./page-blob/store.ts";
import type { Catalog, Store } from "./store.ts";
import { AzureFolder } from "./vault/azure-folder.ts";
import { LocalFolder, vaultsBelow } from "./vault/local-folder.ts";
import { VAULT_SUFFIX } from "./vault/names.ts";
import { VaultStore } from "./vault/store.ts";

const VAULTS_AT_ONCE = 4;

/** The backups that an address stands for. */
export interface Backups {
  catalogs: Catalog[];
  /** The URL of the folder, if it was a folder's address and not one backup's. */
  folder?: string;
}

/** Refuses, without a request, what cannot be the address of one backup. Returns its identity. */
export const checkBackupAddress = (text: string): string =>
  !isUrl(text) && namesAVault(text)
    ? localPath(text)
    : identityOf(parseBackupAddress(withoutSlash(text)));

const withoutSlash = (url: string) => url.replace(/^([^?]*\.vault)\/(?=\?|\s*$)/, "$1");

export async function openStore(session: Session, text: string): Promise<Store> {
  if (!isUrl(text) && namesAVault(text))
    return new VaultStore(new LocalFolder(session, localPath(text)));
  return storeAt(await openBackupLocation(session, parseBackupAddress(withoutSlash(text))));
}

/** A page blob that has had a vault's kind of name from before there were vaults stays what it is. */
async function storeAt(blob: Blob): Promise<Store> {
  if (!blob.address.name.endsWith(VAULT_SUFFIX)) return new PageBlobStore(blob);
  const isPageBlob =
    (await blob.infoIfExists().catch(ignoring("BlobDoesNotUseCustomerSpecifiedEncryption")))
      ?.type === "PageBlob";
  const vault = new VaultStore(new AzureFolder(blob));
  // But it cannot hide a vault that is there.
  return isPageBlob && !(await vault.exists().catch(ignoring(403)))
    ? new PageBlobStore(blob)
    : vault;
}

/** The backup at an address, or those under it. A folder needs no closing slash. */
export async function backupsAt(session: Session, text: string): Promise<Backups> {
  if (!isUrl(text)) return backupsOnDisk(session, text);
  const address = parseAddress(withoutSlash(text), "backup");
  const location = (await openBackupLocation(session, address)).at();
  if (isPrefix(address)) return backupsUnder(location);
  try {
    return { catalogs: [await (await storeAt(location)).read()] };
  } catch (error) {
    if (!hasCode(error, "BACKUP_NOT_FOUND", "NOT_A_BACKUP") || /\.vhd$/i.test(address.name))
      throw error;
    return backupsUnder(location.sibling(`${address.name}/`)).catch((other: unknown) => {
      throw hasCode(other, "BACKUP_NOT_FOUND") ? error : other;
    });
  }
}

async function backupsUnder(prefix: Blob): Promise<Backups> {
  const vaults = new Map<string, ListedBlob[]>();
  async function* pageBlobs() {
    for await (const item of listWithHistory(prefix, ["snapshots"])) {
      const folder = item.name.slice(0, Math.max(0, item.name.lastIndexOf("/")));
      if (item.type === "PageBlob") yield item;
      else if (folder.endsWith(VAULT_SUFFIX) && !vaults.get(folder)?.push(item))
        vaults.set(folder, [item]);
    }
  }
  const listings = await listingsIn(prefix, pageBlobs());
  const stores = [...vaults].map(([name, items]) => {
    const folder = new AzureFolder(prefix.sibling(name));
    return new VaultStore(folder, folder.filesIn(items));
  });
  const catalogs = listings.map((listing) => new PageBlobStore(listing.blob).catalogOf(listing));
  return inFolder(prefix.displayUrl, [...catalogs, ...(await readThoseThatExist(stores))]);
}

async function backupsOnDisk(session: Session, text: string): Promise<Backups> {
  if (namesAVault(text)) return { catalogs: [await (await openStore(session, text)).read()] };
  const path = localPath(text);
  // Anything else is explained as the URL that it is not.
  if (!(await stat(path).catch(() => undefined))?.isDirectory()) parseAddress(text, "backup");
  const stores = (await vaultsBelow(path)).map(
    (vault) => new VaultStore(new LocalFolder(session, vault)),
  );
  return inFolder(addressIn(path, ""), await readThoseThatExist(stores));
}

async function readThoseThatExist(stores: Store[]): Promise<Catalog[]> {
  const read = await pLimit(VAULTS_AT_ONCE).map(stores, async (store) =>
    (await store.exists()) ? [await store.read()] : [],
  );
  return read.flat();
}

function inFolder(folder: string, catalogs: Catalog[]): Backups {
  if (catalogs.length > 0)
    return {
      catalogs: catalogs.sort((a, b) => compareText(a.store.identity, b.store.identity)),
      folder,
    };
  throw new AzbackupError(
    "BACKUP_NOT_FOUND",
    `There is no backup under ${folder}.`,
    "Check the container and the prefix; names are case-sensitive.",
    "backup",
  );
}
