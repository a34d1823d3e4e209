import { ComputeManagementClient, type Disk, type Snapshot } from "@azure/arm-compute";
import { PageBlobClient } from "@azure/storage-blob";
import type { DiskHandle } from "../../src/emulator/index.ts";
import { MIB, useEmulator } from "./support.ts";

export const SIZE = 20 * MIB;
export const GROUP = "production";
export const QUICKLY = { updateIntervalInMs: 1 };
export const UPLOAD = { createOption: "Upload", uploadSizeBytes: SIZE + 512 };

const location = "westeurope";

/** An emulator under TLS, and the Compute calls that most tests make. */
export function useCompute() {
  const azure = useEmulator({ secure: true });
  const arm = () => {
    const { compute, url: endpoint } = azure.emulator;
    const options = { ...azure.options, endpoint };
    return new ComputeManagementClient(azure.emulator.credential(), compute.subscription, options);
  };
  return Object.assign(azure, {
    arm,
    open: (url: string) => new PageBlobClient(url, undefined, azure.options),

    createUpload: (name: string, more: Partial<Disk> = {}) => {
      const disk = { location, creationData: UPLOAD, ...more };
      return arm().disks.beginCreateOrUpdateAndWait(GROUP, name, disk, QUICKLY);
    },

    snapshot: (disk: DiskHandle, name: string, more: Partial<Snapshot> = {}, group = GROUP) => {
      const creationData = { createOption: "Copy", sourceResourceId: disk.id };
      const snapshot = { location, incremental: true, creationData, ...more };
      return arm().snapshots.beginCreateOrUpdateAndWait(group, name, snapshot, QUICKLY);
    },

    grant: async (disk: string, access = "Read") => {
      const wanted = { access, durationInSeconds: 60 };
      return (await arm().disks.beginGrantAccessAndWait(GROUP, disk, wanted, QUICKLY)).accessSAS!;
    },

    /** Plain HTTP, where the SDK would hide a header or wait. */
    sendToArm: async (target: string, method = "GET", body?: object) => {
      const { emulator } = azure;
      const { token } = await emulator.credential().getToken("https://management.azure.com");
      const url = target.startsWith("/")
        ? `${emulator.url}${target}?api-version=2025-01-02`
        : target;
      const headers = { authorization: `Bearer ${token}` };
      return azure.send(url, { method, headers, body: body && JSON.stringify(body) });
    },
  });
}
