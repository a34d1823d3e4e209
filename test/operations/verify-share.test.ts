import { beforeEach, expect, test } from "vitest";
import { backup, list } from "../../src/index.ts";
import { nextSlice } from "../../src/plan/slices.ts";
import { failure } from "../support/managed.ts";
import { GiB, latest, MiB, onNth, pointsOf, useWorld } from "../support/world.ts";

const world = useWorld();
let disk, store;
const save = (more) => backup(disk.url, store.url, world.options(more));
beforeEach(() => {
  disk = world.azure.createPageBlob("disks", "a.vhd", 16 * MiB);
  for (let cell = 0; cell < 4; cell++) disk.fill(cell * 4 * MiB, 4096, cell + 1);
  store = world.azure.blob("backups", "a.vhd");
});

test.each([1, 512, 4 * MiB + 1, 79 * MiB, 30 * GiB + 512])(
  "twenty slices of 5%% cover %i bytes",
  (length) => {
    let reached = 0;
    for (let run = 0; run < 20 && reached < length; run++) {
      const slice = nextSlice(length, reached, 5);
      expect(slice.start).toBe(reached);
      reached = slice.end;
    }
    expect(reached).toBeGreaterThanOrEqual(length);
    expect(nextSlice(length, reached, 5).start).toBe(0);
  },
);

test("each run checks the next slice and no more, whatever runs and prunes come between", async () => {
  const starts = [];
  for (let run = 0; run < 5; run++) {
    world.azure.counters.reset();
    const { json } = await world.cli([
      "backup",
      disk.url,
      store.url,
      "--verify-share",
      "25%",
      "--json",
    ]);
    expect(json).toMatchObject({
      point: { verified: false },
      verifiedShare: { checkedBytes: 4096, differingBytes: 0 },
    });
    expect(world.azure.counters.stagedBytes).toBe(2 * 4096);
    starts.push(json.verifiedShare.start / MiB);
    await world.cli(["backup", disk.url, store.url, "--keep-last", "1"]);
  }
  expect(starts).toEqual([0, 4, 8, 12, 0]);
});

test("a difference heals the whole disk, is reported, and marks the point that had it", async () => {
  const spoil = () => [0, 12 * MiB].forEach((offset) => store.fill(offset, 512, 9));
  world.azure.intercept = onNth(2, "SetBlobProperties", spoil);
  await save();
  const { code, stdout, stderr } = await world.built([
    "backup",
    disk.url,
    store.url,
    "--verify-share",
    "25",
  ]);
  expect([code, latest(store).equals(disk)]).toEqual([0, true]);
  expect(stdout).toContain(
    "compare: copied 8 KiB inside Azure, verified 0 B to 4 MiB and healed it",
  );
  expect(stderr).toMatch(/warning: The backup differed from the source within 4 KiB/);
  expect((await list(store.url, world.options())).points).toMatchObject([
    { damaged: true },
    { damaged: false },
  ]);
  expect((await save()).mode).toBe("incremental");
});

test("a difference that does not heal makes no point", async () => {
  await save();
  world.azure.intercept = ({ operation }) =>
    void (operation === "SetBlobProperties" && store.fill(0, 512, 9));
  expect((await failure(save({ verifyShare: 25 }))).code).toBe("VERIFY_MISMATCH");
  expect(pointsOf(store)).toHaveLength(1);
});
