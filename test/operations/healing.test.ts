import { beforeEach, describe, expect, test } from "vitest";
import { backup, verify } from "../../src/index.ts";
import { GiB, KiB, latest, MiB, onNth, pointsOf, useWorld } from "../support/world.ts";

const world = useWorld();
let disk, target;
const run = (options) => backup(disk.url, target.url, world.options(options));
const check = (options) => verify(disk.url, target.url, world.options(options));
const fillCells = () => [0, 1, 2, 3].forEach((cell) => disk.fill(cell * 4 * MiB, 64 * KiB, 1));
beforeEach(() => {
  disk = world.azure.createPageBlob("disks", "a.vhd", GiB);
  target = world.azure.blob("backups", "a.vhd");
  fillCells();
});

describe("without a diff", () => {
  test.each([
    ["no longer exists", () => disk.deleteSnapshot(disk.snapshots()[0].id)],
    ["was overwritten", () => (disk.overwrite(), fillCells())],
    ["does not compare snapshots", () => (world.azure.settings.noDiffs = true)],
  ])("it compares, and says that the source %s", async (reason, breakDiff) => {
    await run();
    const first = disk.freeze();
    breakDiff();
    disk.fill(4 * MiB, 512, 2);
    disk.clear(8 * MiB, 64 * KiB);
    expect(await run()).toMatchObject({
      mode: "compare",
      copiedBytes: 64 * KiB,
      clearedBytes: 64 * KiB,
    });
    expect(world.messages).toEqual([
      expect.objectContaining({ type: "notice", message: expect.stringContaining(reason) }),
    ]);
    expect(latest(target).ranges()).toEqual(disk.ranges());
    expect([latest(target).equals(disk), target.at(pointsOf(target)[0].id).equals(first)]).toEqual([
      true,
      true,
    ]);
    expect(world.azure.counters.downloadedBytes).toBe(0);
    expect(world.azure.container("backups").blobNames()).toEqual(["a.vhd"]);
    world.azure.settings.noDiffs = false;
    expect((await run()).mode).toBe("incremental");
  });

  test("a diff that fails halfway is finished by comparing", async () => {
    await run();
    for (let cell = 0; cell < 6; cell++) disk.fill(cell * 4 * MiB, 512, 2);
    world.azure.settings.pageSize = 1;
    const laterPage = ({ operation, url }) =>
      operation === "GetPageRangesDiff" && url.includes("marker=");
    world.azure.intercept = onNth(3, laterPage, () => disk.deleteSnapshot(disk.snapshots()[0].id));
    expect((await run()).mode).toBe("compare");
    expect(latest(target).equals(disk)).toBe(true);
  });

  test("mode forces one", async () => {
    await expect(run({ mode: "incremental" })).rejects.toMatchObject({ code: "NO_DIFF" });
    await run();
    target.fill(GiB - 512, 512, 9);
    expect(await run({ mode: "full" })).toMatchObject({
      mode: "full",
      copiedBytes: 256 * KiB,
      clearedBytes: 512,
    });
    expect(await run({ mode: "compare" })).toMatchObject({ mode: "compare", copiedBytes: 0 });
    disk.deleteSnapshot(disk.snapshots()[0].id);
    await expect(run({ mode: "incremental" })).rejects.toMatchObject({ code: "NO_DIFF" });
  });
});

test("what something else wrote to the backup blob is repaired, and no more", async () => {
  await run();
  target.fill(512, 512, 9);
  target.clear(4 * MiB, 512);
  target.fill(500 * MiB, 512, 9);
  expect(await run()).toMatchObject({ mode: "incremental", copiedBytes: 1024, clearedBytes: 512 });
  expect(world.said()).toEqual(["REPAIRING"]);
  expect(latest(target).equals(disk)).toBe(true);
});

describe("when Azure cannot copy", () => {
  test.each([
    ["a firewall", () => (world.azure.accountInfo().options.firewalled = true)],
    ["no Put Page From URL", () => (world.azure.settings.noFromUrl = true)],
    [
      "a timeout without a reason",
      () =>
        (world.azure.intercept = ({ operation }) =>
          operation === "PutPageFromURL"
            ? { type: "reply", status: 500, code: "CannotVerifyCopySource" }
            : undefined),
    ],
  ])("%s makes it relay, unless that is forbidden", async (_, block) => {
    block();
    await expect(run({ transport: "server" })).rejects.toMatchObject({
      code: "SERVER_COPY_FAILED",
    });
    world.messages = [];
    world.azure.settings.logRequests = true;
    expect((await run()).transport).toBe("relay");
    expect(world.said()).toEqual(["RELAY"]);
    expect(latest(target).equals(disk)).toBe(true);
    const legs = world.azure.log.filter(({ operation }) =>
      ["GetBlob", "PutPage"].includes(operation),
    );
    expect(
      legs.every(
        ({ headers }) => headers["x-ms-content-crc64"] ?? headers["x-ms-range-get-content-crc64"],
      ),
    ).toBe(true);
  });
});

