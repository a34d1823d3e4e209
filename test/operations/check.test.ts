import { expect, test } from "vitest";
import { diskJob } from "../jobs/support.ts";
import { useWorld } from "../support/world.ts";

const world = useWorld();
const HOUR = 3_600_000;
const container = () => world.azure.container("backups").url;
const check = (url, ...more) => world.cli(["check", url, "--max-age", "26h", ...more]);

async function backUp(name, ...more) {
  const { job } = diskJob(world, name);
  await world.cli(["backup", job.source, job.backup, ...more]);
  return job.backup;
}

test("a backup is fresh, and quietly so, until Azure's clock passes the limit", async () => {
  const url = await backUp("a");
  world.azure.advanceClock(25.9 * HOUR);
  expect(await check(url, "--quiet")).toMatchObject({ code: 0, stdout: "", stderr: "" });
  world.azure.advanceClock(0.2 * HOUR);
  const stale = await check(url, "--quiet");
  expect(stale.code).toBe(4);
  expect(stale.stderr).toMatch(/a\.vhd is stale: its newest point is 26h \dm old/);
});

test("one stale backup fails its prefix, and someone else's snapshot does not refresh it", async () => {
  await backUp("old");
  world.azure.advanceClock(30 * HOUR);
  await backUp("new");
  world.azure.blob("backups", "old.vhd").snapshot();
  const { code, json } = await check(container(), "--json");
  expect(code).toBe(4);
  expect(json.backups.map(({ backup, ok }) => [backup.split("/").at(-1), ok])).toEqual([
    ["new.vhd", true],
    ["old.vhd", false],
  ]);
});

test("a backup that has never made a point is stale", async () => {
  const { code, stderr } = await check(await backUp("a", "--before-snapshot", "false"));
  expect([code, stderr]).toEqual([4, expect.stringContaining("it has no point")]);
});

test("finding no backup is a failure", async () => {
  world.azure.createPageBlob("backups", "other/not-ours.vhd", 512);
  for (const path of ["", "/other/", "/missing.vhd"])
    expect((await check(container() + path)).code).toBe(10);
});

test("--max-age is required", async () => {
  expect((await world.cli(["check", container()])).code).toBe(2);
});
