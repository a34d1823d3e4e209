import { readFileSync } from "node:fs";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { backup, backupVm, check, forget, list, prune, restoreVm } from "../../src/index.ts";
import { BackupRun } from "../../src/operations/backup/run.ts";
import { failuresOf, fleetOf, smallVm, vmSelector } from "../jobs/support.ts";
import { useManagedWorld } from "../support/managed.ts";
import { pass, setDate } from "../support/stores.ts";
import { MiB } from "../support/world.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const folder = () => `${world.azure.container("backups").url}/web/`;
const setsIn = async (url) => [
  ...new Set((await list(url, world.entra())).points.map(({ set }) => set.id)),
];
const restored = (url, more) =>
  restoreVm(url, world.path("out"), world.entra({ overwrite: true, format: "raw", ...more }));

/** Has `work` make its points as the first releases did, with no unique ids. */
async function withoutIds(work) {
  const { commit } = BackupRun.prototype;
  const spy = vi
    .spyOn(BackupRun.prototype, "commit")
    .mockImplementation(function (more, details, setSecret) {
      const set = more?.set && { ...more.set, machine: { ...more.set.machine, vmId: undefined } };
      return commit.call(
        this,
        { ...more, set },
        { ...details, uniqueId: undefined, createdAt: undefined },
        setSecret,
      );
    });
  return work().finally(() => spy.mockRestore());
}

const RELEASES = { "this release": (work) => work(), "an earlier release": withoutIds };
const CASES = ["page-blob", "vault"].flatMap((store) =>
  Object.keys(RELEASES).map((by) => [store, by]),
);

describe.each(CASES)("in a %s that %s began", (store, by) => {
  const before = RELEASES[by];

  test("a VM that was made again fails check, and the lost one's last set lives as long as its day", async () => {
    const lost = smallVm(world, "web");
    const { run, check: checkJob } = await fleetOf(
      world,
      vmSelector(world, { store, "keep-daily": 3 }),
    );
    await before(run);
    pass(0.1);
    lost.data.fill(0, 4096, 7);
    const bytes = lost.data.read(0, 4096);
    const [{ result: last }] = await before(run);
    pass(0.1);
    lost.remove();
    smallVm(world, "web", { seed: 20 });
    const { ok, backups } = await checkJob();
    expect([ok, backups[0].problem.message]).toEqual([
      false,
      expect.stringMatching(`made again.*${last.set.slice(0, 8)}`),
    ]);

    const url = vmSelector(world).backup;
    for (const days of [0, 0.1, 1, 1]) {
      pass(days);
      expect(failuresOf(await run())).toEqual([]);
      await restored(url, { point: last.set });
      expect(readFileSync(world.path("out/web-data.img")).subarray(0, 4096)).toEqual(bytes);
    }
    expect((await checkJob()).ok).toBe(true);
    pass(1);
    await run({});
    if (store === "page-blob") return expect(await setsIn(url)).not.toContain(last.set);
    // Later layers may still need its files.
    const { kept } = await prune(url, world.entra({ keep: { daily: 3 }, dryRun: true }));
    expect(kept.flatMap(({ reasons }) => reasons).join()).not.toContain("replaced");
  });

  test("so does the last point of a disk, under any rule", async () => {
    const disk = world.disk();
    const url = folder() + (store === "vault" ? "web.vault" : "web.vhd");
    const job = await fleetOf(world, { name: "web", source: disk.id, backup: url });
    await before(job.run);
    pass(0.1);
    const [{ result: last }] = await before(job.run);
    pass(0.1);
    disk.recreate();
    expect((await job.check()).backups[0].problem.code).toBe("DIFFERENT_SOURCE");
    await backup(disk.id, url, world.entra());
    for (const keep of [{ daily: 1 }, { weekly: 1 }, { hourly: 1 }, { last: 1 }]) {
      const { kept } = await prune(url, world.entra({ keep, dryRun: true }));
      expect(kept.find(({ id }) => id === last.point.id).reasons).toContain(
        "last before it was replaced",
      );
    }
  });

  test("a VM that has moved has one history", async () => {
    const { id } = smallVm(world, "web");
    const options = () => world.entra({ store, mode: "full" });
    const first = await before(() => backupVm(id, folder(), options()));
    pass(1);
    const moved = world.azure.compute.vm(id).move("elsewhere");
    const second = await backupVm(moved.id, folder(), { ...options(), newSource: true });

    for (const vm of [undefined, "web", id, moved.id]) {
      expect((await restored(folder(), { vm })).set).toBe(second.set);
      expect((await restored(folder(), { vm, point: "2031-03-04 12:00" })).set).toBe(first.set);
    }
    expect((await check(folder(), world.entra({ maxAgeMs: 3_600_000 }))).ok).toBe(true);
    const job = await fleetOf(world, {
      name: "web",
      source: moved.id,
      backup: folder(),
      store,
      mode: "full",
      "keep-daily": 2,
    });
    expect((await job.command("list", "--job", "web")).stdout).toContain("2 sets of the VM web");
    pass(1);
    const [{ pruned }] = await job.run();
    expect(pruned.removed.map(({ set }) => set.id)).toEqual([first.set, first.set]);
    expect(await job.check()).toMatchObject({ ok: true, orphans: [] });
    world.expectTidy(2);
    await forget(folder(), world.entra({ all: true, source: moved.id }));
    world.expectTidy(0);
  });
});

