import { beforeEach, describe, expect, test } from "vitest";
import { backup, diff, list, restore, verify } from "../../src/index.ts";
import { GiB, KiB, latest, MiB, pointsOf, TiB, useWorld } from "../support/world.ts";

const world = useWorld();
let disk, target;
beforeEach(() => {
  disk = world.azure.createPageBlob("disks", "a.vhd", GiB);
  target = world.azure.blob("backups", "a.vhd");
});
const run = (options) => backup(disk.url, target.url, world.options(options));

describe("a run costs only what changed", () => {
  test("1 GiB holding one page allocates one page", async () => {
    disk.fill(700 * MiB, 512, 1);
    expect(await run()).toMatchObject({
      mode: "full",
      transport: "server",
      copiedBytes: 512,
      point: { size: GiB },
    });
    expect(target.ranges()).toEqual(disk.ranges());
  });

  test("the next run copies the changes and clears, none of it through the client", async () => {
    disk.fill(0, 9 * MiB, 1);
    await run();
    disk.fill(MiB, 4 * KiB, 2);
    disk.clear(3 * MiB, 5 * MiB);
    world.azure.settings.logRequests = true;
    world.azure.counters.reset();

    const result = await run();
    expect(result).toMatchObject({
      mode: "incremental",
      changedBytes: 4 * KiB,
      clearedBytes: 5 * MiB,
      copiedBytes: 4 * KiB,
    });
    expect(world.azure.counters).toMatchObject({
      copiedBytes: 4 * KiB,
      uploadedBytes: 0,
      downloadedBytes: 0,
      requests: result.requests,
    });
    expect(latest(target).equals(disk)).toBe(true);
    const writes = world.azure.log.filter(({ url }) => /comp=page(&|$)/.test(url));
    expect(writes.map(({ headers }) => headers["x-ms-if-sequence-number-eq"])).toEqual([
      "2003",
      "2003",
    ]);
  });

  test.each([TiB, TiB + 512])(
    "no change on %d bytes copies nothing in 25 requests, and makes a point",
    async (size) => {
      disk.resize(size);
      disk.fill(0, MiB, 1);
      await run();
      const result = await run();
      expect(result.copiedBytes).toBe(0);
      expect(result.requests).toBeLessThanOrEqual(25);
      expect(pointsOf(target)).toHaveLength(2);
    },
  );

  test("the last page of 8 TiB", async () => {
    disk.resize(8 * TiB);
    await run();
    disk.fill(8 * TiB - 512, 512, 1);
    expect((await run()).copiedBytes).toBe(512);
    expect(latest(target).equals(disk)).toBe(true);
  });

  test("pages lost to a shrink are cleared, even if Azure's diff leaves them out", async () => {
    world.azure.settings.hideShrinkInDiffs = true;
    disk.fill(0, 512, 1);
    disk.fill(900 * MiB, 512, 2);
    await run();
    disk.resize(MiB);
    disk.resize(GiB);
    expect(await run()).toMatchObject({ mode: "incremental", copiedBytes: 0, clearedBytes: 512 });
    expect(latest(target).equals(disk)).toBe(true);
  });
});

