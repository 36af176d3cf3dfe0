import { expect, test } from "vitest";
import { PAUSED_ANNOTATION } from "../../src/api/labels.ts";
import { parseAppHistory } from "../../src/api/stored-app-history.ts";
import type { Work } from "../simulation/model/spark.ts";
import { STEPS } from "../simulation/steps.ts";
import { GATEWAY, type Scenario, serving } from "./harness.ts";

const HEAVY_APPS = { pool: "heavy", taskTime: "5m" };
const SPEC = {
  ...GATEWAY,
  pools: [{ name: "heavy", driverPer: "Session", drivers: { max: 5 } }],
  heavyApps: HEAVY_APPS,
};

const configMapOf = (s: Scenario) => s.api.get("ConfigMap", "demo-apps");
/** The newest first. */
const runsOf = (s: Scenario, app = "etl") =>
  (parseAppHistory(configMapOf(s)?.data).get(app) ?? []).map(
    ({ isShared, failed }) => `${failed ? "failed" : "ok"}${isShared ? "" : " apart"}`,
  );

/** Resolves once the session has reached a driver. */
async function start(s: Scenario, work: Work, app = "etl") {
  // The gateway's watches are a moment behind.
  await s.run(1);
  const client = s.client(`run${s.clients.size}`, { app });
  client.call(work);
  await s.until(() => client.home);
  await s.run(1);
  return Object.assign(client, { pool: s.record(client.session).spec.pool as string });
}

/** One whole run, and the wait for the next. Resolves to its pool. */
async function runApp(s: Scenario, work: Work, app = "etl") {
  const client = await start(s, work, app);
  await s.run(typeof work === "number" ? work : 0);
  client.leave();
  await s.run(15);
  return client.pool;
}

async function poolsFor(s: Scenario, works: Work[]) {
  const pools = [];
  for (const work of works) pools.push(await runApp(s, work));
  return pools.join(" ");
}

test("a costly run sends the next three apart, and no other app", async () => {
  const s = await serving(SPEC);
  expect(await poolsFor(s, [290, 310, 1])).toBe("default default heavy");
  expect(s.record("run2-0").spec.poolReason).toContain("5m10s, over the 5m of heavyApps.taskTime");
  expect(await runApp(s, 1, "__proto__")).toBe("default");
  expect(await poolsFor(s, [1, 1, 1])).toBe("heavy heavy default");
  expect(runsOf(s, "__proto__")).toEqual(["ok"]);
});

test("a run that is costly on its own driver keeps the app there", async () => {
  const s = await serving(SPEC);
  expect(await poolsFor(s, [310, 1, 1, 310, 1])).toBe("default heavy heavy heavy heavy");
});

test("a failure is retried apart once, and the third keeps the app apart", async () => {
  const s = await serving(SPEC);
  expect(await poolsFor(s, ["fail", 1, "fail", "fail", "fail"])).toBe("default heavy default heavy default");
  expect(await poolsFor(s, [1, 1, 1, 1, 1])).toBe("heavy heavy heavy heavy heavy");
});

test("a client that dies after an error counts at once, and its retry once it has been quiet", async () => {
  const s = await serving(SPEC);
  (await start(s, "fail")).vanish();
  await s.until(() => `${runsOf(s)}` === "failed", 15);
  const retry = await start(s, 1);
  retry.vanish();
  await s.until(() => `${runsOf(s)}` === "ok apart,failed", 150);
  expect([retry.pool, await runApp(s, 1)]).toEqual(["heavy", "default"]);
});

test("a run that goes on well after an error is corrected", async () => {
  const s = await serving(SPEC);
  const client = await start(s, "fail");
  await s.until(() => `${runsOf(s)}` === "failed", 15);
  client.call("touch");
  await s.until(() => `${runsOf(s)}` === "ok", 15);
});

test("a run counts once it crosses a threshold, and runs that have only begun do not push it out", async () => {
  const s = await serving(SPEC);
  await start(s, "hang");
  await s.run(290);
  expect(runsOf(s)).toEqual([]);
  await s.until(() => runsOf(s).length > 0, 80);
  const pools = [];
  for (let count = 0; count < 4; count++) pools.push((await start(s, "hang")).pool);
  expect(pools).toEqual(Array(4).fill("heavy"));
});

