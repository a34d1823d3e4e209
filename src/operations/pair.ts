import {
  childUrl,
  identityOf,
  isPrefix,
  isUrl,
  parseAddress,
  sibling,
} from "../azure/storage/address.ts";
import type { Blob } from "../azure/storage/blob.ts";
import type { MachineDetails } from "../azure/compute/disk-details.ts";
import type { Session } from "../azure/session.ts";
import { hasCode, usageError } from "../errors.ts";
import { emptyValue } from "../options.ts";
import { openSource, requireFitsPageBlob } from "../sources/index.ts";
import type { OpenOptions, Source } from "../sources/source.ts";
import type { AttachedDisk } from "../sources/virtual-machine.ts";
import {
  findBackup,
  openBackupLocation,
  parseBackupAddress,
  swapped,
} from "../stores/page-blob/backup-blob.ts";
import type { FoundBackup } from "../stores/page-blob/backup-blob.ts";

/** A source and its backup, both looked at and neither touched. */
export interface Pair {
  source: Source;
  blob: Blob;
  /** Missing before the first run. */
  found?: FoundBackup;
}

export async function openPair(
  session: Session,
  sourceText: string,
  backupUrl: string,
  options: OpenOptions,
): Promise<Pair> {
  if (backupUrl.trim() === "") throw emptyValue("The backup address");
  if (!isUrl(backupUrl) && isUrl(sourceText)) throw swapped(backupUrl, "source", "backup");
  // Both addresses are read before either is used, so a typing error never costs a request.
  const sourceAddress = isUrl(sourceText) ? parseAddress(sourceText, "source") : undefined;
  const address = parseBackupAddress(backupUrl);
  if (
    sourceAddress?.endpoint === address.endpoint &&
    identityOf(sourceAddress) === identityOf(address)
  ) {
    throw usageError(
      "The source and the backup are the same blob.",
      "Give the backup its own name.",
    );
  }
  const blob = await openBackupLocation(session, address);
  const [source, found] = await Promise.allSettled([
    openSource(session, sourceText, options),
    findBackup(blob),
  ]);
  // With swapped arguments both sides may fail, and the backup's failure says why.
  if (found.status === "rejected" && hasCode(found.reason, "NOT_A_BACKUP")) throw found.reason;
  if (source.status === "rejected") throw source.reason;
  if (found.status === "rejected") throw found.reason;
  requireFitsPageBlob(source.value);
  return { source: source.value, blob: found.value?.blob ?? blob, found: found.value };
}

export interface Member extends AttachedDisk {
  backup: string;
}

/** A VM's disks, each with the URL of its backup under `prefixUrl`. */
export async function membersOf(
  session: Session,
  vmId: string,
  prefixUrl: string,
): Promise<{ members: Member[]; machine: MachineDetails }> {
  const prefix = parsePrefix(prefixUrl);
  const { describeVm } = await import("../sources/virtual-machine.ts");
  const { disks, machine } = await describeVm(session, vmId);
  const members = disks.map((disk) => ({
    ...disk,
    backup: childUrl(prefix, `${disk.name.toLowerCase()}.vhd`),
  }));
  if (new Set(members.map(({ backup }) => backup)).size === members.length)
    return { members, machine };
  throw usageError("Two of the VM's disks have the same name.", "Back each up by its own id.");
}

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
