import type { PageBlobClient } from "@azure/storage-blob";
import { beforeEach, describe, expect, it } from "vitest";
import type { BlobHandle } from "../../src/emulator/index.ts";
import { MIB, outcome, TIB, useEmulator } from "./support.ts";

const azure = useEmulator();
const PAGE = Buffer.alloc(512, 7);

let blob: BlobHandle;
let client: PageBlobClient;
beforeEach(() => {
  blob = azure.emulator.createPageBlob("disks", "disk", 16 * MIB);
  client = azure.pageBlob("disk");
});

async function listed(since?: string, offset = 0, count = 16 * MIB): Promise<string[]> {
  const pages = since
    ? client.listPageRangesDiff(offset, count, since)
    : client.listPageRanges(offset, count);
  const ranges = [];
  for await (const { start, end, isClear } of pages) {
    ranges.push(`${isClear ? "clear " : ""}${start / 512}-${(end + 1) / 512}`);
  }
  return ranges;
}

describe("page writes", () => {
  it("enforce alignment and size limits", async () => {
    const large = Buffer.alloc(4 * MIB + 512);
    expect(await outcome(client.uploadPages(PAGE, 1, 512))).toBe("400 InvalidHeaderValue");
    expect(await outcome(client.uploadPages(large, 0, large.length))).toBe(
      "413 RequestBodyTooLarge",
    );
    expect(await outcome(client.clearPages(0, 16 * MIB))).toBe("ok");
    expect(await outcome(client.clearPages(512, 0))).toBe("400 InvalidHeaderValue");
    expect(await outcome(client.resize(513))).toBe("400 InvalidHeaderValue");
    expect(await outcome(client.create(8 * TIB + 512))).toBe("400 InvalidHeaderValue");
  });

  it("copy server-side, and count it", async () => {
    const source = azure.emulator.createPageBlob("disks", "source", 16 * MIB);
    source.fill(512, 4 * MIB - 512, 1);
    expect(blob.equals(source)).toBe(false);
    const { xMsContentCrc64 } = await client.uploadPagesFromURL(source.sasUrl("r"), 0, 0, 4 * MIB);
    expect(blob.equals(source)).toBe(true);
    expect(blob.ranges()).toEqual([{ start: 0, end: 4 * MIB }]);
    expect(azure.emulator.counters).toMatchObject({ copiedBytes: 4 * MIB, uploadedBytes: 0 });
    const upload = await client.uploadPages(source.read(0, 4 * MIB), 0, 4 * MIB);
    expect(upload.xMsContentCrc64).toEqual(xMsContentCrc64);
  });

  it("say why a source could not be read", async () => {
    const { emulator } = azure;
    emulator.addAccount("walled", { firewalled: true });
    const walled = emulator.createPageBlob("disks", "disk", 512, { account: "walled" });
    const copy = (url: string) => outcome(client.uploadPagesFromURL(url, 0, 0, 512));
    const cannot = (status: number, code: string) =>
      `${status} CannotVerifyCopySource ${status} ${code}`;
    expect(await copy(walled.sasUrl())).toBe(cannot(403, "AuthorizationFailure"));
    expect(await copy(blob.sasUrl("w"))).toBe(cannot(403, "AuthorizationPermissionMismatch"));
    expect(await copy(blob.url)).toBe(cannot(401, "NoAuthenticationInformation"));
    expect(await copy(emulator.blob("disks", "gone").sasUrl())).toBe(cannot(404, "BlobNotFound"));
    expect(await copy(blob.sasUrl().replace("http:", "ftp:"))).toBe("400 CannotVerifyCopySource");
  });
});

describe("range listings", () => {
  it("page, with empty pages if asked", async () => {
    for (const page of [0, 1, 4, 8]) blob.fill(page * 512, 512, 1);
    Object.assign(azure.emulator.settings, { pageSize: 2, emptyPages: true });
    expect(await listed()).toEqual(["0-2", "4-5", "8-9"]);
    expect(azure.emulator.counters.count("GetPageRanges", 200)).toBe(4);
  });

  it("can be unmerged, unclipped, or time out", async () => {
    const { settings } = azure.emulator;
    blob.fill(0, 1024, 1);
    blob.fill(1024, 1024, 2);
    expect(await listed(undefined, 512, 1024)).toEqual(["1-3"]);
    settings.unmergedRanges = true;
    expect(await listed(undefined, 512, 1024)).toEqual(["1-2", "2-3"]);
    settings.unclippedRanges = true;
    expect(await listed(undefined, 512, 1024)).toEqual(["0-2", "2-4"]);
    settings.maxWindowBytes = MIB;
    expect(await outcome(listed())).toBe("500 OperationTimedOut");
  });

  it("report a shrink and regrow unless told not to", async () => {
    blob.fill(0, 2048, 1);
    const before = blob.snapshot();
    blob.resize(1024);
    blob.resize(16 * MIB);
    expect(blob.read(1024, 1024)).toEqual(Buffer.alloc(1024));
    expect(await listed(before)).toEqual(["clear 2-32768"]);
    azure.emulator.settings.hideShrinkInDiffs = true;
    expect(await listed(before)).toEqual([]);
  });

  it("refuse a diff backwards, or across a promoted snapshot", async () => {
    blob.fill(0, 512, 1);
    const [first, second] = [blob.snapshot(), blob.snapshot()];
    expect(await outcome(client.withSnapshot(first).getPageRangesDiff(0, 512, second))).toBe(
      "400 PreviousSnapshotCannotBeNewer",
    );
    blob.clear(0, 512);
    await (await client.beginCopyFromURL(client.withSnapshot(first).url)).pollUntilDone();
    expect(blob.equals(blob.at(first))).toBe(true);
    expect(await outcome(listed(second))).toBe("409 BlobOverwritten");
  });
});

