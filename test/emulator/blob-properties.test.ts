import { expect, it } from "vitest";
import { outcome, useEmulator } from "./support.ts";

const azure = useEmulator();
const MD5 = Buffer.alloc(16, 7);

it("keeps a page blob's content headers until one of them is set", async () => {
  const blob = azure.emulator.createPageBlob("disks", "os", 512);
  const client = azure.pageBlob("os");
  blob.setContentHeaders({ "Content-MD5": MD5.toString("base64"), "cache-control": "no-store" });
  await client.uploadPages(Buffer.alloc(512, 1), 0, 512);
  await client.resize(1024);
  const expected = { contentMD5: MD5, cacheControl: "no-store" };
  expect(await client.getProperties()).toMatchObject(expected);
  expect(await client.download()).toMatchObject(expected);
  expect(await client.download(0, 512)).toMatchObject({ blobContentMD5: MD5 });
  await client.setHTTPHeaders({ blobContentLanguage: "en" });
  expect(blob.contentHeaders).toEqual({ "content-language": "en" });
});

it("snapshots a blob that has an encryption scope only with that scope", async () => {
  const options = { encryptionScope: "finance" };
  azure.emulator.createPageBlob("disks", "pages", 512, options);
  azure.emulator.blob("disks", "blocks").putBlocks(Buffer.from("data"), options);
  for (const client of [azure.pageBlob("pages"), azure.pageBlob("blocks")]) {
    expect(await client.getProperties()).toMatchObject(options);
    expect(await outcome(client.createSnapshot())).toBe("409 BlobUsesCustomerSpecifiedEncryption");
    expect(await outcome(client.createSnapshot({ ...options }))).toBe("ok");
  }
});
