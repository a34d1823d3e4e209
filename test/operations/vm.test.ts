import { readdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { backupVm, restoreVm } from "../../src/index.ts";
import { expectBackedUp, failure, useManagedWorld } from "../support/managed.ts";
import { MiB, onNth } from "../support/world.ts";

const world = useManagedWorld();
const run = (vm, more = {}) => backupVm(vm.id, vm.prefix, world.entra(more));
const recover = (vm, more = {}) => restoreVm(vm.prefix, world.group("dr"), world.entra(more));
const recovered = (name) =>
  world.azure.compute.disk(world.azure.compute.id("disks", name, { resourceGroup: "dr" }));
const failWritesTo = (name) => {
  world.azure.intercept = ({ operation, blob }) =>
    operation === "PutPageFromURL" && blob === name ? { type: "reply", status: 400 } : undefined;
};

test("diff covers every disk, and takes snapshots only when told to", async () => {
  const vm = world.vm();
  await run(vm);
  vm.data.fill(0, 4096, 77);
  const flags = ["--arm-endpoint", world.azure.url, "--trust-host", "127.0.0.1", "--json"];
  const diff = (...more) =>
    world.built(["diff", vm.id, vm.prefix, ...flags, ...more], { env: world.azure.identityEnv });
  expect((await diff()).json.error.code).toBe("SNAPSHOT_NEEDED");
  const { code, json } = await diff("--take-snapshot", "--exit-code");
  expect([code, ...json.disks.map(({ changed }) => changed)]).toEqual([4, false, true]);
  world.expectTidy(2);
});

describe("backing up", () => {
  test("starts all snapshots together, and thaws before any export", async () => {
    const vm = world.vm();
    const steps = [];
    let bothAsked;
    const together = new Promise((resolve) => (bothAsked = resolve));
    world.azure.intercept = async ({ operation }) => {
      if (operation === "GrantSnapshotAccess") steps.push("export");
      if (operation !== "CreateSnapshot") return;
      if (steps.push("snapshot") === 3) bothAsked();
      await together;
    };
    const result = await run(vm, {
      beforeSnapshot: async () => void steps.push("freeze"),
      afterSnapshot: async () => void steps.push("thaw"),
    });
    expect(steps).toEqual(["freeze", "snapshot", "snapshot", "thaw", "export", "export"]);
    expect(result.disks.map(({ point }) => point.set.id)).toEqual([result.set, result.set]);
    const requests = result.disks.reduce((sum, disk) => sum + disk.requests, 0);
    expect(requests).toBe(world.azure.counters.requests - 1);
    expectBackedUp(world.backupBlob("web/web-os.vhd"), vm.os);
    expectBackedUp(world.backupBlob("web/web-data.vhd"), vm.data);
    world.expectTidy(2);
  });

  test.each([
    ["the freeze fails", () => ({ beforeSnapshot: () => Promise.reject(new Error("busy")) })],
    [
      "one snapshot fails",
      () => {
        world.azure.intercept = onNth(2, "CreateSnapshot", { type: "reply", status: 400 });
      },
    ],
    [
      "the run is interrupted",
      () => {
        const controller = new AbortController();
        world.azure.intercept = onNth(2, "GetOperation", () => controller.abort());
        return { signal: controller.signal };
      },
    ],
  ])("thaws once and leaves no snapshot when %s", async (_, arrange) => {
    let thaws = 0;
    await failure(run(world.vm(), { afterSnapshot: async () => void thaws++, ...arrange() }));
    expect(thaws).toBe(1);
    world.expectTidy(0);
  });

  test("writes nothing and freezes nothing if one disk is refused", async () => {
    let freezes = 0;
    const vm = world.vm({ networkAccessPolicy: "DenyAll" });
    const error = await failure(run(vm, { beforeSnapshot: async () => void freezes++ }));
    expect(error).toMatchObject({
      code: "EXPORT_DENIED",
      message: expect.stringMatching(/web-data/),
    });
    expect(world.azure.container("backups").blobNames()).toEqual([]);
    expect(freezes).toBe(0);
  });

  test("refuses an ephemeral OS disk", async () => {
    const id = world.azure.compute.createVm("web", { osDisk: world.disk(), ephemeral: true });
    const error = await failure(run({ id, prefix: world.azure.container("backups").url }));
    expect(error).toMatchObject({
      code: "SOURCE_UNSUPPORTED",
      message: expect.stringMatching(/ephemeral/),
    });
  });

  test("refuses one blob as the backup, and one snapshot as the source", async () => {
    const vm = world.vm();
    expect((await failure(run({ ...vm, prefix: world.backupBlob().url }))).code).toBe("USAGE");
    expect((await failure(run(vm, { snapshot: "one" }))).code).toBe("USAGE");
  });
});

describe("restoring", () => {
  test("passes over a set that lacks a disk", async () => {
    const vm = world.vm();
    const whole = await run(vm);
    const before = vm.os.freeze();
    vm.os.fill(MiB, 512, 1);
    failWritesTo("web/web-data.vhd");
    expect((await failure(run(vm))).message).toContain("Only Web-OS got a point");
    expect((await recover(vm, { point: "latest" })).set).toBe(whole.set);
    expect(world.said()).toContain("SET_INCOMPLETE");
    expect(recovered("Web-OS").equals(before)).toBe(true);
    expect(world.azure.compute.openGrants()).toEqual([]);
  });

  test("makes no disk if any name is taken, and takes a prefix instead", async () => {
    const vm = world.vm();
    await run(vm);
    world.azure.compute.createDisk("web-data", 32 * MiB, { resourceGroup: "dr" });
    expect((await failure(recover(vm))).code).toBe("TARGET_EXISTS");
    expect(recovered("Web-OS").exists).toBe(false);
    await recover(vm, { namePrefix: "new-" });
    expect(recovered("new-web-data").equals(vm.data)).toBe(true);
  });

  test("finishes what an earlier attempt began, but keeps no disk that a VM has used", async () => {
    const vm = world.vm();
    await run(vm);
    world.azure.intercept = onNth(1, "PutPageFromURL", { type: "reply", status: 400 });
    await failure(recover(vm));
    await recover(vm);
    expect(world.said()).toEqual(expect.arrayContaining(["ALREADY_RESTORED", "RESUMING"]));
    expect(recovered("Web-OS").equals(vm.os)).toBe(true);
    expect(recovered("web-data").equals(vm.data)).toBe(true);

    recovered("web-data").properties.LastOwnershipUpdateTime = new Date().toISOString();
    expect((await failure(recover(vm))).code).toBe("TARGET_EXISTS");
  });

  test("goes to a folder or a container too", async () => {
    const vm = world.vm();
    await run(vm);
    await restoreVm(vm.prefix, world.path("out"), world.entra());
    expect(readdirSync(world.path("out")).sort()).toEqual(["Web-OS.vhd", "web-data.vhd"]);
    const container = world.azure.createContainer("images");
    await restoreVm(vm.prefix, container.url, world.entra());
    expect(container.blob("web-data.vhd").equals(vm.data, vm.data.size)).toBe(true);
  });

  test("refuses a prefix with no set, or with those of two VMs", async () => {
    const vm = world.vm();
    expect((await failure(recover(vm))).code).toMatch(/^(POINT|BACKUP)_NOT_FOUND$/);
    const { set } = await run(vm);
    await run({ ...vm, id: world.azure.compute.createVm("db", { osDisk: world.disk("db") }) });
    expect((await failure(recover(vm))).message).toContain("2 VMs");
    expect((await recover(vm, { point: set })).disks).toHaveLength(2);
  });
});
