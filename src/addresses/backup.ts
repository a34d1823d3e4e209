import { distance } from "fastest-levenshtein";
import { basename, dirname, join, resolve, sep } from "node:path";
import { AzbackupError, usageError, type Side } from "../errors.ts";
import { emptyValue, type StoreKind } from "../options.ts";
import { formOf } from "./form.ts";
import {
  asPrefix,
  childUrl,
  identityOf,
  isPrefix,
  looksRemote,
  parseAddress,
  requireBlob,
  urlOf,
  withQuery,
  type Address,
} from "./storage.ts";

type Place = { url: Address; path?: undefined } | { path: string; url?: undefined };

export type BackupAddress = Place & {
  /** What its name says. Only Azure knows whether an `unnamed` one is a page blob or a folder. */
  kind: StoreKind | "folder" | "unnamed";
  /** With its SAS, so never to be shown. */
  text: string;
  /** Stays the same when the SAS or the spelling changes. */
  identity: string;
};

/** One backup or a folder of them, in Azure or on this machine. */
export function parseBackup(text: string): BackupAddress {
  if (formOf(text) === "url") {
    const withoutSlash = text.replace(/^([^?]*\.vault)\/(?=\?|\s*$)/, "$1");
    return backupAt(parseAddress(withoutSlash, "backup"));
  }
  if (text.trim() === "") throw emptyValue("The backup address");
  // An address without its https:// is refused as any other bad URL is.
  if (looksRemote(text)) refuseAsUrl(text);
  const path = resolve(text.trim());
  return { kind: endsLikeVault(text) ? "vault" : "folder", text, path, identity: path };
}

export function backupAt(url: Address): BackupAddress {
  const named = url.name.endsWith(".vault") ? "vault" : /\.vhd$/i.test(url.name) && "page-blob";
  const kind = isPrefix(url) ? "folder" : named || "unnamed";
  return { kind, url, text: withQuery(urlOf(url), url.sas), identity: identityOf(url) };
}

/** Refuses, without a request, what cannot be one backup as a whole. */
export function parseOneBackup(text: string): BackupAddress {
  const address = requireOneBackup(parseBackup(text));
  if (!(address.url?.snapshot ?? address.url?.versionId)) return address;
  throw usageError(
    "The backup address names a snapshot, and this command works on the backup as a whole.",
    "Remove snapshot= from it, and check that the source comes before the backup.",
  );
}

export function requireOneBackup(address: BackupAddress): BackupAddress {
  if (address.url) requireBlob(address.url);
  else if (address.kind === "folder") refuseAsUrl(address.text);
  return address;
}

/** Explains why a path that names no backup is no URL either. */
export const refuseAsUrl = (text: string): void => void parseAddress(text, "backup");

const endsLikeVault = (path: string) => /\.vault[\\/]?$/.test(path.trim());

/** Whether it is a path that names a vault or, where the backups are vaults, a folder of them. */
export const isLocalBackup = (text: string, kind?: StoreKind): boolean =>
  formOf(text) !== "url" && !looksRemote(text) && (endsLikeVault(text) || kind === "vault");

/** For the commands that take a backup and `other`, a source or a target. */
export function refuseSwapped(backup: string, other: string, first: Side, second: Side): void {
  if (formOf(backup) === "url" || endsLikeVault(backup) || formOf(other) !== "url") return;
  if (backup.trim() === "") throw emptyValue("The backup address");
  throw new AzbackupError(
    "INVALID_ADDRESS",
    `The backup address "${backup}" is not the URL of a blob.`,
    `Are the arguments swapped? The ${first} comes first, then the ${second}.`,
    "backup",
  );
}

/** A container, or a folder in one, with or without its closing slash. */
function parsePrefix(url: string) {
  const address = parseAddress(url, "backup");
  if (!/\.vhd$/i.test(address.name)) return asPrefix(address);
  throw usageError(
    "Several disks cannot share one backup blob.",
    "Give a container URL, or one that ends in /, as the backup.",
  );
}

/** Whether the end of a name that is no vault's looks like a slip for ".vault". */
export function resemblesVaultName(name: string): boolean {
  const suffix = /[.,]\s*([^.,/]+?)[\s.,]*$/.exec(name)?.[1]?.toLowerCase() ?? "";
  // Two edits away lie real words too, such as "salt".
  return distance(suffix, "vault") <= (suffix.includes("v") ? 2 : 1);
}

export const suffixOf = (kind: StoreKind | undefined): string =>
  kind === "vault" ? ".vault" : ".vhd";

/** The address of `name` in a folder of backups, with the folder's SAS. Only vaults can be local. */
export function addressIn(folder: string, name: string): string {
  const local = formOf(folder) !== "url" && !name.endsWith(".vhd");
  return local
    ? join(parseBackup(folder).identity, name || sep)
    : childUrl(parsePrefix(folder), name);
}

/** The folder that holds a backup. Any SAS stays. */
export const folderOf = (address: string): string =>
  formOf(address) === "url"
    ? address.replace(/^([^?]*\/)[^?]*/, "$1")
    : join(dirname(address), sep);

/** What follows `folder` in the address of a backup under it, as people write it. */
export function nameUnder(folder: string, url: string): string {
  const name = url.slice(folder.length);
  return formOf(url) === "url" ? decodeURIComponent(name) : name;
}

/** The name of one backup in its folder, without the suffix of its kind. */
export const backupName = ({ url, identity }: BackupAddress): string =>
  (url?.name.replace(/.*\//, "") ?? basename(identity)).replace(/\.(vhd|vault)$/i, "");
