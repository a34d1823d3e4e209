// Ways to add files where no backup has been made yet, or beside a VM's vaults.
import { PageBlobClient } from "@azure/storage-blob";
import { readFileSync } from "node:fs";
import { backupVm, restoreVm } from "../../../src/index.ts";
import { readJobFile } from "../../../src/jobs/job-file.ts";
import { pruneJobs } from "../../../src/jobs/prune-jobs.ts";
import { encodeHeader, encodePoint } from "../../../src/stores/page-blob/format.ts";
import { computeOptions, smallVm, writeJobs } from "../../jobs/support.ts";
import { azureVault, DAY, recordIn } from "../../support/stores.ts";
import { layerName, thiefIn } from "../../support/thief.ts";

export const FORGED = "abcdef12-0000";

export function plantingIn(world) {
  const folder = (name) => `${world.azure.container("backups").url}/${name}/`;

  function firstLayerOf(vault) {
    const bytes = Buffer.from(azureVault(world, vault).file(layerName(1)).read());
    const read = (at = 0, length = bytes.length) => Buffer.from(bytes.subarray(at, at + length));
    return { bytes, size: bytes.length, read };
  }

  /** Adds the polynomial to some data, which leaves its CRC64 as it was. */
  function spoil({ bytes }, data) {
    const [at, polynomial] = [bytes.indexOf(data), (0x9a6c9329ac4bc9b5n << 1n) | 1n];
    for (let index = 0; index < 9; index++)
      bytes[at + index] ^= Number((polynomial >> BigInt(8 * index)) & 255n);
  }

  /** One thief, with one seal, for each vault and model. */
  const thieves = new Map();
  function forge(vault, number, model, more) {
    const file = (name) => (name === "model" ? model : azureVault(world, vault).file(name));
    const known = thieves.get(vault);
    const thief = known?.model === model ? known.thief : thiefIn(world.azure, { file });
    thieves.set(vault, { model, thief });
    return thief.forge(layerName(number), { from: "model", sealed: true, ...more });
  }

  async function restored(from, point) {
    world.messages = [];
    const result = await restoreVm(
      from,
      world.path("out"),
      world.entra({ format: "raw", point, overwrite: true }),
    );
    const data = result.disks.find((disk) => disk.point.disk.name === "web-data");
    return { ...result, data: data && readFileSync(data.target).subarray(0, 4096) };
  }

  async function started(more, place = "web") {
    const vm = smallVm(world, "web", { resourceGroup: "prod" });
    const run = (others) =>
      backupVm(
        vm.id,
        folder(place),
        world.entra({ store: "vault", tier: "hot", ...more, ...others }),
      );
    await run();
    const model = firstLayerOf(`${place}/web-os`);
    return { vm, run, model, set: recordIn(model).point.set };
  }

  const keep = async (job, more) =>
    pruneJobs(await readJobFile(writeJobs(world, { jobs: [job] }), {}), {
      ...computeOptions(world),
      ...more,
    });

  function lockByDefault() {
    world.azure.accountInfo().options.versioning = true;
    world.azure.createContainer("backups", { versionLevelImmutability: { defaultMs: 30 * DAY } });
  }

  async function forgePageBlob(name, model, claims) {
    const client = new PageBlobClient(world.azure.blob("backups", name).sasUrl("rcl"));
    const point = { ...recordIn(model).point, ...claims };
    await client.create(point.size, { metadata: encodeHeader({ id: "x" }) });
    await client.createSnapshot({ metadata: encodePoint({ point, run: "r" }) });
  }

  return {
    folder,
    firstLayerOf,
    spoil,
    forge,
    forgePageBlob,
    restored,
    started,
    keep,
    lockByDefault,
  };
}