describe("it changes only what it made", () => {
  test("only its newest source snapshot stays, beside other people's and other backups'", async () => {
    const theirs = disk.snapshot();
    const other = await backup(disk.url, world.azure.blob("backups", "b.vhd").url, world.options());
    await run();
    const { point } = await run();
    expect(disk.snapshots().map(({ id }) => id)).toEqual([
      theirs,
      other.point.sourceSnapshot,
      point.sourceSnapshot,
    ]);
  });

  test.each([0, 3_600_000])(
    "a snapshot that inherited the mark after %d ms is not ours",
    async (wait) => {
      await run();
      disk.setMetadata(disk.snapshots()[0].metadata);
      world.azure.advanceClock(wait);
      const theirs = disk.snapshot();
      if (wait > 0) disk.setMetadata({});
      await run();
      expect(disk.snapshots().map(({ id }) => id)).toContain(theirs);
    },
  );

  test("what a killed doctor left goes after a day", async () => {
    const left = disk.snapshot({
      azbackup_for: "temporary-1",
      azbackup_run: "r",
      azbackup_at: new Date().toISOString(),
    });
    await run();
    expect(disk.snapshots()[0].id).toBe(left);
    world.azure.advanceClock(25 * 3_600_000);
    await run();
    expect(disk.snapshots()).toHaveLength(1);
  });

  test("a snapshot that the user names is never deleted", async () => {
    disk.fill(0, 512, 1);
    const named = disk.snapshot();
    disk.fill(0, 512, 2);
    await run({ snapshot: named });
    expect(latest(target).equals(disk.at(named))).toBe(true);
    expect((await run()).mode).toBe("incremental");
    expect(disk.snapshots().map(({ id }) => id)).toContain(named);
  });

  test("with a SAS that cannot list the source, old snapshots still go", async () => {
    const url = `${disk.url}?${world.azure.sas({ container: "disks", blob: "a.vhd", permissions: "rcwd" })}`;
    for (let round = 0; round < 3; round++) await backup(url, target.url, world.options());
    expect([disk.snapshots().length, world.said()]).toEqual([1, []]);
  });

  test("a source snapshot that cannot be deleted is a warning, and the point stands", async () => {
    for (let round = 0; round < 2; round++)
      await backup(disk.sasUrl("rcwl"), target.url, world.options());
    expect(pointsOf(target)).toHaveLength(2);
    expect(world.messages).toEqual([
      expect.objectContaining({
        type: "warning",
        message: expect.stringContaining("delete permission"),
      }),
    ]);
  });

  test("someone else's snapshot of the backup is not a point, and their metadata stays", async () => {
    await run();
    target.setMetadata({ ...target.metadata, owner: "ops" });
    target.snapshot();
    await run();
    expect((await list(target.url, world.options())).points).toHaveLength(2);
    expect(target.metadata.owner).toBe("ops");
  });

  test("a copy of a point is not a backup", async () => {
    await run();
    const copy = world.azure.createPageBlob("disks", "copy.vhd", GiB);
    copy.setMetadata(pointsOf(target)[0].metadata);
    copy.snapshot();
    await expect(list(copy.url, world.options())).rejects.toMatchObject({ code: "NOT_A_BACKUP" });
    await expect(list(world.azure.container("disks").url, world.options())).rejects.toMatchObject({
      code: "BACKUP_NOT_FOUND",
    });
    await expect(backup(disk.url, copy.url, world.options())).rejects.toMatchObject({
      code: "NOT_A_BACKUP",
    });
  });

  test("another source needs newSource, and the history stays", async () => {
    disk.fill(0, 8 * MiB, 1);
    await run();
    disk = world.azure.createPageBlob("disks", "b.vhd", GiB);
    disk.fill(0, 4 * MiB, 1);
    await expect(run()).rejects.toMatchObject({ code: "DIFFERENT_SOURCE" });
    expect(disk.snapshots()).toEqual([]);
    expect(await run({ newSource: true })).toMatchObject({
      mode: "compare",
      copiedBytes: 0,
      clearedBytes: 4 * MiB,
      points: 2,
    });
    expect((await run()).mode).toBe("incremental");
  });
});

describe("addresses and credentials", () => {
  test.each([
    "with space.vhd",
    "100%.vhd",
    "a+b.vhd",
    "a#b.vhd",
    "größe/日本語.vhd",
    "a%41&b=?.vhd",
  ])("%s", async (name) => {
    disk = world.azure.createPageBlob("disks", name, MiB);
    target = world.azure.blob("backups", name);
    const restored = world.azure.blob("backups", `restored ${name}`);
    disk.fill(0, 512, 1);
    await run();
    disk.fill(512, 512, 2);
    // As a person would paste it, where that is not ambiguous.
    const pasted = (blob) =>
      name.includes("?")
        ? blob.sasUrl()
        : blob.sasUrl().replace(blob.url, decodeURIComponent(blob.url));
    expect((await backup(pasted(disk), pasted(target), { env: {} })).mode).toBe("incremental");
    await restore(target.url, restored.url, world.options());
    expect(restored.equals(disk)).toBe(true);
    expect((await verify(disk.url, target.url, world.options())).ok).toBe(true);
  });

  test("snapshot= in the URL is sent once, on every request that reads the source", async () => {
    disk.fill(0, 512, 1);
    const id = disk.snapshot();
    disk.fill(0, 1024, 2);
    world.azure.settings.logRequests = true;
    await backup(`${disk.sasUrl("r")}&snapshot=${id}`, target.url, world.options());
    const reads = world.azure.log
      .map(({ url, headers }) => headers["x-ms-copy-source"] ?? url)
      .filter((url) => url.includes("/disks/a.vhd"));
    expect(reads.length).toBeGreaterThanOrEqual(3);
    for (const url of reads)
      expect(new URL(url, disk.url).searchParams.getAll("snapshot")).toEqual([id]);
    expect(latest(target).equals(disk.at(id))).toBe(true);
    expect(world.said()).toEqual([]);
  });

  test.each([
    [
      "SAS variables",
      ({ azure }) => ({
        AZBACKUP_SOURCE_SAS: `?${azure.sas({ container: "disks", permissions: "rcwdl" })}`,
        AZBACKUP_BACKUP_SAS: azure.sas({ container: "backups", permissions: "rcwdl" }),
      }),
    ],
    [
      "an account key",
      ({ azure }) => ({ AZURE_STORAGE_ACCOUNT: azure.account, AZURE_STORAGE_KEY: azure.key }),
    ],
    [
      "development storage",
      () => ({ AZURE_STORAGE_CONNECTION_STRING: "UseDevelopmentStorage=true" }),
    ],
    [
      "a connection string with a SAS",
      ({ azure }) => ({
        AZURE_STORAGE_CONNECTION_STRING: `BlobEndpoint=${azure.url}/${azure.account};SharedAccessSignature=${azure.sas({ permissions: "rwdlc" })}`,
      }),
    ],
  ])("%s", async (_, env) => {
    disk.fill(0, 512, 1);
    expect((await run({ env: env(world) })).transport).toBe("server");
    expect(latest(target).equals(disk)).toBe(true);
  });

  test("a key is used only for its own account", async () => {
    const other = world.azure.addAccount("other");
    await expect(backup(disk.url, `${other.url}/c/a.vhd`, world.options())).rejects.toMatchObject({
      side: "backup",
      code: "UNTRUSTED_HOST",
    });
  });

  test("a missing container is created where allowed", async () => {
    target = world.azure.blob("fresh", "a.vhd");
    await expect(backup(disk.url, target.sasUrl(), world.options())).rejects.toThrow(
      /container .* does not exist/,
    );
    await run();
    expect(pointsOf(target)).toHaveLength(1);
  });
});

