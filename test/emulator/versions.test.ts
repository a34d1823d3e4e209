import { PageBlobClient } from "@azure/storage-blob";
import { beforeEach, expect, it } from "vitest";
import type { BlobHandle } from "../../src/emulator/index.ts";
import { outcome, useEmulator } from "./support.ts";

const azure = useEmulator({ secure: true });

let blob: BlobHandle;
let client: PageBlobClient;
let first: string;
beforeEach(async () => {
  azure.emulator.accountInfo().options.versioning = true;
  blob = azure.emulator.createContainer("disks").blob("os");
  client = azure.pageBlob("os");
  first = (await client.create(512, { metadata: { of: "base" } })).versionId!;
});

it("come from metadata, snapshots and copies, but not from pages, properties or leases", async () => {
  await client.uploadPages(Buffer.alloc(512, 1), 0, 512);
  await client.clearPages(0, 512);
  await client.resize(1024);
  await client.updateSequenceNumber("increment");
  await client.setHTTPHeaders({ blobContentType: "text/plain" });
  const lease = client.getBlobLeaseClient();
  await lease.acquireLease(15);
  await lease.releaseLease();
  const writes = [
    await client.setMetadata({}),
    await client.createSnapshot(),
    await (await client.beginCopyFromURL(client.withVersion(first).url)).pollUntilDone(),
  ];
  expect(blob.versionIds()).toEqual([first, ...writes.map(({ versionId }) => versionId)]);
});

it.each([
  ["base", ["old base"]],
  ["snapshot", ["old base", "old point"]],
] as const)("that a snapshot leaves have the %s's metadata", async (setting, old) => {
  Object.assign(azure.emulator.settings, { snapshotVersionMetadata: setting, listPageSize: 1 });
  await client.createSnapshot({ metadata: { of: "point" } });
  const include = { includeVersions: true, includeSnapshots: true, includeMetadata: true };
  const listed = [];
  for await (const item of azure.service().getContainerClient("disks").listBlobsFlat(include)) {
    const kind = item.isCurrentVersion ? "current" : item.versionId ? "old" : "snapshot";
    listed.push(`${kind} ${item.metadata?.of}`);
  }
  expect(listed).toEqual(["snapshot point", ...old, "current base"]);
});

it("need a permission of their own to be deleted, and the current one cannot be", async () => {
  const { emulator, options } = azure;
  const current = (await client.setMetadata({})).versionId!;
  const remove = (from: PageBlobClient, id = first) => outcome(from.withVersion(id).delete());
  const bySas = (letters: string) => new PageBlobClient(blob.sasUrl(letters), undefined, options);
  emulator.deny({ operation: "DeleteBlobVersion" });
  const byToken = new PageBlobClient(blob.url, emulator.credential(), options);
  expect(await remove(byToken)).toBe("403 AuthorizationPermissionMismatch");
  expect(await remove(bySas("racwdl"))).toBe("403 AuthorizationPermissionMismatch");
  expect(await remove(bySas("x"))).toBe("ok");
  expect(await remove(client, current)).toBe("403 OperationNotAllowedOnRootBlob");
  await byToken.delete();
  expect(blob.oldVersions()).toEqual([{ id: current, metadata: {} }]);
});

it.each([
  ["required", "412 LeaseIdMissing", "ok"],
  ["ignored", "ok", "ok"],
  ["refused", "ok", "412 LeaseNotPresentWithBlobOperation"],
] as const)("are deleted with the base's lease id %s", async (setting, without, given) => {
  azure.emulator.settings.versionDeleteLease = setting;
  const second = (await client.setMetadata({})).versionId!;
  await client.setMetadata({});
  const { leaseId } = await client.getBlobLeaseClient().acquireLease(15);
  expect(await outcome(client.withVersion(first).delete())).toBe(without);
  expect(await outcome(client.withVersion(second).delete({ conditions: { leaseId } }))).toBe(given);
});

it("stay when versioning is turned off, and no more are made", async () => {
  azure.emulator.accountInfo().options.versioning = false;
  const writes = [await client.createSnapshot(), await client.setMetadata({})];
  expect(writes.map(({ versionId }) => versionId)).toEqual([undefined, undefined]);
  expect(blob.oldVersions()).toEqual([{ id: first, metadata: { of: "base" } }]);
});

it("hold a deleted blob's name to its type", async () => {
  await client.delete();
  expect(await outcome(client.getBlockBlobClient().upload("a", 1))).toBe("409 InvalidBlobType");
});
