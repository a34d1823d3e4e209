import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { expect, it } from "vitest";
import { Content, holdsData } from "../../src/emulator/content/content.ts";
import {
  bytesOf,
  crc64Of,
  generated,
  sameBytes,
  stored,
} from "../../src/emulator/content/pieces.ts";

it("computes the published check value of CRC-64/NVME", () => {
  expect(crc64Of(stored(Buffer.from("123456789")))).toBe("iJh5CoYUi64=");
  expect(crc64Of([{ data: "zeros", offset: 0, length: 512 }])).toBe("6YKnaCgO5h0=");
});

it("gives generated content the checksum of its bytes", () => {
  fc.assert(
    fc.property(fc.nat(), fc.nat(2 ** 30), fc.nat(3_000_000), (seed, position, length) => {
      const zeros = { data: "zeros", offset: 0, length: 1 + (seed % 999) } as const;
      const pieces = [...stored(randomBytes(5)), ...generated(seed, position, length), zeros];
      expect(crc64Of(pieces)).toBe(crc64Of(stored(bytesOf(pieces))));
    }),
    { numRuns: 30, seed: 1 },
  );
});

it("tells content apart by its bytes, however it is held", () => {
  const noise = generated(1, 0, 1 << 20);
  expect(sameBytes(noise, stored(bytesOf(noise)))).toBe(true);
  expect(sameBytes(noise, [...generated(1, 0, 512), ...generated(1, 512, (1 << 20) - 512)])).toBe(
    true,
  );
  expect(sameBytes(noise, generated(2, 0, 1 << 20))).toBe(false);
  expect(sameBytes(noise, generated(1, 512, 1 << 20))).toBe(false);
});

it("keeps snapshots intact and diffs exact through thousands of edits", () => {
  const size = 40_000;
  const content = new Content(size);
  const model = Buffer.alloc(size);
  const history: { snapshot: Content; bytes: Buffer; touched: Buffer }[] = [];
  const edits = fc.sample(fc.noBias(fc.tuple(fc.nat(size - 1), fc.nat(20), fc.nat(999))), {
    numRuns: 12_000,
    seed: 1,
  });
  for (const [step, [start, length, dice]] of edits.entries()) {
    const end = Math.min(size, start + (dice < 2 ? length * 1000 : length));
    const bytes = dice % 3 === 0 ? undefined : randomBytes(end - start);
    if (bytes) content.write(start, stored(bytes));
    else content.clear(start, end);
    model.set(bytes ?? Buffer.alloc(end - start), start);
    for (const { touched } of history) touched.fill(bytes ? 1 : 2, start, end);
    if (step % 997 === 0) {
      const snapshot = content.snapshot();
      history.push({ snapshot, bytes: Buffer.from(model), touched: Buffer.alloc(size) });
    }
  }

  expect(bytesOf(content.read()).equals(model)).toBe(true);
  for (const { snapshot, bytes, touched } of history) {
    expect(bytesOf(snapshot.read(777, 33_333)).equals(bytes.subarray(777, 33_333))).toBe(true);
    const listed = Buffer.alloc(size);
    for (const extent of content.extents({ start: 0, end: size }, snapshot)) {
      listed.fill(holdsData(extent) ? 1 : 2, extent.start, extent.end);
    }
    expect(listed.equals(touched)).toBe(true);
  }
});
