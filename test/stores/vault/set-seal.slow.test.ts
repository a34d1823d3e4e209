// The seal that holds a set's disks together, and a VM's sets to each other.
import { beforeEach, expect, test } from "vitest";
import { backupVm, check, copy, list, prune, restoreVm } from "../../../src/index.ts";
import { newSecret } from "../../../src/stores/vault/seals.ts";
import { smallVm } from "../../jobs/support.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { azureVault, DAY, pass, recordIn, setDate } from "../../support/stores.ts";
import { layerName, thiefIn } from "../../support/thief.ts";
import { FORGED, plantingIn } from "./planting.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const { folder, firstLayerOf, spoil, forge, restored, started } = plantingIn(world);

const doubts = () => world.said().filter((code) => code === "SET_IN_DOUBT").length;
const setsIn = async (place) => [
  ...new Set((await list(folder(place), world.entra())).points.map(({ set }) => set.id)),
];

/** As azbackup would write it, with two disks and a set's seal of the thief's. */
async function forgeWholeSet(place, model, set) {
  const setSecret = newSecret();
  for (const [name, lun] of [["a-os"], ["a-data", 0]]) {
    const point = { set: { ...set, id: FORGED }, disk: { name, location: "x", lun } };
    await forge(`${place}/${name}`, 1, model, { point, setSecret });
  }
}

test.each([undefined, "crash"])(
  "a disk that the VM had for a while draws no warning, and keeps no set beyond its last (%s)",
  async (consistency) => {
    const { vm, run } = await started({ mode: "full", consistency });
    world.azure.compute.vm(vm.id).setDataDisk(1, world.disk("logs"));
    const withLogs = [await run(pass(1)), await run(pass(1))];
    await run({ exclude: ["logs"] }, pass(1));
    expect((await restored(folder("web"), withLogs[0].set)).disks).toHaveLength(3);
    expect(doubts()).toBe(0);

    const later = [];
    for (let day = 0; day < 2; day++) later.push(await run({ exclude: ["logs"] }, pass(1)));
    await prune(folder("web"), world.entra({ keep: { last: 2 } }));
    expect(await setsIn("web")).toEqual([withLogs[1], ...later].map(({ set }) => set));
  },
);

test("a set that a thief has sealed with care is named by all that read the folder", async () => {
  const { run, model, set } = await started();
  pass(0.5);
  await forgeWholeSet("web", model, set);
  await run(pass(0.5));
  for (const command of [
    () => restored(folder("web"), "2031-03-04 20:00"),
    () => list(folder("web"), world.entra()),
    () => check(folder("web"), world.entra({ maxAgeMs: DAY })),
    () => copy(folder("web"), folder("far"), world.entra()),
  ]) {
    world.messages = [];
    await command();
    expect(doubts()).toBe(1);
  }
});

test.each(["web", "far"])(
  "a copy tells the true sets from one that was forged in %s",
  async (place) => {
    const { run, model, set } = await started();
    const copyAll = () => copy(folder("web"), folder("far"), world.entra(), pass(0.1));
    if (place === "far") await copyAll();
    pass(0.5);
    await forgeWholeSet(place, model, set);
    const newest = await run(pass(0.5));
    await copyAll();
    for (const id of [set.id, newest.set]) {
      await restored(folder("far"), id);
      expect(world.messages.filter(({ type }) => type === "warning")).toEqual([]);
    }
    await restored(folder("far"), FORGED);
    expect(doubts()).toBe(1);
  },
);

test.each(["web", "web/below"])(
  "true layers that a thief has spoilt and put in %s lose their set's seal",
  async (place) => {
    const { vm, run, set } = await started();
    const good = Buffer.from(vm.data.read(0, 4096));
    pass(0.001);
    for (const name of ["web-os", "web-data"]) {
      const layer = firstLayerOf(`web/${name}`);
      if (name === "web-data") spoil(layer, good);
      const vault = azureVault(world, `${place}/z-${name}`);
      await thiefIn(world.azure, vault).put(layerName(1), layer.bytes);
    }
    await run(pass(1));
    for (const point of [set.id, "2031-03-04 12:00"]) {
      const { data } = await restored(folder("web"), point);
      expect(data.equals(good) || doubts() === 1).toBe(true);
    }
  },
);

test("a thief who adds a disk before the run has committed it takes no place in the set", async () => {
  const { vm, model, set } = await started();
  const data = azureVault(world, "web/web-data");
  const { bytes } = firstLayerOf("web/web-data");
  const { disk, snapshotTime: time } = recordIn(data.file(layerName(1))).point;
  data.remove(layerName(1));
  await forge("web/evil", 1, model, { time, point: { set, disk }, setSecret: newSecret() });
  pass(0.001);
  await thiefIn(world.azure, data).put(layerName(1), bytes);
  expect((await restored(folder("web"))).data).toEqual(vm.data.read(0, 4096));
  expect(doubts()).toBe(0);
});

