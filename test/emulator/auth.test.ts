import { ClientAssertionCredential, ClientSecretCredential } from "@azure/identity";
import * as sdk from "@azure/storage-blob";
import { beforeEach, describe, expect, it } from "vitest";
import type { BlobHandle } from "../../src/emulator/index.ts";
import { outcome, useEmulator } from "./support.ts";

const azure = useEmulator({ secure: true });
const NAME = "dir/my disk 100%+#é.vhd";
const OTHER_TENANT = "33333333-3333-4333-8333-333333333333";
const FAILED = "403 AuthenticationFailed";
const DENIED = "403 AuthorizationPermissionMismatch";
const inAnHour = () => new Date(Date.now() + 3_600_000);

let blob: BlobHandle;
beforeEach(() => void (blob = azure.emulator.createPageBlob("disks", NAME, 1024)));

const client = (sas: unknown, url = blob.url) =>
  new sdk.PageBlobClient(`${url}?${sas}`, undefined, azure.options);
const values = (permissions: string, more: Partial<sdk.BlobSASSignatureValues> = {}) => ({
  containerName: "disks",
  blobName: NAME,
  permissions: sdk.BlobSASPermissions.parse(permissions),
  expiresOn: inAnHour(),
  ...more,
});
const sas = (...args: Parameters<typeof values>) =>
  sdk.generateBlobSASQueryParameters(values(...args), azure.sharedKey());

describe("shared key", () => {
  it("accepts the SDK's signature, with metadata names that sort unusually", async () => {
    const metadata = { a1: "x", a_b: "y", Ab: "z" };
    await azure.pageBlob(NAME).setMetadata(metadata);
    expect(blob.metadata).toEqual(metadata);
  });

  it("refuses another key, and no credential", async () => {
    const wrong = new sdk.StorageSharedKeyCredential(azure.emulator.account, btoa("wrong"));
    const signed = new sdk.PageBlobClient(blob.url, wrong, azure.options);
    expect(await outcome(signed.getProperties())).toBe(FAILED);
    expect(await outcome(client("").getProperties())).toBe("401 NoAuthenticationInformation");
  });
});

describe("SAS made by the SDK", () => {
  it.each(["2015-04-05", "2019-12-12", "2020-12-06", undefined])("works in %s", async (version) => {
    expect(await outcome(client(sas("r", { version })).getProperties())).toBe("ok");
  });

  it("is held to its permissions, blob and time", async () => {
    const other = azure.emulator.createPageBlob("disks", "other", 512);
    expect(await outcome(client(sas("r")).clearPages(0, 512))).toBe(DENIED);
    expect(await outcome(client(sas("c")).create(512))).toBe("403 UnauthorizedBlobOverwrite");
    expect(await outcome(client(sas("c")).createSnapshot())).toBe("ok");
    expect(await outcome(client(sas("r"), other.url).getProperties())).toBe(FAILED);
    expect(await outcome(client(`${sas("r")}`.replace("sp=r", "sp=rw")).download())).toBe(FAILED);
    const early = sas("r", { startsOn: new Date(Date.now() + 600_000) });
    expect(await outcome(client(early).getProperties())).toBe(FAILED);
    azure.emulator.advanceClock(900_000);
    expect(await outcome(client(early).getProperties())).toBe("ok");
    azure.emulator.advanceClock(3_600_000);
    expect(await outcome(client(early).getProperties())).toBe(FAILED);
  });

  it("opens only the snapshot it names", async () => {
    const [first, second] = [blob.snapshot(), blob.snapshot()];
    const narrow = client(sas("r", { snapshotTime: first }));
    expect(await outcome(narrow.withSnapshot(first).getProperties())).toBe("ok");
    expect(await outcome(narrow.withSnapshot(second).getProperties())).toBe(FAILED);
    expect(await outcome(narrow.getProperties())).toBe(FAILED);
  });

  it("creates containers only as an account SAS with that resource type", async () => {
    const create = (query: unknown) => {
      const url = `${azure.emulator.container("fresh").url}?${query}`;
      return outcome(new sdk.ContainerClient(url, undefined, azure.options).create());
    };
    const account = (resourceTypes: string, services = "b") => {
      const permissions = sdk.AccountSASPermissions.parse("rwc");
      const signed = { permissions, resourceTypes, services, expiresOn: inAnHour() };
      return sdk.generateAccountSASQueryParameters(signed, azure.sharedKey());
    };
    const container = sas("rcw", { containerName: "fresh", blobName: undefined });
    expect(await create(container)).toBe("403 AuthorizationFailure");
    expect(await create(account("o"))).toBe("403 AuthorizationResourceTypeMismatch");
    expect(await create(account("c", "f"))).toBe("403 AuthorizationServiceMismatch");
    expect(await create(account("c"))).toBe("ok");
  });

  it.each(["2018-11-09", "2020-02-10", "2020-12-06", "2025-07-05", undefined])(
    "works from a user delegation key in %s, until the key expires",
    async (version) => {
      const { emulator } = azure;
      const url = emulator.accountInfo().url;
      const service = new sdk.BlobServiceClient(url, emulator.credential(), azure.options);
      const key = await service.getUserDelegationKey(new Date(), new Date(Date.now() + 600_000));
      const signed = sdk.generateBlobSASQueryParameters(
        values("r", { version }),
        key,
        emulator.account,
      );
      expect(await outcome(client(signed).getProperties())).toBe("ok");
      emulator.advanceClock(601_000);
      expect(await outcome(client(signed).getProperties())).toBe(FAILED);
    },
  );
});