describe.each(["page-blob", "vault"])("in a %s", (store) => {
  test("a moved VM goes on with no flag, and copies only what has changed", async () => {
    const { id } = smallVm(world, "web");
    await backupVm(id, folder(), world.entra({ store }));
    const moved = world.azure.compute.vm(id).move("elsewhere");
    const job = await fleetOf(world, { name: "web", source: moved.id, backup: folder(), store });
    expect((await job.check()).ok).toBe(true);
    moved.osDisk.fill(MiB, 4096, 9);
    const [{ result, warnings }] = await job.run();
    expect([result.disks.map(({ mode }) => mode), warnings]).toEqual([
      ["incremental", "incremental"],
      [],
    ]);
  });

  test("a selector's VM that has moved is one VM in two folders", async () => {
    const { id } = smallVm(world, "web");
    const job = vmSelector(world, { store });
    const { run, command } = await fleetOf(world, job);
    const [{ result: first }] = await run();
    pass(2);
    world.azure.compute.vm(id).move("elsewhere");
    const [{ result: second }] = await run();
    expect((await restored(job.backup, { vm: "web" })).set).toBe(second.set);
    expect((await restored(job.backup, { point: "2031-03-05" })).set).toBe(first.set);
    expect((await check(job.backup, world.entra({ maxAgeMs: 3_600_000 }))).ok).toBe(true);
    expect((await command("list", "--job", "nightly")).stdout).toContain("2 sets of the VM web");
  });

  test("a new VM in the place of one that has moved has a history of its own", async () => {
    const { compute } = world.azure;
    const { id } = smallVm(world, "web");
    const backUp = (vm) => backupVm(vm, folder(), world.entra({ store, mode: "full" }));
    await backUp(id);
    const moved = compute.vm(id).move("elsewhere");
    compute.createVm("web", { osDisk: world.disk("second-os") });
    const sets = [(await backUp(moved.id)).set, (await backUp(id)).set];
    expect([
      (await restored(folder(), { vm: moved.id })).set,
      (await restored(folder(), { vm: id })).set,
    ]).toEqual(sets);
    await prune(folder(), world.entra({ keep: { daily: 1 } }));
    expect(await setsIn(folder())).toEqual(expect.arrayContaining(sets));
  });
});

test("check says so when it may not look at a disk, and names one that is gone", async () => {
  const disk = world.disk();
  const job = await fleetOf(world, { name: "web", source: disk.id, backup: `${folder()}web.vhd` });
  await job.run();
  const lift = world.azure.deny({ operation: "GetDisk" });
  expect([(await job.check()).ok, world.said()]).toEqual([
    true,
    expect.arrayContaining(["SOURCE_UNSEEN"]),
  ]);
  lift();
  disk.delete();
  expect(await job.check()).toMatchObject({ ok: true, orphans: [{ job: "web", reason: "gone" }] });
});
