import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { planChunks } from "../../src/plan/chunks.ts";
import { alignToPages, combine } from "../../src/plan/extents.ts";
import { collect, mapOrdered, readAhead } from "../../src/plan/streams.ts";
import { GiB, KiB, MiB, TiB } from "../support/world.ts";

const CELL = 4 * MiB;
const settings = { seed: 20261220, numRuns: 400 };
const data = (start, end) => ({ start, end, kind: "data" });
const clear = (start, end) => ({ start, end, kind: "clear" });
const plan = (changes, gap) => collect(planChunks(changes, gap));
const covering = (ranges, offset) =>
  ranges.filter(({ start, end }) => start <= offset && offset < end);

const pages = fc.oneof(fc.integer({ min: 1, max: 16 }), fc.integer({ min: 1, max: 20_000 }));
const steps = fc.array(
  fc.record({
    gap: fc.oneof(fc.constant(0), pages),
    length: pages,
    kind: fc.constantFrom("data", "clear"),
  }),
  { maxLength: 30 },
);
const alternating = fc
  .array(fc.integer({ min: 1, max: 300 }), { maxLength: 60 })
  .map((lengths) =>
    lengths.map((length, index) => ({ gap: 0, length, kind: index % 2 ? "clear" : "data" })),
  );
/** Changes that start at 0, straddle 4 GiB, or end with the last page of 8 TiB. */
const changeLists = fc
  .tuple(fc.oneof(steps, alternating), fc.constantFrom(0, 4 * GiB - 64 * KiB, "end"))
  .map(([list, base]) => {
    const span = list.reduce((sum, { gap, length }) => sum + (gap + length) * 512, 0);
    let position = base === "end" ? 8 * TiB - span : base;
    return list.map(({ gap, length, kind }) => {
      const start = position + gap * 512;
      return { start, end: (position = start + length * 512), kind };
    });
  });
const gaps = fc.constantFrom(0, 512, 1000, 32 * KiB, 120 * KiB, 8 * MiB);

describe("any plan", () => {
  test("turns the older disk into the newer one", async () => {
    const property = fc.asyncProperty(changeLists, gaps, async (changes, gap) => {
      const chunks = await plan(changes, gap);
      const newer = (offset) =>
        ({ data: "new", clear: "zero" })[covering(changes, offset)[0]?.kind] ?? "old";
      // Nothing varies between two neighbouring bounds, so the bounds stand for every byte.
      for (const offset of [...changes, ...chunks].flatMap(({ start, end }) => [start, end])) {
        const [chunk] = covering(chunks, offset);
        const replayed = !chunk ? "old" : chunk.kind === "clear" ? "zero" : newer(offset);
        expect(replayed).toBe(newer(offset));
      }
    });
    await fc.assert(property, settings);
  });

  test("keeps to the grid, and pads no gap wider than asked", async () => {
    const property = fc.asyncProperty(changeLists, gaps, async (changes, gap) => {
      let previous;
      for (const chunk of await plan(changes, gap)) {
        const { start, end, kind } = chunk;
        expect([start % 512, end % 512, end > start, end <= 8 * TiB]).toEqual([0, 0, true, true]);
        expect(start).toBeGreaterThanOrEqual(previous?.end ?? 0);
        previous = chunk;
        if (kind === "clear") continue;
        expect(Math.floor((end - 1) / CELL)).toBe(Math.floor(start / CELL));
        const inside = changes.filter(
          (change) => change.kind === "data" && change.end > start && change.start < end,
        );
        expect([inside[0].start <= start, inside.at(-1).end >= end]).toEqual([true, true]);
        inside
          .slice(1)
          .forEach((change, index) =>
            expect(change.start - inside[index].end).toBeLessThanOrEqual(gap),
          );
      }
    });
    await fc.assert(property, settings);
  });
});

test.each([
  ["a small change stays small", [data(CELL, CELL + 4096)], [["write", CELL, CELL + 4096]]],
  ["a gap of the limit is bridged", [data(0, 512), data(1536, 2048)], [["write", 0, 2048]]],
  [
    "a wider one is not",
    [data(0, 512), data(2048, 2560)],
    [
      ["write", 0, 512],
      ["write", 2048, 2560],
    ],
  ],
  [
    "a write takes in a clear",
    [data(0, 512), clear(512, 1024), data(1024, 1536)],
    [["write", 0, 1536]],
  ],
  [
    "a grid line splits a write",
    [data(CELL - 512, CELL + 512)],
    [
      ["write", CELL - 512, CELL],
      ["write", CELL, CELL + 512],
    ],
  ],
  ["clears span cells", [clear(0, TiB), clear(TiB, 8 * TiB)], [["clear", 0, 8 * TiB]]],
])("%s", async (_, changes, expected) => {
  expect((await plan(changes, 1024)).map(({ kind, start, end }) => [kind, start, end])).toEqual(
    expected,
  );
});

test.each([[[data(1, 512)]], [[data(512, 1024), data(0, 512)]], [[clear(512, 512)]]])(
  "bad ranges are refused, not planned: %j",
  (changes) => expect(plan(changes, 0)).rejects.toThrow("unaligned or out of order"),
);

test("combine decides every stretch by what the two streams say of it", async () => {
  const label = (a, b) => `${a}/${b}`;
  const property = fc.asyncProperty(changeLists, changeLists, async (first, second) => {
    const combined = await collect(combine(first, second, label));
    for (const offset of [...first, ...second].flatMap(({ start, end }) => [start, end - 1, end])) {
      const kinds = [first, second].map((list) => covering(list, offset)[0]?.kind);
      expect(covering(combined, offset).map(({ kind }) => kind)).toEqual(
        kinds.some(Boolean) ? [label(...kinds)] : [],
      );
    }
  });
  await fc.assert(property, { ...settings, numRuns: 100 });
});

test("a partly cleared page is copied, and only whole pages are cleared", async () => {
  const aligned = await collect(
    alignToPages([clear(100, 1600), data(1700, 1701), clear(4100, 4200)]),
  );
  expect(aligned).toEqual([data(0, 512), clear(512, 1536), data(1536, 2048), data(4096, 4608)]);
});

describe("streams hold their source back", () => {
  function counting() {
    const source = { pulled: 0 };
    source.items = (async function* () {
      for (;;) yield source.pulled++;
    })();
    return source;
  }

  test.each([
    ["readAhead", (items) => readAhead(items, 10)],
    ["mapOrdered", (items) => mapOrdered(items, 10, async (item) => item)],
  ])("%s", async (_, wrap) => {
    const source = counting();
    const stream = wrap(source.items);
    expect([(await stream.next()).value, (await stream.next()).value]).toEqual([0, 1]);
    await new Promise(setImmediate);
    expect(source.pulled).toBeLessThanOrEqual(13);
    await stream.return();
  });

  test("a failure comes after the items before it, never as an early end", async () => {
    const seen = [];
    const failing = (async function* () {
      yield 1;
      throw new Error("cut off");
    })();
    const drain = async () => {
      for await (const item of readAhead(failing, 10)) seen.push(item);
    };
    await expect(drain()).rejects.toThrow("cut off");
    expect(seen).toEqual([1]);
  });
});
