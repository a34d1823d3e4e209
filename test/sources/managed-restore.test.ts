import { expect, test } from "vitest";
import { backup, restore } from "../../src/index.ts";
import { BOOTABLE, failure, useManagedWorld } from "../support/managed.ts";
import { MiB, onNth } from "../support/world.ts";

const world = useManagedWorld();
const target = () => world.azure.compute.disk("restored");
const run = (more = {}) => restore(world.backupBlob().url, target().id, world.entra(more));

async function backedUp(properties = {}) {
  const disk = world.disk("web", properties);
  await backup(disk.id, world.backupBlob().url, world.entra());
  return disk;
}

test("a restored disk boots as the original did, in the region asked for", async () => {
  const disk = await backedUp(BOOTABLE);
  world.azure.settings.operationPolls = 2;
  expect((await run({ location: "northeurope", zone: "2" })).transport).toBe("server");
  expect(target().equals(disk)).toBe(true);
  expect(target().describe()).toMatchObject({
    location: "northeurope",
    zones: ["2"],
    sku: { name: "Premium_LRS" },
    properties: { ...BOOTABLE, diskState: "Unattached" },
  });
  expect(world.said()).toContain("GUEST_STATE");
  world.expectTidy(1);
});

test("a Premium SSD v2 target keeps 512-byte sectors", async () => {
  await backedUp();
  await run({ sku: "PremiumV2_LRS" });
  expect(target().properties.creationData.logicalSectorSize).toBe(512);
});

test("an existing disk is never replaced", async () => {
  await backedUp();
  const before = world.disk("restored").freeze();
  expect((await failure(run({ overwrite: true }))).code).toBe("TARGET_EXISTS");
  expect(target().equals(before)).toBe(true);
  expect(world.azure.counters.count("CreateDisk")).toBe(0);
});

test("a failed upload cannot be attached, and resumes only as it was begun", async () => {
  const disk = await backedUp();
  world.azure.intercept = onNth(3, "PutPageFromURL", { type: "reply", status: 400 });
  await failure(run({ concurrency: 1 }));
  expect(target().state).toBe("ActiveUpload");
  expect((await failure(run({ location: "eastus" }))).message).toContain("another --location");
  expect((await run({ location: "West Europe" })).copiedBytes).toBe(8192 + 512);
  expect(target().equals(disk)).toBe(true);
  world.expectTidy(1);
});

test("the upload's access is renewed when it expires", async () => {
  const disk = await backedUp();
  world.azure.intercept = onNth(2, "PutPageFromURL", () => world.azure.advanceClock(2 * 3_600_000));
  expect((await run()).transport).toBe("server");
  expect(world.azure.counters.count("GrantDiskAccess")).toBeGreaterThan(1);
  expect(target().equals(disk)).toBe(true);
});

test.each([
  ["x-ms-content-crc64", 8],
  ["content-md5", 16],
])("a relayed write is sent again if its %s is wrong", async (name, length) => {
  const disk = await backedUp();
  const headers = { [name]: Buffer.alloc(length).toString("base64") };
  world.azure.intercept = onNth(1, "PutPage", { type: "reply", status: 201, headers });
  await run({ transport: "relay" });
  expect(target().equals(disk)).toBe(true);
});

test("a raw image is padded to Azure's smallest upload, and needs a region", async () => {
  const image = world.azure.createPageBlob("disks", "raw.img", MiB);
  image.fill(0, MiB, 3);
  await backup(image.url, world.backupBlob().url, world.entra());
  expect((await failure(run())).hint).toContain("--location");
  await run({ location: "eastus" });
  expect(target().size).toBe(20 * MiB);
  expect(target().equals(image, MiB)).toBe(true);
});
