import { BlockBlobClient } from "@azure/storage-blob";
import { beforeEach, describe, expect, it } from "vitest";
import { blockId, commit, DAY, DENIED, useBlockBlobs } from "./block-support.ts";
import { outcome } from "./support.ts";

const azure = useBlockBlobs({ secure: true });
const IMMUTABLE = "409 BlobImmutableDueToPolicy";

let start: number;
let blob: BlockBlobClient;
beforeEach(() => {
  start = Math.floor(azure.emulator.now() / 1000) * 1000;
  blob = azure.blockBlob("layer");
});

const policy = (days: number, policyMode: "Locked" | "Unlocked" = "Locked") => ({
  expiriesOn: new Date(start + days * DAY),
  policyMode,
});
const locked = (days: number) => ({ immutabilityPolicy: policy(days) });

describe("a container's policy", () => {
  it.each([false, true])("counts from each creation (hierarchy: %s)", async (hierarchy) => {
    azure.emulator.accountInfo().options.hierarchicalNamespace = hierarchy;
    azure.vault({ immutableForMs: 2 * DAY });
    await commit(blob, "a");
    expect(await outcome(blob.delete())).toBe(IMMUTABLE);
    expect(await outcome(blob.setAccessTier("Cool"))).toBe("ok");
    azure.emulator.advanceClock(2 * DAY);
    await commit(azure.blockBlob("a/young"), "b");
    expect(await outcome(azure.blockBlob("a/young").delete())).toBe(IMMUTABLE);
    expect(await outcome(blob.commitBlockList([]))).toBe(IMMUTABLE);
    expect(await outcome(blob.setMetadata({}))).toBe(IMMUTABLE);
    expect(await outcome(blob.delete())).toBe("ok");
    expect(await outcome(azure.container().delete())).toBe("409 ContainerImmutabilityPolicyLocked");
    expect((await azure.container().getProperties()).hasImmutabilityPolicy).toBe(true);
  });
});

describe("without version-level immutability", () => {
  it("policies are refused, or ignored on an upload", async () => {
    expect(await outcome(commit(blob, "a", locked(1)))).toBe("400 UnsupportedHeader");
    azure.emulator.settings.ignoreImmutabilityHeaders = true;
    await commit(blob, "a", locked(1));
    expect((await blob.getProperties()).immutabilityPolicyMode).toBeUndefined();
    expect(await outcome(blob.setImmutabilityPolicy(policy(1)))).toBe("400 InvalidOperation");
    expect(() => azure.vault({ versionLevelImmutability: true })).toThrow("needs versioning");
  });
});

