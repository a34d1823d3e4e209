import { expect, test } from "vitest";
import { listRanges } from "../../src/azure/storage/range-listing.ts";
import { backup, diff } from "../../src/index.ts";
import { collect } from "../../src/plan/streams.ts";
import { GiB, latest, MiB, onNth, TiB, useWorld } from "../support/world.ts";

const world = useWorld();

async function rangesOf(disk, options) {
  const ranges = [];
  await diff(
    disk.url,
    world.options({ ...options, onRange: ({ start, end }) => void ranges.push({ start, end }) }),
  );
  return ranges;
}

function fragmented() {
  const disk = world.azure.createPageBlob("disks", "a.vhd", 2 * TiB);
  for (let index = 0; index < 12; index++) disk.fill(index * 170 * GiB, 1024, index);
  // One write across the edge between two windows, and the very last page.
  disk.fill(520 * GiB - MiB, 2 * MiB, 99);
  disk.fill(2 * TiB - 512, 512, 100);
  return disk;
}

test.each([
  { pageSize: 1 },
  { pageSize: 2, emptyPages: true },
  { unclippedRanges: true, unmergedRanges: true },
  { maxWindowBytes: 100 * GiB },
])("every range is listed once with %j", async (quirks) => {
  const disk = fragmented();
  Object.assign(world.azure.settings, quirks);
  expect(await rangesOf(disk)).toEqual(disk.ranges());
});

test.each([{ type: "truncate" }, { type: "hang" }, { type: "reply", status: 200 }])(
  "a listing answered with %j is asked for again, never taken as whole",
  async (fault) => {
    const disk = fragmented();
    world.azure.intercept = onNth(1, "GetPageRanges", fault);
    expect(await rangesOf(disk, { requestTimeoutMs: 300 })).toEqual(disk.ranges());
  },
);

test("where a marker cannot be sent back, listing goes on from the last range", async () => {
  const all = [0, 1, 2, 3].map((index) => ({
    start: index * 20 * MiB,
    end: index * 20 * MiB + 512,
    kind: "data",
  }));
  const oneAtATime = async (window) => {
    const inside = all.filter(({ start }) => start >= window.start && start < window.end);
    // The widest window even gives nothing but the word that there is more.
    if (window.end - window.start === 100 * MiB) return { extents: [], more: true };
    return { extents: inside.slice(0, 1), more: inside.length > 1 || undefined };
  };
  expect(await collect(listRanges({ start: 0, end: 100 * MiB }, GiB, oneAtATime))).toEqual(all);
});

test("copying starts before listing ends", async () => {
  const disk = world.azure.createPageBlob("disks", "a.vhd", GiB);
  for (let index = 0; index < 12; index++) disk.fill(index * 8 * MiB, 512, index);
  world.azure.settings.pageSize = 2;
  let onWrite;
  const written = new Promise((resolve) => (onWrite = resolve));
  let pages = 0;
  world.azure.intercept = async ({ operation, container }) => {
    if (operation === "PutPageFromURL") onWrite();
    // The last pages are withheld until a write has arrived.
    if (operation === "GetPageRanges" && container === "disks" && ++pages === 5) await written;
  };
  const target = world.azure.blob("backups", "a.vhd");
  await backup(disk.url, target.url, world.options({ requestTimeoutMs: 5000 }));
  expect(pages).toBe(6);
  expect(latest(target).equals(disk)).toBe(true);
});
