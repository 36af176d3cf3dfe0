import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Jvm } from "../simulation/model/spark.ts";
import { STEPS } from "../simulation/steps.ts";
import { CHANGE, type Scenario, serving } from "./harness.ts";

const IGNORE_IDLE = { restart: { ignoreSessionsIdleFor: "1m" } };

async function inUse(spec: object, work: Parameters<typeof STEPS.call>[2]) {
  const s = await serving(spec);
  s.client("a").call(work);
  await s.run(11);
  return s;
}

describe("what counts as busy", () => {
  test.each([
    [400, { requests: 1, jobs: 1 }],
    ["stream", { streams: 1 }],
  ] as const)(
    "work (%s) does, however idle sessions are treated, and across the operator's death",
    async (work, blockedBy) => {
      const s = await inUse(IGNORE_IDLE, work);
      s.edit(CHANGE);
      s.operator.kill(20);
      await s.staysPut(240);
      expect(s.status.restart.blockedBy).toMatchObject(blockedBy);
      STEPS.stopWork(s, "a");
      await s.replaced(200);
    },
  );

  test("an open session on 4.x does, for good", async () => {
    const s = await inUse({}, "touch");
    s.edit(CHANGE);
    await s.staysPut(2 * 3600);
    expect(s.message("RestartPending")).toContain("Held back by 1 open session.");
  });

  test("a session on 3.5 does for an hour, though it was stopped", async () => {
    const s = await inUse({ sparkVersion: "3.5.7" }, "touch");
    s.client("a").leave();
    s.edit(CHANGE);
    await s.staysPut(3580);
    await s.replaced();
  });

  test("each request starts ignoreSessionsIdleFor again, and the event names the session that ends", async () => {
    const s = await inUse(IGNORE_IDLE, "touch");
    s.edit(CHANGE);
    for (let request = 0; request < 4; request++) {
      await s.staysPut(45);
      s.client("a").call("touch");
    }
    await s.replaced();
    expect(s.told("SessionsEnded")).toEqual([
      `Sessions ended on ${s.first} by restart.ignoreSessionsIdleFor: "a-0" of "analyst"`,
    ]);
  });

  test("activity that cannot be read does, with a condition", async () => {
    const s = await serving();
    s.driver.suffer("unreadable");
    await s.run(11);
    s.edit(CHANGE);
    await s.staysPut(240);
    expect(["Degraded", "RestartPending", "Serving"].map((type) => s.condition(type))).toEqual([
      "True ActivityUnknown",
      "True ActivityUnknown",
      "True DriverAnswers",
    ]);
    s.driver.endOutsideFaults();
    await s.replaced();
  });
});

describe("work that makes no progress", () => {
  test("is reported after 30 minutes, and still blocks", async () => {
    const s = await inUse({}, "hang");
    s.edit(CHANGE);
    expect(await s.event("WorkStalled", 1820)).toBeGreaterThan(1780);
    expect(s.message("Degraded")).toContain('"a-0" of "analyst"');
    await s.staysPut(120);
  });

  test.each(["stream", 4000] as const)(
    "is not the same as work (%s) that waits for data or takes long",
    async (work) => {
      const s = await inUse({ restart: { ignoreStalledFor: "1m" } }, work);
      s.edit(CHANGE);
      await s.staysPut(240);
      expect(s.condition("Degraded")).toBe("False AsExpected");
    },
  );

  test("makes a restart overdue after a day", async () => {
    const s = await inUse({}, "stream");
    s.edit(CHANGE);
    await s.run(1);
    s.operator.kill(24 * 3600 - 60);
    expect(await s.event("RestartOverdue", 24 * 3600 + 20)).toBeGreaterThan(24 * 3600 - 3);
    expect([s.status.restart.overdue, s.selected()]).toEqual([true, s.first]);
  });
});

