// A thief who adds a page blob beside a VM's vaults, or files that would stop its keeper.
import { beforeEach, expect, test } from "vitest";
import { backup, copy, list, prune } from "../../../src/index.ts";
import { vmSelector } from "../../jobs/support.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { azureVault, DAY, pass, recordIn, setDate } from "../../support/stores.ts";
import { layerName, thiefIn } from "../../support/thief.ts";
import { FORGED, plantingIn } from "./planting.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const { folder, firstLayerOf, forge, forgePageBlob, restored, started, keep, lockByDefault } =
  plantingIn(world);

const PLACE = "nightly/prod/web";
const pointsOf = async (id, place = PLACE) =>
  (await list(folder(place), world.entra())).points.filter(
    ({ set, layer }) => layer && set?.id === id,
  );
const protectionOf = async (id) =>
  (await pointsOf(id)).map(({ protectedUntil }) => protectedUntil?.slice(0, 10));
const keepLocks = () =>
  keep(vmSelector(world, { store: "vault", "immutable-for": "30d", "keep-daily": 14 }));

test.each(["a page blob", "an unreadable vault"])(
  "%s does not stop the keeper from locking",
  async (what) => {
    lockByDefault();
    const { run, model, set } = await started({}, PLACE);
    pass(0.1);
    if (what === "a page blob") {
      await forgePageBlob(`${PLACE}/evil.vhd`, model, { set: { ...set, id: FORGED, disks: 1 } });
    } else {
      await forge(`${PLACE}/evil`, 1, model, { point: { set: { ...set, id: FORGED } } });
      for (const name of [layerName(1), "vault.txt"])
        await thiefIn(world.azure, azureVault(world, `${PLACE}/junk`)).put(name, Buffer.from("x"));
    }
    const last = await run(pass(15));
    pass(16);
    await keepLocks();
    expect(await protectionOf(last.set)).toEqual(["2031-05-04", "2031-05-04"]);
  },
);

test("one more layer does not end the locks of a VM that has gone", async () => {
  lockByDefault();
  const { vm, model, set } = await started({}, PLACE);
  vm.remove();
  pass(0.1);
  await forge(`${PLACE}/web-data`, 2, model, { sealed: false, point: { set: undefined } });
  for (const days of [15, 16]) await keepLocks(pass(days));
  expect(await protectionOf(set.id)).toEqual(["2031-05-04", "2031-05-04"]);
});

test.each([
  ["in a folder below", "web/sub/evil.vhd", "2031-03-05T03:00:00.000Z"],
  ["before the oldest set", "web/evil.vhd", "2031-03-01T03:00:00.000Z"],
  ["with a true set's id", "web/evil.vhd"],
  ["with a pruned set's id", "web/evil.vhd"],
])("a page blob %s does not pass for a set unannounced", async (how, name, claimed) => {
  const { run, model, set } = await started({ mode: "full" });
  await run(pass(7));
  pass(7);
  if (how.includes("pruned")) await prune(folder("web"), world.entra({ keep: { last: 1 } }));
  const time = claimed ?? recordIn(model).point.snapshotTime;
  const forged = { ...set, id: claimed ? FORGED : set.id, disks: how.includes("true") ? 2 : 1 };
  await forgePageBlob(name, model, { time, snapshotTime: time, set: forged });
  await run(pass(1));
  const { disks } = await restored(folder("web"), claimed ?? set.id);
  const isTrue = disks.every(({ point }) => point.layer);
  expect(isTrue || world.messages.some(({ type }) => type === "warning")).toBe(true);
  if (how.includes("true")) expect(isTrue).toBe(true);
});

test("a page blob with the first set's id gets none of its points pruned", async () => {
  setDate("2031-03-01T03:00Z");
  const { run, model, set } = await started({ mode: "full" });
  await run(pass(1));
  await forgePageBlob("web/aa.vhd", model, {});
  await run(pass(1));
  await prune(folder("web"), world.entra({ keep: { daily: 1, monthly: 12 } }));
  expect(await pointsOf(set.id, "web")).toHaveLength(2);
});

async function expectTrueOrWarned(point) {
  const { disks } = await restored(folder("web"), point);
  const isTrue = disks.every(({ point }) => point.layer && !point.set.id.startsWith("abcdef"));
  expect(isTrue || world.messages.some(({ type }) => type === "warning")).toBe(true);
}

test("a page blob that is dated in the future is not the latest", async () => {
  const { run, model, set } = await started();
  const time = "2099-01-01T00:00:00.000Z";
  await forgePageBlob("web/evil.vhd", model, {
    time,
    snapshotTime: time,
    set: { ...set, id: FORGED, disks: 1 },
  });
  const newest = await run(pass(1));
  expect((await restored(folder("web"))).set).toBe(newest.set);
});

