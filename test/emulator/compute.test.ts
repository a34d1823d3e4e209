import { ComputeManagementClient } from "@azure/arm-compute";
import { PageBlobClient } from "@azure/storage-blob";
import { beforeEach, expect, it } from "vitest";
import type { DiskHandle } from "../../src/emulator/index.ts";
import { MIB, outcome, TIB, useEmulator } from "./support.ts";

const azure = useEmulator({ secure: true });
const SIZE = 20 * MIB;
const GROUP = "production";
const location = "westeurope";
const READ = { access: "Read", durationInSeconds: 60 };
const QUICKLY = { updateIntervalInMs: 1 };

let arm: ComputeManagementClient;
let disk: DiskHandle;
beforeEach(() => {
  const { emulator, options } = azure;
  const { compute, url: endpoint } = emulator;
  arm = new ComputeManagementClient(emulator.credential(), compute.subscription, {
    ...options,
    endpoint,
  });
  disk = compute.createDisk("os", SIZE, {
    properties: { osType: "Linux", hyperVGeneration: "V2" },
  });
  disk.fill(0, 4096, 1);
});

const open = (url?: string) => new PageBlobClient(url!, undefined, azure.options);
const grant = async (name: string) =>
  (await arm.snapshots.beginGrantAccessAndWait(GROUP, name, READ, QUICKLY)).accessSAS!;
const snapshot = (name: string) =>
  arm.snapshots.beginCreateOrUpdateAndWait(
    GROUP.toUpperCase(),
    name,
    {
      location,
      incremental: true,
      tags: { by: "test" },
      creationData: { createOption: "Copy", sourceResourceId: disk.id.toUpperCase() },
    },
    QUICKLY,
  );

it("snapshots, exports, diffs and cleans up, through slow operations", async () => {
  const { compute, settings } = azure.emulator;
  Object.assign(settings, { operationPolls: 2, listPageSize: 1 });
  expect(await snapshot("one")).toMatchObject({ osType: "Linux", provisioningState: "Succeeded" });
  disk.fill(MIB, 512, 2);
  await snapshot("two");
  const [one, two] = [await grant("one"), await grant("two")];

  const { pageRange } = await open(two).getPageRangesDiffForManagedDisks(0, SIZE + 512, one);
  expect(pageRange).toEqual([{ offset: MIB, count: 511 }]);
  const footers = await Promise.all([one, two].map((url) => open(url).downloadToBuffer(SIZE)));
  expect(footers.map((footer) => footer.toString("latin1", 0, 8))).toEqual([
    "conectix",
    "conectix",
  ]);
  expect(footers[0]).not.toEqual(footers[1]);
  expect(await outcome(open(two).getProperties({ conditions: { ifMatch: "*" } }))).toMatch(/^400/);
  expect(await outcome(open(two).clearPages(0, 512))).toMatch(/^403/);

  const names = [];
  for await (const { name, tags } of arm.snapshots.list()) names.push(`${name} ${tags?.by}`);
  expect(names).toEqual(["one test", "two test"]);
  expect(await outcome(arm.snapshots.beginDeleteAndWait(GROUP, "one"))).toBe(
    "409 OperationNotAllowed",
  );
  await arm.snapshots.beginRevokeAccessAndWait(GROUP, "one", QUICKLY);
  expect(await outcome(open(one).getProperties())).toBe("403 AuthenticationFailed");
  await arm.snapshots.beginDeleteAndWait(GROUP, "one", QUICKLY);
  azure.emulator.advanceClock(60_000);
  expect(await outcome(open(two).getProperties())).toBe("403 AuthenticationFailed");
  expect(compute.openGrants()).toEqual(compute.snapshots().map(({ id }) => id));
});

it.each([
  ["a recreated disk", () => disk.recreate(), true],
  ["a resize past 4 TiB", () => disk.resize(5 * TIB), true],
  ["a full snapshot", () => {}, false],
])("refuses a diff with %s", async (_, change, incremental) => {
  const before = disk.snapshot("before").grantAccess();
  change();
  const after = open(disk.snapshot("after", { incremental }).grantAccess());
  expect(await outcome(after.getPageRangesDiffForManagedDisks(0, 512, before))).toMatch(/^409/);
});

