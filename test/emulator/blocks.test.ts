import { expect, it } from "vitest";
import { blockId, commit, DAY, useBlockBlobs } from "./block-support.ts";
import { outcome } from "./support.ts";

const azure = useBlockBlobs();
const layer = () => azure.blockBlob("layer");
const handle = () => azure.vault().blob("layer");
const stage = (id: string) => outcome(layer().stageBlock(id, "a", 1));

it("are limited in number, and a commit discards the rest", async () => {
  Object.assign(azure.emulator.settings, { maxUncommittedBlocks: 3, maxCommittedBlocks: 2 });
  const ids = [0, 1, 2].map(blockId);
  for (const id of [...ids, blockId(0)]) expect(await stage(id)).toBe("ok");
  expect(await stage(blockId(3))).toBe("409 BlockCountExceedsLimit");
  expect(await outcome(layer().commitBlockList(ids))).toBe("400 BlockListTooLong");
  await layer().commitBlockList(ids.slice(1));
  expect(handle().uncommittedBlocks).toBe(0);
  expect(await outcome(layer().commitBlockList([blockId(0)]))).toBe("400 InvalidBlockList");
});

it("have ids of one length, and are not empty", async () => {
  await commit(layer(), "a");
  expect([await stage("AA=="), await stage(blockId(1))]).toEqual(["ok", "400 InvalidBlobOrBlock"]);
  expect(await outcome(layer().commitBlockList([blockId(0), "AA=="]))).toBe("400 InvalidBlockList");
  expect(await outcome(layer().stageBlock("AQ==", "", 0))).toBe("400 InvalidHeaderValue");
});

it("vanish a week after the last was staged", async () => {
  for (const index of [0, 1]) {
    await stage(blockId(index));
    azure.emulator.advanceClock(6 * DAY);
  }
  expect(handle().uncommittedBlocks).toBe(2);
  azure.emulator.advanceClock(DAY);
  expect(await outcome(layer().getBlockList("all"))).toBe("404 BlobNotFound");
  expect(azure.vault().blobNames()).toEqual([]);
});

it("can be 50,000 in one blob", async () => {
  const ids = Array.from({ length: 50_000 }, (_, index) => blockId(index));
  const blob = handle();
  for (const id of ids) blob.stageBlock(id, Buffer.from(id));
  const body = `<BlockList>${ids.map((id) => `<Latest>${id}</Latest>`).join("")}</BlockList>`;
  const answer = await azure.send(`${blob.sasUrl()}&comp=blocklist`, { method: "PUT", body });
  expect(answer.status).toBe(201);
  expect(String(await layer().downloadToBuffer(8 * 43_210, 8))).toBe(blockId(43_210));
});

it("are answered with a checksum, and checked against one", async () => {
  const source = azure.vault().blob("source").putBlocks(Buffer.from("123456789"));
  const copy = () => layer().stageBlockFromURL(blockId(0), source.sasUrl("r"));
  const transactionalContentCrc64 = (await copy()).xMsContentCrc64!;
  expect(Buffer.from(transactionalContentCrc64).toString("base64")).toBe("iJh5CoYUi64=");
  const put = (text: string) =>
    outcome(layer().stageBlock(blockId(1), text, 9, { transactionalContentCrc64 }));
  expect([await put("123456789"), await put("123456780")]).toEqual(["ok", "400 Crc64Mismatch"]);
  azure.emulator.settings.replyChecksum = "md5";
  expect(await copy()).toMatchObject({ xMsContentCrc64: undefined, contentMD5: expect.anything() });
});

it("can be throttled apart from pages", async () => {
  const { emulator } = azure;
  const slow = { requestsPerSecond: 0.001 };
  const pages = emulator.createPageBlob("disks", "disk", 512);
  const twice = async (call: () => Promise<unknown>) => [
    await outcome(call()),
    await outcome(call()),
  ];
  const copy = () => layer().stageBlockFromURL(blockId(0), pages.sasUrl("r"));
  await commit(layer(), "a");
  Object.assign(emulator.settings, { limits: slow, blockBlobLimits: {} });
  expect(await twice(() => layer().getProperties())).toEqual(["ok", "ok"]);
  expect(await twice(copy)).toEqual(["ok", "503 CannotVerifyCopySource 503 ServerBusy"]);
  emulator.settings.limits = undefined;
  emulator.accountInfo().options.blockBlobLimits = slow;
  expect(await twice(() => azure.pageBlob("disk").getProperties())).toEqual(["ok", "ok"]);
  expect(await twice(copy)).toEqual(["ok", "503 ServerBusy"]);
});

it("can be corrupted without a sign", async () => {
  const { etag } = await commit(layer(), "abc", { metadata: { n: "1" } });
  handle().corrupt(1);
  expect([...(await layer().downloadToBuffer())]).toEqual([97, 98 ^ 0xff, 99]);
  expect(await layer().getProperties()).toMatchObject({ etag, metadata: { n: "1" } });
  expect(() => handle().corrupt(3)).toThrow(RangeError);
});
