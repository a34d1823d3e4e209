import { BlobServiceClient, PageBlobClient } from "@azure/storage-blob";
import { ShareServiceClient } from "@azure/storage-file-share";
import { beforeEach, describe, expect, it } from "vitest";
import type { BlobHandle } from "../../src/emulator/index.ts";
import { MIB, outcome, useEmulator } from "./support.ts";

const azure = useEmulator({ secure: true });

let blob: BlobHandle;
beforeEach(() => {
  azure.emulator.addAccount("vault");
  azure.emulator.createPageBlob("disks", "copy", 512, { account: "vault" });
  blob = azure.emulator.createPageBlob("disks", "os", 512);
});

const read = (url: string) => outcome(new PageBlobClient(url, undefined, azure.options).download());
const copy = (url: string) =>
  outcome(azure.pageBlob("copy", "vault").uploadPagesFromURL(url, 0, 0, 512));

it("blocks a SAS without a start, or with too long a life", async () => {
  azure.emulator.accountInfo().options.sasExpirationPolicy = { maxLifeMs: 60_000 };
  const started = (lifeMs: number) => blob.sasUrl("r", lifeMs, { startsInMs: 0 });
  expect(await read(blob.sasUrl())).toBe("403 AuthenticationFailed");
  expect(await copy(blob.sasUrl())).toBe("403 CannotVerifyCopySource 403 AuthenticationFailed");
  expect(await copy(started(30_000))).toBe("ok");
  expect(await read(started(90_000))).toBe("403 AuthenticationFailed");
});

it("restricts copies to sources in the same account", async () => {
  const { emulator } = azure;
  emulator.accountInfo("vault").options.restrictCopyScope = true;
  const exported = emulator.compute.createDisk("os", MIB).grantAccess();
  for (const url of [blob.sasUrl(), exported]) {
    expect(await copy(url)).toBe("403 AuthorizationFailure");
  }
  const own = emulator.createPageBlob("disks", "own", 512, { account: "vault" });
  expect(await copy(own.sasUrl())).toBe("ok");
});

describe("an account that lacks the newest service version", () => {
  beforeEach(() => void (azure.emulator.accountInfo().options.newestVersion = "2025-05-05"));

  it("refuses the header, for blobs and files", async () => {
    const { emulator, options } = azure;
    const container = new BlobServiceClient(
      emulator.accountInfo().url,
      emulator.credential(),
      options,
    ).getContainerClient("disks");
    await expect(container.getBlobClient("os").download()).rejects.toMatchObject({
      statusCode: 400,
      details: { errorCode: "InvalidHeaderValue", HeaderName: "x-ms-version" },
    });
    expect(await outcome(azure.pageBlob("os").getProperties())).toBe("400 InvalidHeaderValue");
    const files = ShareServiceClient.fromConnectionString(emulator.connectionString, options);
    expect(await outcome(files.createShare("images"))).toBe("400 InvalidHeaderValue");
  });

  it("goes by a SAS's version, not by the header", async () => {
    const { headers } = await azure.send(blob.sasUrl("r", undefined, { version: "2021-08-06" }));
    expect(headers["x-ms-version"]).toBe("2021-08-06");
    expect(await read(blob.sasUrl())).toBe("ok");
    const tooNew = blob.sasUrl("r", undefined, { version: "2025-07-05" });
    expect(await read(tooNew)).toBe("403 AuthenticationFailed");
    expect(await copy(tooNew)).toBe("403 CannotVerifyCopySource 403 AuthenticationFailed");
    azure.emulator.settings.checkVersionHeaderUnderSas = true;
    expect(await read(blob.sasUrl())).toBe("400 InvalidHeaderValue");
  });
});

it.each([
  ["GET", "?comp=list"],
  ["GET", "images?restype=share"],
  ["PUT", "images?restype=share&comp=snapshot"],
  ["DELETE", "images?restype=share"],
  ["HEAD", "images/disk"],
  ["GET", "images/disk?comp=rangelist"],
])("takes a token for Files' %s %s only with an intent", async (method, path) => {
  const { emulator } = azure;
  emulator.createShare("images").createFile("disk", 512);
  const { token } = await emulator.credential().getToken("https://storage.azure.com/.default");
  const refusal = async (more = {}) => {
    const headers = { authorization: `Bearer ${token}`, ...more };
    const url = `${emulator.filesUrl}/${emulator.account}/${path}`;
    return (await azure.send(url, { method, headers })).headers["x-ms-error-code"];
  };
  expect(await refusal()).toBe("MissingRequiredHeader");
  expect(await refusal({ "x-ms-file-request-intent": "other" })).toBe("InvalidHeaderValue");
  expect(await refusal({ "x-ms-file-request-intent": "backup" })).toBeUndefined();
});
