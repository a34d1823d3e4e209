// A copy has the order and the doubts of its original, whenever its points came over.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { backup, copy, forget, list, prune, restore } from "../../../src/index.ts";
import { newSecret } from "../../../src/stores/vault/seals.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { noise } from "../../support/sources.ts";
import {
  azureVault,
  DAY,
  localVault,
  pass,
  recordIn,
  resealed,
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

describe.each(Object.entries(STORE_KINDS))("a wrong clock, and a copy in a %s", (_, create) => {
  const FUTURE = "2040-01-01T03:00Z";
  const places = () => [localVault(world).url, create(world, "second").url];

  test.each([4, 2])("points that a reset clock dated stay the newest (%i left)", async (last) => {
    const [first, second] = places();
    await backUpAt(first, [day(1), day(2)]);
    if (last === 2) await copy(first, second, world.options());
    await backUpAt(first, [RESET, "2000-01-02T00:05Z"], 3);
    await prune(first, world.options({ keep: { last } }));
    setDate(day(5));
    await copy(first, second, world.options());
    expect(await runsIn(second)).toEqual([1, 2, 3, 4]);
  });

  test("a point from the future takes no day's place", async () => {
    const [first, second] = places();
    await backUpAt(first, [day(1), FUTURE, day(3), day(4)]);
    await copy(first, second, world.options());
    await prune(second, world.options({ keep: { daily: 30 } }));
    expect(await runsIn(second)).toEqual(expect.arrayContaining([1, 3, 4]));
  });

  test("a point that was hours ahead is copied once", async () => {
    const [first, second] = places();
    await backUpAt(first, [day(1), "2031-03-02T12:00Z", "2031-03-02T05:00Z"]);
    for (const time of ["2031-03-02T06:00Z", "2031-03-02T18:00Z"])
      await copy(first, second, world.options(), setDate(time));
    expect(await runsIn(second)).toEqual([1, 2, 3]);
  });

  test("a point from the future does not outrank those of a new original", async () => {
    const [first, second] = places();
    await backUpAt(first, [day(1), FUTURE, day(3)]);
    await copy(first, second, world.options());
    await backUpAt(localVault(world, "new").url, [day(10), day(11)], 4);
    await copy(localVault(world, "new").url, second, world.options());
    expect(await runsIn(second)).toEqual([1, 2, 3, 4, 5]);
  });
});

test("a latest point that is dated in the future draws a warning", async () => {
  await backUpAt(localVault(world).url, [day(1), "2040-01-01T03:00Z"]);
  setDate(day(3));
  await bytesOf(localVault(world).url);
  expect(warnings()).toEqual(["CLOCK_WRONG"]);
});

test("an earlier release's copy of an older point is no step of a clock, though it has its old number", async () => {
  const [first, second] = [localVault(world), localVault(world, "second")];
  await backUpAt(first.url, [1, 2, 3].map(day));
  mkdirSync(second.url);
  for (const [number, from] of [3, 2].entries()) {
    const file = layerName(number + 1);
    const bytes = resealed(first.file(layerName(from)), (record) => ({
      ...record,
      file,
      load: undefined,
    }));
    writeFileSync(join(second.url, file), bytes);
  }
  expect([await runsIn(second.url), warnings()]).toEqual([[2, 3], []]);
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
    expect(await runsIn(url)).toEqual([1, 2, 3, 4, 5]);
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

test("a twin of an old point moves no forgery among the true points of a copy", async () => {
  const [disk, first, second] = [
    world.disk("db"),
    azureVault(world, "first"),
    azureVault(world, "second"),
  ];
  const night = async () => {
    const { point } = await backup(disk.id, first.url, world.entra(), pass(0.7));
    await copy(first.url, second.url, world.entra());
    return point;
  };
  const [{ time }] = [await night(), await night()];
  const twin = { time, record: { copiedAt: new Date(Date.now() + 0.2 * DAY).toISOString() } };
  const model = firstLayerOf("first");
  for (const [index, claims] of [
    { point: { sourceSnapshot: "x" } },
    twin,
    { point: { sourceSnapshot: "y" } },
  ].entries())
    await forge("first", index + 3, model, claims, pass(0.1));
  await night();
  const { points } = await list(second.url, world.entra());
  expect(points.flatMap((point) => (point.stranger ? point.sourceSnapshot : []))).toEqual([
    "x",
    "y",
  ]);
});

test("a thief cannot pass for the copier of a vault that another began", async () => {
  const [disk, vault] = [world.disk("db"), azureVault(world, "first")];
  const run = async () => (await backup(disk.id, vault.url, world.entra())).point;
  await run();
  const [model, copierSecret] = [firstLayerOf("first"), newSecret()];
  const plant = (number, time, copiedAt) =>
    forge("first", number, model, {
      time,
      copierSecret,
      record: { copiedAt, origin: { order: 0, before: 1 } },
    });
  pass(0.02);
  await plant(2, "2031-03-04T02:59Z", "2031-03-04T02:59:00.000Z");
  const truth = await run(pass(1));
  pass(3);
  await plant(9, "2031-03-05T09:00Z", new Date().toISOString());
  await run(pass(1));
  const { point } = await restore(
    vault.url,
    world.path("out.img"),
    world.entra({ point: "2031-03-06" }),
  );
  expect(point.id).toBe(truth.id);
});

test.each(["vault", "page blob"])(
  "a forgery spoils no %s that is a copy of a copy",
  async (kind) => {
    const [disk, first] = [world.disk("db"), azureVault(world, "first")];
    const [second, third] = [
      STORE_KINDS["page blob"](world, "b").url,
      STORE_KINDS[kind](world, "c").url,
    ];
    const passOn = async () => {
      await copy(first.url, second, world.entra());
      await prune(second, world.entra({ keep: { last: 1 } }));
      await copy(second, third, world.entra());
    };
    disk.write(0, noise(64 * KiB, 1));
    await backup(disk.id, first.url, world.entra());
    await passOn();
    const model = firstLayerOf("first");
    spoil(model, disk.read(0, 4096));
    await forge("first", 2, model, { point: { sourceSnapshot: "x" } }, pass(0.2));
    await passOn();
    await backup(disk.id, first.url, world.entra(), pass(0.2));
    await passOn();
    expect((await bytesOf(third)).subarray(0, 4096).equals(disk.read(0, 4096))).toBe(true);
  },
);
