// A copy has the order and the doubts of its original, whenever its points came over.
import { readFileSync, writeFileSync } from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { backup, copy, list, prune, restore } from "../../../src/index.ts";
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
import { KiB, MiB } from "../../support/world.ts";
import { FORGED, plantingIn } from "./planting.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const { folder, firstLayerOf, spoil, forge, restored, started, lockByDefault } = plantingIn(world);

const warnings = () =>
  world.messages.filter(({ type }) => type === "warning").map(({ code }) => code);
const loseSnapshots = () => world.azure.compute.snapshots().forEach((one) => one.delete());

async function bytesOf(url, point) {
  world.messages = [];
  await restore(url, world.path("out.img"), world.entra({ format: "raw", overwrite: true, point }));
  return readFileSync(world.path("out.img"));
}

describe.each(Object.entries(VAULT_KINDS))("a wrong clock, and a copy in a %s", (kind, create) => {
  const RESET = "2000-01-01T00:05Z";
  const day = (number) => new Date(Date.UTC(2031, 2, number, 3)).toISOString();
  const dataOf = (run) => noise(64 * KiB, run);

  async function runAt(times) {
    for (const [index, time] of times.entries()) {
      setDate(time);
      writeFileSync(world.path("disk"), dataOf(index + 1));
      await backup(world.path("disk"), localVault(world).url, world.options());
    }
    const { url } = create(world, "second");
    return { url, copyAll: (more) => copy(localVault(world).url, url, world.options(more)) };
  }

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
  test.each(["backdated", "unsealed", "before a new secret", "forgotten since", "a twin"])(
    "spoils no later point in the copy (%s)",
    async (how) => {
      if (kind === "vault" && how === "before a new secret") lockByDefault();
      const [disk, first] = [world.disk("db"), azureVault(world, "first")];
      const second = STORE_KINDS[kind](world, "second").url;
      disk.write(0, noise(64 * KiB, 1));
      const run = async () =>
        (await backup(disk.id, first.url, world.entra({ mode: "full" }))).point;
      const { sourceSnapshot, time } = await run();
      if (how !== "a twin") await copy(first.url, second, world.entra());

      const model = firstLayerOf("first");
      spoil(model, disk.read(0, 4096));
      pass(0.5);
      const dated = {
        backdated: { snapshotTime: time },
        "a twin": { time, snapshotTime: time },
      }[how];
      const sealed = how !== "unsealed";
      const record = { copiedAt: new Date().toISOString() };
      await forge("first", 2, model, { sealed, record, point: { sourceSnapshot, ...dated } });
      await copy(first.url, second, world.entra());
      if (how === "forgotten since") first.remove("000002.qcow2");
      if (/secret|since/.test(how)) loseSnapshots();

      pass(0.5);
      disk.write(8 * MiB, noise(4096, 2));
      await run();
      await copy(first.url, second, world.entra());
      const bytes = await bytesOf(second);
      expect(bytes.equals(disk.read(0, bytes.length))).toBe(true);
    },
  );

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
