import {
  childUrl,
  isPrefix,
  parseAddress,
  requireBlob,
  sibling,
  type Address,
} from "../azure/storage/address.ts";
import { AzbackupError, usageError, type Side } from "../errors.ts";

/** The backup blob itself, as the commands that write or compare take it. */
export function parseBackupAddress(url: string): Address {
  const address = requireBlob(parseAddress(url, "backup"));
  if (!(address.snapshot ?? address.versionId)) return address;
  throw usageError(
    "The backup address names a snapshot, and this command works on the backup as a whole.",
    "Remove snapshot= from it, and check that the source comes before the backup.",
  );
}

/** For a backup that is no URL, while the other argument is one. */
export const swapped = (given: string, first: Side, second: Side): AzbackupError =>
  new AzbackupError(
    "INVALID_ADDRESS",
    `The backup address "${given}" is not the URL of a blob.`,
    `Are the arguments swapped? The ${first} comes first, then the ${second}.`,
    "backup",
  );

/** A container, or a folder in one, with or without its closing slash. */
export function parsePrefix(url: string) {
  const address = parseAddress(url, "backup");
  if (isPrefix(address)) return address;
  if (!/\.vhd$/i.test(address.name)) return sibling(address, `${address.name}/`);
  throw usageError(
    "Several disks cannot share one backup blob.",
    "Give a container URL, or one that ends in /, as the backup.",
  );
}

/** The address of `name` in a folder of backups, with the folder's SAS. */
export const addressIn = (folder: string, name: string): string =>
  childUrl(parsePrefix(folder), name);

/** The folder that holds a backup. Any SAS stays. */
export const folderOf = (address: string): string => address.replace(/[^/?]*(\?.*)?$/s, "$1");
