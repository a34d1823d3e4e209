// A copy has the order of its original, whenever its points came over and whatever the clocks said.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { backup, copy, forget, list, prune } from "../../../src/index.ts";
import { seeded } from "../../simulation/random.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { noise } from "../../support/sources.ts";
import {
  azureVault,
  localVault,
  pass,
  resealed,
  setDate,
  STORE_KINDS,
  VAULT_KINDS,
} from "../../support/stores.ts";
import { layerName } from "../../support/thief.ts";
import { KiB } from "../../support/world.ts";
import { copyingIn } from "./copying.ts";
import { plantingIn } from "./planting.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const { folder, restored, started } = plantingIn(world);

const { warnings, loseSnapshots, bytesOf } = copyingIn(world);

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

const HOUR = 3_600_000;

test.each([...Array(24).keys()])(
  "copies and their copies keep the order of any history (seed %i)",
  async (seed) => {
    const { pick, chance, below } = seeded(seed);
    const first = localVault(world).url;
    const [second, third] = ["b", "c"].map(
      (name) => pick(Object.values(STORE_KINDS))(world, name).url,
    );
    const begun = new Set([first]);
    let [now, offMs, runs] = [Date.parse(day(1)), 0, 0];
    // A point's size tells its run.
    const runsOf = async (url) =>
      (await list(url, world.options())).points.map(({ size }) => size / 4096);
    for (let step = 0; step < 16; step++) {
      const act = step < 2 ? "back up" : pick(["back up", "back up", "copy", "copy", "prune"]);
      setDate((now += act === "back up" ? pick([6, 24]) * HOUR : 60_000));
      if (act === "back up") {
        if (chance(0.5)) offMs = offMs ? 0 : pick([-30 * 8760, -50, 30, 9 * 8760]) * HOUR;
        setDate(now + offMs);
        writeFileSync(world.path("disk"), noise(4096 * ++runs, runs));
        await backup(world.path("disk"), first, world.options({ mode: "full" }));
      } else if (act === "copy") {
        const [from, to] = begun.has(second) && chance(0.3) ? [second, third] : [first, second];
        const point = chance(0.25) ? "latest" : undefined;
        await copy(from, to, world.options({ point })).catch((error) =>
          expect(error.message).toContain("future"),
        );
        const held = await runsOf(to).catch(() => []);
        if (held.length > 0) begun.add(to);
        expect([new Set(held).size, held.at(-1) ?? 0]).toEqual([held.length, Math.max(0, ...held)]);
      } else {
        const [url, last] = [pick([...begun]), 1 + below(3)];
        const newest = (await runsOf(url)).sort((a, b) => a - b).slice(-last);
        await prune(url, world.options({ keep: { last } }));
        expect(await runsOf(url)).toEqual(expect.arrayContaining(newest));
      }
    }
  },
);

describe.each(Object.entries(STORE_KINDS))("a copy in a %s", (_, create) => {
  test("keeps a point that was ahead before its successor, once its time has passed", async () => {
    const [first, second] = [localVault(world).url, create(world, "second").url];
    await backUpAt(first, [day(1), "2031-03-02T12:00Z", "2031-03-02T05:00Z"]);
    await copy(first, second, world.options({ point: "latest" }), setDate("2031-03-02T06:00Z"));
    await copy(first, second, world.options(), setDate("2031-03-02T18:00Z"));
    expect(await runsIn(second)).toEqual([1, 2, 3]);
  });

  test("hands on the order of a reset clock after its older points are pruned", async () => {
    const [first, second, third] = [
      localVault(world).url,
      create(world, "b").url,
      localVault(world, "c").url,
    ];
    for (const [run, times] of [
      [1, [day(1), day(2)]],
      [3, [RESET, "2000-01-02T00:05Z"]],
    ]) {
      await backUpAt(first, times, run);
      await copy(first, second, world.options(), setDate(day(run + 2)));
      await prune(second, world.options({ keep: { last: 2 } }));
      await copy(second, third, world.options());
    }
    expect(await runsIn(third)).toEqual([1, 2, 3, 4]);
  });
});

test("a clock that is behind during a copy reorders nothing", async () => {
  const [vault, older] = [localVault(world).url, localVault(world, "older").url];
  await backUpAt(older, [day(1), day(2)]);
  await backUpAt(vault, [day(10), day(11)], 3);
  await copy(older, vault, world.options(), setDate(day(6)));
  setDate(day(12));
  expect(await runsIn(vault)).toEqual([1, 2, 3, 4]);
});

test("points from the future that nothing shows to be misdated push out no other", async () => {
  const [vault, other] = [localVault(world).url, localVault(world, "other").url];
  await backUpAt(vault, ["2040-01-01T03:00Z", "2040-01-02T03:00Z"]);
  await backUpAt(other, [day(1), day(2)], 3);
  await copy(other, vault, world.options());
  await prune(vault, world.options({ keep: { last: 2 } }));
  expect(await runsIn(vault)).toEqual(expect.arrayContaining([3, 4]));
});

describe.each(Object.entries(STORE_KINDS))("a copy in a %s, of a vault in Azure", (_, create) => {
  const countIn = async (url) => (await list(url, world.entra())).points.length;

  test("has the order of points that came late to a vault with backups of its own", async () => {
    const [first, second, third] = [
      localVault(world).url,
      azureVault(world, "b").url,
      create(world, "c").url,
    ];
    await backUpAt(second, [day(1)]);
    await backUpAt(first, [2, 3, 4].map(day), 2);
    await copy(first, second, world.options({ point: "latest" }), setDate(day(5)));
    await copy(first, second, world.options(), setDate(day(6)));
    await copy(second, third, world.options());
    expect(await runsIn(third)).toEqual([1, 2, 3, 4]);
  });

  test("gets no second point from one that has come back to its original", async () => {
    const [disk, first, second] = [
      world.disk("db"),
      azureVault(world, "a"),
      create(world, "b").url,
    ];
    for (let run = 0; run < 3; run++)
      await backup(disk.id, first.url, world.entra({ mode: "full" }), pass(1));
    await copy(first.url, second, world.entra());
    first.remove(first.layers()[1]);
    await copy(second, first.url, world.entra());
    await copy(first.url, second, world.entra());
    expect([await countIn(first.url), await countIn(second)]).toEqual([3, 3]);
  });
});
