import { expect, it } from "vitest";
import { blockId, commit, DENIED, useBlockBlobs } from "./block-support.ts";
import { outcome } from "./support.ts";

const azure = useBlockBlobs();
const OVERWRITE = "403 UnauthorizedBlobOverwrite";
const creator = (name = "layer") => azure.blockBlob(name, "rcl");

it("stages, lists and commits the blocks of a new blob, and can do no more", async () => {
  await creator("source").upload("cd", 2);
  await creator().stageBlock(blockId(0), "ab", 2);
  await creator().stageBlockFromURL(blockId(1), creator("source").url, 0, 2);
  const { uncommittedBlocks = [] } = await azure.blockBlob("layer", "r").getBlockList("all");
  await creator().commitBlockList(uncommittedBlocks.map(({ name }) => name));
  expect(String(await creator().downloadToBuffer())).toBe("abcd");
  expect(await outcome(creator().setMetadata({}))).toBe(DENIED);
  expect(await outcome(creator().setAccessTier("Cool"))).toBe(DENIED);
  expect(await outcome(creator().delete())).toBe(DENIED);
});

it("can be kept from blocks, or from tiers", async () => {
  expect(await outcome(commit(creator("cool"), "a", { tier: "Cool" }))).toBe("ok");
  azure.emulator.settings.createMaySetTier = false;
  expect(await outcome(commit(creator(), "a", { tier: "Cool" }))).toBe(DENIED);
  azure.emulator.settings.createCoversBlocks = false;
  expect(await outcome(creator().stageBlock(blockId(1), "a", 1))).toBe(DENIED);
  expect(await outcome(creator().commitBlockList([blockId(0)]))).toBe(DENIED);
  expect(await outcome(creator().upload("a", 1))).toBe("ok");
  expect(await outcome(commit(azure.blockBlob("layer", "w"), "b", { tier: "Cool" }))).toBe("ok");
});

it.each([
  ["403", OVERWRITE],
  ["409", "409 BlobAlreadyExists"],
] as const)("cannot overwrite, and a conditional commit can be %s", async (setting, expected) => {
  azure.emulator.settings.overwriteRefusal = setting;
  await commit(creator(), "a");
  const conditions = { ifNoneMatch: "*" };
  expect(await outcome(creator().commitBlockList([blockId(0)], { conditions }))).toBe(expected);
  expect(await outcome(creator().commitBlockList([blockId(0)]))).toBe(OVERWRITE);
  expect(await outcome(creator().upload("b", 1))).toBe(OVERWRITE);
});

it.each([
  ["refuse", OVERWRITE, "409 BlobImmutableDueToPolicy"],
  ["accept", "ok", "ok"],
] as const)("can %s blocks that could never be committed", async (setting, bySas, byPolicy) => {
  azure.emulator.settings.stagingOverWriteOnce = setting;
  await commit(creator(), "a");
  expect(await outcome(creator().stageBlock(blockId(1), "b", 1))).toBe(bySas);
  azure.vault({ immutable: true });
  expect(await outcome(azure.blockBlob("layer").stageBlock(blockId(1), "b", 1))).toBe(byPolicy);
});
