import { beforeEach, expect, it } from "vitest";
import { commit, useBlockBlobs } from "./block-support.ts";
import { outcome } from "./support.ts";

const azure = useBlockBlobs();
const FOLDER = { hdi_isfolder: "true" };

beforeEach(async () => {
  azure.emulator.accountInfo().options.hierarchicalNamespace = true;
  await commit(azure.blockBlob("vm/os/layer"), "a");
});

it("shows folders as empty blobs", async () => {
  expect(await azure.list({ includeMetadata: true })).toMatchObject([
    { name: "vm", metadata: FOLDER, properties: { contentLength: 0 } },
    { name: "vm/os", metadata: FOLDER },
    { name: "vm/os/layer" },
  ]);
  expect(await azure.blockBlob("vm/os").getProperties()).toMatchObject({
    contentLength: 0,
    metadata: FOLDER,
  });
  expect(azure.vault().blobNames()).toEqual(["vm/os/layer"]);
});

it("keeps an empty folder, which a delimiter lists as a prefix", async () => {
  await commit(azure.blockBlob("vm/os.txt"), "a");
  expect(await outcome(azure.blockBlob("vm/os").delete())).toBe("409 DirectoryIsNotEmpty");
  await azure.blockBlob("vm/os/layer").delete();
  azure.emulator.settings.listPageSize = 1;
  const listed = [];
  for await (const { kind, name } of azure
    .container()
    .listBlobsByHierarchy("/", { prefix: "vm/" })) {
    listed.push(`${kind} ${name}`);
  }
  expect(listed).toEqual(["blob vm/os.txt", "prefix vm/os/"]);
  expect(await outcome(azure.blockBlob("vm/os").delete())).toBe("ok");
});

it("lets no file share a path with a folder", async () => {
  for (const name of ["vm/os", "vm/os/layer/below"]) {
    expect(await outcome(azure.blockBlob(name).upload("a", 1))).toBe("409 PathConflict");
  }
});

it("has no history, and can refuse to list it", async () => {
  const blob = azure.blockBlob("vm/os/layer");
  azure.emulator.accountInfo().options.versioning = true;
  expect((await commit(blob, "b")).versionId).toBeUndefined();
  expect(await outcome(blob.createSnapshot())).toMatch(/^409 FeatureNotYetSupported/);
  expect(await azure.list({ includeVersions: true })).toHaveLength(3);
  azure.emulator.settings.hnsListsHistory = "refuse";
  for (const what of ["Snapshots", "Versions", "ImmutabilityPolicy", "LegalHold"]) {
    expect(await outcome(azure.list({ [`include${what}`]: true }))).toBe(
      "400 InvalidQueryParameterValue",
    );
  }
  expect(await azure.list({ includeMetadata: true })).toHaveLength(3);
});