test.each([
  [
    "a page blob's version",
    () => [`${disk.url}?versionid=${disk.versionIds().at(-1)}`, {}],
    "USAGE",
  ],
  ["the live blob as a snapshot", () => [disk.url, { snapshot: "live" }], "USAGE"],
  [
    "a backup as the source",
    () => (disk.setMetadata({ azbackup_kind: "backup" }), [disk.url, {}]),
    "SOURCE_UNSUPPORTED",
  ],
  ["a first run that must be incremental", () => [disk.url, { mode: "incremental" }], "NO_DIFF"],
  ["a local file on the server", () => [import.meta.filename, { transport: "server" }], "USAGE"],
  [
    "a shared file taken for a blob",
    () => [world.azure.createShare("s").createFile("f", 512).url, {}],
    "INVALID_ADDRESS",
  ],
])("%s is refused before a backup is made", async (_, given, code) => {
  world.azure.accountInfo().options.versioning = true;
  disk.overwrite();
  const [source, options] = given();
  await expect(backup(source, target.url, world.options(options))).rejects.toMatchObject({ code });
  expect(target.exists).toBe(false);
});

describe("the library", () => {
  test("reports progress up to the total", async () => {
    disk.fill(0, 10 * MiB, 1);
    const events = [];
    await run({ onEvent: (event) => event.type === "progress" && events.push(event) });
    expect(events.length).toBeGreaterThan(3);
    expect(events.at(-1)).toEqual({
      type: "progress",
      phase: "copy",
      doneBytes: 10 * MiB,
      totalBytes: 10 * MiB,
      estimated: false,
    });
  });

  test("does nothing once its signal is aborted", async () => {
    await expect(run({ signal: AbortSignal.abort() })).rejects.toMatchObject({
      code: "INTERRUPTED",
    });
    expect(world.azure.counters.requests).toBe(0);
  });

  test.each([
    { concurrency: 0 },
    { mergeGap: -1 },
    { maxRate: NaN },
    { retries: 1.5 },
    { mode: "fast" },
    { transport: "udp" },
  ])("refuses %j", async (options) => {
    await expect(run(options)).rejects.toMatchObject({ code: "USAGE" });
    expect(target.exists).toBe(false);
  });

  test("keeps to its concurrency", async () => {
    for (let index = 0; index < 30; index++) disk.fill(index * MiB, 512, index);
    let [inFlight, most] = [0, 0];
    world.azure.intercept = async ({ operation }) => {
      if (operation !== "PutPageFromURL") return;
      most = Math.max(most, ++inFlight);
      await new Promise((resolve) => setTimeout(resolve, 20));
      inFlight--;
    };
    await run({ concurrency: 3 });
    expect(most).toBeLessThanOrEqual(3);
    expect(most).toBeGreaterThan(1);
  });

  test("diff predicts the backup, and sends nothing but reads", async () => {
    disk.fill(0, 8 * MiB, 1);
    await run();
    disk.fill(3 * MiB, 2 * MiB, 2);
    disk.clear(7 * MiB, MiB);
    world.azure.settings.logRequests = true;
    const predicted = await diff(disk.url, world.options({ backup: target.url }));
    expect(new Set(world.azure.log.map(({ method }) => method))).toEqual(new Set(["HEAD", "GET"]));
    expect(predicted).toMatchObject({
      size: GiB,
      changedBytes: 2 * MiB,
      clearedBytes: MiB,
      rangeCount: 2,
      plan: { writes: 2, clears: 1 },
    });
    expect((await run()).copiedBytes).toBe(predicted.plan.bytes);
  });
});