test("a thief who slipped in before a new secret does not become the owner", async () => {
  const { run, model, set } = await started();
  const setSecret = newSecret();
  const forgeSet = (number, id) =>
    forge(
      "web/web-os",
      number,
      model,
      { point: { set: { ...set, id, disks: 1 } }, setSecret },
      pass(0.5),
    );
  await forgeSet(2, "abcdef11-0000");
  for (const snapshot of world.azure.compute.snapshots()) snapshot.delete();
  await run(pass(0.5));
  await forgeSet(4, FORGED);
  await run(pass(0.5));
  await restored(folder("web"), FORGED);
  expect(world.said()).toEqual(expect.arrayContaining(["LAYER_STRANGER", "SET_IN_DOUBT"]));
});

test.each(["a folder below", "the name of a VM that seems to have moved"])(
  "a history of the thief's own under %s draws a warning",
  async (where) => {
    const { vm, run, model, set } = await started();
    await run(pass(7));
    pass(0.5);
    const isBelow = where === "a folder below";
    const moved = { ...set, id: "abcdef11-0000", vm: set.vm.replace("/prod/", "/old/") };
    if (!isBelow) await forge("web/moved", 1, model, { point: { set: moved } });
    const machine = isBelow ? set.machine : { ...set.machine, vmId: "another" };
    const setSecret = newSecret();
    for (const [index, time] of ["2031-03-05T04:00Z", undefined].entries()) {
      pass(0.001);
      const point = { set: { ...set, id: `abcdef2${index}-0000`, disks: 1, machine } };
      const record = { copiedAt: new Date().toISOString() };
      await forge(isBelow ? "web/sub/evil" : "web/evil", index + 1, model, {
        setSecret,
        time,
        record,
        point,
      });
    }
    world.messages = [];
    await restoreVm(
      folder("web"),
      world.path("out"),
      world.entra({ vm: vm.id, point: "2031-03-06" }),
    );
    expect(doubts()).toBe(1);
  },
);

test("unsealed runs that lost their OS disk make no forgery of the sets between them", async () => {
  const { run } = await started({ mode: "full" });
  for (let day = 0; day < 3; day++) await run(pass(1));
  // Files that are put there days later have no seal, like those of an earlier release.
  for (const number of [1, 2, 3, 4])
    for (const name of number % 2 ? ["web-data"] : ["web-os", "web-data"]) {
      const bytes = azureVault(world, `web/${name}`).file(layerName(number)).read();
      await thiefIn(world.azure, azureVault(world, `old/${name}`)).put(
        layerName(number),
        bytes,
        pass(1),
      );
    }
  world.messages = [];
  await list(folder("old"), world.entra());
  expect(doubts()).toBe(0);
});

test("the old sets of a VM that has moved and lost its secret go after five weeks", async () => {
  const { vm, set } = await started({ mode: "full" });
  const { id } = world.azure.compute.vm(vm.id).move("elsewhere");
  for (const snapshot of world.azure.compute.snapshots()) snapshot.delete();
  for (const days of [1, 20, 20])
    await backupVm(
      id,
      folder("web"),
      world.entra({ store: "vault", tier: "hot", mode: "full" }),
      pass(days),
    );
  await prune(folder("web"), world.entra({ keep: { last: 1 } }));
  expect(await setsIn("web")).not.toContain(set.id);
});

test("a forged set does not pass a namesake's sets off as the VM's", async () => {
  const [staging, prod] = ["staging", "prod"].map((resourceGroup, seed) =>
    smallVm(world, "web", { resourceGroup, seed }),
  );
  const run = (vm, group) =>
    backupVm(
      vm.id,
      folder(`nightly/${group}/web`),
      world.entra({ store: "vault", tier: "hot" }),
      pass(0.2),
    );
  await run(staging, "staging");
  const { machine } = (await run(prod, "prod")).disks[0].point.set;
  const { set } = (await run(staging, "staging")).disks[0].point;
  const point = { set: { ...set, id: FORGED, disks: 1, machine } };
  await forge(
    "nightly/staging/web/evil",
    1,
    firstLayerOf("nightly/staging/web/web-os"),
    { point },
    pass(0.5),
  );
  await run(prod, "prod");
  world.messages = [];
  await restoreVm(
    folder("nightly"),
    world.path("out"),
    world.entra({ vm: "prod/web", point: "2031-03-04 20:00" }),
  );
  expect(doubts()).toBe(1);
});
