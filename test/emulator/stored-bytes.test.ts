import { expect, it } from "vitest";
import { blockId, commit, useBlockBlobs } from "./block-support.ts";

const azure = useBlockBlobs();

it("counts a block once, however many versions have it", async () => {
  azure.emulator.accountInfo().options.versioning = true;
  const blob = azure.blockBlob("a/layer");
  await commit(blob, "1234");
  await blob.stageBlock(blockId(1), "56", 2);
  await blob.commitBlockList([blockId(0), blockId(1)]);
  expect(azure.vault().storedBytes()).toBe(6);
  await commit(blob, "1234", { tier: "Cold" });
  await azure.blockBlob("b/whole").upload("123", 3, { tier: "Cool" });
  azure.vault().blob("b/whole").setMetadata({ n: "1" });
  expect(azure.vault().storedByTier()).toEqual({ Hot: 6, Cold: 4, Cool: 3 });
  expect(azure.vault().storedBytes("a/")).toBe(10);
});

it("counts the unique pages of a page blob and its snapshots", () => {
  const disk = azure.emulator.createPageBlob("vault", "disk", 2 ** 30);
  disk.fill(0, 4096, 1);
  const first = disk.snapshot();
  disk.fill(512, 512, 2);
  disk.clear(2048, 1024);
  disk.snapshot();
  expect(azure.vault().storedBytes()).toBe(4096 + 512);
  disk.deleteSnapshot(first);
  expect(azure.vault().storedBytes()).toBe(3072);
  disk.overwrite().fill(0, 512, 1);
  expect(azure.vault().storedByTier()).toEqual({ None: 3072 + 512 });
});
