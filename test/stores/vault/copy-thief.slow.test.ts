// A thief who adds files to a vault that is copied, or to its copy.
import { beforeEach, describe, expect, test } from "vitest";
import { sha256Of } from "../../../src/formats/layer-index.ts";
import { backup, copy, list, prune, restore } from "../../../src/index.ts";
import { newSecret } from "../../../src/stores/vault/seals.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { noise } from "../../support/sources.ts";
import {
  azureVault,
  DAY,
  pass,
  recordIn,
  setDate,
  STORE_KINDS,
  VAULT_KINDS,
} from "../../support/stores.ts";
import { layerName } from "../../support/thief.ts";
import { KiB, MiB } from "../../support/world.ts";
import { copyingIn } from "./copying.ts";
import { FORGED, plantingIn } from "./planting.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const { folder, firstLayerOf, spoil, forge, restored, started } = plantingIn(world);

const { warnings, loseSnapshots, bytesOf } = copyingIn(world);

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
  const record = {
    copiedAt: new Date().toISOString(),
    sealedSince: "2031-03-01T03:00:00.000Z",
    origin: undefined,
  };
  await forge("second", 2, firstLayerOf("second"), { time: "2031-03-05T03:00Z", record });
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

/** A disk with data, its vault and a layer of that with the same checksums and other bytes. */
async function withSpoiltModel() {
  const [disk, first] = [world.disk("db"), azureVault(world, "first")];
  disk.write(0, noise(64 * KiB, 1));
  const run = async (mode) =>
    (await backup(disk.id, first.url, world.entra({ mode }), pass(0.05))).point;
  const point = await run();
  const model = firstLayerOf("first");
  spoil(model, disk.read(0, 4096));
  const isTrue = async (url, id) => {
    const bytes = await bytesOf(url, id);
    return bytes.equals(disk.read(0, bytes.length));
  };
  return { disk, first, run, point, model, isTrue };
}

describe.each(["vault", "page blob"])("a true point in a %s copy is right", (kind) => {
  const create = (name) => STORE_KINDS[kind](world, name).url;

  test("after a twin of its pruned base", async () => {
    const { disk, first, run, model, isTrue } = await withSpoiltModel();
    const base = await run();
    await copy(first.url, create("second"), world.entra());
    disk.write(5 * MiB, noise(4096, 2));
    const { layer } = await run(undefined, pass(1));
    // It builds on that layer, in its header too.
    const bytes = Buffer.from(first.file(layer).read());
    const [at, length] = [Number(bytes.readBigUInt64BE(8)), bytes.readUInt32BE(16)];
    bytes.copy(model.bytes, 8, 8, 20);
    bytes.copy(model.bytes, 100, 100, at + length);
    model.bytes.write(layer, at);
    await forge("first", 4, model, {
      record: { parent: { file: layer, identity: bytes.subarray(-48, -16).toString("hex") } },
      point: { sourceSnapshot: base.sourceSnapshot, originalTime: base.time },
    });
    await run();
    first.remove(base.layer);
    await copy(first.url, create("second"), world.entra());
    expect(await isTrue(create("second"))).toBe(true);
  });

  test("after a forgery whose copy failed halfway", async () => {
    const [disk, first] = [world.disk("db"), azureVault(world, "first")];
    const run = () => backup(disk.id, first.url, world.entra({ mode: "full" }));
    for (const at of [0, 12 * MiB]) disk.write(at, noise(64 * KiB, at + 1));
    await run();
    await copy(first.url, create("second"), world.entra());
    const model = firstLayerOf("first");
    spoil(model, disk.read(0, 4096));
    model.bytes[model.bytes.indexOf(disk.read(12 * MiB, 4096))] ^= 1;
    await forge("first", 2, model, { point: { sourceSnapshot: "x" } }, pass(0.2));
    await expect(
      copy(first.url, create("second"), world.entra({ concurrency: 1 })),
    ).rejects.toThrow();
    await run(pass(1));
    for (const number of [1, 2]) first.remove(layerName(number));
    await copy(first.url, create("second"), world.entra());
    expect((await bytesOf(create("second"))).subarray(0, 4096).equals(disk.read(0, 4096))).toBe(
      true,
    );
  });

  test("in a copy of a copy, if it was slow and had a new secret", async () => {
    const { first, run, model, isTrue } = await withSpoiltModel();
    await forge("first", 2, model, { point: { sourceSnapshot: "x" } }, pass(0.1));
    loseSnapshots();
    world.azure.intercept = ({ operation }) => {
      if (!operation.startsWith("PutBlock")) return;
      world.azure.intercept = undefined;
      pass(0.05);
    };
    await run("full");
    await copy(first.url, azureVault(world, "second").url, world.entra());
    await copy(azureVault(world, "second").url, create("third"), world.entra());
    expect(await isTrue(create("third"))).toBe(true);
  });
});

test("a true point that a thief has made a stranger builds on no other stranger in a copy", async () => {
  const { first, run, model, isTrue } = await withSpoiltModel();
  const plant = (number, of) =>
    forge("first", number, of, { point: { sourceSnapshot: `x${number}` } }, pass(0.05));
  await plant(2, { ...model });
  await run("full");
  await plant(4, model);
  loseSnapshots();
  const { id } = await run("full");
  await plant(6, model);
  await copy(first.url, azureVault(world, "second").url, world.entra());
  expect(await isTrue(azureVault(world, "second").url, id)).toBe(true);
});

