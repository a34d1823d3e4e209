import { randomBytes } from "node:crypto";
import type { Disk, Snapshot as ArmSnapshot } from "@azure/arm-compute";
import type { Compute } from "../azure/compute.ts";
import { GRANT_SECONDS, openExport, RenewedGrant } from "../azure/disk-export.ts";
import type { DiskExport } from "../azure/disk-export.ts";
import { formatResourceId, parseResourceId, type ResourceId } from "../azure/resource-id.ts";
import { answered, ignoring } from "../azure/service-error.ts";
import { AzbackupError } from "../errors.ts";
import { collect } from "../plan/streams.ts";
import type { OwnSnapshots, TidyRequest } from "./source.ts";
import { isAbandoned, TEMPORARY } from "./temporary-snapshot.ts";

const NAME_PREFIX = "azbackup-";
const BACKUP_TAG = "azbackup-for";

/** With its unique id, since a snapshot can be deleted and made again under the same name. */
export const idOf = (snapshot: ArmSnapshot): string =>
  `${snapshot.id?.toLowerCase()}#${snapshot.uniqueId}`;

const resourceOf = (id: string) => parseResourceId(id.split("#")[0] ?? "", "source");

const servedBy = ({ name, tags }: ArmSnapshot) =>
  name?.startsWith(NAME_PREFIX) ? tags?.[BACKUP_TAG] : undefined;

/** Tries every one, even if some fail. */
async function tryAll(attempts: Promise<void>[]): Promise<void> {
  await Promise.allSettled(attempts);
  await Promise.all(attempts);
}

/** Takes, opens, closes and deletes the snapshots of one managed disk. */
export class ManagedSnapshots implements OwnSnapshots {
  /** Compute's operations take far longer than a storage request. */
  readonly windDownMs = 60_000;
  readonly #grants = new Map<string, { grant: RenewedGrant; opened: Promise<DiskExport> }>();

  /** `home` is where snapshots are kept; `disk` is missing when the user named only a snapshot. */
  constructor(
    private readonly compute: Compute,
    private readonly home: ResourceId,
    private readonly disk: Disk | undefined,
  ) {
    const revokeAll = () => this.#revoke([...this.#grants.keys()]);
    compute.session.onClose("revoke access to a snapshot", revokeAll, this.windDownMs);
  }

  async find(id: string): Promise<ArmSnapshot | undefined> {
    const { subscription, group, type, name } = resourceOf(id);
    const here = subscription.toLowerCase() === this.home.subscription.toLowerCase();
    if (!here || type !== "snapshots") return undefined;
    const snapshot = await this.#api.get(group, name).catch(ignoring(404));
    return snapshot && (!id.includes("#") || idOf(snapshot) === id) ? snapshot : undefined;
  }

  async exists(id: string): Promise<boolean> {
    return (await this.find(id)) !== undefined;
  }

  async take(backupId: string): Promise<string> {
    const { disk, home } = this;
    if (!disk?.location) throw new Error("there is no disk to take a snapshot of");
    const stamp = new Date().toISOString().replace(/\D/g, "").slice(0, 14);
    const name = `${NAME_PREFIX}${home.name.slice(0, 45)}-${stamp}-${randomBytes(3).toString("hex")}`;
    const request: ArmSnapshot = {
      location: disk.location,
      tags: { [BACKUP_TAG]: backupId },
      incremental: true,
      creationData: { createOption: "Copy", sourceResourceId: disk.id },
      // The snapshot must be no easier to reach than its disk.
      networkAccessPolicy: disk.networkAccessPolicy,
      publicNetworkAccess: disk.publicNetworkAccess,
      diskAccessId: disk.diskAccessId,
      dataAccessAuthMode: disk.dataAccessAuthMode,
    };
    const created = await this.compute.finish(`snapshot the disk ${home.name}`, () =>
      this.#api.beginCreateOrUpdate(home.group, name, request),
    );
    return idOf(created);
  }

