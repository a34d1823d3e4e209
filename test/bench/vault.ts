// npm run bench:vault -- [--only <regular expression>] [--write]
import { parseArgs } from "node:util";
import { DISKS, MiB } from "./disks.ts";
import { startHarness } from "./harness.ts";
import { line, table, writeSections } from "./report.ts";

const { values } = parseArgs({ options: { only: { type: "string" }, write: { type: "boolean" } } });
if (values.write && values.only) throw new Error("--write needs every row, so leave out --only.");

const TARGET = { bytesPerSecond: 500 * MiB, requestsPerSecond: 5000 };
const harness = await startHarness();
const { call, timed, azbackup } = harness;

async function create(kind) {
  const { base, sas } = await call("create", kind);
  const [disk, vault, target] = ["disks/disk0.vhd", "backups/disk0.vault", "backups/copy.vhd"].map(
    (path) => `${base}/${path}?${sas}`,
  );
  return {
    backUp: () => timed(azbackup("backup", disk, vault)),
    async restore() {
      const cost = await timed(azbackup("restore", vault, target));
      if (!(await call("blobEqualsDisk", "copy.vhd"))) throw new Error("The restore is wrong.");
      return cost;
    },
  };
}

async function chainOfSeven() {
  const { backUp, restore } = await create("clusters");
  await backUp();
  for (let layer = 2; layer <= 7; layer++) {
    await call("change", "clusters", 1, layer);
    await backUp();
  }
  await call("begin", { latencyMs: 20, limits: TARGET });
  const { seconds } = await restore();
  const share = DISKS.clusters.size / seconds / TARGET.bytesPerSecond;
  const measured = `${(100 * share).toFixed(1)}%, ${seconds.toFixed(1)} s`;
  return [["Restore 16 GiB from a chain of seven", "90% of 500 MiB/s", measured, share >= 0.9]];
}

async function millionRanges() {
  const { backUp, restore } = await create("1m");
  await backUp();
  await call("change", "1m");
  return [
    ["Back up", await backUp()],
    ["Restore", await restore()],
  ].map(([verb, { peakMiB }]) => [
    `${verb} 1,000,000 ranges`,
    "under 300 MiB",
    `${peakMiB.toFixed(0)} MiB`,
    peakMiB < 300,
  ]);
}

try {
  const rows = [];
  for (const workload of [chainOfSeven, millionRanges]) {
    if (new RegExp(values.only ?? "", "i").test(workload.name)) rows.push(...(await workload()));
  }
  const vault = table(
    ["Work", "Target", "Measured", "Met"],
    rows.map(([what, goal, measured, met]) => line([what, goal, measured, met ? "yes" : "**no**"])),
  );
  console.log(vault);
  if (values.write) await writeSections({ vault });
} finally {
  harness.close();
}