test.each(["its id, and an earlier time", "its snapshot and time, and is copied first"])(
  "a forgery that claims %s does not take a true point's place in a copy",
  async (claim) => {
    const { first, run, point, model, isTrue } = await withSpoiltModel();
    const { url } = azureVault(world, "second");
    const claims = claim.includes("id,")
      ? { time: Date.parse(point.time) - 600_000, point: { id: point.id, sourceSnapshot: "x" } }
      : { point: { originalTime: point.time } };
    await forge("first", 2, model, claims, pass(0.01));
    if (!claim.includes("id,")) await copy(first.url, url, world.entra({ point: "latest" }));
    await run();
    await copy(first.url, url, world.entra());
    expect(await isTrue(url, point.id)).toBe(true);
  },
);

test("a copy's prune keeps the true points that a thief has made strangers in the original", async () => {
  const { first, run, model } = await withSpoiltModel();
  const { url } = azureVault(world, "second");
  const plant = () =>
    forge(
      "first",
      first.layers().length + 1,
      model,
      { point: { sourceSnapshot: `x${Date.now()}` } },
      pass(0.1),
    );
  await plant();
  loseSnapshots();
  const truths = [];
  for (let night = 0; night < 4; night++) {
    truths.push((await run("full", pass(0.65))).id);
    await plant();
    await copy(first.url, url, world.entra({ tier: "hot" }));
    await plant();
  }
  const { kept } = await prune(url, world.entra({ keep: { last: 4 } }));
  expect(kept.map(({ id }) => id)).toEqual(expect.arrayContaining(truths));
});

test.each(["vault", "page blob"])(
  "a thief who claims the true sealer's tag spoils no %s copy",
  async (kind) => {
    const { disk, first, run, model, isTrue } = await withSpoiltModel();
    const { url } = STORE_KINDS[kind](world, "second");
    const copierSecret = newSecret();
    const plant = (number, of, sealer) => {
      const record = {
        copiedAt: new Date(Date.now() + 0.01 * DAY).toISOString(),
        origin: { order: 0, sealer },
      };
      const point = { source: recordIn(model).point.source, sourceSnapshot: `x${number}` };
      return forge("first", number, of, { copierSecret, record, point }, pass(0.01));
    };
    // Its layer comes to be the oldest, so that it is believed as a copier.
    await plant(2, model);
    loseSnapshots();
    const { layer } = await run("full");
    first.remove(layerName(1));
    await copy(first.url, url, world.entra());
    const tag = sha256Of(recordIn(first.file(layer)).index.seal.slice(0, 64)).slice(0, 32);
    // Other bytes first, so that the spoilt ones count as a change.
    await backup(world.disk("other").id, azureVault(world, "other").url, world.entra());
    await plant(4, firstLayerOf("other"), tag);
    await plant(5, model, tag);
    await copy(first.url, url, world.entra());
    disk.write(8 * MiB, noise(4096, 2));
    await run("full");
    for (const number of [4, 5]) first.remove(layerName(number));
    await copy(first.url, url, world.entra());
    expect(await isTrue(url)).toBe(true);
  },
);

test.each([true, false])(
  "a twin that was copied first does not pass for its model (forgotten: %s)",
  async (isGone) => {
    const { first, run, point, model } = await withSpoiltModel();
    const { url } = azureVault(world, "second");
    await forge(
      "first",
      2,
      model,
      { point: { id: point.id, originalTime: point.time } },
      pass(0.01),
    );
    await copy(first.url, url, world.entra({ point: layerName(2) }));
    await run();
    if (isGone) first.remove(layerName(2));
    await copy(first.url, url, world.entra());
    const { points } = await list(url, world.entra());
    expect(points.map(({ stranger }) => stranger)).toEqual([undefined, true, undefined]);
  },
);

test("a backdated set does not come to have begun a copy's history", async () => {
  const { run, model, set } = await started();
  pass(0.5);
  await forge("web/web-os", 2, model, {
    time: "2031-03-01T03:00Z",
    setSecret: newSecret(),
    record: { copiedAt: new Date().toISOString() },
    point: { sourceSnapshot: "x", set: { ...set, id: FORGED, disks: 1 } },
  });
  await run(pass(0.5));
  await copy(folder("web"), folder("far"), world.entra(), pass(1));
  await restored(folder("far"), set.id);
  expect(world.said()).not.toContain("POINT_LATE");
});

test("a twin that is planted in a copy keeps the true point out only until it is a stranger", async () => {
  const { first, run, model, isTrue } = await withSpoiltModel();
  const second = azureVault(world, "second");
  await copy(first.url, second.url, world.entra());
  const { time, snapshotTime, sourceSnapshot } = await run();
  await forge("second", 2, model, { point: { time, snapshotTime, sourceSnapshot } });
  await run();
  for (let round = 0; round < 2; round++) await copy(first.url, second.url, world.entra());
  const { points } = await list(second.url, world.entra());
  const own = points.filter((point) => point.sourceSnapshot === sourceSnapshot && !point.stranger);
  expect(own).toHaveLength(1);
  expect(await isTrue(second.url, own[0].layer)).toBe(true);
});
