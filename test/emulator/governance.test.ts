import { beforeEach, describe, expect, it } from "vitest";
import type { DiskHandle } from "../../src/emulator/index.ts";
import { GROUP, SIZE, UPLOAD, useCompute } from "./compute-support.ts";
import { outcome } from "./support.ts";

const azure = useCompute();

let disk: DiskHandle;
beforeEach(() => void (disk = azure.emulator.compute.createDisk("os", SIZE)));

describe("Resource Manager", () => {
  it("denies what lacks a required tag, and names the policy", async () => {
    const lift = azure.emulator.compute.requireTag("CostCenter");
    await expect(azure.snapshot(disk, "one")).rejects.toThrow(/by policy.*the tag CostCenter/);
    expect(await outcome(azure.createUpload("new"))).toBe("403 RequestDisallowedByPolicy");
    await azure.snapshot(disk, "one", { tags: { costcenter: "7" } });
    const untag = azure.arm().snapshots.beginUpdateAndWait(GROUP, "one", { tags: {} });
    expect(await outcome(untag)).toBe("403 RequestDisallowedByPolicy");
    lift();
    await azure.createUpload("new");
  });

  it("refuses deletes in a locked group, but not in another", async () => {
    const lift = azure.emulator.compute.lockGroup(GROUP.toUpperCase());
    const remove = (group: string) =>
      outcome(azure.arm().snapshots.beginDeleteAndWait(group, "one"));
    await azure.snapshot(disk, "one");
    await azure.snapshot(disk, "one", {}, "backups");
    expect([await remove(GROUP), await remove("backups")]).toEqual(["409 ScopeLocked", "ok"]);
    lift();
    expect(await remove(GROUP)).toBe("ok");
  });

  it("challenges writes for MFA, and lets reads through", async () => {
    azure.emulator.settings.requireMfa = true;
    expect(await outcome(azure.arm().disks.get(GROUP, "os"))).toBe("ok");
    expect(await outcome(azure.snapshot(disk, "one"))).toBe("401 RequestDisallowedByAzure");
    const { headers } = await azure.sendToArm(disk.id, "DELETE");
    const claims = /"insufficient_claims", claims="(.+)"/.exec(headers["www-authenticate"]!)![1]!;
    expect(JSON.parse(atob(claims))).toHaveProperty("access_token.acrs.values", ["p1"]);
  });

  it("knows no group that is marked as missing", async () => {
    azure.emulator.compute.markGroupMissing("gone");
    const listing = azure.arm().snapshots.listByResourceGroup("Gone").next();
    expect(await outcome(listing)).toBe("404 ResourceGroupNotFound");
    expect(await outcome(azure.snapshot(disk, "one", {}, "gone"))).toMatch(/^404 ResourceGroup/);
  });

  it.each([
    ["TooManyTags", Object.fromEntries(Array.from({ length: 51 }, (_, at) => [`t${at}`, ""]))],
    ["InvalidTagNameLength", { ["n".repeat(513)]: "" }],
    ["InvalidTagNameCharacters", { "a/b": "" }],
    ["InvalidTagValueLength", { name: "v".repeat(257) }],
    ["DuplicateTagName", { owner: "a", Owner: "b" }],
  ])("refuses tags with %s", async (code, tags) => {
    expect(await outcome(azure.snapshot(disk, "one", { tags }))).toBe(`400 ${code}`);
  });
});

describe("Compute", () => {
  it("allows 500 incremental snapshots of a disk, in whichever groups", async () => {
    for (let count = 1; count < 500; count++) disk.snapshot(`s${count}`);
    await azure.snapshot(disk, "last", {}, "backups");
    expect(await outcome(azure.snapshot(disk, "more"))).toBe("409 OperationNotAllowed");
  });

  it("asks for patience with an operation that never ends", async () => {
    Object.assign(azure.emulator.settings, { operationPolls: Infinity, pollRetryAfterSeconds: 90 });
    const id = azure.emulator.compute.id("disks", "new");
    const body = { location: "westeurope", properties: { creationData: UPLOAD } };
    const started = await azure.sendToArm(id, "PUT", body);
    const status = await azure.sendToArm(String(started.headers["azure-asyncoperation"]));
    const monitor = await azure.sendToArm(started.headers.location!);
    for (const { headers } of [started, status, monitor]) expect(headers["retry-after"]).toBe("90");
    expect([JSON.parse(String(status.body)).status, monitor.status]).toEqual(["InProgress", 202]);
  });

  it("carries an injected message", async () => {
    const error = { code: "TooManyRequests", message: "Try again in 20 minutes." };
    azure.emulator.intercept = () => ({ type: "reply", status: 429, ...error });
    expect(JSON.parse(String((await azure.sendToArm(disk.id)).body))).toEqual({ error });
  });

  it("lists in pages, some of them empty, after one sign-in", async () => {
    const { settings, counters, tenant, principal, url } = azure.emulator;
    Object.assign(settings, { listPageSize: 2, emptyPages: true });
    for (const name of "abc") disk.snapshot(name);
    const sizes = [];
    for await (const page of azure.arm().snapshots.list().byPage()) sizes.push(page.length);
    expect(sizes).toEqual([0, 2, 0, 1]);
    expect(counters.signIns).toEqual([{ tenant, principal, audience: url }]);
  });
});