describe("a version's policy", () => {
  beforeEach(() => {
    azure.emulator.accountInfo().options.versioning = true;
    azure.vault({ versionLevelImmutability: true });
  });

  it("lets the blob be hidden, but keeps the version readable until its date", async () => {
    const first = (await commit(blob, "first", locked(1))).versionId!;
    expect(await outcome(blob.setMetadata({}))).toBe(IMMUTABLE);
    const second = (await blob.upload("second", 6, locked(2))).versionId!;
    await blob.delete();
    expect(await outcome(blob.withVersion(first).delete())).toBe(IMMUTABLE);
    expect(await outcome(azure.container().delete())).toMatch(/^409/);

    const bySas = azure.blockBlob("layer", "r").withVersion(first);
    expect(String(await bySas.downloadToBuffer(1, 3))).toBe("irs");
    await azure.blockBlob("copy").stageBlockFromURL(blockId(0), bySas.url, 2, 3);
    await azure.blockBlob("copy").commitBlockList([blockId(0)]);
    expect(String(azure.vault().blob("copy").read())).toBe("rst");

    azure.emulator.advanceClock(DAY);
    expect(await outcome(blob.withVersion(first).delete())).toBe("ok");
    expect(await outcome(blob.withVersion(second).delete())).toBe(IMMUTABLE);
  });

  it("can refuse the deletion of the current blob, which an overwrite still hides", async () => {
    azure.emulator.settings.protectedCurrentDelete = "refuse";
    await commit(blob, "a", locked(1));
    expect(await outcome(blob.delete())).toBe(IMMUTABLE);
    await commit(blob, "b");
    expect(await outcome(blob.delete())).toBe("ok");
  });

  it("changes freely until it is locked, and then only grows", async () => {
    const version = blob.withVersion((await commit(blob, "a")).versionId!);
    await commit(blob, "b");
    const set = (...args: Parameters<typeof policy>) =>
      outcome(version.setImmutabilityPolicy(policy(...args)));
    expect(await set(-1)).toBe("400 InvalidHeaderValue");
    expect([await set(9, "Unlocked"), await set(8, "Unlocked")]).toEqual(["ok", "ok"]);
    expect(await outcome(version.delete())).toBe(IMMUTABLE);
    await version.deleteImmutabilityPolicy();
    expect((await version.getProperties()).immutabilityPolicyMode).toBeUndefined();
    expect([await set(2), await set(2), await set(3)]).toEqual(["ok", "ok", "ok"]);
    expect([await set(2), await set(4, "Unlocked")]).toEqual([IMMUTABLE, IMMUTABLE]);
    expect(await outcome(version.deleteImmutabilityPolicy())).toBe(
      "409 ImmutabilityPolicyDeleteOnLockedPolicy",
    );
    expect(await version.getProperties()).toMatchObject({
      immutabilityPolicyMode: "locked",
      immutabilityPolicyExpiresOn: policy(3).expiriesOn,
    });
    expect((await blob.getProperties()).immutabilityPolicyMode).toBeUndefined();
  });

  it("has a legal hold beside it, which lasts until it is cleared", async () => {
    const version = blob.withVersion((await commit(blob, "a", { legalHold: true })).versionId!);
    await blob.delete();
    expect((await version.getProperties()).legalHold).toBe(true);
    expect(await outcome(version.delete())).toBe("409 BlobImmutableDueToLegalHold");
    await version.setLegalHold(false);
    expect(await outcome(version.delete())).toBe("ok");
  });

  it("on a snapshot keeps the base from being deleted with it", async () => {
    await commit(blob, "a");
    const { snapshot } = await blob.createSnapshot();
    await blob.withSnapshot(snapshot!).setImmutabilityPolicy(policy(1));
    expect(await outcome(blob.delete({ deleteSnapshots: "include" }))).toBe(IMMUTABLE);
    expect(await outcome(blob.setMetadata({}))).toBe("ok");
  });

  it("needs a permission of its own", async () => {
    const { emulator, options } = azure;
    const by = (permissions: string) => azure.blockBlob("layer", permissions);
    expect(await outcome(commit(by("rcwl"), "a", locked(1)))).toBe(DENIED);
    expect(await outcome(commit(by("rcli"), "a", locked(1)))).toBe("ok");
    expect(await outcome(by("rcwl").setImmutabilityPolicy(policy(2)))).toBe(DENIED);
    expect(await outcome(by("rcwl").setLegalHold(true))).toBe(DENIED);
    expect(await outcome(by("i").setImmutabilityPolicy(policy(2)))).toBe("ok");
    emulator.deny({ operation: "SetBlobImmutabilityPolicy" });
    const byToken = new BlockBlobClient(blob.url, emulator.credential(), options);
    expect(await outcome(commit(byToken, "a", locked(1)))).toBe(DENIED);
    emulator.settings.uploadPolicyNeedsPermission = false;
    expect(await outcome(commit(by("w"), "a", locked(1)))).toBe("ok");
  });

  it("can stay unlocked on an upload", async () => {
    azure.emulator.settings.uploadMayLock = false;
    await commit(blob, "a", locked(1));
    expect((await blob.getProperties()).immutabilityPolicyMode).toBe("unlocked");
  });

  it("comes from the container's default, and is listed if asked for", async () => {
    azure.vault({ versionLevelImmutability: { defaultMs: 5 * DAY } });
    await commit(blob, "a", { ...locked(1), legalHold: true, metadata: { n: "1" } });
    await commit(blob, "b", { metadata: { n: "2" } });
    const history = { includeVersions: true, includeSnapshots: true, includeMetadata: true };
    const items = await azure.list({
      ...history,
      includeImmutabilityPolicy: true,
      includeLegalHold: true,
    });
    const listed = items.map(({ metadata, properties }) => [
      metadata?.n,
      properties.immutabilityPolicyMode,
      Math.round((Number(properties.immutabilityPolicyExpiresOn) - start) / DAY),
      properties.legalHold,
    ]);
    expect(listed).toEqual([
      ["1", "locked", 1, true],
      ["2", "unlocked", 5, undefined],
    ]);
    expect((await azure.list(history))[0]?.properties.immutabilityPolicyMode).toBeUndefined();
    expect(await azure.container().getProperties()).toMatchObject({
      isImmutableStorageWithVersioningEnabled: true,
    });
  });
});
