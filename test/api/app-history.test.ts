import { describe, expect, test } from "vitest";
import {
  type AppRun,
  appNameRefusal,
  heavyReason,
  MAX_APP_NAME_LENGTH,
  NO_COST,
  withRuns,
} from "../../src/api/app-history.ts";
import { APPS_KEY, appHistoryData, MAX_APPS, parseAppHistory } from "../../src/api/stored-app-history.ts";
import { DAY, HOUR } from "../../src/api/units.ts";

const START = Date.parse("2026-01-01T00:00:00Z");
const GI = 1024 ** 3;
const RULES = { pool: "heavy", configMap: "apps", taskSeconds: 7200, shuffleWriteBytes: 100 * GI, spillBytes: 10 * GI };

const run = (hour: number, fields: Partial<AppRun> = {}): AppRun => ({
  id: String(hour).padStart(10, "0"),
  startedAt: START + hour * HOUR,
  isShared: true,
  failed: false,
  cost: NO_COST,
  ...fields,
});
const KINDS: Record<string, Partial<AppRun>> = {
  ok: {},
  failed: { failed: true },
  apart: { isShared: false },
  "failed-apart": { isShared: false, failed: true },
  costly: { cost: { ...NO_COST, taskSeconds: 7201 } },
};
const runsOf = (words: string) => words.split(" ").map((word, hour) => ["etl", run(hour, KINDS[word])] as const);
const stored = (runs: Iterable<readonly [string, AppRun]>) => appHistoryData(withRuns(new Map(), runs));
const reasonAfter = (words: string, now = START + DAY) =>
  heavyReason(parseAppHistory(stored(runsOf(words))), "etl", RULES, now);

describe("an app's next run", () => {
  test.each([
    "ok ok ok",
    "costly apart apart apart",
    "failed apart",
    "failed failed-apart",
    "failed apart failed apart",
    "failed apart failed apart ok failed apart",
    "failed-apart failed-apart failed-apart",
  ])("goes to its usual pool after: %s", (words) => {
    expect(reasonAfter(words)).toBeUndefined();
  });

  test.each([
    ["costly apart apart", "run of 2026-01-01T00:00:00Z reached 2h1s, over the 2h of heavyApps.taskTime"],
    ["ok failed", "last run failed"],
    ["failed apart failed apart failed apart", "last three runs on a shared driver failed"],
    ["failed apart failed apart failed apart apart apart apart", "new try there after 2026-03-02T04:00:00Z"],
  ])("is heavy after: %s", (words, reason) => {
    expect(reasonAfter(words)).toContain(reason);
  });

  test("is heavy above a threshold, and neither at it nor without one", () => {
    const reason = (cost: Partial<AppRun["cost"]>, rules: typeof RULES | { pool: string; configMap: string } = RULES) =>
      heavyReason(withRuns(new Map(), [["etl", run(0, { cost: { ...NO_COST, ...cost } })]]), "etl", rules, START);
    expect(reason({ shuffleWriteBytes: 150 * GI })).toContain("150Gi, over the 100Gi of heavyApps.shuffleWrite");
    expect(reason({ spillBytes: 11 * GI })).toContain("heavyApps.spill");
    expect(reason({ spillBytes: 10 * GI, taskSeconds: 7200 })).toBeUndefined();
    expect(reason({ spillBytes: 11 * GI }, { pool: "heavy", configMap: "apps" })).toBeUndefined();
  });

  test("gets one new try 60 days after its third failure", () => {
    const history = withRuns(new Map(), runsOf("failed apart failed apart failed apart"));
    const day = 61 * 24;
    const now = START + 62 * DAY;
    const after = (tried: AppRun) =>
      withRuns(history, [
        ["etl", tried],
        ["etl", run(day + 1, KINDS.apart)],
      ]);
    expect(heavyReason(history, "etl", RULES, now)).toBeUndefined();
    expect(heavyReason(after(run(day, KINDS.failed)), "etl", RULES, now)).toContain("last three runs");
    expect(heavyReason(after(run(day)), "etl", RULES, now)).toBeUndefined();
  });
});

