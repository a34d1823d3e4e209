import { Compute } from "../azure/compute.ts";
import type { DiskDetails } from "../azure/disk-details.ts";
import { badResourceId, parseResourceId } from "../azure/resource-id.ts";
import type { Session } from "../azure/session.ts";
import { AzbackupError } from "../errors.ts";
import { collect } from "../plan/streams.ts";

export interface AttachedDisk {
  id: string;
  name: string;
  /** What the VM knows and the disk may not. */
  details: Pick<DiskDetails, "lun" | "plan">;
}

/** The OS disk, then the data disks. */
export async function disksOfVm(session: Session, vmId: string): Promise<AttachedDisk[]> {
  const { subscription, group, name, type } = parseResourceId(vmId, "source");
  if (type !== "virtualMachines") throw badResourceId(vmId, "source", "is not a VM");
  const { client } = new Compute(session, "source", subscription);
  const vm = await client.virtualMachines.get(group, name);
  const { osDisk, dataDisks = [] } = vm.storageProfile ?? {};
  const attach = (disk: typeof osDisk, details: AttachedDisk["details"]): AttachedDisk => {
    const id = disk?.managedDisk?.id;
    if (id && !disk.diffDiskSettings) {
      return { id, name: parseResourceId(id, "source").name, details };
    }
    throw new AzbackupError(
      "SOURCE_UNSUPPORTED",
      `The disk ${disk?.name} of the source VM ${name} is ephemeral or unmanaged, and has no snapshots.`,
      "Back up the VM's other disks by their own ids.",
      "source",
    );
  };
  const plan = vm.plan?.name ? { plan: vm.plan as DiskDetails["plan"] } : {};
  return [attach(osDisk, plan), ...dataDisks.map((disk) => attach(disk, { lun: disk.lun }))];
}

export interface DiskSelector {
  subscription: string;
  resourceGroup?: string;
  tags?: Record<string, string>;
}

/** The ids of the disks that carry all the tags. Azure ignores case in tag names only. */
export async function selectDisks(session: Session, selector: DiskSelector): Promise<string[]> {
  const { disks } = new Compute(session, "source", selector.subscription).client;
  const { resourceGroup, tags = {} } = selector;
  const all = await collect(
    resourceGroup ? disks.listByResourceGroup(resourceGroup) : disks.list(),
  );
  const matches = (present: Record<string, string> = {}) =>
    Object.entries(tags).every(([name, value]) =>
      Object.entries(present).some(
        ([has, is]) => has.toLowerCase() === name.toLowerCase() && is === value,
      ),
    );
  return all.flatMap(({ id, tags: present }) => (id && matches(present) ? [id] : [])).sort();
}