test("the death of a shared driver is one failure, however many sessions the app had on it", async () => {
  const s = await serving(SPEC);
  for (let count = 0; count < 4; count++) await start(s, 100);
  await start(s, 100, "other");
  await s.run(11);
  STEPS.crash(s, "serving");
  await s.run(60);
  expect([runsOf(s), runsOf(s, "other")]).toEqual([["failed"], ["failed"]]);
  await s.run(2 * 3600);
  expect(await poolsFor(s, [1, 1])).toBe("heavy default");
});

test("a forced restart is no failure, and a session without a name has no history", async () => {
  const s = await serving(SPEC);
  await start(s, 100);
  s.client("nameless").call("fail");
  await s.run(15);
  STEPS.request(s, true);
  await s.replaced();
  expect([[...parseAppHistory(configMapOf(s).data).keys()], runsOf(s)]).toEqual([["etl"], ["ok"]]);
});

test("a run that fails while the operator is dead is counted by its successor, which then writes nothing", async () => {
  const s = await serving(SPEC);
  s.operator.kill(40);
  await runApp(s, "fail");
  await s.until(() => `${runsOf(s)}` === "failed", 60);
  await runApp(s, 310);
  await s.run(300);
  const { writes } = s.operator;
  const stored = configMapOf(s);
  s.operator.kill(5);
  await s.run(600);
  expect(s.operator.writes).toBe(writes);
  await s.run(3600);
  expect([s.record("run0-0"), configMapOf(s)]).toEqual([undefined, stored]);
});

test("no run is lost to a watch that lags, or to a write that fails", async () => {
  const s = await serving(SPEC);
  STEPS.stallWatch(s, "ConfigMap", 120, false);
  await runApp(s, "fail", "a");
  s.operator.kill(1);
  STEPS.webhook(s, "ConfigMap", "deny", 30);
  await runApp(s, "fail", "b");
  expect(runsOf(s, "b")).toEqual([]);
  await s.run(40);
  expect([runsOf(s, "a"), runsOf(s, "b")]).toEqual([["failed"], ["failed"]]);
});

test("the history goes on under an invalid spec, rests while paused, and goes with heavyApps", async () => {
  const s = await serving(SPEC);
  s.edit({ restart: { schedule: "never" } });
  await s.until(() => s.condition("Stalled") === "True InvalidSpec");
  await runApp(s, "fail");
  expect(runsOf(s)).toEqual(["failed"]);
  s.edit({ restart: null });
  s.annotate({ [PAUSED_ANNOTATION]: "true" });
  await runApp(s, "fail", "other");
  expect(runsOf(s, "other")).toEqual([]);
  s.annotate({ [PAUSED_ANNOTATION]: null });
  await s.until(() => runsOf(s, "other").length > 0, 15);
  s.edit({ heavyApps: null });
  await s.until(() => !configMapOf(s), 15);
  expect(await runApp(s, 1)).toBe("default");
});

test("a deleted or damaged history comes back with the runs that still have records", async () => {
  const s = await serving(SPEC);
  await runApp(s, "fail");
  s.api.delete("ConfigMap", "demo-apps", "user");
  await s.until(() => `${runsOf(s)}` === "failed", 15);
  s.api.patch("ConfigMap", "demo-apps", { data: { "apps.json": "{" } }, "user");
  await s.until(() => `${runsOf(s)}` === "failed", 15);
});

test("a quiet driver is not asked for costs, and a busy one for its stages once a minute", async () => {
  const s = await serving(SPEC);
  expect(s.driver.costReadings).toEqual({ requests: 0, stages: 0 });
  const client = await start(s, 600);
  await s.run(600);
  expect(s.driver.costReadings.stages).toBeLessThanOrEqual(11);
  await s.run(80);
  const readings = { ...s.driver.costReadings };
  await s.run(600);
  expect(s.driver.costReadings).toEqual(readings);
  const { session } = client;
  client.leave();
  await s.until(() => s.record(session).status.cost?.taskSeconds === 600, 15);
});
