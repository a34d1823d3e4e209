import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { backup, backupVm, restore, restoreVm } from "../../src/index.ts";
import { BOOTABLE, failure, useManagedWorld } from "../support/managed.ts";
import { MiB } from "../support/world.ts";

const world = useManagedWorld();
const createDisk = (name, options) => world.azure.compute.createDisk(name, 32 * MiB, options);
const save = (disk) => backup(disk.id, world.backupBlob().url, world.entra());
async function recover(name, more) {
  const id = world.azure.compute.id("disks", name);
  await restore(world.backupBlob().url, id, world.entra(more));
  return world.azure.compute.disk(id);
}

describe("a restored disk", () => {
  test("has its zone and encryption set only when asked", async () => {
    const diskEncryptionSetId = world.azure.compute.createDiskEncryptionSet("keys");
    const encryption = { type: "EncryptionAtRestWithCustomerKey", diskEncryptionSetId };
    await save(createDisk("a", { zones: ["2"], properties: { encryption } }));
    const plain = await recover("plain");
    expect([plain.zones, plain.properties.encryption?.diskEncryptionSetId, world.said()]).toEqual([
      undefined,
      undefined,
      ["PLATFORM_KEY"],
    ]);
    const same = await recover("same", { zone: "original", diskEncryptionSet: "original" });
    expect([same.zones, same.properties.encryption]).toEqual([["2"], encryption]);
    const other = world.azure.compute.createDiskEncryptionSet("other");
    expect(
      (await recover("other", { diskEncryptionSet: other })).properties.encryption
        .diskEncryptionSetId,
    ).toBe(other);
    expect((await recover("zrs", { zone: "original", sku: "Premium_ZRS" })).zones).toBeUndefined();
  });

  test("cannot have an original zone that its point does not record", async () => {
    await backup(world.disk().grantAccess(), world.backupBlob().url, world.entra());
    const error = await failure(recover("new", { zone: "original", location: "westeurope" }));
    expect(error).toMatchObject({
      code: "USAGE",
      message: expect.stringContaining("does not record"),
    });
  });

  test.each([
    ["accept", "accept", false, ["TrustedLaunch", undefined], /^$/],
    ["refuse", "accept", false, [undefined, "TrustedLaunchSupported"], /only as supporting it/],
    ["fail", "accept", true, [undefined, "TrustedLaunchSupported"], /only as supporting it/],
    ["fail", "refuse", false, [undefined, undefined], /without secure boot or a vTPM/],
  ])(
    "for trusted launch arrives if Azure will %s the upload and %s the option",
    async (upload, option, keepFailedResources, security, said) => {
      const disk = world.disk("os", BOOTABLE);
      await save(disk);
      Object.assign(world.azure.settings, {
        trustedLaunchUpload: upload,
        supportedSecurityOption: option,
        keepFailedResources,
      });
      const restored = await recover("new");
      const { securityProfile, supportedCapabilities } = restored.properties;
      expect([
        securityProfile?.securityType,
        supportedCapabilities.supportedSecurityOption,
      ]).toEqual(security);
      expect(restored.equals(disk)).toBe(true);
      expect(
        world.messages
          .filter(({ type }) => type === "warning")
          .map(({ message }) => message)
          .join(),
      ).toMatch(said);
    },
  );
});

describe("a restored set", () => {
  function machine({ sku = "Premium_LRS", licenseType = "RHEL_BYOS" } = {}) {
    const os = createDisk("os", { zones: ["2"], properties: BOOTABLE });
    const data = createDisk("data", {
      zones: ["2"],
      sku,
      properties: { creationData: { logicalSectorSize: 512 } },
    });
    const id = world.azure.compute.createVm("Web", {
      zones: ["2"],
      plan: BOOTABLE.purchasePlan,
      osDisk: { disk: os, caching: "ReadWrite" },
      dataDisks: [{ lun: 3, disk: data, caching: "None" }],
      properties: {
        hardwareProfile: { vmSize: "Standard_D2ps_v6" },
        securityProfile: {
          securityType: "TrustedLaunch",
          uefiSettings: { secureBootEnabled: false, vTpmEnabled: true },
        },
        licenseType,
        storageProfile: { diskControllerType: "NVMe" },
      },
    });
    const prefix = `${world.azure.container("backups").url}/web/`;
    return backupVm(id, prefix, world.entra()).then(() => prefix);
  }

  test("ends with the commands that rebuild its VM", async () => {
    const { stdout } = await world.command([
      "restore",
      await machine(),
      world.group("dr"),
      "--zone",
      "original",
    ]);
    const scope = `--subscription ${world.azure.compute.subscription}`;
    const disks = `${world.group("dr")}/providers/Microsoft.Compute/disks`;
    expect(stdout.split("\n").slice(-5)).toEqual([
      `az vm image terms accept ${scope} --publisher acme --offer server --plan pro`,
      `az vm create ${scope} --resource-group dr --name Web --location ${world.azure.compute.location} --zone 2 --size Standard_D2ps_v6` +
        ` --attach-os-disk ${disks}/os --os-type linux --os-disk-caching ReadWrite --disk-controller-type NVMe` +
        " --security-type TrustedLaunch --enable-secure-boot false --enable-vtpm true --license-type RHEL_BYOS" +
        " --plan-name pro --plan-product server --plan-publisher acme --public-ip-address ''",
      `az vm disk attach ${scope} --resource-group dr --vm-name Web --name ${disks}/data --lun 3 --caching None`,
      `az vm restart ${scope} --resource-group dr --name Web`,
      "",
    ]);
  });

  test("has commands in which a recorded value is never more than a word", async () => {
    const licenseType = `it's $(touch pwned) "a" \`id\`; *`;
    const { commands } = await restoreVm(
      await machine({ licenseType }),
      world.group("dr(1)"),
      world.entra(),
    );
    const script = `az() { printf '%s\\n' "$@"; }; ${commands.join("\n")}`;
    const words = spawnSync("sh", ["-c", script], {
      cwd: world.folder,
      encoding: "utf8",
    }).stdout.split("\n");
    expect(words[words.indexOf("--license-type") + 1]).toBe(licenseType);
    expect(words).toContain("dr(1)");
    expect(words).not.toContain("--zone");
  });

  test.each(["accept", "refuse"])(
    "goes to its zone if one disk needs that, should Azure %s such a disk without one",
    async (way) => {
      const prefix = await machine({ sku: "PremiumV2_LRS" });
      world.azure.settings.zonelessDirectDisks = way;
      const { disks, commands } = await restoreVm(prefix, world.group("dr"), world.entra());
      expect(disks.map(({ target }) => world.azure.compute.disk(target).zones)).toEqual([
        ["2"],
        ["2"],
      ]);
      expect(commands[1]).toContain("--zone 2");
    },
  );
});
