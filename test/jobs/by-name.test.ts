import { existsSync, readFileSync } from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { useManagedWorld } from "../support/managed.ts";
import { MiB } from "../support/world.ts";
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

  test("does not prune a folder that holds another job's backup", async () => {
    file = writeJobs(world, {
      jobs: [
        web.job,
        {
          name: "vm",
          source: world.vm().id,
          backup: world.azure.container("backups").url,
          "keep-last": 1,
        },
      ],
    });
    expect((await cli("prune", "--job", "vm")).stderr).toContain('"web" lies in the folder');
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

test.each(["page-blob", "vault"])(
  "a fleet in a %s is checked from what should be protected",
  async (store) => {
    const { compute } = world.azure;
    const vm = world.vm();
    const tags = { backup: "nightly" };
    for (const name of ["a", "scratch-1"]) compute.createDisk(name, MiB, { tags });
    const [paused] = ["paused", "temp", "forgotten"].map((name) => compute.createDisk(name, MiB));
    const select = { subscription: compute.subscription, tags, exclude: ["scratch-*", "*/TEMP"] };
    const backup = (name) => `${world.azure.container("backups").url}/${name}`;
    const jobs = [
      { name: "nightly", select, backup: backup("nightly/"), store },
      { name: "web", source: vm.id, backup: vm.prefix, store },
      { name: "paused", source: paused.id, backup: backup("paused.vhd"), enabled: false },
    ];
    file = writeJobs(world, { jobs });
    expect((await signedIn("run", "--json")).json.jobs.map(({ name }) => name)).toEqual([
      `nightly/${compute.resourceGroup.toLowerCase()}/a`,
      "web",
    ]);
    const lenient = await signedIn(...CHECK, "--json");
    expect([
      lenient.code,
      lenient.json.disabled,
      lenient.json.uncovered.map(({ source }) => source),
    ]).toEqual([0, ["paused"], [compute.disk("forgotten").id]]);
    expect((await signedIn(...CHECK, "--require-all")).code).toBe(4);

    // One disk leaves the VM, and another joins it.
    world.azure.advanceClock(30 * 60_000);
    compute.createVm("web", {
      osDisk: vm.os,
      dataDisks: [{ lun: 1, disk: compute.disk("forgotten") }],
    });
    const joined = await signedIn(...CHECK, "--job", "web", "--json");
    expect(joined.json.backups.map(({ job, problem }) => [job, problem?.code])).toEqual([
      ["web/Web-OS", undefined],
      ["web/forgotten", "NO_BACKUP"],
    ]);
    await signedIn("backup", "--job", "web");
    const { code, stdout } = await signedIn("check", vm.prefix, "--max-age", "10m");
    expect([code, stdout]).toEqual([0, expect.stringMatching(/web-data.* left its VM/)]);
    expect((await signedIn("list", "--job", "web")).stdout).toMatch(
      /^Set .*\n(\w{8} .* 2 .*\n){2}2 sets of the VM web/,
    );
  },
);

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
