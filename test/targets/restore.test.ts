import {
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { backup, restore } from "../../src/index.ts";
import { noise } from "../support/sources.ts";
import { convertToFixedVhd, hasTools, tool } from "../support/tools.ts";
import { KiB, MiB, onNth, useWorld } from "../support/world.ts";

const world = useWorld();
const SIZE = 32 * MiB;
let disk, store, points, states, file;
const run = (target, options) => restore(store.url, target, world.options(options));

beforeEach(async () => {
  disk = world.azure.createPageBlob("disks", "a.vhd", SIZE);
  store = world.azure.blob("backups", "a.vhd");
  file = world.path("disk.img");
  [points, states] = [[], []];
  for (let cell = 0; cell < 6; cell++) disk.fill(cell * 4 * MiB, 64 * KiB, 1);
  disk.fill(SIZE - 512, 512, 1);
  for (const seed of [2, 3]) {
    disk.fill(0, 512, seed);
    points.push((await backup(disk.url, store.url, world.options())).point);
    states.push(disk.freeze());
    world.azure.advanceClock(3_600_000);
  }
  world.azure.counters.reset();
});

async function interruptAt(nth, operation, target, options) {
  const controller = new AbortController();
  world.azure.intercept = onNth(nth, operation, () => (controller.abort(), { type: "reset" }));
  const attempt = run(target, { ...options, signal: controller.signal, concurrency: 1 });
  await expect(attempt).rejects.toMatchObject({ code: "INTERRUPTED" });
}

describe("choosing a point", () => {
  const shifted = (point, ms) => new Date(Date.parse(point.snapshotTime) + ms).toISOString();

  test.each([
    ["nothing", () => undefined, 1],
    ["an id", () => points[0].id, 0],
    ["its time", () => points[0].time, 0],
    ["its time as list shows it", () => points[0].snapshotTime.slice(0, 19).replace("T", " "), 0],
    ["a moment before the next", () => shifted(points[1], -1), 0],
  ])("%s", async (_, choice, index) => {
    expect((await run(file, { point: choice() })).point.id).toBe(points[index].id);
    expect(readFileSync(file).equals(states[index].read())).toBe(true);
  });

  test.each([
    ["a time before the first", () => shifted(points[0], -1)],
    ["an id that is no point", () => store.snapshot()],
  ])("%s finds none", async (_, choice) => {
    await expect(run(file, { point: choice() })).rejects.toMatchObject({ code: "POINT_NOT_FOUND" });
    expect(readdirSync(world.folder)).toEqual([]);
  });
});

describe("to a page blob", () => {
  test("a new one is copied server-side, and carries no mark", async () => {
    const target = world.azure.blob("restored", "a.vhd");
    await run(target.url);
    expect([target.equals(disk), target.ranges(), target.metadata, target.snapshots()]).toEqual([
      true,
      disk.ranges(),
      {},
      [],
    ]);
    expect(world.azure.counters).toMatchObject({ downloadedBytes: 0, uploadedBytes: 0 });
  });

  test("rolling back needs overwrite, writes only what differs, and can be undone", async () => {
    disk.resize(2 * SIZE);
    disk.fill(26 * MiB, MiB, 7);
    disk.setMetadata({ owner: "ops" });
    const before = disk.freeze();
    await expect(run(disk.url)).rejects.toMatchObject({ code: "TARGET_EXISTS" });
    const { code, stdout } = await world.cli([
      "restore",
      store.url,
      disk.url,
      "--overwrite",
      "--point",
      points[0].id,
    ]);
    const undo = disk.snapshots().at(-1).id;
    expect([code, disk.equals(states[0]), disk.at(undo).equals(before), disk.metadata]).toEqual([
      0,
      true,
      true,
      { owner: "ops" },
    ]);
    expect(stdout).toContain(`${disk.url}?snapshot=${undo}`);
    expect(world.azure.counters.copiedBytes).toBe(64 * KiB + 512);
  });

  test("an interrupted one is marked, lacks its footer, and resumes", async () => {
    const target = world.azure.blob("backups", "restored.vhd");
    await interruptAt(5, "PutPageFromURL", target.url);
    expect(target.metadata).toHaveProperty("azbackup_restoring");
    expect(target.read(SIZE - 512).some(Boolean)).toBe(false);
    expect((await run(target.url)).copiedBytes).toBe(2 * 64 * KiB + 512);
    expect([target.equals(disk), target.metadata]).toEqual([true, {}]);
  });

  test("an interrupted rollback keeps its first undo snapshot", async () => {
    for (let cell = 0; cell < 6; cell++) disk.fill(cell * 4 * MiB, 512, 9);
    const before = disk.freeze();
    await interruptAt(3, "PutPageFromURL", disk.url, { overwrite: true });
    expect(disk.read(SIZE - 512).some(Boolean)).toBe(false);
    await expect(backup(disk.url, store.url, world.options())).rejects.toThrow("partly restored");
    const { undoSnapshot } = await run(disk.url, { overwrite: true });
    expect([disk.at(undoSnapshot).equals(before), disk.equals(states[1])]).toEqual([true, true]);
  });

  test("one that only kept its mark is finished, unless it has been written to since", async () => {
    const target = world.azure.blob("backups", "restored.vhd");
    await interruptAt(2, "SetBlobMetadata", target.url);
    const mark = target.metadata;
    await run(target.url);
    expect([target.equals(disk), target.metadata]).toEqual([true, {}]);

    target.setMetadata(mark);
    target.fill(MiB, 512, 9);
    const inUse = target.freeze();
    await expect(run(target.url)).rejects.toMatchObject({ code: "TARGET_EXISTS" });
    const { undoSnapshot } = await run(target.url, { overwrite: true });
    expect(target.at(undoSnapshot).equals(inUse)).toBe(true);
  });

  test("a rollback does not turn someone's snapshot into one of ours", async () => {
    disk.setMetadata(disk.snapshots()[0].metadata);
    world.azure.advanceClock(-3_600_000);
    const theirs = disk.snapshot();
    const { undoSnapshot } = await run(disk.url, { overwrite: true });
    await backup(disk.url, store.url, world.options());
    expect(disk.snapshots().map(({ id }) => id)).toEqual(
      expect.arrayContaining([theirs, undoSnapshot]),
    );
  });

  test("never onto a backup or a block blob", async () => {
    await expect(run(store.url, { overwrite: true })).rejects.toMatchObject({
      code: "TARGET_IS_BACKUP",
    });
    const block = world.azure.blob("disks", "b").putBlocks(Buffer.from("x"));
    await expect(run(block.url, { overwrite: true })).rejects.toMatchObject({
      code: "WRONG_BLOB_TYPE",
    });
  });
});

describe("to a file", () => {
  test("it is sparse and private, and only allocated ranges are downloaded", async () => {
    await run(file);
    const { size, blocks, mode } = statSync(file);
    expect([size, mode & 0o777]).toEqual([SIZE, 0o600]);
    expect(blocks * 512).toBeLessThan(MiB);
    expect(world.azure.counters.downloadedBytes).toBe(6 * 64 * KiB + 512);
  });

  test.each([{}, { inPlace: true }])(
    "overwrite %j leaves no old byte, and follows a link",
    async (options) => {
      writeFileSync(world.path("real"), Buffer.alloc(SIZE + 1000, 1));
      symlinkSync(world.path("real"), file);
      await expect(run(file)).rejects.toMatchObject({ code: "TARGET_EXISTS" });
      await run(file, { overwrite: true, ...options });
      expect(readFileSync(world.path("real")).equals(disk.read())).toBe(true);
      expect(readdirSync(world.folder)).toEqual(["disk.img", "real"]);
    },
  );

  test("an interrupted one leaves the old file as it was, and resumes", async () => {
    writeFileSync(file, "old");
    await interruptAt(5, "GetBlob", file, { overwrite: true });
    expect(readFileSync(file, "utf8")).toBe("old");
    expect((await run(file, { overwrite: true })).copiedBytes).toBe(2 * 64 * KiB + 512);
    expect(readFileSync(file).equals(disk.read())).toBe(true);
    expect(readdirSync(world.folder)).toEqual(["disk.img"]);
  });

  test("a file that appears during the download is not replaced", async () => {
    world.azure.intercept = onNth(1, "GetBlob", () => writeFileSync(file, "theirs"));
    await expect(run(file)).rejects.toMatchObject({ code: "TARGET_EXISTS" });
    expect(readFileSync(file, "utf8")).toBe("theirs");
  });

  test("a download that breaks off is fetched again", async () => {
    world.azure.intercept = onNth(2, "GetBlob", { type: "truncate" });
    await run(file);
    expect(readFileSync(file).equals(disk.read())).toBe(true);
  });

  test("in place, it downloads only what differs, and is flagged until it is whole", async () => {
    await run(file, { point: points[0].id });
    const options = { overwrite: true, inPlace: true };
    await interruptAt(1, "GetBlob", file, options);
    expect(existsSync(`${file}.azbackup-incomplete`)).toBe(true);
    expect(readFileSync(file).subarray(-512).some(Boolean)).toBe(false);
    await expect(backup(file, `${store.url}2`, world.options())).rejects.toThrow("partly restored");
    world.azure.counters.reset();
    await run(file, options);
    expect(world.azure.counters.downloadedBytes).toBe(64 * KiB + 512);
    expect(readFileSync(file).equals(disk.read())).toBe(true);
    expect(readdirSync(world.folder)).toEqual(["disk.img"]);
  });

  test.each([
    ["a folder", () => world.folder, "TARGET_UNSUITABLE"],
    ["a folder to be", () => `${file}/`, "TARGET_UNSUITABLE"],
    ["a missing folder", () => world.path("no/such.img"), "FILE_ERROR"],
  ])("%s is refused", async (_, target, code) => {
    await expect(run(target(), { overwrite: true })).rejects.toMatchObject({
      code,
      side: "target",
    });
  });
});

test("stdout gets the disk and nothing else", async () => {
  const { code, bytes } = await world.cli(["restore", store.url, "-"]);
  expect([code, bytes.equals(disk.read())]).toEqual([0, true]);
  expect((await world.cli(["restore", store.url, "-"], { tty: true })).code).toBe(2);
});

describe.skipIf(!hasTools("qemu-img"))("formats, as qemu-img reads them", () => {
  const compare = (a, formatA, b, formatB) =>
    tool("qemu-img", ["compare", "-f", formatA, "-F", formatB, a, b]);

  test("a footer is added to a raw image, and stripped from a VHD", async () => {
    const [raw, vhd, again] = ["source.img", "added.vhd", "stripped.img"].map(world.path);
    writeFileSync(raw, noise(3 * MiB + 1001, 1));
    store = world.azure.blob("backups", "raw");
    await backup(raw, store.url, world.options());
    await run(vhd, { format: "vhd" });
    expect(compare(raw, "raw", vhd, "vpc")).toContain("identical");
    expect(statSync(vhd).size).toBe(4 * MiB + 512);
    expect(
      JSON.parse(tool("qemu-img", ["info", "-f", "vpc", "--output=json", vhd]))["virtual-size"],
    ).toBe(4 * MiB);

    const blob = world.azure.blob("backups", "added.vhd");
    await run(blob.url, { format: "vhd" });
    expect(blob.read().equals(readFileSync(vhd))).toBe(true);

    const theirs = world.path("qemu.vhd");
    convertToFixedVhd(raw, theirs);
    store = world.azure.blob("backups", "vhd");
    await backup(theirs, store.url, world.options());
    await run(again, { format: "raw" });
    expect(compare(again, "raw", theirs, "vpc")).toContain("identical");
    expect(statSync(again).size).toBe(statSync(theirs).size - 512);
    await run(vhd, { format: "vhd", overwrite: true });
    expect(readFileSync(vhd).equals(readFileSync(theirs))).toBe(true);
  });

  test.each(["qcow2", "vhdx", "vpc"])(
    "a %s image is stored as it is, with a note",
    async (format) => {
      const image = world.path("image");
      tool("qemu-img", ["create", "-f", format, image, "8M"]);
      store = world.azure.blob("backups", format);
      await backup(image, store.url, world.options());
      expect(world.messages[0].message).toMatch(
        new RegExp(`cannot boot.*qemu-img convert -f ${format} `),
      );
      await expect(run(file, { format: "raw" })).rejects.toMatchObject({
        code: "TARGET_UNSUITABLE",
      });
      await run(file);
      expect(readFileSync(file).equals(readFileSync(image))).toBe(true);
    },
  );
});
