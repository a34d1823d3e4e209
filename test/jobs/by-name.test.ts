import { existsSync, readFileSync } from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { backup, backupVm, forget } from "../../src/index.ts";
import { useManagedWorld } from "../support/managed.ts";
import { pointsOf } from "../support/world.ts";
import { diskJob, HOSTILE, writeJobs } from "./support.ts";

const world = useManagedWorld();
let file;
const cli = (...args) => world.cli(args, { env: { AZBACKUP_JOB_FILE: file } });
const signedIn = (...args) => world.command(args, { AZBACKUP_JOB_FILE: file });
const CHECK = ["check", "--max-age", "1d"];

describe("--job", () => {
  let web;
  beforeEach(() => {
    web = diskJob(world, "web", {
      "keep-last": 1,
      "before-snapshot": `echo $AZBACKUP_JOB >${world.path("hook")}`,
    });
    file = writeJobs(world, { jobs: [web.job, diskJob(world, "db").job] });
  });

  test("stands for the source, the backup and the options in every command", async () => {
    for (const command of [
      "doctor",
      "backup",
      "diff",
      "backup",
      "list",
      "verify",
      "prune",
      "stats",
      "run",
    ])
      expect([command, (await cli(command, "--job", "web")).code]).toEqual([command, 0]);
    expect(readFileSync(world.path("hook"), "utf8")).toBe("web\n");
    await cli("restore", "--job", "web", world.path("out"));
    expect(readFileSync(world.path("out")).equals(web.disk.read())).toBe(true);
    expect(
      (await cli("copy", "--job=web", world.path("web.vault"), "--json")).json.copied,
    ).toHaveLength(1);
    expect([(await cli(...CHECK, "--job", "web")).code, (await cli(...CHECK)).code]).toEqual([
      0, 4,
    ]);
    expect((await cli("backup", "--job", "web", "--keep-last", "5", "--json")).json.points).toBe(2);
    expect((await cli("forget", "--job", "web", "--all", "--yes")).code).toBe(0);
    expect([web.backup.exists, web.disk.snapshots()]).toEqual([false, []]);
  });

  test.each([
    [["list", "--job", "wbe"], "There is no job"],
    [["list", "--job", "web", "extra"], "--job stands for"],
    [["restore", "--job", "web"], "argument 'target'"],
    [["list", "x.vault", "--job-file", "jobs.yaml"], "needs --job"],
    [["snapshots"], "Did you mean list?"],
  ])("%j is refused", async (args, words) => {
    expect(await cli(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(words) });
  });

  test("without a file, says how to name one", async () => {
    expect((await world.cli(["list", "--job", "web"])).stderr).toContain("AZBACKUP_JOB_FILE");
  });

  test("fails the check if the backup holds another source, or nothing is enabled", async () => {
    await cli("backup", "--job", "web");
    file = writeJobs(world, { jobs: [{ ...web.job, source: `${web.job.source}x` }] });
    expect((await cli(...CHECK, "--json")).json.backups[0].problem.code).toBe("DIFFERENT_SOURCE");
    expect((await cli("forget", "--job", "web", "--all", "--yes")).stderr).toContain("belongs to");
    file = writeJobs(world, { jobs: [{ ...web.job, enabled: false }] });
    expect((await cli(...CHECK)).code).toBe(4);
  });

  test("deletes only the job's own backups, whatever else is in its folder", async () => {
    const [vm, folder] = [world.vm(), `${world.azure.container("backups").url}/`];
    const select = { subscription: world.azure.compute.subscription };
    file = writeJobs(world, {
      defaults: { "keep-last": 1 },
      jobs: [
        { name: "vm", source: vm.id, backup: folder },
        { name: "all", select, backup: folder, store: "vault" },
      ],
    });
    for (let run = 0; run < 2; run++) {
      await backup(web.job.source, web.job.backup, world.options());
      for (const prefix of [folder, `${folder}archive/`])
        await backupVm(vm.id, prefix, world.entra());
    }
    const removed = async (name) =>
      (await cli("prune", "--job", name, "--json")).json.removed
        .map((point) => point.backup.slice(folder.length))
        .sort();
    expect([await removed("all"), await removed("vm")]).toEqual([
      [],
      ["web-data.vhd", "web-os.vhd"],
    ]);
    expect(
      (await cli("forget", "--job", "vm", "--point", pointsOf(web.backup)[0].id, "--yes")).code,
    ).toBe(10);
    expect(
      (await world.cli(["forget", `${folder}web-data.vhd`, "--all", "--yes"])).stderr,
    ).toContain("newest set");

    vm.data.delete();
    await forget(folder, world.entra({ all: true, source: vm.id }));
    expect(world.azure.container("backups").blobNames()).toEqual([
      "archive/web-data.vhd",
      "archive/web-os.vhd",
      "web.vhd",
    ]);
    world.expectTidy(2);
  });
});

test("doctor takes a whole file, and shows only what is wrong", async () => {
  const good = diskJob(world, "good").job;
  file = writeJobs(world, {
    jobs: [good, { ...good, name: "bad", source: `${good.source}x`, backup: `${good.backup}x` }],
  });
  const { code, stdout } = await world.cli(["doctor", file]);
  expect([code, stdout]).toEqual([
    3,
    expect.stringMatching(/^bad\nfailed +reach the source[^]*1 job would work, 1 would not/),
  ]);
  expect(stdout).not.toContain("\ngood");
});

test("the page keeps names as text, fetches nothing, and is written when the check fails", async () => {
  const { job, backup } = diskJob(world, "a");
  file = writeJobs(world, {
    jobs: [
      { ...job, name: `<script>${HOSTILE}`.replaceAll("$", ""), backup: backup.sasUrl() },
      diskJob(world, "never").job,
    ],
  });
  await world.cli(["backup", job.source, job.backup]);
  expect((await cli(...CHECK, "--html", world.path("page.html"))).code).toBe(4);
  const page = readFileSync(world.path("page.html"), "utf8");
  expect(page).toMatch(
    /Needs attention[^]*never has never been backed up[^]*&#60;script&#62;[^]*512 B changed/,
  );
  expect(page).not.toMatch(/<script|<img|sig=|\b(src|href)=/);
  expect([
    (await cli(...CHECK, "--html", world.path("no/page.html"))).code,
    existsSync(world.path("no")),
  ]).toEqual([1, false]);
});

test("a dry run of a disk's or a VM's backup shows what it can, and takes no snapshot", async () => {
  const vm = world.vm();
  const { code, stdout } = await signedIn("backup", vm.id, vm.prefix, "--dry-run");
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(
      /Web-OS\nDisk +32 MiB\nLast +no point yet[^]*--take-snapshot[^]*web-data/,
    ),
  ]);
  expect([
    world.azure.counters.count("CreateSnapshot"),
    world.azure.container("backups").blobNames(),
  ]).toEqual([0, []]);
  const exact = await signedIn(
    "backup",
    vm.os.id,
    `${vm.prefix}os.vault`,
    "--dry-run",
    "--take-snapshot",
    "--json",
  );
  expect(exact.json.changedBytes).toBeGreaterThanOrEqual(3 * 8192);
  world.expectTidy(0);
});