test("a page blob does not complete an old partial set", async () => {
  const { run, model, set } = await started({ mode: "full" });
  azureVault(world, "web/web-data").remove(layerName(1));
  for (const days of [1, 20]) await run(pass(days));
  const time = new Date(world.azure.now()).toISOString();
  const disk = { ...recordIn(model).point.disk, name: "web-data", lun: 0 };
  await forgePageBlob("web/evil.vhd", model, { time, snapshotTime: time, disk });
  await expect(restored(folder("web"), set.id)).rejects.toThrow("no whole set");
});

test("a prune keeps the set that shows up a forgery, however that one stays", async () => {
  const { run, model, set } = await started({ mode: "full" });
  for (const number of [1, 2]) {
    pass(0.1);
    await forge("web/evil", number, model, {
      point: { set: { ...set, id: `abcdef1${number}`, disks: 1 } },
      sealed: false,
    });
    await run(pass(0.9));
  }
  await thiefIn(world.azure, azureVault(world, "web/evil")).snapshot(layerName(1));
  await prune(folder("web"), world.entra({ keep: { last: 1 } }));
  await expectTrueOrWarned("2031-03-04 12:00");
});

test("a set in the vault of a disk that has just left draws a warning", async () => {
  const { run, model, set } = await started();
  pass(0.1);
  await forge("web/web-data", 2, model, {
    point: { set: { ...set, id: FORGED, disks: 1 } },
    sealed: false,
  });
  await run({ exclude: ["web-data"] }, pass(1));
  await expectTrueOrWarned("2031-03-04 12:00");
});

test.each([
  ["an id that is no text", (set) => ({ machine: { ...set.machine, vmId: { toString: 0 } } })],
  ["a path that leads out", (set) => ({ vm: set.vm.replace("/prod/", "/../") })],
  ["half a character", (set) => ({ vm: `${set.vm}\ud800` })],
])("a record with %s ends no other VM's locks", async (_, spoil) => {
  lockByDefault();
  const { model, set } = await started({}, PLACE);
  const point = { set: { ...set, id: FORGED, disks: 1, ...spoil(set) } };
  await forgePageBlob("nightly/x/y/evil.vhd", model, point);
  await forge("nightly/x/z/evil", 1, model, { point });
  await keepLocks(pass(15));
  expect(await protectionOf(set.id)).toEqual(["2031-04-18", "2031-04-18"]);
});

test("a page blob cannot join a partial set, and date it out of the rules' reach", async () => {
  const { run, model } = await started({ mode: "full" });
  const { set, disks } = await run(pass(1));
  azureVault(world, "web/web-data").remove(layerName(2));
  const time = "2020-01-01T00:00:00.000Z";
  await forgePageBlob("web/evil.vhd", model, { time, snapshotTime: time, set: disks[0].point.set });
  await run(pass(1));
  const { kept } = await prune(folder("web"), world.entra({ keep: { daily: 3 } }));
  const reasons = kept
    .filter((point) => point.layer && point.set.id === set)
    .map((one) => one.reasons);
  expect(reasons).toEqual([["daily 2031-03-05"]]);
});

test("a forged set that comes before all that are left draws a warning", async () => {
  const { run, model, set } = await started({ mode: "full" });
  await run(pass(1));
  await prune(folder("web"), world.entra({ keep: { last: 1 } }));
  const time = world.azure.now() - 20 * 60_000;
  await forge("web/evil", 1, model, { time, point: { set: { ...set, disks: 1 } } });
  await run(pass(1));
  await restored(folder("web"), set.id);
  expect(world.said()).toContain("SET_IN_DOUBT");
});

test("a layer that claims to be of a set does not end a lone disk's locks", async () => {
  lockByDefault();
  const { url } = azureVault(world, "lone");
  await backup(world.disk("lone").id, url, world.entra());
  const set = { id: FORGED, disks: 2, vm: "vm" };
  await forge("lone", 2, firstLayerOf("lone"), { sealed: false, point: { set } });
  pass(15);
  await expect(prune(url, world.entra({ immutableForMs: 30 * DAY }))).rejects.toThrow(layerName(2));
  expect((await list(url, world.entra())).points[0].protectedUntil).toMatch(/^2031-04-18/);
});

const copiedNow = () => ({ copiedAt: new Date(world.azure.now()).toISOString() });

test.each([1, 2])(
  "a forged step of a clock does not make a set of %i the latest",
  async (disks) => {
    const { run, model, set } = await started();
    const own = { ...set, id: FORGED, disks };
    const claims = [
      [],
      ["2020-01-01T00:00Z"],
      [disks === 2 ? "2021-01-01T00:00Z" : undefined, own],
    ];
    for (const [index, [time, set]] of claims.entries()) {
      pass(0.01);
      await forge("web/evil", index + 1, model, { time, point: { set }, record: copiedNow() });
    }
    if (disks === 2) await forge("web/evil2", 1, model, { point: { set: own } });
    const newest = await run(pass(1));
    expect((await restored(folder("web"))).set).toBe(newest.set);
  },
);

