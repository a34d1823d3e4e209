import { existsSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { planJobs, runJobs } from "../../src/jobs/fleet.ts";
import { readJobFile } from "../../src/jobs/job-file.ts";
import { inShard, parseShard } from "../../src/jobs/shard.ts";
import { latest, MiB, pointsOf, useWorld } from "../support/world.ts";
import { brokenJob, computeOptions, diskJob, HOSTILE, writeJobs } from "./support.ts";

const world = useWorld({ tls: true });
const run = (data, ...flags) => world.cli(["run", writeJobs(world, data), ...flags]);

test("a failed job does not stop the rest, and a table ends the run", async () => {
  const good = diskJob(world, "good");
  const jobs = [brokenJob(world, "bad"), good.job];
  const { code, stdout, stderr } = await run({ parallel: 1, jobs }, "--quiet");
  expect(code).toBe(3);
  expect(stderr).toMatch(/^error: bad: /);
  expect(stdout).toMatch(
    /bad +failed: SOURCE_NOT_FOUND.*\ngood +ok +full +512 B +1 .*\n1 job succ/,
  );
  expect(latest(good.backup).equals(good.disk)).toBe(true);
  expect((await run({ jobs }, "--only", "bad")).code).toBe(1);
  expect((await run({ jobs }, "--only", "good")).code).toBe(0);
  expect((await run({ jobs }, "--only", "typo")).code).toBe(2);
});

test("a mistake in the last job stops the first, and a dry run sends nothing", async () => {
  const { job, backup } = diskJob(world, "a");
  expect((await run({ jobs: [job, brokenJob(world, "b", { mode: "fast" })] })).code).toBe(2);
  const { json } = await run(
    { jobs: [{ ...job, backup: backup.sasUrl() }] },
    "--dry-run",
    "--json",
  );
  expect(json.jobs).toEqual([job]);
  expect(world.azure.counters.requests).toBe(0);
});

test.each([1, 3])("jobs side by side keep to a budget of %i requests", async (budget) => {
  let [inFlight, most] = [0, 0];
  world.azure.intercept = async () => {
    most = Math.max(most, ++inFlight);
    await sleep(2);
    inFlight--;
  };
  const jobs = ["a", "b", "c", "d"].map((name) => diskJob(world, name).job);
  const { code } = await run({ "max-requests": budget, defaults: { "keep-last": 1 }, jobs });
  expect([code, most]).toEqual([0, budget]);
});

test("an interrupted run thaws, starts no further job and exits 130", async () => {
  const controller = new AbortController();
  world.azure.intercept = ({ operation }) => {
    if (operation === "SnapshotBlob") controller.abort(130);
  };
  const first = diskJob(world, "a", { "after-snapshot": `: > ${world.path("thawed")}` });
  const second = diskJob(world, "b");
  const file = writeJobs(world, { parallel: 1, jobs: [first.job, second.job] });
  const { code } = await world.cli(["run", file], { signal: controller.signal });
  expect([code, existsSync(world.path("thawed")), second.backup.exists]).toEqual([
    130,
    true,
    false,
  ]);
});

describe("hooks", () => {
  test("get names as text in the environment, without a SAS", async () => {
    const { job, backup } = diskJob(world, "a");
    const hook = `cd ${world.folder}; printf '%s\\n' "\${AZBACKUP_JOB}" "$AZBACKUP_BACKUP" > seen; echo hi`;
    const entry = { ...job, name: HOSTILE, backup: backup.sasUrl(), "before-snapshot": hook };
    expect(await run({ jobs: [entry] }, "--quiet")).toMatchObject({ stdout: "", stderr: "" });
    expect(readFileSync(world.path("seen"), "utf8")).toBe(`${HOSTILE}\n${backup.url}\n`);
    expect(existsSync(world.path("pwned"))).toBe(false);
  });

  test.each([
    [{ "before-snapshot": "echo busy >&2; exit 7" }, "exited with 7: busy"],
    [{ "before-snapshot": "sleep 600", "hook-timeout": "300ms" }, "took more than 0.3s"],
  ])("%j fails the job, and the thaw still runs", async (hooks, message) => {
    const thaw = { "after-snapshot": `: > ${world.path("thawed")}` };
    const { job, backup } = diskJob(world, "a", { ...hooks, ...thaw });
    expect((await run({ jobs: [job] })).stderr).toContain(message);
    expect([existsSync(world.path("thawed")), pointsOf(backup)]).toEqual([true, []]);
  });
});

describe("selectors", () => {
  const selecting = (select, ...others) => {
    const { compute } = world.azure;
    compute.createDisk("Web", MiB, { tags: { Backup: "nightly" } }).fill(0, 512, 1);
    compute.createDisk("db", MiB, { tags: { backup: "nightly" }, resourceGroup: "data" });
    compute.createDisk("scratch", MiB, { tags: { backup: "never" } });
    const backup = `${world.azure.container("backups").url}/fleet/`;
    const job = { name: "all", select: { subscription: compute.subscription, ...select }, backup };
    return readJobFile(writeJobs(world, { jobs: [job, ...others] }), {});
  };
  const plan = async (file, more) =>
    (await planJobs(file, computeOptions(world, more))).map((job) => job.failure?.code ?? job.name);
  const inShards = (file) =>
    Promise.all([0, 1, 2].map((index) => plan(file, { shard: { index, count: 3 } })));

  test("back up each disk with the tag, once over all shards", async () => {
    const file = await selecting({ tags: { backup: "nightly" } });
    expect((await inShards(file)).flat().sort()).toEqual(["all/data/db", "all/production/web"]);
    expect(await plan(file, { only: ["all/data/db"] })).toEqual(["all/data/db"]);
    const outcomes = await runJobs(file, computeOptions(world));
    expect(outcomes.map(({ ok }) => ok)).toEqual([true, true]);
    expect(world.azure.container("backups").blobNames()).toEqual([
      "fleet/data/db.vhd",
      "fleet/production/web.vhd",
    ]);
  });

  test("narrow by resource group", async () => {
    expect(await plan(await selecting({ "resource-group": "data" }))).toEqual(["all/data/db"]);
  });

  test("fail, in one shard, when nothing matches", async () => {
    const file = await selecting({ tags: { backup: "weekly" } });
    expect((await inShards(file)).flat()).toEqual(["SOURCE_NOT_FOUND"]);
  });

  test("fail in every shard that cannot list the disks", async () => {
    const file = await selecting({});
    world.azure.intercept = () => ({ type: "reply", status: 403, code: "AuthorizationFailed" });
    expect(await inShards(file)).toEqual(Array(3).fill(["PERMISSION_DENIED"]));
  });

  test("do not take over another job's backup", async () => {
    const file = await selecting({ "resource-group": "data" }, brokenJob(world, "fleet/data/db"));
    expect(await plan(file)).toEqual(["USAGE", "fleet/data/db"]);
  });
});

describe("shards", () => {
  const shardOf = (name) => [0, 1, 2].filter((i) => inShard(name, parseShard(`${i}/3`)));

  test("never change between releases", () => {
    expect(["web", "db", "mail", "files"].map(shardOf)).toMatchInlineSnapshot(`
      [
        [
          1,
        ],
        [
          1,
        ],
        [
          2,
        ],
        [
          1,
        ],
      ]
    `);
  });
  test("may be counted from 0 or from 1", () => {
    expect(parseShard("3/3")).toEqual(parseShard("0/3"));
  });
  test.each(["", "/3", "2", "4/3", "0/0", "-1/3", "$(INDEX)/3"])("%j is refused", (text) => {
    expect(() => parseShard(text)).toThrow(/not a shard/);
  });
});
