import type { Session } from "../azure/session.ts";
import { AzbackupError, usageError } from "../errors.ts";
import { encrypted, ignoringRefusal, Refusal, unreadable } from "./errors.ts";
import { describeEncrypted, type Filesystem, type Volumes } from "./filesystems.ts";
import type { Guestfish } from "./guestfish.ts";
import { toBytes, toText } from "./names.ts";

/** How the guest's files are laid out once mounted. */
export interface Layout {
  /** Whether `\` separates names, and their case does not matter. */
  windowsPaths: boolean;
  /** Set for Windows itself, where each drive is a folder named by its letter. */
  drives?: { system: string; letters: string[] };
}

type Warn = Pick<Session, "warn">;

/**
 * Mounts the file system that was asked for, else the operating system's own, else the only one.
 * Returns nothing if there are several to choose from.
 */
export async function mountGuest(
  session: Warn,
  fish: Guestfish,
  volumes: Volumes,
  wanted?: string,
): Promise<Layout | undefined> {
  if (wanted !== undefined) return mountAlone(fish, requireFilesystem(volumes, wanted));
  const [first, second] = volumes.filesystems;
  const locked = describeEncrypted(volumes.encrypted);
  if (!first) throw locked ? encrypted(`Nothing can be read: ${locked}.`) : noFilesystem();
  if (locked) session.warn("GUEST_ENCRYPTED", `Not everything can be read: ${locked}.`);

  const root = await findSystem(fish);
  if (root === undefined) return second ? undefined : mountAlone(fish, first);
  if ((await fish.value("inspect-get-type", root)) === "windows") {
    return mountWindows(session, fish, root);
  }
  await mount(fish, root, "/");
  const others = [...(await fish.pairs("inspect-get-mountpoints", root))]
    .filter(([folder]) => folder !== "/")
    .sort(([a], [b]) => a.length - b.length);
  for (const [folder, device] of others) await mountOrWarn(session, fish, device, folder);
  return { windowsPaths: false };
}

/** With several operating systems, the one that counts is that on the first disk. */
async function findSystem(fish: Guestfish): Promise<string | undefined> {
  const roots = (await fish.lines("inspect-os").catch(ignoringRefusal)) ?? [];
  const likely = roots.length > 1 ? roots.filter((root) => /\/dev\/sda\d*\b/.test(root)) : roots;
  await fish.run("umount-all");
  return likely.length === 1 ? likely[0] : undefined;
}

async function mountWindows(session: Warn, fish: Guestfish, root: string): Promise<Layout> {
  const mapped = [...(await fish.pairs("inspect-get-drive-mappings", root))]
    .filter(([letter]) => /^[a-z]$/i.test(letter))
    .map(([letter, device]) => ({ letter: letter.toUpperCase(), device }));
  const system = mapped.find(({ device }) => device === root)?.letter ?? "C";
  await fish.run("mkmountpoint", `/${system}`);
  await mount(fish, root, `/${system}`);
  const letters = [system];
  for (const { letter, device } of mapped) {
    if (letters.includes(letter)) continue;
    await fish.run("mkmountpoint", `/${letter}`);
    if (await mountOrWarn(session, fish, device, `/${letter}`)) letters.push(letter);
    else await fish.run("rmmountpoint", `/${letter}`);
  }
  return { windowsPaths: true, drives: { system, letters: letters.sort() } };
}

async function mountAlone(fish: Guestfish, { device, type }: Filesystem): Promise<Layout> {
  await mount(fish, device, "/");
  return { windowsPaths: /^(ntfs|vfat|exfat)$/.test(type) };
}

/** Even a read-only mount replays the journal. */
async function mount(fish: Guestfish, device: string, folder: string): Promise<void> {
  await fish.run("mount-ro", device, folder).catch((error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    throw unreadable(`Cannot mount the guest's ${toText(device)}: ${error.reason}`);
  });
}

async function mountOrWarn(session: Warn, fish: Guestfish, device: string, folder: string) {
  if ((await fish.run("mount-ro", device, folder).catch(ignoringRefusal)) !== undefined)
    return true;
  session.warn(
    "GUEST_INCOMPLETE",
    `The guest's ${toText(folder)} is left out: ${toText(device)} is not in this point, or cannot be mounted.`,
  );
  return false;
}

function requireFilesystem(volumes: Volumes, wanted: string): Filesystem {
  const named = ({ device }: { device: string }) =>
    device === toBytes(wanted) || device === toBytes(`/dev/${wanted}`);
  const found = volumes.filesystems.find(named);
  if (found) return found;
  const locked = describeEncrypted(volumes.encrypted.filter(named));
  if (locked) throw encrypted(`${locked}.`);
  if (volumes.filesystems.length === 0) throw noFilesystem();
  throw usageError(`The point has no file system ${wanted}.`, chooseFrom(volumes));
}

export const severalFilesystems = (volumes: Volumes): AzbackupError =>
  usageError(
    "The point has several file systems, and no one operating system that says where they belong.",
    chooseFrom(volumes),
  );

function chooseFrom({ filesystems }: Volumes): string {
  const choices = filesystems.map(({ device, type }) => `${toText(device)} (${type})`);
  return `Give --filesystem one of: ${choices.join(", ")}.`;
}

const noFilesystem = () =>
  new AzbackupError(
    "GUEST_UNREADABLE",
    "libguestfs finds no file system in this point.",
    "If a volume spans several disks, give the address of the VM's folder. azbackup serve offers the disk as it is.",
  );