test.each(["evil", "web-os"])(
  "a set in %s.vault from just before the VM got new disks draws a warning, and a true one none",
  async (vault) => {
    const { vm, run, model, set } = await started();
    pass(0.1);
    await forge(`web/${vault}`, 2, model, { point: { set: { ...set, id: FORGED, disks: 1 } } });
    vm.remove();
    world.azure.compute.createVm("web", { osDisk: world.disk("web-os-2"), resourceGroup: "prod" });
    await run(pass(1));
    for (const [point, said] of [
      ["2031-03-04 12:00", ["SET_IN_DOUBT"]],
      [set.id, []],
    ]) {
      await restored(folder("web"), point);
      expect(world.said().filter((code) => code.startsWith("SET"))).toEqual(said);
    }
  },
);

test("one old member does not make a new set answer for an old time", async () => {
  const { model, set } = await started();
  pass(3);
  const point = { set: { ...set, id: FORGED } };
  await forge("web/evil", 1, model, { point });
  await forge("web/evil2", 1, model, { point, time: "2031-03-01T00:00Z", record: copiedNow() });
  expect((await restored(folder("web"), "2031-03-05")).set).toBe(set.id);
});

test("a member that claims the day before does not move a true set there", async () => {
  setDate("2031-02-28T00:10Z");
  const { run, model } = await started({ mode: "full" });
  const { set } = (await run(pass(1))).disks[0].point;
  azureVault(world, "web/web-data").remove(layerName(2));
  await forge("web/evil", 1, model, { time: "2031-02-28T23:50Z", point: { set }, sealed: false });
  await forge("web/evil", 2, model, { point: { set: undefined }, sealed: false });
  await run(pass(1));
  await prune(folder("web"), world.entra({ keep: { daily: 7 } }));
  expect(azureVault(world, "web/web-os").layers()).toContain(layerName(2));
});

test("a set whose disks were copied to different stores is still whole", async () => {
  await started();
  for (const [name, suffix] of [
    ["web-os", "vhd"],
    ["web-data", "vault"],
  ])
    await copy(
      azureVault(world, `web/${name}`).url,
      `${folder("two")}${name}.${suffix}`,
      world.entra(),
    );
  expect((await restored(folder("two"))).disks).toHaveLength(2);
});

test.each([false, true])(
  "the last whole set stays locked after a run that failed (and a forged set: %s)",
  async (isForged) => {
    lockByDefault();
    const { vm, run, model, set } = await started({ mode: "full" }, PLACE);
    const whole = await run(pass(1));
    const data = azureVault(world, `${PLACE}/web-data`);
    world.azure.intercept = ({ operation, blob }) =>
      operation === "PutBlockList" && blob.includes("web-data")
        ? { type: "reply", status: 400 }
        : undefined;
    await expect(run(pass(1))).rejects.toThrow();
    world.azure.intercept = undefined;
    expect([data, azureVault(world, `${PLACE}/web-os`)].map((one) => one.layers().length)).toEqual([
      2, 3,
    ]);
    vm.remove();
    const point = { set: { ...set, id: FORGED, disks: 1 } };
    if (isForged) await forge(`${PLACE}/evil`, 1, model, { point }, pass(0.1));
    for (const days of [15, 15]) await keepLocks(pass(days));
    expect(await protectionOf(whole.set)).toEqual(["2031-05-05", "2031-05-05"]);
  },
);

test.each(["web", "web/evil"])(
  "sets that a thief has completed in %s take no month's place",
  async (where) => {
    const { run } = await started({ mode: "full" });
    setDate("2031-04-01T03:00Z");
    for (const disk of ["web-data", "web-os"]) {
      const vault = azureVault(world, `web/${disk}`);
      const { set } = (await run()).disks[0].point;
      // As if the thief's layer had come first, so that this disk's commit lost.
      vault.remove(vault.layers().at(-1));
      const name = where === "web" ? `web/${disk}` : `${where}-${disk}`;
      const number = vault.layers().length + 1;
      await forge(name, number, firstLayerOf(`web/${disk}`), { sealed: false, point: { set } });
      pass(1);
    }
    const whole = await run();
    setDate("2031-05-01T03:00Z");
    await run();
    await prune(folder("web"), world.entra({ keep: { monthly: 12 } }));
    expect(await pointsOf(whole.set, "web")).toHaveLength(2);
  },
);

test("a forged move does not stop a keeper that is given the VM's name", async () => {
  lockByDefault();
  const { model, set } = await started({}, PLACE);
  const point = { set: { ...set, id: FORGED, disks: 1, vm: set.vm.replace("/prod/", "/evil/") } };
  await forge("nightly/evil/web/x", 1, model, { point }, pass(0.1));
  pass(15);
  await keep(vmSelector(world, { store: "vault", "immutable-for": "30d" }), { only: [PLACE] });
  expect(await protectionOf(set.id)).toEqual(["2031-04-18", "2031-04-18"]);
});
