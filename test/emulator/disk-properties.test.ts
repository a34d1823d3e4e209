import { describe, expect, it } from "vitest";
import { GROUP, SIZE, useCompute } from "./compute-support.ts";
import { outcome } from "./support.ts";

const azure = useCompute();
const create = (...args: Parameters<typeof azure.createUpload>) =>
  outcome(azure.createUpload(...args));

it("describes a VM with all that it was given", async () => {
  const { compute } = azure.emulator;
  const os = compute.createDisk("os", SIZE, { zones: ["2"] });
  const data = compute.createDisk("data", SIZE, { zones: ["2"], sku: "PremiumV2_LRS" });
  const rest = {
    hardwareProfile: { vmSize: "Standard_M8ms" },
    licenseType: "RHEL_BYOS",
    additionalCapabilities: { ultraSSDEnabled: true },
  };
  const boot = { caching: "ReadWrite", encryptionSettings: { enabled: true } };
  const attached = { lun: 1, writeAcceleratorEnabled: true };
  const id = compute.createVm("web", {
    zones: ["2"],
    tags: { team: "shop" },
    osDisk: { disk: os, ...boot },
    dataDisks: [{ disk: data, ...attached }],
    properties: { ...rest, storageProfile: { diskControllerType: "NVMe" } },
  });
  expect(await azure.arm().virtualMachines.get(GROUP, "web")).toMatchObject({
    ...rest,
    zones: ["2"],
    tags: { team: "shop" },
    storageProfile: { diskControllerType: "NVMe", osDisk: boot, dataDisks: [attached] },
  });
  const disk = await azure.arm().disks.get(GROUP, "os");
  expect([disk.managedBy, disk.encryptionSettingsCollection]).toEqual([id, undefined]);
});

describe("a zone", () => {
  it("stays as it was created, and is not for a ZRS disk", async () => {
    expect(await azure.createUpload("new", { zones: ["1"] })).toMatchObject({ zones: ["1"] });
    expect(await create("new", { zones: ["2"] })).toBe("409 PropertyChangeNotAllowed");
    const sku = { name: "Premium_ZRS" };
    expect(await create("zrs", { sku, zones: ["1"] })).toBe("409 OperationNotAllowed");
    expect(await create("zrs", { sku })).toBe("ok");
    expect(await create("far", { zones: ["9"] })).toBe("400 InvalidAvailabilityZone");
  });

  it.each(["UltraSSD_LRS", "PremiumV2_LRS"])("is needed to use a disk of %s", async (name) => {
    const { compute, settings } = azure.emulator;
    await azure.createUpload("data", { sku: { name } });
    const osDisk = compute.createDisk("os", SIZE);
    const dataDisks = [{ lun: 0, disk: compute.disk("data") }];
    expect(() => compute.createVm("web", { osDisk, dataDisks })).toThrow("availability zone");
    settings.zonelessDirectDisks = "refuse";
    expect(await create("other", { sku: { name } })).toBe("400 InvalidParameter");
    expect(await create("other", { sku: { name }, location: "westus" })).toBe("ok");
  });
});

describe("a disk encryption set", () => {
  it("is reported by the disk and its snapshots", async () => {
    const { compute } = azure.emulator;
    const diskEncryptionSetId = compute.createDiskEncryptionSet("keys");
    const encryption = { type: "EncryptionAtRestWithCustomerKey", diskEncryptionSetId };
    const created = await azure.createUpload("new", { encryption: { diskEncryptionSetId } });
    const disk = compute.createDisk("os", SIZE, { properties: { encryption } });
    const snapshot = await azure.snapshot(disk, "one");
    expect([created.encryption, snapshot.encryption]).toEqual([encryption, encryption]);
  });

  it("must exist, in the disk's region, and be of its type", async () => {
    const { compute } = azure.emulator;
    const type = "EncryptionAtRestWithCustomerKey";
    const use = (id?: string) => create("new", { encryption: { type, diskEncryptionSetId: id } });
    const encryptionType = "EncryptionAtRestWithPlatformAndCustomerKeys";
    expect(await use(compute.id("diskEncryptionSets", "unknown"))).toBe("404 NotFound");
    for (const id of [
      compute.createDiskEncryptionSet("far", { location: "eastus" }),
      compute.createDiskEncryptionSet("double", { encryptionType }),
      undefined,
    ]) {
      expect(await use(id)).toBe("400 InvalidParameter");
    }
  });
});

describe("an upload for trusted launch", () => {
  const trusted = { hyperVGeneration: "V2", securityProfile: { securityType: "TrustedLaunch" } };
  const capable = { supportedCapabilities: { supportedSecurityOption: "TrustedLaunchSupported" } };

  it.each([
    ["refuse", 400],
    ["fail", 202],
  ] as const)("can %s", async (behaviour, status) => {
    const { settings, counters, compute } = azure.emulator;
    await azure.createUpload("accepted", trusted);
    counters.reset();
    settings.trustedLaunchUpload = behaviour;
    await expect(azure.createUpload("new", trusted)).rejects.toThrow("'TrustedLaunch' is not");
    expect([counters.count("CreateDisk", status), compute.disk("new").exists]).toEqual([1, false]);
    expect(await create("new", capable)).toBe("ok");
  });

  it("can leave a failed disk behind", async () => {
    const { settings } = azure.emulator;
    Object.assign(settings, { trustedLaunchUpload: "fail", keepFailedResources: true });
    await expect(azure.createUpload("new", trusted)).rejects.toThrow();
    expect((await azure.arm().disks.get(GROUP, "new")).provisioningState).toBe("Failed");
    expect(await outcome(azure.grant("new", "Write"))).toBe("409 OperationNotAllowed");
  });

  it("can refuse supportedSecurityOption", async () => {
    azure.emulator.settings.supportedSecurityOption = "refuse";
    expect(await create("new", capable)).toBe("400 BadRequest");
  });
});