describe("leases", () => {
  it("guard writes until they expire, and are lost to a later write", async () => {
    const lease = client.getBlobLeaseClient();
    const write = (leaseId?: string) =>
      outcome(client.clearPages(0, 512, { conditions: { leaseId } }));
    expect(await outcome(lease.acquireLease(14))).toBe("400 InvalidHeaderValue");
    await lease.acquireLease(15);
    expect(await write()).toBe("412 LeaseIdMissing");
    expect(await write(crypto.randomUUID())).toBe("412 LeaseIdMismatchWithBlobOperation");
    expect(await outcome(client.createSnapshot())).toBe("ok");
    azure.emulator.advanceClock(15_000);
    expect(await write(lease.leaseId)).toBe("412 LeaseLost");
    await lease.renewLease();
    expect(await write(lease.leaseId)).toBe("ok");
    azure.emulator.advanceClock(15_000);
    expect(await write()).toBe("ok");
    expect(await outcome(lease.renewLease())).toBe("409 LeaseIdMismatchWithLeaseOperation");
  });

  it("change hands and break", async () => {
    const lease = client.getBlobLeaseClient();
    await lease.acquireLease(-1);
    await lease.changeLease(crypto.randomUUID());
    expect((await lease.breakLease(30)).leaseTime).toBe(30);
    expect(blob.leaseState).toBe("breaking");
    expect(await outcome(lease.renewLease())).toBe("409 LeaseIsBrokenAndCannotBeRenewed");
    expect(await outcome(client.getBlobLeaseClient().acquireLease(15))).toBe(
      "409 LeaseAlreadyPresent",
    );
    azure.emulator.advanceClock(30_000);
    expect(blob.leaseState).toBe("broken");
    await lease.releaseLease();
    expect(blob.leaseState).toBe("available");
  });
});

describe("accounts and containers", () => {
  it("list snapshots and staged blobs over many pages", async () => {
    const ids = [blob.snapshot({ n: "1" }), blob.snapshot({ n: "2" })];
    azure.emulator.blob("disks", "staged").stageBlock("AA==", PAGE);
    Object.assign(azure.emulator.settings, { listPageSize: 1, emptyPages: true });
    const include = { includeSnapshots: true, includeMetadata: true, includeUncommitedBlobs: true };
    const items = [];
    for await (const item of azure.service().getContainerClient("disks").listBlobsFlat(include)) {
      items.push([item.name, item.snapshot, item.metadata?.n].filter(Boolean).join(" "));
    }
    expect(items).toEqual([`disk ${ids[0]} 1`, `disk ${ids[1]} 2`, "disk", "staged"]);
  });

  it("limit premium snapshots", async () => {
    const { emulator } = azure;
    emulator.accountInfo().options.premium = true;
    emulator.settings.premiumSnapshotCount = 2;
    expect((await client.getProperties()).accessTier).toBe("P10");
    await client.createSnapshot();
    expect(await outcome(client.createSnapshot())).toBe("409 SnapshotOperationRateExceeded");
    emulator.advanceClock(600_000);
    await client.createSnapshot();
    expect(await outcome(client.createSnapshot())).toBe("409 SnapshotCountExceeded");
  });

  it("can be immutable, or lack page blobs", async () => {
    azure.emulator.createContainer("disks", { immutable: true });
    expect(await outcome(client.uploadPages(PAGE, 0, 512))).toBe("409 BlobImmutableDueToPolicy");
    azure.emulator.accountInfo().options.hierarchicalNamespace = true;
    expect(await outcome(azure.pageBlob("new").create(512))).toMatch(/^409 FeatureNotYetSupported/);
  });

  it("keep versions of block blobs, and hide archived bytes", async () => {
    azure.emulator.accountInfo().options.versioning = true;
    const image = azure.service().getContainerClient("disks").getBlockBlobClient("image");
    const commit = async (text: string) => {
      await image.stageBlock("AA==", text, text.length);
      return (await image.commitBlockList(["AA=="])).versionId!;
    };
    const first = await commit("one");
    await commit("two");
    expect(String(await image.withVersion(first).downloadToBuffer())).toBe("one");
    expect(String(await image.downloadToBuffer())).toBe("two");
    await image.setAccessTier("Archive");
    expect(await outcome(image.download())).toBe("409 BlobArchived");
  });
});
