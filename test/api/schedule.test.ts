import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseSchedule } from "../../src/api/schedule.ts";
import { isTimeZone, latestSlot, nextSlot } from "../../src/api/slots.ts";

function scheduleOf(expression: string) {
  const parsed = parseSchedule(expression);
  if (!parsed.ok) throw new Error(parsed.message);
  return parsed.schedule;
}

// Each row is a start and the slots after it, in UTC, as robfig/cron 3.0.1 (the CronJob's library) gives them.
const facts = [
  ["0 3 * * *", "Europe/Berlin", "2027-01-01T02:00 2027-01-02T02:00 2027-01-03T02:00"],
  ["0 3 * * *", "Asia/Kathmandu", "2027-01-01T00:00 2027-01-01T21:15 2027-01-02T21:15"],
  ["0 0 13 * 5", "UTC", "2027-01-07T00:00 2027-01-08T00:00 2027-01-13T00:00 2027-01-15T00:00"],
  ["0 0 */10 * 5", "UTC", "2027-01-07T00:00 2027-01-08T00:00 2027-01-11T00:00"],
  ["0 0 */1 * 5", "UTC", "2027-01-07T00:00 2027-01-08T00:00 2027-01-15T00:00"],
  ["0 0 1-31 * 5", "UTC", "2027-01-07T00:00 2027-01-08T00:00 2027-01-09T00:00"],
  ["0 0 ? * FRI", "UTC", "2027-01-07T00:00 2027-01-08T00:00 2027-01-15T00:00"],
  ["0 0 30 2 mon", "UTC", "2027-01-07T00:00 2027-02-01T00:00 2027-02-08T00:00"],
  ["0 0 29 2 *", "UTC", "2027-01-07T00:00 2028-02-29T00:00 2032-02-29T00:00"],
  ["5/25 * * * *", "UTC", "2027-01-01T00:05 2027-01-01T00:30 2027-01-01T00:55 2027-01-01T01:05"],
  ["*/90 0 1 */5 *", "UTC", "2027-01-01T00:00 2027-06-01T00:00 2027-11-01T00:00"],
  ["0 0 1 Mar-dec/6 *", "UTC", "2027-01-01T00:00 2027-03-01T00:00 2027-09-01T00:00"],
  ["@weekly", "UTC", "2027-01-01T00:00 2027-01-03T00:00 2027-01-10T00:00"],
  ["@yearly", "Asia/Tokyo", "2027-01-01T00:00 2027-12-31T15:00 2028-12-31T15:00"],
  ["30 2 * * *", "America/New_York", "2027-03-13T00:00 2027-03-13T07:30 2027-03-15T06:30"],
  ["@daily", "America/Santiago", "2027-09-04T00:00 2027-09-04T04:00 2027-09-06T03:00"],
  ["30 1 * * *", "America/New_York", "2027-11-07T00:00 2027-11-07T05:30 2027-11-07T06:30 2027-11-08T06:30"],
  ["30 2 * * *", "Europe/Berlin", "2027-10-31T00:00 2027-10-31T00:30 2027-10-31T01:30 2027-11-01T01:30"],
  ["*/30 * * * *", "Europe/Berlin", "2027-10-31T00:00 2027-10-31T00:30 2027-10-31T01:00 2027-10-31T01:30"],
] as const;

describe("slots", () => {
  test.each(facts)("%s in %s falls when a CronJob's would", (expression, zone, times) => {
    const schedule = scheduleOf(expression);
    const instants = times.split(" ").map((time) => Date.parse(`${time}Z`));
    for (let index = 1; index < instants.length; index++) {
      expect(nextSlot(schedule, zone, instants[index - 1])).toBe(instants[index]);
      expect(latestSlot(schedule, zone, instants[index])).toBe(instants[index]);
      if (index > 1) expect(latestSlot(schedule, zone, instants[index] - 1)).toBe(instants[index - 1]);
    }
  });

  test("the latest and the next slot are neighbours around any instant", () => {
    const instants = fc.integer({ min: Date.UTC(2020, 0), max: Date.UTC(2110, 0) });
    const zones = fc.constantFrom("UTC", "America/Havana", "Australia/Lord_Howe", "Pacific/Kiritimati");
    fc.assert(
      fc.property(fc.constantFrom(...facts), zones, instants, ([expression], zone, now) => {
        const schedule = scheduleOf(expression);
        const latest = latestSlot(schedule, zone, now)!;
        const next = nextSlot(schedule, zone, now)!;
        expect(latest).toBeLessThanOrEqual(now);
        expect(next).toBeGreaterThan(now);
        expect(nextSlot(schedule, zone, latest)).toBe(next);
        expect(latestSlot(schedule, zone, next - 1)).toBe(latest);
      }),
      { seed: 1, numRuns: 200 },
    );
  });

  test("an unknown zone has none", () => {
    expect(nextSlot(scheduleOf("@daily"), "Mars/Olympus", 0)).toBeUndefined();
    expect(latestSlot(scheduleOf("@daily"), "Mars/Olympus", 0)).toBeUndefined();
  });
});

describe("parsing", () => {
  test.each([
    ["", "but got 0"],
    ["0 0 3 * * *", "leave out the seconds"],
    ["0-99999999 * * * *", "use a number from 0 to 59"],
    ["0 24 * * *", "not a valid hour"],
    ["0 0 L * *", '"L" is not a valid day of month'],
    ["0 0 * * 1#2", '"1#2" is not a valid weekday'],
    ["0 0 * * 7", "from 0 to 6 or a name from sun to sat"],
    ["0 0 * january *", "a name from jan to dec"],
    ["0 22-2 * * *", "22-23,0-2"],
    ["*/0 * * * *", "step of 1 or more"],
    ["CRON_TZ=UTC 0 3 * * *", "restart.timeZone"],
    ["TZ=UTC 0 3 * * *", "restart.timeZone"],
    ["@every 1h", "restart.maxAge"],
    ["@reboot", "@daily"],
    ["0 0 30 2 *", "never due"],
    ["0 0 31 4,6 ?", "never due"],
    [`${"1,".repeat(300)}1 * * * *`, "longer than 512"],
  ])("refuses %.30s", (expression, advice) => {
    expect(parseSchedule(expression)).toEqual({ ok: false, message: expect.stringContaining(advice) });
  });

  test("blanks around and between fields do not matter", () => {
    expect(scheduleOf(" 0\t3  * * *\n")).toEqual(scheduleOf("0 3 * * *"));
  });

  test("whatever is accepted has a next slot", () => {
    const field = fc.stringMatching(/^(\*|\?|[0-3]?\d(-[0-3]?\d)?)(\/\d{1,30})?$/);
    fc.assert(
      fc.property(field, fc.nat(4), (text, position) => {
        const parsed = parseSchedule(["0", "0", "*", "2", "*"].with(position, text).join(" "));
        expect(parsed.ok ? nextSlot(parsed.schedule, "UTC", 0) : parsed.message).toBeTruthy();
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});

test("time zones are IANA names", () => {
  const names = ["UTC", "Europe/Berlin", "Etc/GMT+5", "America/Argentina/Buenos_Aires"];
  expect([...names, "", "Local", "Berlin", "+01:00", " UTC"].filter(isTimeZone)).toEqual(names);
});
