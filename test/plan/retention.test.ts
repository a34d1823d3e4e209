import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { applyPolicy, checkPolicy } from "../../src/plan/retention.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

function every(step, first, last) {
  const times = [];
  for (let time = Date.parse(`${first}Z`); time <= Date.parse(`${last}Z`); time += step)
    times.push(time);
  return times;
}

function kept(times, policy) {
  const verdicts = applyPolicy(times, policy);
  return times.filter((_, index) => verdicts[index].length > 0);
}
const minutes = (times) => times.map((time) => new Date(time).toISOString().slice(0, 16));
const days = (times) => minutes(times).map((time) => time.slice(0, 10));
const reasons = (times, policy) => applyPolicy(times, policy).flat();

describe("a point every night for seven years", () => {
  const times = every(DAY, "2020-01-01T03:00", "2027-01-06T03:00");
  test.each([
    [{ last: 2 }, "2027-01-05 2027-01-06"],
    [{ hourly: 2 }, "2027-01-05 2027-01-06"],
    [{ daily: 3 }, "2027-01-04 2027-01-05 2027-01-06"],
    [{ weekly: 3 }, "2026-12-27 2027-01-03 2027-01-06"],
    [{ monthly: 3 }, "2026-11-30 2026-12-31 2027-01-06"],
    [{ yearly: 4 }, "2024-12-31 2025-12-31 2026-12-31 2027-01-06"],
    [{ withinMs: 2 * DAY }, "2027-01-04 2027-01-05 2027-01-06"],
    [{ withinMs: 2 * DAY - 1 }, "2027-01-05 2027-01-06"],
    [{ monthly: 2, timezone: "America/Los_Angeles" }, "2027-01-01 2027-01-06"],
    [
      { daily: 2, weekly: 2, monthly: 3, yearly: 3 },
      "2025-12-31 2026-11-30 2026-12-31 2027-01-03 2027-01-05 2027-01-06",
    ],
  ])("%j", (policy, expected) => {
    expect(days(kept(times, policy)).join(" ")).toBe(expected);
  });

  test("months end on leap days, and a rule may ask for more than there is", () => {
    const monthly = days(kept(times, { monthly: 1000 }));
    expect(monthly).toHaveLength(85);
    expect(monthly).toEqual(expect.arrayContaining(["2020-02-29", "2023-02-28", "2024-02-29"]));
  });

  test("pruning every night leaves what pruning once would", () => {
    const policy = { daily: 7, weekly: 4, monthly: 6, yearly: 3 };
    const recent = times.slice(-500);
    const nightly = recent.reduce((held, time) => kept([...held, time], policy), []);
    expect(nightly).toEqual(kept(recent, policy));
  });
});

test.each([
  ["2020-12-27", "2020-W52"],
  ["2020-12-28", "2020-W53"],
  ["2021-01-03", "2020-W53"],
  ["2021-01-04", "2021-W01"],
  ["2023-01-01", "2022-W52"],
  ["2024-12-30", "2025-W01"],
  ["2026-12-31", "2026-W53"],
  ["2027-01-03", "2026-W53"],
])("%s lies in week %s", (date, week) => {
  expect(reasons([Date.parse(date)], { weekly: 1 })).toEqual([`weekly ${week}`]);
});

describe("daylight saving", () => {
  const Berlin = "Europe/Berlin";
  test.each([
    [Berlin, "2026-03-28", "2026-03-30", ["2026-03-28T22:30", "2026-03-29T21:30"]],
    [Berlin, "2026-10-24", "2026-10-26", ["2026-10-24T21:30", "2026-10-25T22:30"]],
    ["America/New_York", "2026-03-07", "2026-03-09", ["2026-03-08T04:30", "2026-03-09T03:30"]],
    ["America/Santiago", "2022-09-10", "2022-09-12", ["2022-09-11T03:30", "2022-09-12T02:30"]],
    ["Australia/Lord_Howe", "2026-04-03", "2026-04-05", ["2026-04-03T12:30", "2026-04-04T12:30"]],
    [undefined, "2026-03-28", "2026-03-30", ["2026-03-28T23:30", "2026-03-29T23:30"]],
  ])("days in %s from %s end at local midnight", (timezone, first, last, expected) => {
    const times = every(HOUR / 2, `${first}T12:00`, `${last}T12:00`);
    expect(minutes(kept(times, { daily: 3, timezone }))).toEqual([...expected, `${last}T12:00`]);
  });

  test("the hour that happens twice counts twice", () => {
    const times = every(HOUR / 2, "2026-10-24T23:00", "2026-10-25T02:30");
    expect(reasons(times, { hourly: 3, timezone: Berlin })).toEqual([
      "hourly 2026-10-25 02:00+02:00",
      "hourly 2026-10-25 02:00+01:00",
      "hourly 2026-10-25 03:00+01:00",
    ]);
  });

  test("the hour that is skipped costs no point", () => {
    const times = every(HOUR, "2026-03-28T23:00", "2026-03-29T02:00");
    expect(kept(times, { hourly: 4, timezone: Berlin })).toEqual(times);
  });
});

test("periods without a point do not count", () => {
  const times = ["2019-05-01", "2022-02-01", "2022-02-02", "2026-07-01"].map(Date.parse);
  expect(days(kept(times, { monthly: 3 }))).toEqual(["2019-05-01", "2022-02-02", "2026-07-01"]);
});

test("rules form a union, keep the newest point, and remove nothing the second time", () => {
  const names = ["last", "hourly", "daily", "weekly", "monthly", "yearly"];
  const policies = fc.record(
    Object.fromEntries(names.map((name) => [name, fc.integer({ min: 1, max: 4 })])),
  );
  const hours = fc.uniqueArray(fc.nat(30_000), { minLength: 1, maxLength: 30, size: "max" });
  const property = fc.property(hours, policies, (offsets, policy) => {
    const times = offsets.sort((a, b) => a - b).map((hour) => Date.UTC(2024, 0) + hour * HOUR);
    const all = kept(times, policy);
    const each = names.flatMap((name) => kept(times, { [name]: policy[name] }));
    expect(new Set(all)).toEqual(new Set(each));
    expect(all.at(-1)).toBe(times.at(-1));
    expect(kept(all, policy)).toEqual(all);
  });
  fc.assert(property, { numRuns: 30 });
});

test.each([
  [{}, /empty/],
  [{ last: 0, daily: 0, withinMs: 0 }, /empty/],
  [{ last: -1 }, /nonsense/],
  [{ daily: 1.5 }, /nonsense/],
  [{ daily: 1, timezone: "Europe/Atlantis" }, /no time zone/],
])("the policy %j is refused", (policy, message) => {
  expect(() => checkPolicy(policy)).toThrow(message);
});
