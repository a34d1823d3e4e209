import { notAuthorized } from "../auth/signing.ts";
import type { World } from "../world.ts";
import { notAllowed, type ComputeState, type Disk } from "./model.ts";

const MAX_GRANTS_PER_DISK_ACCESS = 5;

/** Whether the disk's network settings let it be given a SAS. */
export function checkNetworkAllowsGrant({ settings, compute }: World, disk: Disk): void {
  const { networkAccessPolicy, diskAccessId } = disk.properties;
  if (networkAccessPolicy === "DenyAll") {
    throw notAllowed(`${disk.name} cannot be exported, as its networkAccessPolicy is DenyAll.`);
  }
  if (settings.disabledPublicAccess === "refuse-grant" && !isPublic(disk) && !isPrivate(disk)) {
    throw notAllowed(`${disk.name} cannot be exported, as its public network access is disabled.`);
  }
  const isFull = diskAccessId && openOn(compute, diskAccessId) >= MAX_GRANTS_PER_DISK_ACCESS;
  if (isFull && !disk.grant) {
    throw notAllowed(
      `At most ${MAX_GRANTS_PER_DISK_ACCESS} disks or snapshots can be imported or exported ` +
        `at once with the disk access '${diskAccessId}'.`,
    );
  }
}

/** Whether a client that holds the disk's SAS gets through. */
export function checkReachable({ settings }: World, disk: Disk): void {
  if (!isPublic(disk) && !(isPrivate(disk) && settings.onPrivateNetwork)) throw notAuthorized();
}

export function recordGrant(compute: ComputeState, { properties: { diskAccessId } }: Disk): void {
  if (!diskAccessId) return;
  const key = diskAccessId.toLowerCase();
  const most = Math.max(compute.mostOpenGrants.get(key) ?? 0, openOn(compute, diskAccessId));
  compute.mostOpenGrants.set(key, most);
}

function isPublic({ properties }: Disk): boolean {
  const { networkAccessPolicy, publicNetworkAccess } = properties;
  return networkAccessPolicy !== "AllowPrivate" && publicNetworkAccess !== "Disabled";
}

function isPrivate({ properties }: Disk): boolean {
  return properties.networkAccessPolicy === "AllowPrivate" && Boolean(properties.diskAccessId);
}

function openOn(compute: ComputeState, diskAccessId: string): number {
  const uses = ({ properties }: Disk) =>
    properties.diskAccessId?.toLowerCase() === diskAccessId.toLowerCase();
  return [...compute.disks.values()].filter((disk) => disk.grant && uses(disk)).length;
}
