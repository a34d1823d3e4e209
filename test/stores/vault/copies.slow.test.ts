// A copy has the order and the doubts of its original, whenever its points came over.
import { readFileSync, writeFileSync } from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { backup, copy, forget, list, prune, restore } from "../../../src/index.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { noise } from "../../support/sources.ts";
import {
  azureVault,
  localVault,
  pass,
  recordIn,
  setDate,
  STORE_KINDS,
  VAULT_KINDS,
} from "../../support/stores.ts";
import { layerName } from "../../support/thief.ts";
import { KiB, MiB } from "../../support/world.ts";
import { FORGED, plantingIn } from "./planting.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const { folder, firstLayerOf, spoil, forge, restored, started } = plantingIn(world);

const warnings = () =>
  world.messages.filter(({ type }) => type === "warning").map(({ code }) => code);
const loseSnapshots = () => world.azure.compute.snapshots().forEach((one) => one.delete());

async function bytesOf(url, point) {
  world.messages = [];
  await restore(url, world.path("out.img"), world.entra({ format: "raw", overwrite: true, point }));
  return readFileSync(world.path("out.img"));
}

const RESET = "2000-01-01T00:05Z";
const day = (number) => new Date(Date.UTC(2031, 2, number, 3)).toISOString();
const dataOf = (run) => noise(64 * KiB, run);

/** Backs up a local image at each time, with the data of the run `first` and those after it. */
async function backUpAt(url, times, first = 1) {
  const points = [];
  for (const [index, time] of times.entries()) {
    setDate(time);
    writeFileSync(world.path("disk"), dataOf(first + index));
    points.push((await backup(world.path("disk"), url, world.options({ mode: "full" }))).point);
  }
  return points;
}

async function runsIn(url) {
  const runs = [];
  for (const { id } of (await list(url, world.options())).points) {
    const bytes = await bytesOf(url, id);
    runs.push([1, 2, 3, 4, 5, 6, 7].find((run) => bytes.equals(dataOf(run))));
  }
  return runs;
}

test("a copy in a page blob keeps the order of points that a reset clock dated", async () => {
  const [first, second] = [localVault(world).url, STORE_KINDS["page blob"](world, "second").url];
  await backUpAt(first, [day(1), day(2), RESET, "2000-01-02T00:05Z"]);
  setDate(day(5));
  await copy(first, second, world.options());
  expect(await runsIn(second)).toEqual([1, 2, 3, 4]);
});

describe.each(Object.entries(VAULT_KINDS))("the order of a copy in a %s", (kind, create) => {
  async function runAt(times) {
    const points = await backUpAt(localVault(world).url, times);
    const { url } = create(world, "second");
    const copyAll = (more) => copy(localVault(world).url, url, world.options(more));
    return { url, points, copyAll };
  }

  test("survives forgetting the newest points, whose numbers are used again", async () => {
    const { url, points, copyAll } = await runAt([1, 2, 3, 4].map(day));
    await copyAll();
    for (const { id } of points.slice(1).reverse())
      await forget(localVault(world).url, world.options({ point: id }));
    await backUpAt(localVault(world).url, [day(9)], 5);
    await copyAll();
    expect([await runsIn(url), warnings()]).toEqual([[1, 2, 3, 4, 5], []]);
  });

  test("follows a reset clock after the original has pruned all that the copy has", async () => {
    const { url, copyAll } = await runAt([day(1), day(2)]);
    await copyAll();
    await backUpAt(localVault(world).url, [RESET], 3);
    await prune(localVault(world).url, world.options({ keep: { last: 1 } }));
    setDate(day(4));
    await copyAll();
    expect(await runsIn(url)).toEqual([1, 2, 3]);
  });

  test("puts a rescued history with an old fault before the backups that have gone on", async () => {
    const { url, copyAll } = await runAt([day(1), RESET, day(3)]);
    await backUpAt(url, [day(10), day(11)], 4);
    await copyAll();
    expect((await runsIn(url)).slice(-3)).toEqual([3, 4, 5]);
  });

  test("is passed on to a copy of it, although pruned points come back", async () => {
    const { url, copyAll } = await runAt([1, 2, 3, 4, 5].map(day));
    const third = localVault(world, "third").url;
    for (const last of [1, 5]) {
      await copyAll();
      await copy(url, third, world.options());
      await prune(url, world.options({ keep: { last } }));
      await prune(third, world.options({ keep: { last: last + 1 } }));
    }
    expect([await runsIn(third), warnings()]).toEqual([[1, 2, 3, 4, 5], []]);
  });

  test.each([RESET, "2031-03-02T09:00Z"])(
    "pruned points that come back stay old (%s)",
    async (wrong) => {
      const later = ["2032-01-01T03:00Z", "2032-01-02T03:00Z"];
      const { url, copyAll } = await runAt([day(1), day(2), day(3), wrong, day(5), ...later]);
      for (let round = 0; round < 2; round++) {
        await copyAll();
        await prune(url, world.options({ keep: { last: 2 } }));
      }
      expect(await bytesOf(url)).toEqual(dataOf(7));
      expect(await bytesOf(url, "2032-01-01 12:00")).toEqual(dataOf(6));
    },
  );

  test("older points do not follow one that was made under a reset clock", async () => {
    const { url, copyAll } = await runAt([day(1), day(2), RESET]);
    setDate(day(4));
    await copyAll({ point: "latest" });
    await copyAll();
    expect(await bytesOf(url)).toEqual(dataOf(3));
  });

  test("the clock of the copy itself does not count", async () => {
    const { url, copyAll } = await runAt(["2029-03-01T03:00Z", "2030-03-01T03:00Z", day(1)]);
    await copyAll({ point: "latest" });
    // Azure refuses a machine whose clock is that wrong.
    if (kind === "local vault") setDate(RESET);
    await copyAll();
    setDate(day(2));
    await prune(url, world.options({ keep: { last: 1 } }));
    expect(await bytesOf(url)).toEqual(dataOf(3));
  });
});

