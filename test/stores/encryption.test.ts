import { readFileSync, writeFileSync } from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { noise } from "../support/sources.ts";
import { MiB, pointsOf, useWorld } from "../support/world.ts";

const world = useWorld({ tls: true });
const KEY = noise(32, 1).toString("base64");
let disk, store, keyFile;
beforeEach(() => {
  disk = world.azure.createPageBlob("disks", "a.vhd", MiB);
  disk.fill(0, 8192, 1);
  store = world.azure.blob("backups", "a.vhd");
  writeFileSync((keyFile = world.path("key")), `${KEY}\r\n`);
});

test.each([
  [
    "a scope",
    () => ({ flags: ["--encryption-scope", "vault"] }),
    ["x-ms-encryption-scope", "vault"],
  ],
  [
    "a key file",
    () => ({ flags: ["--encryption-key-file", keyFile] }),
    ["x-ms-encryption-key", KEY],
  ],
  [
    "a key in the environment",
    () => ({ env: { AZBACKUP_ENCRYPTION_KEY: KEY } }),
    ["x-ms-encryption-key", KEY],
  ],
])("every command works with %s", async (_, given, [header, value]) => {
  const { flags = [], env } = given();
  world.azure.settings.logRequests = true;
  const cli = async (...args) => {
    const result = await world.cli([...args, ...flags, "--json", "--verbose"], { env });
    expect([result.code, result.stderr.includes(KEY), result.stderr.includes("warning")]).toEqual([
      0,
      false,
      false,
    ]);
    return result.json;
  };
  await cli("doctor", disk.url, store.url);
  await cli("backup", disk.url, store.url);
  disk.fill(512, 512, 2);
  disk.clear(4096, 4096);
  disk.resize(2 * MiB);
  expect((await cli("diff", disk.url, store.url)).changedBytes).toBe(512);
  expect(await cli("backup", disk.url, store.url, "--verify")).toMatchObject({
    mode: "incremental",
    transport: "server",
  });
  expect((await cli("list", world.azure.container("backups").url)).points).toHaveLength(2);
  expect(await cli("verify", disk.url, store.url)).toMatchObject({ ok: true, method: "checksum" });
  await cli("check", store.url, "--max-age", "1h");
  expect((await cli("prune", store.url, "--keep-last", "1")).removed).toHaveLength(1);

  const writes = world.azure.log.filter(({ operation }) => /^Put(Page|Block|Blob)/.test(operation));
  expect(new Set(writes.map(({ headers }) => headers[header]))).toEqual(new Set([value]));
  const restored = world.azure.blob("disks", "restored.vhd");
  await cli("restore", store.url, restored.url);
  await cli("restore", store.url, world.path("out"));
  expect([restored.equals(disk), readFileSync(world.path("out")).equals(disk.read())]).toEqual([
    true,
    true,
  ]);
});

test("a backup keeps its scope without the flag, and refuses another", async () => {
  const backUp = (...flags) => world.cli(["backup", disk.url, store.url, "--json", ...flags]);
  await backUp("--encryption-scope", "vault");
  disk.fill(0, 512, 2);
  expect((await backUp()).code).toBe(0);
  expect((await backUp("--encryption-scope", "other")).json.error.code).toBe("ENCRYPTION_SCOPE");
  expect(pointsOf(store)).toHaveLength(2);
});

describe("with a key", () => {
  beforeEach(() => world.cli(["backup", disk.url, store.url, "--encryption-key-file", keyFile]));

  test.each([undefined, noise(32, 2).toString("base64")])(
    "the key %s gets a clear error",
    async (key) => {
      for (const args of [
        ["list", store.url],
        ["backup", disk.url, store.url],
        ["restore", store.url, world.path("x")],
      ]) {
        const { code, json } = await world.cli([...args, "--json"], {
          env: { AZBACKUP_ENCRYPTION_KEY: key },
        });
        expect([code, json.error.code]).toEqual([12, "ENCRYPTION_KEY"]);
      }
    },
  );

  test("where Azure will not copy from such a blob, a restore relays", async () => {
    world.azure.intercept = ({ headers }) =>
      headers["x-ms-source-encryption-key"] && {
        type: "reply",
        status: 409,
        code: "BlobUsesCustomerSpecifiedEncryption",
      };
    const restored = world.azure.blob("disks", "restored.vhd");
    const { json } = await world.cli([
      "restore",
      store.url,
      restored.url,
      "--encryption-key-file",
      keyFile,
      "--json",
    ]);
    expect([json.transport, restored.equals(disk)]).toEqual(["relay", true]);
  });

  test.each([
    [
      "something that is no key",
      () => [store.url, "--encryption-key-file", (writeFileSync(keyFile, "hunter2"), keyFile)],
    ],
    ["the key in place of its file", () => [store.url, "--encryption-key-file", KEY]],
    ["the key as an argument", () => [store.url, `--encryption-key=${KEY}`]],
    [
      "a key over http",
      () => [store.url.replace("https", "http"), "--encryption-key-file", keyFile],
    ],
  ])("%s is refused, and not repeated", async (_, args) => {
    const { code, stderr } = await world.cli(["list", ...args()]);
    expect([code, stderr.includes(KEY), stderr.includes("hunter2")]).toEqual([2, false, false]);
  });
});
