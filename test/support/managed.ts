import { expect } from "vitest";
import { latest, MiB, useWorld } from "./world.ts";

export const BOOTABLE = {
  osType: "Linux",
  hyperVGeneration: "V2",
  supportedCapabilities: { architecture: "Arm64", diskControllerTypes: "SCSI, NVMe" },
  securityProfile: { securityType: "TrustedLaunch" },
  purchasePlan: { name: "pro", publisher: "acme", product: "server" },
};

/** A world under TLS in which Entra is the only credential. */
export function useManagedWorld() {
  const world = useWorld({ tls: true });
  const hosts = () => ({
    AZBACKUP_ARM_ENDPOINT: world.azure.url,
    AZBACKUP_TRUSTED_HOSTS: "127.0.0.1",
  });
  return Object.assign(world, {
    hosts,
    /** For the library. */
    entra: (more = {}) =>
      world.options({ env: hosts(), credential: world.azure.credential(), ...more }),
    /** The built command, with a managed identity. */
    command: (args, env = {}) =>
      world.built(args, {
        env: {
          AZURE_STORAGE_CONNECTION_STRING: undefined,
          ...hosts(),
          ...world.azure.identityEnv,
          ...env,
        },
      }),
    /** Has data in three cells. */
    disk(name = "web", properties = {}, size = 32 * MiB) {
      const disk = world.azure.compute.createDisk(name, size, { properties });
      for (const cell of [0, 2, 5]) disk.fill(cell * 4 * MiB, 8192, name.length + cell);
      return disk;
    },
    vm(dataProperties = {}) {
      const os = world.disk("Web-OS", { ...BOOTABLE, purchasePlan: undefined });
      const data = world.disk("web-data", dataProperties);
      const id = world.azure.compute.createVm("web", {
        osDisk: os,
        dataDisks: [{ lun: 3, disk: data }],
        plan: BOOTABLE.purchasePlan,
      });
      return { id, os, data, prefix: `${world.azure.container("backups").url}/web/` };
    },
    backupBlob: (name = "web.vhd") => world.azure.blob("backups", name),
    group: (name) => `/subscriptions/${world.azure.compute.subscription}/resourceGroups/${name}`,
    snapshotNames: () => world.azure.compute.snapshots().map(({ name }) => name),
    /** No access is open, and only so many snapshots are left. */
    expectTidy(snapshots) {
      expect(world.azure.compute.openGrants()).toEqual([]);
      expect(world.snapshotNames()).toHaveLength(snapshots);
    },
  });
}

/** The newest point holds the disk's bytes, and then a VHD footer. */
export function expectBackedUp(blob, disk) {
  const point = latest(blob);
  expect(point.size).toBe(disk.size + 512);
  expect(point.equals(disk, disk.size)).toBe(true);
  expect(point.read(disk.size, 8).toString()).toBe("conectix");
}

export const failure = (promise) =>
  promise.then(
    () => expect.unreachable("it should have failed"),
    (error) => error,
  );
