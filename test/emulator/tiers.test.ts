import { expect, it } from "vitest";
import { blockId, commit, DAY, useBlockBlobs } from "./block-support.ts";
import { outcome } from "./support.ts";

const azure = useBlockBlobs();
const early = () =>
  azure.emulator.earlyDeletions.map(
    ({ name, tier, days }) => `${name} ${tier} ${Math.round(days)}`,
  );

it("belong to each version, and are listed with their times", async () => {
  Object.assign(azure.emulator.accountInfo().options, { versioning: true, defaultTier: "Cool" });
  const blob = azure.blockBlob("layer");
  const { versionId } = await commit(blob, "a", { tier: "Hot" });
  await commit(blob, "b");
  azure.emulator.advanceClock(3 * DAY);
  await blob.withVersion(versionId!).setAccessTier("Cold");
  const [old, current] = (await azure.list({ includeVersions: true })).map((one) => one.properties);
  expect(old?.accessTier).toBe("Cold");
  expect((Number(old?.accessTierChangedOn) - Number(old?.createdOn)) / DAY).toBeCloseTo(3);
  expect(current).toMatchObject({ accessTier: "Cool", accessTierInferred: true });
  expect(azure.vault().blob("layer").tier).toBe("Cool");
});

it("are refused by a premium block blob account", async () => {
  azure.emulator.accountInfo().options.noTiers = true;
  const blob = azure.blockBlob("layer");
  expect(await outcome(commit(blob, "a", { tier: "Hot" }))).toBe("400 UnsupportedHeader");
  await commit(blob, "a");
  expect((await blob.getProperties()).accessTier).toBeUndefined();
  expect(await outcome(blob.setAccessTier("Cool"))).toBe(
    "400 BlobAccessTierNotSupportedForAccountType",
  );
  expect((await blob.getAccountInfo()).accountKind).toBe("BlockBlobStorage");
});

it("hide an archived blob's bytes, but not its metadata", async () => {
  const blob = azure.blockBlob("layer", "rw");
  await commit(blob, "a", { tier: "Archive", metadata: { n: "1" } });
  expect(await outcome(blob.download())).toBe("409 BlobArchived");
  expect(await outcome(azure.blockBlob("copy").stageBlockFromURL(blockId(0), blob.url))).toBe(
    "409 CannotVerifyCopySource 409 BlobArchived",
  );
  expect(await azure.list({ includeMetadata: true })).toMatchObject([
    { metadata: { n: "1" }, properties: { accessTier: "Archive" } },
  ]);
});

it("note what is deleted, overwritten or moved too early", async () => {
  const tiers = { hot: "Hot", due: "Cool", gone: "Cold", again: "Archive", moved: "Cold" };
  for (const [name, tier] of Object.entries(tiers))
    await commit(azure.blockBlob(name), "a", { tier });
  await azure.blockBlob("hot").delete();
  azure.emulator.advanceClock(30 * DAY);
  await azure.blockBlob("gone").setMetadata({});
  await azure.blockBlob("gone").setAccessTier("Cold");
  for (const name of ["due", "gone"]) await azure.blockBlob(name).delete();
  await azure.blockBlob("again").upload("b", 1);
  await azure.blockBlob("moved").setAccessTier("Cool");
  azure.emulator.advanceClock(DAY);
  await azure.container().delete();
  expect(early()).toEqual(["gone Cold 30", "again Archive 30", "moved Cold 30", "moved Cool 1"]);
});

it("note a version only when it is really gone", async () => {
  azure.emulator.accountInfo().options.versioning = true;
  const blob = azure.blockBlob("layer");
  const { versionId } = await commit(blob, "a", { tier: "Cool" });
  await blob.delete();
  azure.emulator.advanceClock(2 * DAY);
  await blob.withVersion(versionId!).delete();
  expect(early()).toEqual(["layer Cool 2"]);
});