describe("tokens", () => {
  const STORAGE = "https://storage.azure.com/.default";
  const status = async (token: string) =>
    (await azure.send(blob.url, { headers: { authorization: `Bearer ${token}` } })).status;

  it("are checked for audience, tenant, denials and life", async () => {
    const { emulator } = azure;
    const mint = async (scope: string, tenant?: string) =>
      (await emulator.credential(tenant).getToken(scope)).token;
    emulator.accountInfo().options.tenant = emulator.tenant;
    const good = await mint(STORAGE);
    expect(await status(good)).toBe(200);
    expect(await status(await mint("https://management.azure.com/.default"))).toBe(401);
    expect(await status(await mint(STORAGE, OTHER_TENANT))).toBe(401);
    const allow = emulator.deny({ operation: "GetBlob" });
    expect(await status(good)).toBe(403);
    allow();
    expect(await status(good)).toBe(200);
    emulator.advanceClock(3_600_000);
    expect(await status(good)).toBe(401);
  });

  it("come from the managed identity endpoint, given its header", async () => {
    const { IDENTITY_ENDPOINT, IDENTITY_HEADER } = azure.emulator.identityEnv;
    const url = `${IDENTITY_ENDPOINT}?api-version=2019-08-01&resource=https://storage.azure.com`;
    expect((await fetch(url)).status).toBe(401);
    const reply = await fetch(url, { headers: { "x-identity-header": IDENTITY_HEADER } });
    expect(await status(((await reply.json()) as { access_token: string }).access_token)).toBe(200);
  });

  it("come from client credentials, by secret or assertion", async () => {
    const { emulator } = azure;
    emulator.addApplication({ tenant: OTHER_TENANT, clientId: "app", secret: "s", assertion: "a" });
    const options = {
      ...azure.options,
      authorityHost: emulator.url,
      disableInstanceDiscovery: true,
    };
    const bySecret = (secret: string) =>
      new ClientSecretCredential(OTHER_TENANT, "app", secret, options);
    const byAssertion = new ClientAssertionCredential(
      OTHER_TENANT,
      "app",
      async () => "a",
      options,
    );
    await expect(bySecret("wrong").getToken(STORAGE)).rejects.toThrow("AADSTS7000215");
    expect(await status((await bySecret("s").getToken(STORAGE)).token)).toBe(200);
    expect(await status((await byAssertion.getToken(STORAGE)).token)).toBe(200);
  });
});

describe("encryption", () => {
  const keyed = async (fill: number) => {
    const key = Buffer.alloc(32, fill);
    const digest = Buffer.from(await crypto.subtle.digest("SHA-256", key));
    const encryptionKeySha256 = digest.toString("base64");
    return { customerProvidedKey: { encryptionKey: key.toString("base64"), encryptionKeySha256 } };
  };

  it("keeps a blob with a customer's key from anyone without it", async () => {
    const secret = azure.pageBlob("secret");
    await secret.create(512, { ...(await keyed(1)), metadata: { hidden: "yes" } });
    expect((await secret.getProperties(await keyed(1))).metadata).toEqual({ hidden: "yes" });
    const missing = "409 BlobUsesCustomerSpecifiedEncryption";
    expect(await outcome(secret.getProperties())).toBe(missing);
    expect(await outcome(secret.createSnapshot(await keyed(2)))).toBe(
      "409 BlobCustomerSpecifiedEncryptionMismatch",
    );
    const list = azure.service().getContainerClient("disks");
    const { value } = await list.listBlobsFlat({ prefix: "secret", includeMetadata: true }).next();
    expect(value.metadata).not.toHaveProperty("hidden");

    const source = azure.emulator.blob("disks", "secret").sasUrl();
    const copy = (options = {}) =>
      azure.pageBlob(NAME).uploadPagesFromURL(source, 0, 0, 512, options);
    expect(await outcome(copy())).toBe(`409 CannotVerifyCopySource ${missing}`);
    const sourceCustomerProvidedKey = {
      ...(await keyed(1)).customerProvidedKey,
      encryptionAlgorithm: "AES256",
    };
    expect(await outcome(copy({ sourceCustomerProvidedKey }))).toBe("ok");
  });

  it("wants a blob's scope on writes, but not on reads", async () => {
    const scoped = azure.pageBlob("scoped");
    await scoped.create(512, { encryptionScope: "vault" });
    expect((await scoped.getProperties()).encryptionScope).toBe("vault");
    expect(await outcome(scoped.setMetadata({}))).toBe("409 BlobUsesCustomerSpecifiedEncryption");
    expect(await outcome(scoped.setMetadata({}, { encryptionScope: "vault" }))).toBe("ok");
  });
});
