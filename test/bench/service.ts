// The emulator in a process of its own. The benchmark calls these methods over IPC.
import { createHash } from "node:crypto";
import { startEmulator } from "../../src/emulator/index.ts";
import { DISKS } from "./disks.ts";

const azure = await startEmulator();
const disk = (index = 0) => azure.blob("disks", `disk${index}.vhd`);
const backup = (index = 0) => azure.blob("backups", `disk${index}.vhd`);
const newest = (blob) =>
  blob.at(blob.snapshots().findLast(({ metadata }) => metadata.azbackup_kind === "point").id);
const indexes = (count) => Array.from({ length: count }, (_, index) => index);
let dropTimer;
/** A block blob has no limit on bytes but its account's. */
const BLOCK_BLOB = { requestsPerSecond: 3000 };

const methods = {
  /** Starts afresh, without latency or limits, so that setting up is quick. */
  create(kind, count = 1) {
    azure.reset();
    azure.createContainer("backups");
    for (const index of indexes(count)) DISKS[kind].create(disk(index).overwrite(DISKS[kind].size));
    const sas = azure.sas({ permissions: "rwdlc", expiresInMs: 86_400_000 });
    return { base: `${azure.url}/${azure.account}`, sas };
  },
  /** Returns the snapshot that the first backup left, for the peers to diff against. */
  change(kind, count = 1, seed = undefined) {
    for (const index of indexes(count)) DISKS[kind].change(disk(index), seed);
    return disk().snapshots()[0]?.id;
  },
  begin({ latencyMs, limits, drop }) {
    Object.assign(azure.settings, { latencyMs, limits, blockBlobLimits: limits && BLOCK_BLOB });
    azure.counters.reset();
    if (drop) dropTimer = setTimeout(() => (azure.settings.limits = drop.limits), drop.afterMs);
  },
  end() {
    clearTimeout(dropTimer);
    const { requests, byStatus, copiedBytes, uploadedBytes, downloadedBytes } = azure.counters;
    return {
      requests,
      refused: byStatus[503] ?? 0,
      bytes: Math.max(copiedBytes + uploadedBytes, downloadedBytes),
    };
  },
  pointsEqualDisks: (count = 1) =>
    indexes(count).every((index) => newest(backup(index)).equals(disk(index))),
  blobEqualsDisk: (name) => azure.blob("backups", name).equals(disk()),
  md5OfDisk() {
    const hash = createHash("md5");
    for (let offset = 0; offset < disk().size; offset += 2 ** 22)
      hash.update(disk().read(offset, 2 ** 22));
    return hash.digest("hex");
  },
};

process.on("message", ({ method, args }) => process.send({ result: methods[method](...args) }));
process.on("disconnect", () => process.exit());
process.send({});
