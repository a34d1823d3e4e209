import { expect, test } from "vitest";
import { writeJobs } from "../jobs/support.ts";
import { useManagedWorld } from "../support/managed.ts";
import { MiB } from "../support/world.ts";

const world = useManagedWorld();

test(
  "200 disks in one group share their listing of snapshots, and their sign-ins",
  { timeout: 600_000 },
  async () => {
    const { compute, counters, settings } = world.azure;
    settings.listPageSize = 50;
    for (let n = 0; n < 200; n++) compute.createDisk(`disk-${n}`, MiB).fill(0, 512, n);
    const select = { subscription: compute.subscription };
    const file = writeJobs(world, {
      jobs: [{ name: "all", select, backup: world.azure.container("backups").url, "keep-last": 1 }],
    });
    for (let run = 0; run < 2; run++) {
      counters.reset();
      expect(await world.command(["run", file, "--quiet"])).toMatchObject({ code: 0, stderr: "" });
      world.expectTidy(200);
    }
    expect(counters.count("ListSnapshots")).toBe(4);
    expect(counters.signIns.map(({ audience }) => audience).sort()).toEqual([
      world.azure.url,
      "https://storage.azure.com",
    ]);
  },
);
