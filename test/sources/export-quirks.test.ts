import { describe, expect, test } from "vitest";
import { backup, diff, restore } from "../../src/index.ts";
import { expectBackedUp, failure, useManagedWorld } from "../support/managed.ts";
import { MiB, onNth } from "../support/world.ts";

const world = useManagedWorld();
const save = (disk, more) => backup(disk.id, world.backupBlob().url, world.entra(more));

describe.each(["honour", "ignore", "refuse"])("an export that will %s", (way) => {
  test.each([
    ["some", (disk) => disk.clear(8 * MiB, 2 * MiB)],
    ["its first data", (disk) => disk.clear(0, 8192)],
    ["everything", (disk) => disk.clear(0, disk.size)],
  ])("a request for a diff gives a right point after a disk clears %s", async (_, clear) => {
    world.azure.settings.exportDiffs = way;
    const disk = world.disk();
    disk.fill(8 * MiB, 2 * MiB, 1);
    await save(disk);
    clear(disk);
    expect((await save(disk)).copiedBytes).toBe(512);
    expectBackedUp(world.backupBlob(), disk);
  });

  test("a request for a diff says truly how the changes were found", async () => {
    world.azure.settings.exportDiffs = way;
    const disk = world.disk();
    await save(disk);
    disk.fill(0, 512, 9);
    expect((await save(disk)).mode).toBe(way === "honour" ? "incremental" : "compare");
    const [before, now] = ["a", "b"].map((name) => disk.snapshot(name).grantAccess());
    const outcome = await diff(now, world.entra({ from: before })).catch((error) => error);
    expect(outcome).toMatchObject(way === "honour" ? { changed: false } : { code: "NO_DIFF" });
  });

  test("maxresults is backed up, and an upload resumes", async () => {
    Object.assign(world.azure.settings, { exportMaxResults: way, pageSize: 2 });
    const disk = world.disk();
    await save(disk);
    const id = world.azure.compute.id("disks", "new");
    const recover = () => restore(world.backupBlob().url, id, world.entra({ concurrency: 1 }));
    world.azure.intercept = onNth(2, "PutPageFromURL", { type: "reply", status: 400 });
    await failure(recover());
    await recover();
    expect(world.azure.compute.disk(id).equals(disk)).toBe(true);
  });
});
