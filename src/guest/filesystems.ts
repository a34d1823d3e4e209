import { ignoringRefusal } from "./errors.ts";
import type { Guestfish } from "./guestfish.ts";
import { toText } from "./names.ts";

export interface Filesystem {
  /** As libguestfs names it: the first disk is /dev/sda. */
  device: string;
  type: string;
  label?: string;
  size?: number;
}

export interface EncryptedVolume {
  device: string;
  encryption: "LUKS" | "BitLocker";
}

export interface Volumes {
  filesystems: Filesystem[];
  encrypted: EncryptedVolume[];
}

const ENCRYPTIONS = new Map<string | undefined, EncryptedVolume["encryption"]>([
  ["crypto_LUKS", "LUKS"],
  ["BitLocker", "BitLocker"],
]);

/** What is on the disks, their partitions and their logical volumes. */
export async function findVolumes(fish: Guestfish): Promise<Volumes> {
  const filesystems = [...(await fish.pairs("list-filesystems"))]
    .filter(([, type]) => type !== "swap" && type !== "unknown" && !ENCRYPTIONS.has(type))
    .map(([device, type]) => ({ device, type }));
  const encrypted: EncryptedVolume[] = [];
  for (const list of ["list-devices", "list-partitions", "lvs"]) {
    for (const device of await fish.lines(list)) {
      if (filesystems.some((known) => known.device === device)) continue;
      const type = await fish.value("vfs-type", device).catch(ignoringRefusal);
      const encryption = ENCRYPTIONS.get(type);
      if (encryption) encrypted.push({ device, encryption });
    }
  }
  return { filesystems, encrypted };
}

/** Adds what helps a person to tell them apart. */
export async function withDetails(fish: Guestfish, all: Filesystem[]): Promise<Filesystem[]> {
  const detailed: Filesystem[] = [];
  for (const { device, type } of all) {
    const label = await fish.value("vfs-label", device).catch(ignoringRefusal);
    const size = await fish.value("blockdev-getsize64", device).catch(ignoringRefusal);
    detailed.push({
      device: toText(device),
      type,
      label: label ? toText(label) : undefined,
      size: size ? Number(size) : undefined,
    });
  }
  return detailed;
}

export const describeEncrypted = (volumes: EncryptedVolume[]): string =>
  volumes.map(({ device, encryption }) => `${device} is encrypted with ${encryption}`).join(", ");
