import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { backup, doctor } from "../../src/index.ts";
import { failure, useManagedWorld } from "../support/managed.ts";
import { MiB, onNth } from "../support/world.ts";

const world = useManagedWorld();
const run = (source, more = {}) => doctor(source, world.backupBlob().url, world.entra(more));
const withStatus = ({ checks }, wanted) => checks.filter(({ status }) => status === wanted);
const names = (result, status) => withStatus(result, status).map(({ name }) => name);

function expectNothingLeft() {
  world.expectTidy(0);
  expect(world.azure.container("backups").blobNames()).toEqual([]);
}

test("tries everything that a disk's backup needs, and leaves nothing", async () => {
  const result = await run(world.disk().id);
  expect(result.ok).toBe(true);
  expect(names(result, "ok")).toHaveLength(result.checks.length);
  expect(names(result, "ok")).toEqual(
    expect.arrayContaining(["read the source", "lease", "write", "server-side copy", "clock"]),
  );
  expectNothingLeft();
});

test("does the same for a page blob, an export and a local image", async () => {
  const blob = world.azure.createPageBlob("disks", "os.vhd", MiB);
  const disk = world.disk();
  writeFileSync(world.path("disk.img"), Buffer.alloc(4096, 1));
  for (const source of [blob.url, disk.grantAccess(), world.path("disk.img")]) {
    const result = await run(source);
    expect(names(result, "ok")).toHaveLength(result.checks.length);
  }
  disk.revokeAccess();
  expect(blob.snapshots()).toEqual([]);
  expectNothingLeft();
});

test.each([
  ["GetDisk", "reach the source", "Disk Backup Reader"],
  ["ListSnapshots", "delete source snapshots", "Disk Snapshot Contributor"],
  ["RevokeSnapshotAccess", "delete source snapshots", "Disk Snapshot Contributor"],
  ["DeleteSnapshot", "delete source snapshots", "Disk Snapshot Contributor"],
  ["CreateSnapshot", "snapshot the source", "Disk Snapshot Contributor"],
  ["GrantSnapshotAccess", "read the source", "Disk Snapshot Contributor"],
  ["ListBlobs", "list the restore points", "Storage Blob Data"],
  ["DeleteBlob", "delete in the backup's container", "Storage Blob Data Contributor"],
  ["PutBlob", "create a page blob", "Storage Blob Data Contributor"],
  ["LeaseBlob", "lease", "Storage Blob Data Contributor"],
  ["PutPage", "write", "Storage Blob Data Contributor"],
  ["SnapshotBlob", "snapshot the backup", "Storage Blob Data Contributor"],
])("names the role when %s is denied, and leaves nothing", async (operation, name, role) => {
  world.azure.deny({ operation });
  const result = await run(world.disk().id);
  expect(result.ok).toBe(false);
  expect(withStatus(result, "failed")).toMatchObject([
    { name, code: "PERMISSION_DENIED", hint: expect.stringContaining(role) },
  ]);
  expectNothingLeft();
});

test("names the permission that a SAS lacks", async () => {
  const sas = world.azure.sas({ container: "backups", permissions: "rcwl" });
  const result = await doctor(world.disk().id, `${world.backupBlob().url}?${sas}`, world.entra());
  expect(withStatus(result, "failed")[0].message).toContain("delete permission (d)");
  expectNothingLeft();
});

test.each([
  [[], ["blob versioning", "soft delete"]],
  [["LeaseBlob"], []],
])("removes its probe's versions too, with %j denied", async (denied, warnings) => {
  Object.assign(world.azure.accountInfo().options, { versioning: true, softDelete: true });
  for (const operation of denied) world.azure.deny({ operation });
  expect(names(await run(world.disk().id), "warning")).toEqual(warnings);
  const sas = world.azure.sas({ container: "backups", permissions: "l" });
  const query = `restype=container&comp=list&include=versions,snapshots&${sas}`;
  const listing = await fetch(`${world.azure.container("backups").url}?${query}`);
  expect(listing.status).toBe(200);
  expect(await listing.text()).not.toContain("probe");
});

test("warns of a relay and of a wrong clock", async () => {
  world.azure.settings.noFromUrl = true;
  world.azure.advanceClock(10 * 60_000);
  const result = await run(world.disk().id);
  expect(result.ok).toBe(true);
  expect(names(result, "warning")).toEqual(["server-side copy", "clock"]);
});

test("does not create a missing container", async () => {
  const result = await doctor(world.disk().id, world.azure.blob("new", "a.vhd").url, world.entra());
  expect(names(result, "warning")).toEqual(["list the restore points"]);
  expect(names(result, "skipped")).toContain("write");
  expect(world.azure.container("new").exists).toBe(false);
});

test("leaves an existing backup as it is, and notices that it has another source", async () => {
  const disk = world.disk();
  await backup(disk.id, world.backupBlob().url, world.entra());
  const state = () => [
    world.backupBlob().metadata,
    world.backupBlob().snapshots(),
    world.snapshotNames(),
  ];
  const before = state();
  expect((await run(disk.id)).ok).toBe(true);
  expect(withStatus(await run(world.disk("other").id), "failed")[0].code).toBe("DIFFERENT_SOURCE");
  expect(state()).toEqual(before);
});

test("leaves nothing when interrupted", async () => {
  const controller = new AbortController();
  world.azure.intercept = onNth(1, "PutPage", () => controller.abort());
  const error = await failure(run(world.disk().id, { signal: controller.signal }));
  expect(error.code).toBe("INTERRUPTED");
  expectNothingLeft();
});