describe("the stored history", () => {
  test("is the same whatever the order in which runs are added, and however often", () => {
    const runs = runsOf("failed costly ok failed apart costly apart apart apart");
    const data = stored(runs);
    expect(stored(runs.toReversed())).toEqual(data);
    expect(appHistoryData(withRuns(parseAppHistory(data), runs))).toEqual(data);
  });

  test("corrects a run that failed and then went on well", () => {
    const history = withRuns(withRuns(new Map(), runsOf("failed")), runsOf("ok"));
    expect(history.get("etl")).toEqual([run(0)]);
  });

  test("is still read in format 1", () => {
    const text = '{"format":1,"apps":[["etl",[["a",1767225600,1,0,5,6,7]]]]}';
    const cost = { taskSeconds: 5, shuffleWriteBytes: 6, spillBytes: 7 };
    expect([...parseAppHistory({ [APPS_KEY]: text })]).toEqual([["etl", [run(0, { id: "a", cost })]]]);
  });

  test.each(["__proto__", "constructor", 'a"b\\', "報告"])("keeps the name %s as text", (name) => {
    expect(heavyReason(parseAppHistory(stored([])), name, RULES, START)).toBeUndefined();
    expect([...parseAppHistory(stored([[name, run(0)]])).keys()]).toEqual([name]);
  });

  const most = Number.MAX_SAFE_INTEGER;
  const cost = { taskSeconds: most, shuffleWriteBytes: most, spillBytes: most };
  const fullOf = (filler: string) => {
    const names = Array.from({ length: MAX_APPS + 50 }, (_, n) => String(n).padEnd(MAX_APP_NAME_LENGTH, filler));
    const runs = names.flatMap((name, n) =>
      [0, 1, 2, 3, 4, 5].map((at) => [name, run(6 * n + at, { isShared: at < 3, cost })] as const),
    );
    return { newestFirst: names.toReversed(), data: stored(runs) };
  };

  test("holds the 2,000 apps that ran last, with the longest names and the largest costs", () => {
    const { newestFirst, data } = fullOf("x");
    expect([...parseAppHistory(data).keys()]).toEqual(newestFirst.slice(0, MAX_APPS));
  });

  test.each(["x", '"', "報", "\ud800"])("fits a ConfigMap when all names are made of %j", (filler) => {
    const { newestFirst, data } = fullOf(filler);
    const kept = [...parseAppHistory(data).keys()];
    expect(Buffer.byteLength(APPS_KEY + data[APPS_KEY])).toBeLessThan(1024 * 1024);
    expect(kept.length).toBeGreaterThan(1000);
    expect(kept).toEqual(newestFirst.slice(0, kept.length));
  });

  test.each(["", "{", "null", "[]", '{"format":2,"apps":[["etl",[]]]}', '{"format":1,"apps":7}'])(
    "is empty when it reads %j",
    (text) => expect(parseAppHistory({ [APPS_KEY]: text }).size).toBe(0),
  );

  test("loses only the app whose entry is damaged", () => {
    const text = '{"format":1,"apps":[["a",[["x",1e30,1,1,0,0,0]]],null,["b",[["x",1,1,1,0,0,0]]]]}';
    expect([...parseAppHistory({ [APPS_KEY]: text }).keys()]).toEqual(["b"]);
  });
});

test("an app's name is 1 to 100 characters of text", () => {
  expect(["x".repeat(100), "daily report/eu", "__proto__"].flatMap((name) => appNameRefusal(name) ?? [])).toEqual([]);
  expect(appNameRefusal("")).toContain("is empty");
  expect(appNameRefusal("x".repeat(101))).toContain("1 to 100 characters");
  expect(appNameRefusal("a\u001b[2J")).toContain("control character");
});