describe("limits are named", () => {
  const inAccount = (options) => {
    const { url } = world.azure.addAccount("special", options);
    world.azure.createContainer("backups", { account: "special" });
    target = world.azure.blob("backups", "a.vhd", { account: "special" });
    return () =>
      backup(
        disk.url,
        `${url}/backups/a.vhd?${world.azure.sas({ account: "special", permissions: "rwdlc" })}`,
        world.options(),
      );
  };

  test("a premium blob's snapshots", async () => {
    const again = inAccount({ premium: true });
    world.azure.settings.premiumSnapshotCount = 2;
    // Large enough for checkpoints, which would use up the one snapshot allowed.
    disk.fill(0, 24 * MiB, 1);
    await again();
    await expect(again()).rejects.toMatchObject({
      code: "SNAPSHOT_LIMIT",
      message: expect.stringContaining("ten minutes"),
    });
    world.azure.advanceClock(600_000);
    await again();
    world.azure.advanceClock(600_000);
    await expect(again()).rejects.toMatchObject({
      code: "SNAPSHOT_LIMIT",
      message: expect.stringContaining("100 snapshots"),
    });
  });

  test.each([{ hierarchicalNamespace: true }, { noPageBlobs: true }])(
    "an account with %j",
    async (options) => {
      await expect(inAccount(options)()).rejects.toMatchObject({
        code: "PAGE_BLOBS_UNSUPPORTED",
        side: "backup",
      });
    },
  );

  test("an immutability policy", async () => {
    world.azure.createContainer("backups", { immutable: true });
    await expect(run()).rejects.toMatchObject({ code: "IMMUTABLE", side: "backup" });
  });
});

describe("verify", () => {
  /** Makes a point that claims to be the last source snapshot, but is not. */
  async function forgePoint(damage) {
    await run();
    damage();
    target.snapshot({ ...pointsOf(target)[0].metadata, azbackup_run: "forged" });
    world.azure.counters.reset();
  }

  test.each([
    ["crc64", "checksum"],
    ["md5", "checksum"],
    ["none", "read"],
  ])(
    "finds what differs on either side when Azure answers with %s",
    async (replyChecksum, method) => {
      world.azure.settings.replyChecksum = replyChecksum;
      await forgePoint(() => {
        target.fill(512, 512, 9);
        target.clear(8 * MiB, 64 * KiB);
        target.fill(500 * MiB, 512, 9);
        target.write(600 * MiB, Buffer.alloc(512));
      });
      const ranges = [
        { start: 0, end: 64 * KiB },
        { start: 8 * MiB, end: 8 * MiB + 64 * KiB },
        { start: 500 * MiB, end: 500 * MiB + 512 },
      ];
      expect(await check()).toMatchObject({ ok: false, method, ranges });
      expect(world.azure.counters.downloadedBytes > 0).toBe(method === "read");
      expect(world.azure.container("backups").blobNames()).toEqual(["a.vhd"]);
    },
  );

  test("the command prints the ranges and exits 4, and the next backup heals", async () => {
    await forgePoint(() => target.fill(4 * MiB, 512, 9));
    const { code, stdout } = await world.cli(["verify", disk.url, target.url]);
    expect(code).toBe(4);
    expect(stdout).toMatch(/4194304 +4259840/);
    expect((await run()).mode).toBe("compare");
    expect(latest(target).equals(disk)).toBe(true);
  });

  test("checks the snapshot that the point names, not the live source", async () => {
    await run();
    disk.fill(0, 512, 2);
    expect(await check()).toMatchObject({ ok: true, checkedBytes: 256 * KiB });
    disk.deleteSnapshot(disk.snapshots()[0].id);
    await expect(check()).rejects.toMatchObject({ code: "SNAPSHOT_NOT_FOUND" });
  });

  test("reads when it may not write a scratch blob", async () => {
    await run();
    expect(await verify(disk.sasUrl("r"), target.sasUrl("rl"), world.options())).toMatchObject({
      ok: true,
      method: "read",
    });
  });

  test("leaves alone a blob that has the scratch blob's name", async () => {
    await run();
    const theirs = world.azure
      .blob("backups", "a.vhd.azbackup-scratch")
      .putBlocks(Buffer.from("theirs"));
    expect((await check()).ok).toBe(true);
    await run();
    expect(theirs.read().toString()).toBe("theirs");
  });

  test.each([
    [50, 128 * KiB],
    [0.001, 64 * KiB],
  ])("a sample of %d%% checks %d bytes", async (sample, checkedBytes) => {
    await run();
    expect(await check({ sample })).toMatchObject({ ok: true, checkedBytes });
  });

  test("before a commit it is recorded on the point", async () => {
    expect((await run({ verify: true })).point.verified).toBe(true);
    expect((await run()).point.verified).toBe(false);
  });

  test("before a commit it stops a wrong point, and the next run heals", async () => {
    await run();
    world.azure.intercept = onNth(2, "SetBlobProperties", () => target.fill(0, 512, 9));
    await expect(run({ verify: true })).rejects.toMatchObject({ code: "VERIFY_MISMATCH" });
    expect(pointsOf(target)).toHaveLength(1);
    expect((await run()).mode).toBe("compare");
    expect(latest(target).equals(disk)).toBe(true);
    expect((await run()).mode).toBe("incremental");
  });
});
