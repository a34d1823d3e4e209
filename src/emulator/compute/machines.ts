import { randomUUID } from "node:crypto";
import type { World } from "../world.ts";
import { DiskHandle, stateOf } from "./disk-handle.ts";
import { resourceId, type Disk, type Json } from "./model.ts";
import { nameOf, type Placement } from "./placement.ts";
import { checkAttachable } from "./zones.ts";

interface Attachment {
  disk: DiskHandle;
  /** Default None. */
  caching?: string;
  writeAcceleratorEnabled?: boolean;
}

export interface MachineOptions extends Placement {
  /** Dual-pass Azure Disk Encryption shows only in `encryptionSettings`, not on the disk. */
  osDisk: DiskHandle | (Attachment & { encryptionSettings?: Json });
  /** Describes the OS disk as one that lives on the VM's host. */
  ephemeral?: boolean;
  dataDisks?: (Attachment & { lun: number })[];
  /** By default that of the OS disk. */
  location?: string;
  zones?: string[];
  plan?: Json;
  securityProfile?: Json;
  /** As in the REST API. `storageProfile` and its `osDisk` are merged with what the disks give. */
  properties?: Json & { storageProfile?: Json & { osDisk?: Json } };
}

/** Returns the VM's id. */
export function createMachine(world: World, name: string, options: MachineOptions): string {
  const { dataDisks = [], zones, plan, securityProfile, tags, properties = {} } = options;
  const osDisk = options.osDisk instanceof DiskHandle ? { disk: options.osDisk } : options.osDisk;
  const id = resourceId(nameOf("virtualMachines", name, options));
  const disks = [osDisk, ...dataDisks].map(({ disk }) => stateOf(world, disk.id));
  for (const disk of disks) checkAttachable(disk, zones);
  for (const disk of disks) disk.managedBy = id;

  const describe = ({ disk, ...settings }: Attachment) => ({
    ...describeAttached(stateOf(world, disk.id)),
    ...settings,
  });
  const boot = stateOf(world, osDisk.disk.id);
  const storageProfile = {
    ...properties.storageProfile,
    osDisk: {
      ...describe(osDisk),
      osType: boot.properties.osType ?? "Linux",
      diffDiskSettings: options.ephemeral ? { option: "Local" } : undefined,
      ...properties.storageProfile?.osDisk,
    },
    dataDisks: dataDisks.map(describe),
  };
  world.compute.machines.set(id.toLowerCase(), {
    name,
    id,
    type: "Microsoft.Compute/virtualMachines",
    location: options.location ?? boot.location,
    zones,
    tags,
    plan,
    properties: {
      vmId: randomUUID(),
      hardwareProfile: { vmSize: "Standard_D2s_v5" },
      provisioningState: "Succeeded",
      securityProfile,
      ...properties,
      storageProfile,
    },
  });
  return id;
}

function describeAttached({ name, id, sku, properties }: Disk): Json {
  const setId = properties.encryption?.diskEncryptionSetId;
  const managedDisk = { id, storageAccountType: sku, diskEncryptionSet: setId && { id: setId } };
  return { name, createOption: "Attach", caching: "None", managedDisk };
}
