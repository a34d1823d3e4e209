import { randomUUID } from "node:crypto";
import { Content } from "../content/content.ts";
import { ContentEditor, ContentView } from "../content/view.ts";
import type { World } from "../world.ts";
import { grantAccess } from "./access.ts";
import { draftSnapshot } from "./create.ts";
import { describeDisk, diskState } from "./describe.ts";
import { growDisk, resourceId } from "./model.ts";
import type { Disk, DiskProperties, Json, Kind, ResourceName } from "./model.ts";

const DEFAULT_SUBSCRIPTION = "00000000-0000-0000-0000-000000000000";
const DEFAULT_RESOURCE_GROUP = "production";
const DEFAULT_LOCATION = "westeurope";

interface Placement {
  subscription?: string;
  resourceGroup?: string;
  tags?: Record<string, string>;
}

export interface DiskOptions extends Placement {
  location?: string;
  sku?: string;
  zones?: string[];
  /** As in the REST API: `osType`, `securityProfile`, `networkAccessPolicy` and so on. */
  properties?: DiskProperties;
}

export interface MachineOptions extends Placement {
  osDisk: DiskHandle;
  /** Describes the OS disk as one that lives on the VM's host. */
  ephemeral?: boolean;
  dataDisks?: { lun: number; disk: DiskHandle }[];
  plan?: Json;
  securityProfile?: Json;
}

/** Direct access to managed disks, their snapshots and VMs. */
export class ComputeHandle {
  readonly subscription = DEFAULT_SUBSCRIPTION;
  readonly resourceGroup = DEFAULT_RESOURCE_GROUP;
  readonly location = DEFAULT_LOCATION;
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  /** The id that a resource has, or would have. */
  id(kind: Kind, name: string, placement: Placement = {}): string {
    return resourceId(nameOf(kind, name, placement));
  }

  /** `size` is in bytes, without a VHD footer. */
  createDisk(name: string, size: number, options: DiskOptions = {}): DiskHandle {
    const { compute, clock } = this.#world;
    const { location = DEFAULT_LOCATION, sku = "Premium_LRS", tags, zones } = options;
    const creationData = { createOption: "Empty", ...options.properties?.creationData };
    const properties = { ...options.properties, creationData };
    const body = { location, sku: { name: sku }, tags, zones, properties };
    const disk = compute.draft(nameOf("disks", name, options), body, new Content(0), clock.now());
    const handle = this.disk(compute.add(disk).id);
    handle.resize(size);
    return handle;
  }