test.each([
  ["all at once", "Azure"],
  ["the newest first", "Azure"],
  ["the newest first", "a drive"],
])("a VM whose secret has changed, copied %s to %s, raises no doubt", async (how, where) => {
  const { vm, run } = await started();
  world.azure.compute.vm(vm.id).setDataDisk(1, world.disk("logs"));
  const sets = [await run(pass(1))];
  loseSnapshots();
  for (let day = 0; day < 2; day++) sets.push(await run({ exclude: ["logs"] }, pass(1)));
  // So that the vaults are copied one after the other by Azure's clock too.
  world.azure.intercept = ({ operation }) => void (operation === "PutBlockList" && pass(0.0001));
  const far = where === "Azure" ? folder("far") : `${world.path("far")}/`;
  pass(0.1);
  if (how !== "all at once") await copy(folder("web"), far, world.entra({ point: "latest" }));
  await copy(folder("web"), far, world.entra());
  for (const [point, { set }] of [
    [undefined, sets[2]],
    ["2031-03-06 12:00", sets[1]],
    ["2031-03-05 12:00", sets[0]],
  ]) {
    expect((await restored(far, point)).set).toBe(set);
    await list(far, world.entra());
    expect(warnings()).toEqual([]);
  }
});

describe.each(["vault", "page blob"])("a thief at the original of a %s", (kind) => {
  test.each([
    "backdated",
    "unsealed",
    "before a new secret",
    "forgotten",
    "a forgotten twin",
    "of another source",
  ])("spoils no later point in the copy (%s)", async (how) => {
    const [disk, first] = [world.disk("db"), azureVault(world, "first")];
    const second = STORE_KINDS[kind](world, "second").url;
    disk.write(0, noise(64 * KiB, 1));
    const run = async () => (await backup(disk.id, first.url, world.entra({ mode: "full" }))).point;
    const { source, sourceSnapshot, time } = await run();
    if (!how.includes("twin")) await copy(first.url, second, world.entra());

    const model = firstLayerOf("first");
    spoil(model, disk.read(0, 4096));
    // All on one day, since a day's first layer would write the forged ranges anew anyway.
    pass(0.2);
    const claims = {
      backdated: { snapshotTime: time },
      "a forgotten twin": { time, snapshotTime: time },
    }[how];
    const record = { copiedAt: new Date().toISOString() };
    const point = { sourceSnapshot, ...claims };
    await forge("first", 2, model, { sealed: how !== "unsealed", record, point });
    if (how === "of another source")
      await forge("first", 3, model, { sealed: false, point: { source: `${source}x` } });
    await copy(first.url, second, world.entra());
    if (/secret|source/.test(how)) loseSnapshots();

    pass(0.2);
    disk.write(8 * MiB, noise(4096, 2));
    await run();
    if (how.includes("forgotten")) first.remove(layerName(2));
    await copy(first.url, second, world.entra());
    const bytes = await bytesOf(second);
    expect(bytes.equals(disk.read(0, bytes.length))).toBe(true);
  });

  test.each([
    ["more than metadata holds", () => ({ sourceSnapshot: "x".repeat(9000) })],
    ["as much as a record holds", (room) => ({ sourceSnapshot: "x".repeat(room) })],
    ["half a character", () => ({ pin: "\ud800" })],
  ])("does not stop the copy with a record that has %s", async (_, claims) => {
    const { run, model, set } = await started();
    const room = 16 * KiB - JSON.stringify(recordIn(model)).length;
    pass(0.5);
    await forge("web/web-os", 2, model, {
      point: { set: { ...set, id: FORGED }, ...claims(room) },
    });
    const newest = await run(pass(0.5));
    const store = kind.replace(" ", "-");
    await copy(folder("web"), folder("far"), world.entra({ store })).catch((error) =>
      expect(error.message).toMatch(/too long|MetadataTooLarge/),
    );
    expect((await restored(folder("far"))).set).toBe(newest.set);
  });
});

