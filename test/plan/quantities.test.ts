import { describe, expect, test } from "vitest";
import * as parse from "../../src/plan/quantities.ts";

const HOUR = 3_600_000;
const at = Date.parse;

const CASES = {
  parseSize: {
    good: { 0: 0, 4096: 4096, "64KiB": 65536, " 64 kib ": 65536, "4M": 2 ** 22, "1.5 GB": 1.5e9 },
    bad: ["", "KiB", "-1", "1.5", "1,5GiB", "1,024", "1e3", "4 pages", "99999999TiB"],
  },
  parseRate: {
    good: { "20MiB/s": 20 * 2 ** 20, "20MB/s": 2e7, "1M": 2 ** 20 },
    bad: ["20", "0", "100Mb/s", "100Mbps", "100 Mbit/s"],
  },
  parseDuration: {
    good: {
      0: 0,
      "250ms": 250,
      "26h": 26 * HOUR,
      "26H": 26 * HOUR,
      "1d 2h": 26 * HOUR,
      "1d2h": 26 * HOUR,
      "1d,2h": 26 * HOUR,
      "1 day, 2 hours": 26 * HOUR,
      "1.5h": 1.5 * HOUR,
      "90 min": 1.5 * HOUR,
      "2w": 14 * 24 * HOUR,
      "1y 1mo": 397 * 24 * HOUR,
    },
    bad: ["", "26", "h", "-1h", "1h 30", "1:30", "1,5h", "3 fortnights", "9999999999y"],
  },
  parseCount: {
    good: { 1: 1, " 007 ": 7, "14.0": 14 },
    bad: ["", "0", "-1", "1.000", "1,000", "0x10", "1e3"],
  },
  parsePercent: { good: { 5: 5, "0.5 %": 0.5, "100%": 100 }, bad: ["", "0", "101", "5,5%"] },
  parseTime: {
    good: {
      "2026-12-01": at("2026-12-01T00:00Z"),
      "2026-12-01 03:00": at("2026-12-01T03:00Z"),
      "2026/12/01 3:00 UTC": at("2026-12-01T03:00Z"),
      "2026-12-01T03:00+01:00": at("2026-12-01T02:00Z"),
      "2026-12-01 03:00 -0530": at("2026-12-01T08:30Z"),
      "2026-12-01 03:00:05": at("2026-12-01T03:00:05.999Z"),
      "2026-12-01T03:00:05.1234567Z": at("2026-12-01T03:00:05.123Z"),
    },
    bad: ["", "yesterday", "2026-02-30", "2026-13-01", "2026-12-01 24:00", "2026-12-01 03:00 CET"],
  },
};

describe.each(Object.entries(CASES))("%s", (name, { good, bad }) => {
  test.each(Object.entries(good))("reads %j", (text, value) => {
    expect(parse[name](text)).toBe(value);
  });
  test.each(bad)("refuses %j", (text) => {
    expect(() => parse[name](text)).toThrow(expect.objectContaining({ code: "USAGE" }));
  });
});

test.each(["01/02/2026", "1.2.26", "01-02-2026 03:00"])("%s is called ambiguous", (text) => {
  expect(() => parse.parseTime(text)).toThrow(/ambiguous: day or month/);
});
