// npm run bench -- [--only <regular expression>] [--runs <n>] [--write]
import { parseArgs } from "node:util";
import { startHarness } from "./harness.ts";
import { report, tableRow, writeDocs } from "./report.ts";
import { measure, ROWS } from "./workloads.ts";

const { values } = parseArgs({
  options: {
    only: { type: "string" },
    runs: { type: "string", default: "3" },
    write: { type: "boolean" },
  },
});
if (values.write && values.only) throw new Error("--write needs every row, so leave out --only.");
const wanted = new RegExp(values.only ?? "", "i");
const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];

async function medians(runs, run) {
  const samples = [];
  for (let round = 0; round < runs; round++) samples.push(await run());
  const entries = Object.keys(samples[0]).map((key) => [
    key,
    median(samples.map((sample) => sample[key])),
  ]);
  return { ...Object.fromEntries(entries), runs };
}

const rows = ROWS.filter(({ workload, contender, profile }) =>
  wanted.test(`${workload} / ${contender} / ${profile}`),
);
const measured = new Map();
async function work(harness, queue) {
  for (let row; (row = queue.shift());) {
    const runs = row.once ? 1 : Number(values.runs);
    measured.set(row, { ...row, ...(await medians(runs, () => measure(harness, row))) });
    console.error(tableRow(measured.get(row)));
  }
}

/** A throttled peer spends minutes waiting and a second working, so several share the machine. */
const mostlyWaits = ({ contender, profile, disk }) =>
  /^(AzCopy$|loop)/.test(contender) &&
  profile === "standard" &&
  !["clears", "unchanged"].includes(disk);
const harnesses = [];
try {
  while (harnesses.length < 4) harnesses.push(await startHarness());
  const [harness] = harnesses;
  const waiting = rows.filter(mostlyWaits).sort((a, b) => Number(!a.once) - Number(!b.once));
  await Promise.all(harnesses.map((own) => work(own, waiting)));
  await work(
    harness,
    rows.filter((row) => !mostlyWaits(row)),
  );
  const results = rows.map((row) => measured.get(row));
  const startUp = (command) =>
    medians(41, async () => ({ seconds: (await harness.timed(command)).seconds }));
  const help = {
    ours: await startUp(harness.azbackup("--help")),
    node: await startUp([process.execPath, "-e", "0"]),
  };
  const sections = report(results, help);
  console.log(Object.values(sections).join("\n\n"));
  if (values.write) await writeDocs(sections, results);
} finally {
  for (const harness of harnesses) harness.close();
}