test.each(Object.entries(VAULT_KINDS))(
  "a copy in a %s knows what was backdated in its original",
  async (_, create) => {
    const [disk, first, second] = [
      world.disk("db"),
      azureVault(world, "first"),
      create(world, "second"),
    ];
    disk.write(0, noise(64 * KiB, 1));
    await backup(disk.id, first.url, world.entra());
    const truth = await bytesOf(first.url);
    const model = firstLayerOf("first");
    spoil(model, disk.read(0, 4096));
    pass(3);
    const record = { copiedAt: new Date().toISOString() };
    await forge("first", 2, model, {
      time: "2031-03-05T03:00Z",
      record,
      point: { sourceSnapshot: "x" },
    });
    await copy(first.url, second.url, world.entra());
    expect((await bytesOf(second.url, "2031-03-06")).equals(truth)).toBe(true);
    expect(warnings()).toEqual(["POINT_PASSED_OVER"]);
  },
);

test.each([true, false])(
  "forgeries before and after all true points make no strangers of them in a copy (sealed: %s)",
  async (sealed) => {
    const [disk, first, second] = [
      world.disk("db"),
      azureVault(world, "first"),
      azureVault(world, "second"),
    ];
    const { point } = await backup(disk.id, first.url, world.entra());
    const model = firstLayerOf("first");
    for (const [index, time] of ["2031-03-01T03:00Z", undefined].entries()) {
      pass(0.1);
      await forge("first", index + 2, model, {
        time,
        sealed,
        record: { copiedAt: new Date().toISOString() },
      });
    }
    await copy(first.url, second.url, world.entra());
    await bytesOf(second.url, point.id);
    expect(warnings()).toEqual([]);
  },
);

test("a forgery that says it was there before a first copy draws a warning", async () => {
  const [disk, first, second] = [
    world.disk("db"),
    azureVault(world, "first"),
    azureVault(world, "second"),
  ];
  await backup(disk.id, first.url, world.entra());
  await copy(first.url, second.url, world.entra(), pass(2));
  pass(1);
  const record = { copiedAt: new Date().toISOString(), sealedSince: day(1), origin: undefined };
  await forge("second", 2, firstLayerOf("second"), { time: day(5), record });
  await bytesOf(second.url, "2031-03-06");
  expect(warnings()).toEqual(["POINT_LATE"]);
});

test("a stranger cannot hide by saying that it was backdated in an original", async () => {
  const [disk, vault] = [world.disk("db"), azureVault(world, "first")];
  await backup(disk.id, vault.url, world.entra());
  const record = { origin: { order: 0, backdated: true } };
  await forge("first", 2, firstLayerOf("first"), { record }, pass(0.5));
  await backup(disk.id, vault.url, world.entra(), pass(0.5));
  const { points } = await list(vault.url, world.entra());
  expect(points.map(({ stranger }) => stranger)).toEqual([undefined, true, undefined]);
});
