import { ShareServiceClient, ShareFileClient, FileSASPermissions } from "@azure/storage-file-share";
import { beforeEach, expect, it } from "vitest";
import type { FileHandle, ShareHandle } from "../../src/emulator/index.ts";
import { outcome, useEmulator } from "./support.ts";

const azure = useEmulator({ secure: true });

let share: ShareHandle;
let file: FileHandle;
beforeEach(() => {
  share = azure.emulator.createShare("images");
  file = share.createFile("vms/my disk.img", 5000);
  file.fill(0, 5000, 1);
});

const service = () =>
  ShareServiceClient.fromConnectionString(azure.emulator.connectionString, azure.options);
const fileClient = (name = "my disk.img") =>
  service().getShareClient("images").getDirectoryClient("vms").getFileClient(name);

it("lists an unaligned clear in units, or to the byte", async () => {
  const before = share.snapshot();
  file.clear(100, 1000);
  expect(await fileClient().getRangeListDiff(before)).toMatchObject({
    ranges: [
      { start: 0, end: 511 },
      { start: 1024, end: 1535 },
    ],
    clearRanges: [{ start: 512, end: 1023 }],
  });
  azure.emulator.settings.unalignedFileRanges = true;
  const { clearRanges } = await fileClient().getRangeListDiff(before);
  expect(clearRanges).toEqual([{ start: 100, end: 1099 }]);
  expect((await fileClient().downloadToBuffer()).equals(file.read())).toBe(true);
});

it("lists nothing past the end of a file that shrank", async () => {
  file.clear(0, 5000);
  file.resize(4700);
  file.resize(700);
  expect((await fileClient().getRangeList()).rangeList).toEqual([]);
});

it("refuses diffs of a renamed or recreated file, and any listing on NFS", async () => {
  const before = share.snapshot();
  file.rename("vms/new.img");
  const renamed = fileClient("new.img");
  expect(await outcome(renamed.getRangeListDiff(before))).toMatch(/^409/);
  expect(await outcome(renamed.getRangeListDiff(before, { includeRenames: true }))).toBe("ok");
  file.overwrite(5000);
  expect(await outcome(fileClient().getRangeListDiff(before))).toMatch(/^409/);

  const nfs = azure.emulator.createShare("nfs", { protocol: "NFS" }).createFile("disk", 512);
  const client = new ShareFileClient(nfs.sasUrl(), undefined, azure.options);
  expect(await outcome(client.getRangeList())).toMatch(/^400/);
});

it("takes, lists and deletes share snapshots, up to 200", async () => {
  const client = service().getShareClient("images");
  const { snapshot } = await client.createSnapshot({ metadata: { owner: "test" } });
  azure.emulator.settings.listPageSize = 1;
  const listed = [];
  for await (const item of service().listShares({
    includeSnapshots: true,
    includeMetadata: true,
  })) {
    listed.push([item.snapshot, item.metadata?.owner]);
  }
  expect(listed).toEqual([
    [snapshot, "test"],
    [undefined, undefined],
  ]);
  expect(await outcome(client.delete())).toBe("409 ShareHasSnapshots");
  await client.withSnapshot(snapshot!).delete();
  expect([share.exists, share.snapshots()]).toEqual([true, []]);
  for (let count = 0; count < 200; count++) share.snapshot();
  expect(await outcome(client.createSnapshot())).toBe("409 ShareSnapshotCountExceeded");
});

it("is a copy source by file SAS, or by token with the intent header", async () => {
  const { emulator } = azure;
  const target = emulator.createPageBlob("disks", "disk", 1024);
  const snapshot = share.snapshot();
  file.clear(0, 5000);
  const copy = (url: string, options = {}) =>
    outcome(azure.pageBlob("disk").uploadPagesFromURL(url, 0, 0, 1024, options));
  const expiresOn = new Date(Date.now() + 60_000);
  const url = fileClient().generateSasUrl({
    permissions: FileSASPermissions.parse("r"),
    expiresOn,
  });
  expect(await copy(`${url}&sharesnapshot=${snapshot}`)).toBe("ok");
  expect(target.equals(file.at(snapshot), 1024)).toBe(true);

  const { token } = await emulator.credential().getToken("https://storage.azure.com/.default");
  const sourceAuthorization = { scheme: "Bearer", value: token };
  expect(await copy(file.url, { sourceAuthorization })).toMatch(/400 MissingRequiredHeader$/);
  expect(await copy(file.url, { sourceAuthorization, sourceShareTokenIntent: "backup" })).toBe(
    "ok",
  );
});
