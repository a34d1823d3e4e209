import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { backup, doctor, prune, restore } from "../../src/index.ts";
import { diskJob } from "../jobs/support.ts";
import { failure } from "../support/managed.ts";
import { latest, MiB, useWorld } from "../support/world.ts";

const world = useWorld({ tls: true });
const account = (options) => Object.assign(world.azure.accountInfo().options, options);
const save = (source, blob, more) => backup(source, blob.url ?? blob, world.options(more));

test("a source with an encryption scope is snapshotted in it", async () => {
  const disk = world.azure.createPageBlob("disks", "a.vhd", MiB, { encryptionScope: "theirs" });
  const blob = world.azure.blob("backups", "a.vhd");
  for (const seed of [1, 2]) {
    disk.fill(0, 512, seed);
    await save(disk.url, blob);
  }
  expect([latest(blob).equals(disk), disk.snapshots().length]).toEqual([true, 1]);
});

test("the SAS that azbackup makes passes an expiration policy, and one without a start is explained", async () => {
  account({ sasExpirationPolicy: { maxLifeMs: 3_600_000 } });
  const { disk, backup: blob } = diskJob(world, "a");
  const file = world.azure.createShare("images").createFile("a.img", 512);
  file.write(0, Buffer.alloc(512, 1));
  await save(disk.url, blob, { transport: "server" });
  await save(file.url, `${blob.url}2`, { transport: "server", sourceType: "file" });
  expect((await failure(save(disk.url, blob.sasUrl()))).hint).toContain("having no start time");
});

describe("an account that limits where copies come from", () => {
  function restricted() {
    const { disk } = diskJob(world, "a");
    world.azure.addAccount("strict", { restrictCopyScope: true });
    const blob = world.azure.createContainer("backups", { account: "strict" }).blob("a.vhd");
    return { disk, blob };
  }

  test("is relayed to", async () => {
    const { disk, blob } = restricted();
    expect((await save(disk.url, blob.sasUrl())).transport).toBe("relay");
    expect([latest(blob).equals(disk), world.said()]).toEqual([true, ["RELAY"]]);
    expect((await doctor(disk.url, blob.sasUrl(), world.options())).ok).toBe(true);
  });

  test("is named when relaying is not allowed", async () => {
    const { disk, blob } = restricted();
    const error = await failure(save(disk.url, blob.sasUrl(), { transport: "server" }));
    expect(error.hint).toContain("limits where copies come from");
  });

  test("is not blamed when every write is refused", async () => {
    const { disk, backup: blob } = diskJob(world, "a");
    world.azure.intercept = ({ operation }) =>
      operation.startsWith("PutPage") ? { type: "reply", status: 403 } : undefined;
    expect([(await failure(save(disk.url, blob))).code, world.said()]).toEqual([
      "PERMISSION_DENIED",
      [],
    ]);
  });
});

describe("an account that lacks the newest service version", () => {
  test.each([
    ["a key", "2025-01-05", false],
    ["a key", "2021-06-08", false],
    ["a SAS", "2025-05-05", true],
  ])("is spoken to in an older one, under %s and up to %s", async (_, newestVersion, sas) => {
    account({ newestVersion, checkVersionHeaderUnderSas: sas });
    const { disk, backup: blob } = diskJob(world, "a");
    const file = world.azure.createShare("images").createFile("a.img", 512);
    const urlOf = (handle) => (sas ? handle.sasUrl() : handle.url);
    await save(urlOf(disk), urlOf(blob), { transport: "server", verify: true });
    await save(file.url, `${blob.url}2`, { sourceType: "file" });
    expect([latest(blob).equals(disk), world.said()[0]]).toEqual([true, "OLDER_VERSION"]);
  });

  test("gets a hint when none will do", async () => {
    account({ newestVersion: "2019-07-07" });
    const { disk, backup: blob } = diskJob(world, "a");
    expect((await failure(save(disk.url, blob))).hint).toContain("AZBACKUP_STORAGE_API_VERSION");
    await save(disk.url, blob, {
      env: { ...world.env, AZBACKUP_STORAGE_API_VERSION: "2019-07-07" },
    });
  });
});

describe("blob versioning", () => {
  async function threeRuns(urlOf = (blob) => blob.url) {
    account({ versioning: true });
    const made = diskJob(world, "a");
    const runs = [];
    for (const seed of [1, 2, 3]) {
      made.disk.fill(0, 512, seed);
      runs.push(
        await world.cli([
          "backup",
          made.disk.url,
          urlOf(made.backup),
          "--keep-last",
          "1",
          "--verify",
          "--json",
        ]),
      );
    }
    return { ...made, last: runs.at(-1) };
  }

  test.each([
    ["required", "base"],
    ["ignored", "snapshot"],
    ["refused", "base"],
  ])("prune leaves no version of ours (lease %s, metadata of the %s)", async (lease, metadata) => {
    Object.assign(world.azure.settings, {
      versionDeleteLease: lease,
      snapshotVersionMetadata: metadata,
    });
    const { disk, backup: blob, last } = await threeRuns();
    expect([
      blob.oldVersions(),
      world.azure.blob("backups", "a.vhd.azbackup-scratch").oldVersions(),
    ]).toEqual([[], []]);
    expect([last.code, latest(blob).equals(disk)]).toEqual([0, true]);
    expect(last.json.pruned.removedVersions).toBeGreaterThan(0);
    expect(last.json.warnings).toMatchObject([
      { code: "VERSIONS_KEPT", message: expect.stringContaining("source's account") },
    ]);
    expect(disk.oldVersions().length).toBeGreaterThanOrEqual(3);
  });

  test("it warns where it may not delete them, and catches up even after versioning is off", async () => {
    const { backup: blob, last } = await threeRuns((handle) => handle.sasUrl("rcwdl"));
    expect([last.code, last.json.warnings[1].message]).toEqual([
      0,
      expect.stringMatching(/\d+ old versions .* Add x to/),
    ]);
    account({ versioning: false });
    await world.cli(["backup", diskJob(world, "b").disk.url, blob.url, "--new-source"]);
    await prune(blob.url, world.options({ keep: { last: 1 } }));
    expect(blob.oldVersions()).toEqual([]);
  });

  test("what an earlier blob of that name has left stays", async () => {
    account({ versioning: true });
    const earlier = world.azure.createPageBlob("backups", "a.vhd", 512);
    earlier.setMetadata({ azbackup_kind: "backup", azbackup_id: "another" });
    earlier.delete();
    const kept = earlier.oldVersions();
    expect((await threeRuns()).backup.oldVersions()).toEqual(kept);
  });
});

test("a blob that is written to loses its old Content-MD5, and keeps its other headers", async () => {
  const { disk, backup: blob } = diskJob(world, "a");
  await save(disk.url, blob);
  const target = world.azure.createPageBlob("disks", "target.vhd", MiB);
  const headers = {
    "content-type": "application/x-vhd",
    "content-md5": createHash("md5").digest("base64"),
  };
  for (const stale of [blob, target]) stale.setContentHeaders(headers);
  await save(disk.url, blob);
  await restore(blob.url, target.url, world.options({ overwrite: true }));
  for (const { contentHeaders } of [blob, target]) {
    expect([contentHeaders["content-type"], contentHeaders["content-md5"]]).toEqual([
      "application/x-vhd",
      undefined,
    ]);
  }
});