  /** A disk or a snapshot by its id, or a disk in the default resource group by its name. */
  disk(idOrName: string): DiskHandle {
    const id = idOrName.startsWith("/") ? idOrName : this.id("disks", idOrName);
    return new DiskHandle(this.#world, id);
  }

  disks(): DiskHandle[] {
    return this.#select((disk) => disk.kind === "disks");
  }

  /** Oldest first. */
  snapshots(): DiskHandle[] {
    return this.#select((disk) => disk.kind === "snapshots");
  }

  /** The ids of the disks and snapshots whose access has not been revoked. */
  openGrants(): string[] {
    return this.#select((disk) => disk.grant !== undefined).map(({ id }) => id);
  }

  /** A running VM, whose disks can then be snapshotted but not exported. Returns its id. */
  createVm(name: string, options: MachineOptions): string {
    const { compute } = this.#world;
    const { osDisk, dataDisks = [], plan, securityProfile, tags } = options;
    const id = this.id("virtualMachines", name, options);
    const attach = (handle: DiskHandle) => {
      const disk = stateOf(this.#world, handle.id);
      disk.managedBy = id;
      const managedDisk = { id: disk.id, storageAccountType: disk.sku };
      return { name: disk.name, createOption: "Attach", caching: "None", managedDisk };
    };
    const { location, properties } = stateOf(this.#world, osDisk.id);
    const storageProfile = {
      osDisk: {
        ...attach(osDisk),
        osType: properties.osType ?? "Linux",
        diffDiskSettings: options.ephemeral ? { option: "Local" } : undefined,
      },
      dataDisks: dataDisks.map(({ lun, disk }) => ({ lun, ...attach(disk) })),
    };
    compute.machines.set(id.toLowerCase(), {
      name,
      id,
      type: "Microsoft.Compute/virtualMachines",
      location,
      tags,
      plan,
      properties: {
        vmId: randomUUID(),
        hardwareProfile: { vmSize: "Standard_D2s_v5" },
        provisioningState: "Succeeded",
        storageProfile,
        securityProfile,
      },
    });
    return id;
  }

  /** Makes a subscription take tokens from only one tenant. */
  setTenant(tenant: string, subscription = DEFAULT_SUBSCRIPTION): void {
    this.#world.compute.tenants.set(subscription.toLowerCase(), tenant);
  }

  #select(wanted: (disk: Disk) => boolean): DiskHandle[] {
    return [...this.#world.compute.disks.values()].filter(wanted).map(({ id }) => this.disk(id));
  }
}

/** Direct access to a managed disk or a snapshot, which need not exist yet. */
export class DiskHandle extends ContentEditor {
  readonly id: string;
  readonly name: string;
  readonly #world: World;

  constructor(world: World, id: string) {
    super(() => stateOf(world, id).content);
    this.#world = world;
    this.id = id;
    this.name = id.slice(id.lastIndexOf("/") + 1);
  }

  get exists(): boolean {
    return this.#world.compute.get(this.id) !== undefined;
  }

  /** Azure's `diskState`. */
  get state(): string {
    return diskState(this.#disk);
  }

  get tags(): Record<string, string> {
    return { ...this.#disk.tags };
  }

  /** Live: a change takes effect on the next request. */
  get properties(): DiskProperties {
    return this.#disk.properties;
  }

  get guestState(): ContentView | undefined {
    const { guestState } = this.#disk;
    return guestState && new ContentView(() => guestState);
  }

  /** The JSON that a GET of it answers. */
  describe(): Json {
    return describeDisk(this.#disk);
  }

  /** Disks only grow. */
  override resize(size: number): void {
    this.checkAlignment(size);
    this.touch();
    growDisk(this.#disk, size);
  }

  /** Puts an empty disk with a new unique id in its place. */
  recreate(size = this.size): void {
    this.checkAlignment(size);
    const fresh = { uniqueId: randomUUID(), family: randomUUID(), grant: undefined };
    this.#world.compute.add({ ...this.#disk, ...fresh, content: new Content(size) });
  }

  /** Incremental unless told otherwise, and in the disk's resource group. */
  snapshot(name: string, options: Placement & { incremental?: boolean } = {}): DiskHandle {
    const { subscription, resourceGroup, location, id } = this.#disk;
    const { incremental = true, tags } = options;
    const properties = {
      incremental,
      creationData: { createOption: "Copy", sourceResourceId: id },
    };
    const target = nameOf("snapshots", name, { subscription, resourceGroup, ...options });
    const snapshot = draftSnapshot(this.#world, target, { location, tags, properties });
    return new DiskHandle(this.#world, this.#world.compute.add({ ...snapshot, copyPolls: 0 }).id);
  }

  /** Returns the SAS URL. */
  grantAccess(durationMs = 3_600_000): string {
    return grantAccess(this.#world, this.#disk, durationMs).disk;
  }

  revokeAccess(): void {
    this.#disk.grant = undefined;
  }

  delete(): void {
    this.#world.compute.disks.delete(this.id.toLowerCase());
  }

  protected touch(): void {
    if (this.#disk.kind !== "disks") throw new TypeError("A snapshot cannot be changed");
  }

  get #disk(): Disk {
    return stateOf(this.#world, this.id);
  }
}

function nameOf(kind: Kind, name: string, placement: Placement): ResourceName {
  const { subscription = DEFAULT_SUBSCRIPTION, resourceGroup = DEFAULT_RESOURCE_GROUP } = placement;
  return { subscription, resourceGroup, kind, name };
}

function stateOf(world: World, id: string): Disk {
  const disk = world.compute.get(id);
  if (!disk) throw new RangeError(`No disk or snapshot ${id}`);
  return disk;
}
