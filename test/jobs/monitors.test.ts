import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { writeMetrics } from "../../src/jobs/metrics.ts";
import { tool } from "../support/tools.ts";
import { pointsOf, useWorld } from "../support/world.ts";
import { brokenJob, diskJob, HOSTILE, startMonitor, writeJobs } from "./support.ts";

const world = useWorld();
const run = (data, ...flags) => world.cli(["run", writeJobs(world, data), ...flags]);

describe("metrics", () => {
  const file = () => world.path("azbackup.prom");
  const samples = (metric) =>
    readFileSync(file(), "utf8")
      .split("\n")
      .filter((line) => line.startsWith(`azbackup_${metric}{`))
      .map((line) => line.slice(line.indexOf("=") + 1));
  const failed = (name) => ({ name, ok: false, seconds: 1, copiedBytes: 0, warnings: [] });
  const good = (name) => ({
    ...failed(name),
    ok: true,
    points: 3,
    result: { point: { snapshotTime: "2026-12-01T00:00:00Z" } },
  });

  test("a run writes them beside the job file", async () => {
    const jobs = [diskJob(world, "a").job, brokenJob(world, "b")];
    await run({ "metrics-file": "azbackup.prom", jobs });
    expect(samples("last_run_success")).toEqual(['"a"} 1', '"b"} 0']);
    expect(samples("last_run_copied_bytes")).toEqual(['"a"} 512', '"b"} 0']);
    expect(samples("restore_points")).toEqual(['"a"} 1', '"b"} 0']);
  });

  test("a failure keeps the last success and the points, whatever the name", async () => {
    const name = `${HOSTILE}\ud800`;
    await writeMetrics(file(), [good(name)], 1000_000);
    await writeMetrics(file(), [failed(name)], 2000_000);
    const label = String.raw`"a\"b\\c\n::error::x ##vso[task.complete] ##[error] $(touch pwned) ${"`id`"} | <img>  [2J${"\ufffd"}"}`;
    expect(samples("last_success_timestamp_seconds")).toEqual([`${label} 1000`]);
    expect(samples("last_run_timestamp_seconds")).toEqual([`${label} 2000`]);
    expect(samples("restore_points")).toEqual([`${label} 3`]);
  });

  test("the file is replaced whole, and writers lose none of each other's jobs", async () => {
    await writeMetrics(file(), [good("a")], 0);
    const { ino } = statSync(file());
    await writeMetrics(file(), [good("b")], 0);
    expect(statSync(file()).ino).not.toBe(ino);
    await Promise.all(["c", "d", "e"].map((name) => writeMetrics(file(), [good(name)], 0)));
    expect(samples("last_run_success")).toHaveLength(5);
    expect(readdirSync(world.folder)).toEqual(["azbackup.prom"]);
  });

  test("a dead writer's lock is cleared", async () => {
    mkdirSync(`${file()}.lock`);
    utimesSync(`${file()}.lock`, 0, 0);
    await writeMetrics(file(), [good("a")], 0);
    expect([existsSync(file()), existsSync(`${file()}.lock`)]).toEqual([true, false]);
  });

  test("a pipe is neither read nor replaced", async () => {
    tool("mkfifo", [file()]);
    await expect(writeMetrics(file(), [], 0)).rejects.toThrow(/not a regular file/);
  });
});

describe("heartbeats", () => {
  test("each hears of its own jobs, and one failure outweighs a success", async () => {
    const { url, paths } = await startMonitor();
    const jobs = [
      diskJob(world, "a", { "heartbeat-url": `${url}/a?key=1` }).job,
      diskJob(world, "b", { "heartbeat-url": `${url}/shared/` }).job,
      brokenJob(world, "c", { "heartbeat-url": `${url}/shared/` }),
      diskJob(world, "d", { "heartbeat-url": `${url}/all` }).job,
    ];
    await run({ "heartbeat-url": `${url}/all`, jobs });
    const heard = (pattern) => paths().filter((path) => pattern.test(path));
    expect(heard(/key/)).toEqual(["/a/start?key=1", "/a?key=1"]);
    expect(heard(/shared/)).toEqual(["/shared/start", "/shared/fail"]);
    expect(heard(/all/)).toEqual(["/all/start", "/all/fail"]);
  });

  test("one on the command line hears of an invalid file, except in a dry run", async () => {
    const { url, paths } = await startMonitor();
    for (const flags of [[], ["--dry-run"]])
      expect((await run("jobs: 1", "--heartbeat-url", url, ...flags)).code).toBe(2);
    expect(paths()).toEqual(["/start", "/fail"]);
  });
});

test("the webhook gets every outcome, and no secret", async () => {
  const { url, calls } = await startMonitor();
  const { job, disk, backup } = diskJob(world, "a", { "keep-last": 1 });
  const signed = { source: disk.sasUrl(), backup: backup.sasUrl() };
  const jobs = [{ ...job, ...signed }, brokenJob(world, "b", { name: HOSTILE })];
  await run({ "webhook-url": url.replace("//", "//user:p%40ss@"), jobs });
  const [{ headers, body }] = calls;
  expect(headers.authorization).toBe(`Basic ${btoa("user:p@ss")}`);
  expect(body).not.toContain("sig=");
  expect(JSON.parse(body)).toMatchObject({
    ok: false,
    succeeded: 1,
    failed: 1,
    jobs: [
      { name: "a", ok: true, copiedBytes: 512, points: 1 },
      { name: HOSTILE, error: { code: "SOURCE_NOT_FOUND" } },
    ],
  });
});

test.each([
  ["answers 500", (response) => response.writeHead(500).end()],
  ["hangs up", (response) => response.destroy()],
])("a monitor that %s is a warning without its URL, not a failure", async (_, answer) => {
  const { url } = await startMonitor(answer);
  const { job, backup } = diskJob(world, "a");
  const { code, stderr } = await world.cli([
    ...["backup", job.source, job.backup, "--quiet", "--metrics-file", world.path("no/such.prom")],
    ...["--heartbeat-url", `${url}/hush`, "--webhook-url", `${url}/hush`],
  ]);
  expect([code, pointsOf(backup).length]).toEqual([0, 1]);
  expect(stderr.match(/^warning: Could not/gm)).toHaveLength(4);
  expect(stderr).not.toContain("hush");
});
