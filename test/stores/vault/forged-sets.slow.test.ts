import { beforeEach, expect, test } from "vitest";
import { backupVm, list, prune, restoreVm } from "../../../src/index.ts";
import { useManagedWorld } from "../../support/managed.ts";
import { azureVault, pass, recordIn, setDate } from "../../support/stores.ts";
import { layerName, thiefIn } from "../../support/thief.ts";

const world = useManagedWorld();
beforeEach(() => setDate("2031-03-04T03:00Z"));
const FULL = { store: "vault", mode: "full" };
const vaultOf = (d) =>
  azureVault(world, decodeURIComponent(d.backup.split("/backups/")[1]).replace(/\.vault$/, ""));

test.each(["now", "then"])(
  "a thief's file (dated %s) does not complete an old partial set",
  async (dated) => {
    const vm = world.vm();
    const run = () => backupVm(vm.id, vm.prefix, world.entra(FULL));
    const first = await run();
    const vaults = first.disks.map(vaultOf);
    const lost = vaults.at(-1);
    pass(1);
    await run();
    // As if that disk's backup had failed.
    const { point } = recordIn(lost.file(layerName(2)));
    lost.remove(layerName(2));
    pass(1);
    await run();
    pass(14);
    const evil = azureVault(world, "web/evil");
    const thief = thiefIn(world.azure, {
      file: (n) => (n.startsWith("real:") ? lost.file(n.slice(5)) : evil.file(n)),
    });
    const forged = await thief.forge(layerName(1), {
      from: `real:${layerName(1)}`,
      sealed: true,
      point: { set: point.set },
      ...(dated === "then" && {
        time: point.snapshotTime,
        record: { copiedAt: new Date().toISOString() },
      }),
    });
    pass(1);
    await run();
    world.messages = [];
    const { disks } = await restoreVm(
      vm.prefix,
      world.path("out"),
      world.entra({ point: "2031-03-05 12:00" }),
    );
    expect(world.said()).toContain(dated === "now" ? "SET_INCOMPLETE" : "POINT_PASSED_OVER");
    expect(JSON.stringify(disks)).not.toContain(forged);
  },
);

test.each([
  ["has the id of a pruned set", { disks: 1 }],
  ["completes the newest set", { disks: 2 }],
])(
  "a thief's own vault that %s draws a warning, for as long as it is there",
  async (_, { disks }) => {
    const vm = world.vm();
    const run = () => backupVm(vm.id, vm.prefix, world.entra(FULL));
    const first = await run();
    const [os, data] = first.disks.map(vaultOf);
    pass(1);
    const second = await run();
    const { set } = (disks === 1 ? first : second).disks[1].point;
    const evil = azureVault(world, "web/evil");
    const thief = thiefIn(world.azure, {
      file: (name) => (name === "model" ? os.file(layerName(2)) : evil.file(name)),
    });
    if (disks === 1) await prune(vm.prefix, world.entra({ keep: { last: 1 } }));
    else data.remove(layerName(2));
    pass(0.01);
    await thief.forge(layerName(1), {
      from: "model",
      sealed: true,
      point: { set: { ...set, disks }, disk: { name: "evil", location: "x", lun: 3 } },
    });

    for (let night = 0; night < 3; night++) {
      pass(1);
      await run();
      await prune(vm.prefix, world.entra({ keep: { last: 1 } }));
      for (const command of [
        () =>
          restoreVm(vm.prefix, world.path("out"), world.entra({ point: set.id, overwrite: true })),
        () => list(vm.prefix, world.entra()),
      ]) {
        world.messages = [];
        await command();
        expect(world.said()).toContain("SET_IN_DOUBT");
      }
    }
    world.messages = [];
    await restoreVm(vm.prefix, world.path("out"), world.entra({ overwrite: true }));
    expect(world.said()).not.toContain("SET_IN_DOUBT");
  },
);
