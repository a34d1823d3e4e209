import { beforeEach, expect, test } from "vitest";
import { backup } from "../../src/index.ts";
import { noise } from "../support/sources.ts";
import { latest, MiB, useWorld } from "../support/world.ts";

const world = useWorld();
let blob, store;
const block = (name, seed, size = 4 * MiB) => ({ id: btoa(name), bytes: noise(size, seed) });
const run = (options, url = blob.url) => backup(url, store.url, world.options(options));
beforeEach(() => {
  blob = world.azure.blob("disks", "a.img").putBlocks([block("one", 1), block("two", 2)]);
  store = world.azure.blob("backups", "a.vhd");
});

test("a block id staged again with other bytes is caught, without a download", async () => {
  await run();
  blob.putBlocks([block("one", 1), block("two", 9)]);
  expect(await run()).toMatchObject({ mode: "incremental", copiedBytes: 4 * MiB });
  expect(latest(store).equals(blob)).toBe(true);
  expect(world.azure.counters.downloadedBytes).toBe(0);
});

test("trustBlockIds copies the new ids, and checksums nothing", async () => {
  await run();
  blob.putBlocks([block("one", 1), block("new", 9)]);
  expect((await run({ trustBlockIds: true })).copiedBytes).toBe(4 * MiB);
  expect([latest(store).equals(blob), world.azure.counters.stagedBytes]).toEqual([true, 0]);
});

test("a blob without a block list is compared, even when ids are trusted", async () => {
  blob.putBlocks(noise(5000, 1));
  await run();
  blob.putBlocks(noise(5000, 2));
  expect((await run({ trustBlockIds: true })).mode).toBe("compare");
  expect(latest(store).equals(blob, 5000)).toBe(true);
});

test("versions serve in place of snapshots", async () => {
  world.azure.accountInfo().options.versioning = true;
  for (const name of ["aaa", "bbb"]) {
    blob.putBlocks([block("one", 1), block(name, name, 512)]);
    const result = await run({}, `${blob.url}?versionid=${blob.versionIds().at(-1)}`);
    expect(result.mode).toBe(name === "aaa" ? "full" : "incremental");
    expect(latest(store).equals(blob)).toBe(true);
  }
  expect(blob.snapshots()).toEqual([]);
});

test("diff --ranges shows blocks added, moved and removed, and reports uncommitted ones", async () => {
  blob.putBlocks([block("one", 1, 700), block("two", 2, 800)]);
  const from = blob.snapshot();
  blob.putBlocks([block("new", 3, 100), block("two", 2, 800)]);
  blob.stageBlock(btoa("odd"), noise(10, 4));
  const args = ["diff", blob.url, "--from", from, "--ranges"];
  expect((await world.cli([...args, "--json"])).json.blocks).toEqual({
    changes: [
      { change: "added", id: btoa("new"), offset: 0, size: 100 },
      { change: "moved", id: btoa("two"), offset: 100, size: 800, previousOffset: 700 },
      { change: "removed", id: btoa("one"), offset: 0, size: 700 },
    ],
    uncommitted: { count: 1, bytes: 10 },
  });
  const { stdout, stderr } = await world.cli(args);
  expect(stdout).toMatch(/added.*\nmoved.*\nremoved/);
  expect(stderr).toContain("1 uncommitted block");
});

test("an archived blob is refused before anything is made", async () => {
  blob.setTier("Archive");
  await expect(run()).rejects.toMatchObject({ code: "SOURCE_ARCHIVED" });
  expect(store.exists).toBe(false);
});