it("grants no access to a sixth snapshot, one still copying, or under DenyAll", async () => {
  const siblings = [1, 2, 3, 4, 5].map((number) => disk.snapshot(`s${number}`));
  azure.emulator.settings.snapshotCopyPolls = 2;
  expect(await snapshot("new")).toMatchObject({ snapshotAccessState: "Pending" });
  await expect(grant("new")).rejects.toThrow("creation is complete");
  await arm.snapshots.get(GROUP, "new");
  expect((await arm.snapshots.get(GROUP, "new")).completionPercent).toBe(100);
  for (const sibling of siblings) sibling.grantAccess();
  await expect(grant("new")).rejects.toThrow("At most 5");
  siblings[0]!.properties.networkAccessPolicy = "DenyAll";
  await expect(grant("s1")).rejects.toThrow("DenyAll");
});

it("completes an upload only with a valid footer", async () => {
  const source = disk.grantAccess();
  const creationData = { createOption: "Upload", uploadSizeBytes: SIZE + 512 };
  await arm.disks.beginCreateOrUpdateAndWait(GROUP, "new", { location, creationData });
  const upload = async (offset: number, count: number) => {
    const access = await arm.disks.beginGrantAccessAndWait(GROUP, "new", {
      ...READ,
      access: "Write",
    });
    const target = open(access.accessSAS);
    expect(await outcome(target.createSnapshot())).toMatch(/^403/);
    await target.uploadPagesFromURL(source, offset, offset, count);
    await arm.disks.beginRevokeAccessAndWait(GROUP, "new");
  };
  await expect(upload(0, 4096)).rejects.toThrow("conectix");
  await upload(SIZE, 512);
  const restored = azure.emulator.compute.disk("new");
  expect([restored.state, restored.equals(disk)]).toEqual(["Unattached", true]);
});

it("takes a PUT on an existing disk as an update", async () => {
  const put = (creationData: { createOption: string; uploadSizeBytes?: number }) =>
    outcome(
      arm.disks.beginCreateOrUpdateAndWait(GROUP, "OS", { location, creationData, diskSizeGB: 1 }),
    );
  expect(await put({ createOption: "Empty" })).toBe("ok");
  expect([disk.size, disk.ranges()]).toEqual([1024 * MIB, [{ start: 0, end: 4096 }]]);
  expect(await put({ createOption: "Upload", uploadSizeBytes: SIZE + 512 })).toBe(
    "409 PropertyChangeNotAllowed",
  );
});

it("describes a VM, whose disks cannot be exported", async () => {
  const { compute } = azure.emulator;
  const data = compute.createDisk("data", SIZE);
  compute.createVm("web", { osDisk: disk, dataDisks: [{ lun: 3, disk: data }] });
  expect((await arm.virtualMachines.get(GROUP, "WEB")).storageProfile).toMatchObject({
    osDisk: { managedDisk: { id: disk.id } },
    dataDisks: [{ lun: 3, managedDisk: { id: data.id } }],
  });
  expect(await outcome(arm.disks.beginGrantAccessAndWait(GROUP, "data", READ))).toMatch(/^409/);
});

it("fails operations, and names a denied action", async () => {
  const { emulator } = azure;
  emulator.settings.failOperation = () => ({ code: "InternalDiskManagementError" });
  await expect(snapshot("one")).rejects.toThrow("InternalDiskManagementError");
  expect(emulator.compute.snapshots()).toEqual([]);
  emulator.deny({ operation: "CreateSnapshot" });
  await expect(snapshot("one")).rejects.toThrow("action 'Microsoft.Compute/snapshots/write'");
  expect((await azure.send(`${emulator.url}${disk.id}?api-version=2025-01-02`)).status).toBe(401);
});