describe("opting in to ending sessions", () => {
  test.each<[string, object, "hang" | "stream", number, (s: Scenario) => unknown]>([
    ["restart.ignoreStalledFor", { ignoreStalledFor: "3m" }, "hang", 170, (s) => s.edit(CHANGE)],
    ["restart.forceAfter", { forceAfter: "3m" }, "stream", 180, (s) => s.edit(CHANGE)],
    ["a forced restart", {}, "stream", 15, (s) => STEPS.request(s, true)],
  ])("%s waits its time, and its event names them", async (setting, restart, work, seconds, cause) => {
    const s = await inUse({ restart }, work);
    cause(s);
    await s.staysPut(seconds);
    await s.replaced(90);
    expect(s.told("SessionsEnded")).toEqual([`Sessions ended on ${s.first} by ${setting}: "a-0" of "analyst"`]);
  });

  test("a plain request after a forced one waits for users again", async () => {
    const s = await serving();
    STEPS.request(s, true);
    await s.replaced();
    s.client("a").call("stream");
    STEPS.request(s, false);
    await s.staysPut(120);
  });

  test("maxLifetime ends each session at its own age, once, and restarts nothing", async () => {
    const s = await inUse({ sessions: { maxLifetime: "2m" } }, "stream");
    await s.run(60);
    s.client("b").call("touch");
    await s.staysPut(90);
    expect(s.told("SessionsEnded")).toEqual([
      `Sessions ended on ${s.first} by sessions.maxLifetime: "a-0" of "analyst"`,
    ]);
    expect(s.status.sessions).toBe(1);
  });

  test("maxLifetime says nothing of a session that its user has closed", async () => {
    const s = await inUse({ sessions: { maxLifetime: "2m" } }, "touch");
    s.client("a").leave();
    await s.staysPut(180);
    expect(s.told("SessionsEnded")).toEqual([]);
  });

  test("maxLifetime tries again when Spark agrees and the session stays, and names it once", async () => {
    const s = await inUse({ sessions: { maxLifetime: "2m" } }, "touch");
    const release = vi.spyOn(Jvm.prototype, "release").mockImplementationOnce(() => {});
    onTestFinished(() => release.mockRestore());
    await s.staysPut(180);
    expect([release.mock.calls.length, s.status.sessions, s.told("SessionsEnded").length]).toEqual([2, 0, 1]);
  });
});

test("suspend waits for users, keeps the address, and can be undone", async () => {
  const s = await inUse({}, "touch");
  const address = () => [s.status.url, s.api.get("Service", "demo").metadata.uid];
  const before = address();
  s.edit({ suspend: true });
  await s.staysPut(60);
  expect(s.condition("Ready")).toBe("True WaitingToSuspend");
  s.client("a").leave();
  await s.until(() => s.status.phase === "Suspended");
  await s.run(5);
  expect([s.condition("Ready"), s.condition("Serving")]).toEqual(["True Suspended", "False Suspended"]);
  expect([s.api.list("Pod"), s.api.list("ConfigMap"), address()]).toEqual([[], [], before]);
  s.edit({ suspend: false });
  await s.until(() => s.condition("Ready") === "True Serving");
});

test("an eviction is refused while the driver is busy or unreadable, and allowed once it is idle", async () => {
  const s = await inUse({}, "touch");
  const evict = () => s.deployments.evict(s.api.get("Pod", s.driver.pod));
  expect(evict()).toBe(false);
  s.client("a").leave();
  s.driver.suffer("unreadable", 30);
  await s.run(25);
  expect(evict()).toBe(false);
  await s.run(16);
  expect(evict()).toBe(true);
});

test("a paused server has nothing written but its status", async () => {
  const s = await serving();
  STEPS.pause(s, true);
  s.edit(CHANGE);
  s.api.delete("Role", "demo", "user");
  s.driver.suffer("frozen");
  await s.staysPut(240);
  expect([s.status.phase, s.condition("RestartPending"), s.condition("Serving")]).toEqual([
    "Paused",
    "True Paused",
    "False DriverNotAnswering",
  ]);
  expect(s.api.get("Role", "demo")).toBeUndefined();
  STEPS.pause(s, false);
  await s.replaced();
  expect(s.api.get("Role", "demo")).toBeDefined();
});
