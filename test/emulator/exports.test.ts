import { beforeEach, describe, expect, it } from "vitest";
import { GROUP, SIZE, useCompute } from "./compute-support.ts";
import { MIB, outcome, TIB } from "./support.ts";

const azure = useCompute();

/** The ranges and marker of a listing, or its status and error code. */
async function list(url: string, query = "", previous?: string): Promise<string> {
  const headers = { ...(previous && { "x-ms-previous-snapshot-url": previous }) };
  const answer = await azure.send(`${url}&comp=pagelist${query}`, { headers });
  if (answer.status !== 200) return `${answer.status} ${answer.headers["x-ms-error-code"]}`;
  const found = answer.body.toString().matchAll(/<(Page|Clear)Range><Start>(\d+)|<(NextMarker)>/g);
  return [...found].map(([, kind, start, marker]) => marker ?? `${kind} ${start}`).join(", ");
}

describe("an export", () => {
  const EVERYTHING = `Page 0, Page ${2 * MIB}, Page ${SIZE}`;
  let before: string;
  let after: string;
  beforeEach(() => {
    const disk = azure.emulator.compute.createDisk("os", SIZE);
    for (const offset of [0, MIB]) disk.fill(offset, 512, 1);
    before = disk.snapshot("before").grantAccess();
    disk.clear(MIB, 512);
    disk.fill(2 * MIB, 512, 2);
    after = disk.snapshot("after").grantAccess();
  });

  it.each([
    ["honour", `Clear ${MIB}, Page ${2 * MIB}`],
    ["ignore", EVERYTHING],
    ["refuse", "400 UnsupportedHeader"],
  ] as const)("can %s the previous snapshot", async (behaviour, expected) => {
    azure.emulator.settings.exportDiffs = behaviour;
    expect(await list(after, "", before)).toBe(expected);
  });

  it("looks at the previous snapshot's URL only if it honours it", async () => {
    const urls = ["nonsense", before.replace("/md-", "/md-gone"), after];
    const answers = () => Promise.all(urls.map((url) => list(after, "", url)));
    expect(await answers()).toEqual(["400 InvalidHeaderValue", "403 AuthenticationFailed", ""]);
    azure.emulator.settings.exportDiffs = "ignore";
    expect(await answers()).toEqual([EVERYTHING, EVERYTHING, EVERYTHING]);
  });

  it.each([
    ["honour", "Page 0, NextMarker"],
    ["ignore", EVERYTHING],
    ["refuse", "400 UnsupportedQueryParameter"],
  ] as const)("can %s maxresults", async (behaviour, expected) => {
    azure.emulator.settings.exportMaxResults = behaviour;
    expect(await list(after, "&maxresults=1")).toBe(expected);
  });

  it("that refuses paging gives no marker, and refuses it on diffs and uploads too", async () => {
    Object.assign(azure.emulator.settings, { exportMaxResults: "refuse", pageSize: 1 });
    expect(await list(after)).toBe(EVERYTHING);
    expect(await list(after, "&marker=x", before)).toMatch(/^400 Unsupported/);
    await azure.createUpload("new");
    expect(await list(await azure.grant("new", "Write"), "&maxresults=1")).toMatch(/^400 Unsup/);
  });

  it("answers as the version of its SAS", async () => {
    const { headers } = await azure.send(after, { method: "HEAD" });
    expect(headers["x-ms-version"]).toBe("2018-03-28");
  });
});

describe("network access", () => {
  const read = async (name: string) => outcome(azure.open(await azure.grant(name)).getProperties());
  const privately = () => ({
    publicNetworkAccess: "Disabled",
    networkAccessPolicy: "AllowPrivate",
    diskAccessId: azure.emulator.compute.id("diskAccesses", "backup"),
  });

  it("that is disabled stops the read or the grant, even under AllowAll", async () => {
    const { compute, settings } = azure.emulator;
    const properties = { publicNetworkAccess: "Disabled", networkAccessPolicy: "AllowAll" };
    const disk = compute.createDisk("os", SIZE, { properties });
    expect(await azure.snapshot(disk, "one")).toMatchObject(properties);
    expect(await read("os")).toBe("403 AuthorizationFailure");
    settings.disabledPublicAccess = "refuse-grant";
    expect(await outcome(azure.grant("os"))).toBe("409 OperationNotAllowed");
  });

  it("through a disk access works from the private network only", async () => {
    const { compute, settings } = azure.emulator;
    compute.createDisk("os", SIZE, { properties: privately() });
    expect(await read("os")).toBe("ok");
    settings.onPrivateNetwork = false;
    expect(await read("os")).toBe("403 AuthorizationFailure");
  });

  it("through one disk access is for five exports and uploads at once", async () => {
    const { compute } = azure.emulator;
    for (const name of "abcde") compute.createDisk(name, SIZE, { properties: privately() });
    await azure.createUpload("new", privately());
    await azure.grant("new", "Write");
    for (const name of "abcda") await azure.grant(name);
    expect(await outcome(azure.grant("e"))).toBe("409 OperationNotAllowed");
    for (const name of "ab") await azure.arm().disks.beginRevokeAccessAndWait(GROUP, name);
    await azure.grant("e");
    expect(compute.mostOpenGrants(privately().diskAccessId.toUpperCase())).toBe(5);
  });
});

it("carries a 32 TiB disk from an export, through a block, to an upload", async () => {
  const { emulator } = azure;
  const [size, length] = [32 * TIB, 4000 * MIB];
  const disk = emulator.compute.createDisk("os", size);
  disk.fill(size - length, length, 1);
  const source = disk.snapshot("one").grantAccess();
  expect(await list(source)).toBe(`Page ${size - length}`);
  const layer = emulator.createContainer("disks").blob("layer");
  const blocks = azure.pageBlob("layer").getBlockBlobClient();
  await blocks.stageBlockFromURL("AA==", source, size - length + 512, length);
  await blocks.commitBlockList(["AA=="]);

  const creationData = { createOption: "Upload", uploadSizeBytes: size + 512 };
  await azure.createUpload("new", { creationData });
  const upload = azure.open(await azure.grant("new", "Write"));
  await upload.uploadPagesFromURL(layer.sasUrl("r"), length - 1024, size - 512, 1024);
  await azure.arm().disks.beginRevokeAccessAndWait(GROUP, "new");
  expect(emulator.compute.disk("new").read(size - 512)).toEqual(disk.read(size - 512));
});