  /** Waits until the snapshot can be read, and grants access to it until the next `tidy`. */
  export(snapshot: ArmSnapshot): Promise<DiskExport> {
    const id = idOf(snapshot);
    let entry = this.#grants.get(id);
    if (!entry) {
      const grant = new RenewedGrant(() => this.#grant(resourceOf(id)));
      const wantsToken = snapshot.dataAccessAuthMode === "AzureActiveDirectory";
      const opened = this.#untilReadable(snapshot)
        .then(() => grant.renew(Infinity))
        .then(() => openExport(this.compute.session, "source", grant, wantsToken));
      this.#grants.set(id, (entry = { grant, opened }));
    }
    return entry.opened;
  }

  async tidy({ backupId, keep, known, notAfter }: TidyRequest): Promise<void> {
    const all = await collect(this.#api.listByResourceGroup(this.home.group));
    const listed = all.filter(({ timeCreated }) => !(Number(timeCreated) > Number(notAfter)));
    const temporary = listed.filter(
      (snapshot) =>
        servedBy(snapshot)?.startsWith(TEMPORARY) &&
        snapshot.creationData?.sourceResourceId?.toLowerCase() ===
          formatResourceId(this.home).toLowerCase(),
    );
    const ours = [
      ...listed.filter((snapshot) => servedBy(snapshot) === backupId),
      ...temporary.filter(({ timeCreated }) => isAbandoned(this.compute.session, timeCreated)),
    ];
    const elsewhere = [...new Set(known)].filter((id) => {
      const { subscription, group } = this.home;
      const prefix = `/subscriptions/${subscription}/resourcegroups/`.toLowerCase();
      return id.startsWith(prefix) && !id.startsWith(`${prefix}${group.toLowerCase()}/`);
    });
    const used = [
      ...listed.filter((snapshot) => known.includes(idOf(snapshot))),
      ...(await Promise.all(elsewhere.map((id) => this.find(id)))),
    ];
    // A run that is still reading a temporary snapshot is refused once, and asks again.
    const leftOpen = [...ours, ...used, ...temporary].flatMap((snapshot) =>
      snapshot?.diskState?.startsWith("ActiveSAS") ? [idOf(snapshot)] : [],
    );
    await this.#revoke([...leftOpen, ...this.#grants.keys()]);
    const stale = [...new Set(ours.map(idOf))].filter((id) => !keep.includes(id));
    await tryAll(stale.map((id) => this.#delete(resourceOf(id))));
  }

  /** Azure checks the permission before it looks for the snapshot. */
  async confirmDeletable(): Promise<void> {
    const absent = this.expand(`${NAME_PREFIX}probe-${randomBytes(8).toString("hex")}`);
    await this.#api.listByResourceGroup(this.home.group).next();
    await this.#revoke([absent]);
    await this.#delete(resourceOf(absent));
  }

  async #grant({ group, name }: ResourceId): Promise<string> {
    const access = { access: "Read", durationInSeconds: GRANT_SECONDS };
    try {
      const { accessSAS = "" } = await this.compute.finish(`export the snapshot ${name}`, () =>
        this.#api.beginGrantAccess(group, name, access),
      );
      return accessSAS;
    } catch (error) {
      if (!answered(error, 409)) throw error;
      const hint = `Only five snapshots of a disk can be exported at once. If that is the cause, find them with az snapshot list -g ${group} --query "[?diskState=='ActiveSAS'].name", and close one with az snapshot revoke-access.`;
      throw new AzbackupError(error.code, error.message, hint, "source");
    }
  }

  async #untilReadable(snapshot: ArmSnapshot): Promise<void> {
    const { group, name } = resourceOf(idOf(snapshot));
    await this.compute.waitUntil(async (first) => {
      const state = first ? snapshot : await this.#api.get(group, name);
      if (state.provisioningState === "Failed") {
        const hint = "Delete it if it is yours, and run again.";
        throw new AzbackupError(
          "SERVICE_ERROR",
          `The source snapshot ${name} failed.`,
          hint,
          "source",
        );
      }
      const readable =
        (state.provisioningState ?? "Succeeded") === "Succeeded" &&
        (state.completionPercent ?? 100) >= 100 &&
        !["Pending", "InstantAccess"].includes(state.snapshotAccessState ?? "");
      if (!readable) {
        const message = `Waiting for Azure to finish copying the snapshot ${name}.`;
        this.compute.session.notice("SNAPSHOT_PENDING", message);
      }
      return readable;
    });
  }

  #revoke(ids: string[]): Promise<void> {
    const attempts = [...new Set(ids)].map(async (id) => {
      const { group, name } = resourceOf(id);
      await this.#grants.get(id)?.grant.stop();
      await this.compute
        .finish(`revoke access to the snapshot ${name}`, () =>
          this.#api.beginRevokeAccess(group, name),
        )
        .catch(ignoring(404));
      this.#grants.delete(id);
    });
    return tryAll(attempts);
  }

  async #delete({ group, name }: ResourceId): Promise<void> {
    await this.compute
      .finish(`delete the snapshot ${name}`, () => this.#api.beginDelete(group, name))
      .catch(ignoring(404));
  }

  get #api() {
    return this.compute.client.snapshots;
  }

  /** A snapshot's name stands for one beside the disk. */
  expand(idOrName: string): string {
    if (idOrName.includes("/")) return idOrName;
    return formatResourceId({ ...this.home, type: "snapshots", name: idOrName });
  }
}
