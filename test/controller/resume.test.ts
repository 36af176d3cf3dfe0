/** The model's judge compares every answer with the changes that its client has seen succeed. */
import { describe, expect, test } from "vitest";
import { STEPS } from "../simulation/steps.ts";
import { CHANGE } from "./harness.ts";
import { shared } from "./pooled.ts";
import { type ResumeScenario, resuming, STORAGE } from "./resuming.ts";

const AUTO_STOP = { gateway: { autoStop: { idleTimeout: "1m" } } };
const USERS_OWN = { pools: [{ name: "default", driverPer: "User", drivers: { max: 2, idleTimeout: "1m" } }] };
const marks = (s: ResumeScenario) => s.status.instances.map(({ evacuate = "stay" }: any) => evacuate);
const turn = (s: ResumeScenario, enabled: boolean) => s.edit({ gateway: { resume: { enabled } } });

describe("before a driver goes", () => {
  test("an old driver goes without waiting for quiet sessions", async () => {
    const s = await resuming();
    await s.use("a", "set", "view", "write");
    await s.use("b", "view");
    const old = s.driverOf("a");
    s.edit(CHANGE);
    await s.until(() => !old.isRunning, 90);
    expect(s.notebook("a").record).toMatchObject({ phase: "Active", moves: 1, driver: s.selected() });
    expect(s.told("SessionsMoved").join()).toMatch(/^Moved to demo-\w+: .*a-0.*b-0/);
    expect([await s.use("a", "read"), await s.use("b", "view")]).toEqual([[], []]);
  });

  test("a pinned session keeps it until it ends, and the others move", async () => {
    const s = await resuming();
    await s.use("a", "view");
    await s.use("b", "view");
    await s.run(1);
    await s.use("a", "pin");
    const old = s.driverOf("a");
    s.edit(CHANGE);
    await s.run(150);
    expect([s.driverOf("a") === old, s.driverOf("b") === old]).toEqual([true, false]);
    expect(s.told("SessionsPinned")).toEqual([expect.stringMatching(/SQL variable \(DECLARE VARIABLE\): .*a-0/)]);
    s.notebook("a").leave();
    await s.until(() => !old.isRunning, 60);
  });

  test("a query ends where it began, and its session then moves", async () => {
    const s = await resuming();
    await s.use("a", "view");
    const old = s.driverOf("a");
    s.notebook("a").call("read", 100);
    s.edit(CHANGE);
    await s.run(95);
    expect(s.driverOf("a") === old).toBe(true);
    await s.until(() => !old.isRunning, 90);
    expect(s.notebook("a").failures).toEqual([]);
  });

  test("a surplus driver is emptied after a minute", async () => {
    const s = await resuming({}, { pools: [shared({ min: 2, max: 2 })] });
    await s.use("a", "view");
    await s.use("b", "view");
    expect(s.driverOf("a") === s.driverOf("b")).toBe(false);
    s.edit({ pools: [shared({ min: 1, max: 2, idleTimeout: "10s" })] });
    await s.run(50);
    expect([s.members("default"), marks(s)]).toEqual([
      ["Shared", "Surplus"],
      ["stay", "stay"],
    ]);
    await s.until(() => s.status.instances.length === 1, 90);
    expect(s.driverOf("a") === s.driverOf("b")).toBe(true);
    expect([await s.use("a", "read"), await s.use("b", "read")]).toEqual([[], []]);
  });

  test("a driver with tables of its own keeps its sessions until those are dropped", async () => {
    const s = await resuming();
    await s.use("a", "view");
    const old = s.driverOf("a");
    old.localData = { tables: ["default.sales"], globalViews: [], folders: [] };
    await s.run(70);
    s.edit(CHANGE);
    await s.run(100);
    expect([s.states().sort(), marks(s), s.notebook("a").record.moves]).toEqual([
      ["Draining", "Serving"],
      ["stay", "stay"],
      undefined,
    ]);
    old.localData = { tables: [], globalViews: [], folders: [] };
    await s.use("a", "write");
    await s.until(() => s.notebook("a").record.moves === 1, 90);
  });

  test("a table that was made just before the restart keeps them too", async () => {
    const s = await resuming();
    await s.use("a", "view");
    await s.run(65);
    await s.use("b", "pin");
    s.driverOf("b").localData = { tables: ["default.sales"], globalViews: [], folders: [] };
    s.edit(CHANGE);
    await s.run(100);
    expect([s.states().sort(), s.notebook("a").record.moves]).toEqual([["Draining", "Serving"], undefined]);
  });

  test("sessions.maxLifetime counts from the first driver", async () => {
    const s = await resuming({}, { sessions: { maxLifetime: "3m" } });
    await s.use("a", "view");
    await s.run(60);
    STEPS.request(s, false);
    const seconds = 60 + (await s.until(() => s.phase("a-0") !== "Active", 200));
    expect([s.phase("a-0"), s.record("a-0").status.moves]).toEqual(["Ended MaxLifetime", 1]);
    expect(seconds).toBeGreaterThan(175);
    expect(seconds).toBeLessThan(205);
  });

  test("a driver on a cordoned node is replaced, and can then be evicted", async () => {
    const s = await resuming();
    await s.use("a", "view");
    const old = s.driverOf("a");
    await s.run(30);
    expect(s.deployments.evict(s.api.get("Pod", old.pod))).toBe(false);
    STEPS.cordonUnder(s, "a");
    await s.until(() => !old.isRunning, 120);
    expect([s.counts["restart for NodeDrain"], await s.use("a", "read")]).toEqual([1, []]);
  });

  test("a cordon does not replace a driver that started after it, nor any without resume", async () => {
    const [s, without] = [await resuming(), await resuming({ enabled: false })];
    for (const each of [s, without]) {
      const { spec } = each.api.get("Pod", each.jvmOf(each.status.instances[0].name)!.pod);
      each.operator.cordons.set(spec.nodeName, each === s ? each.clock.now() - 60_000 : each.clock.now());
      await each.run(60);
      expect(each.told("RestartDue")).toEqual([]);
    }
  });
});

describe("after a crash", () => {
  test("a session is parked, and its next call brings it back", async () => {
    const s = await resuming();
    await s.use("a", "set", "view");
    await s.run(15);
    STEPS.crashUnder(s, "a");
    await s.until(() => s.phase("a-0") === "Parked DriverLost", 30);
    expect(s.notebook("a").record.message).toContain("OutOfMemoryError");
    expect(await s.use("a", "read")).toEqual([]);
    await s.run(2);
    expect([s.phase("a-0"), s.notebook("a").record.message]).toEqual(["Active", undefined]);
    expect(s.told("SessionsResumed")).toEqual([expect.stringMatching(/after losing a driver: .*a-0/)]);
  });

  test("the event tells of the crash also when a call finds it first", async () => {
    const s = await resuming();
    await s.use("a", "view");
    STEPS.crashUnder(s, "a");
    expect(await s.use("a", "read")).toEqual([]);
    await s.run(2);
    expect([s.told("SessionsResumed").length, s.told("SessionsMoved")]).toEqual([1, []]);
  });

  test.each([
    ["the operator", 30, "Ended DriverLost"],
    ["its next call", 0, "Ended NotResumed"],
  ])("a pinned session whose loss %s finds is told of its pin", async (_finder, seconds, phase) => {
    const s = await resuming();
    await s.use("a", "view", "pin");
    await s.run(15);
    STEPS.crashUnder(s, "a");
    await s.run(seconds);
    expect(await s.use("a", "read")).toEqual([expect.stringContaining("it has a SQL variable (DECLARE VARIABLE)")]);
    expect(s.phase("a-0")).toBe(phase);
  });

  test("a session that opens while the store is down is pinned, and an event says so", async () => {
    const s = await resuming();
    STEPS.storeFault(s, "isDown", 60);
    expect(await s.use("a", "view")).toEqual([]);
    await s.run(2);
    expect(s.told("SessionsPinned")).toEqual([expect.stringContaining("a-0")]);
  });

  test("a session whose journal has gone is not built again, and an event warns of it", async () => {
    const s = await resuming();
    await s.use("a", "view");
    STEPS.emptyStore(s);
    STEPS.crashUnder(s, "a");
    expect(await s.use("a", "read")).toEqual([expect.stringContaining("the store has lost")]);
    await s.run(2);
    expect(s.events.filter(({ reason }) => reason === "SessionsNotResumed")).toMatchObject([
      { type: "Warning", message: expect.stringMatching(/because the store has lost .*a-0/) },
    ]);
  });
});

describe.each([
  ["under autoStop", AUTO_STOP],
  ["on a user's own driver", USERS_OWN],
])("a quiet session %s", (_where, spec) => {
  test.each([
    ["storage", STORAGE],
    ["store", { store: { secretName: "valkey" } }],
  ])("is parked with %s, and its next call brings it back", async (_name, resume) => {
    const s = await resuming(resume, spec);
    await s.use("a", "set", "view");
    await s.until(() => s.kubelet.jvms.size === 0, 200);
    expect([s.phase("a-0"), s.told("SessionsParked")]).toEqual([
      "Parked",
      [expect.stringMatching(/^Parked from .*a-0/)],
    ]);
    expect(await s.use("a", "read")).toEqual([]);
    await s.run(2);
    expect([s.phase("a-0"), s.told("SessionsMoved").length, s.told("SessionsResumed")]).toEqual(["Active", 1, []]);
  });

  test.each([
    ["its journal is on an emptyDir", {}, "view"],
    ["it is pinned", STORAGE, "pin"],
  ] as const)("keeps its driver when %s", async (_why, resume, deed) => {
    const s = await resuming(resume, spec);
    await s.use("a", deed);
    await s.run(200);
    expect([s.phase("a-0"), marks(s), s.told("PoolShrinking")]).toEqual(["Active", ["stay"], []]);
  });
});

describe("a parked session", () => {
  async function parked(sessions: object = {}) {
    const s = await resuming(STORAGE, { ...AUTO_STOP, sessions });
    await s.use("a", "view");
    await s.until(() => s.phase("a-0") === "Parked", 200);
    return s;
  }

  test("ends after sessions.idleTimeout, and its journal goes", async () => {
    const s = await parked({ idleTimeout: "5m" });
    expect(await s.until(() => s.phase("a-0") !== "Parked", 340)).toBeGreaterThan(295);
    await s.run(1);
    expect([s.phase("a-0"), s.resume.store.journals.size]).toEqual(["Ended Closed", 0]);
  });

  test("ends at sessions.maxLifetime", async () => {
    const s = await parked({ maxLifetime: "4m" });
    await s.until(() => s.phase("a-0") === "Ended MaxLifetime", 200);
  });

  test("ends when resume is turned off", async () => {
    const s = await parked();
    turn(s, false);
    await s.until(() => s.phase("a-0") === "Ended NotResumed", 30);
  });
});

describe("turning resume", () => {
  test("on pins the sessions that are open, and restarts no driver", async () => {
    const s = await resuming({ enabled: false });
    await s.use("a", "view");
    turn(s, true);
    await s.run(30);
    await s.use("b", "view");
    expect([s.notebook("a").record.pinned, s.notebook("b").record.pinned]).toEqual(["NoJournal", undefined]);
    expect([s.told("Restarted"), s.told("SessionsPinned"), await s.use("a", "read")]).toEqual([[], [], []]);
  });

  test("on keeps a session open that it pins before any reading has shown it", async () => {
    const s = await resuming({ enabled: false });
    turn(s, true);
    await s.run(0.5);
    await s.use("a", "view");
    const phases = new Set<string>();
    for (let looks = 0; looks < 100; looks++) await s.run(0.1).then(() => phases.add(s.phase("a-0")));
    expect([[...phases], s.notebook("a").record.pinned]).toEqual([["Active"], "NoJournal"]);
  });

  test("off and on again pins a session that changed meanwhile, though its journal is still there", async () => {
    const s = await resuming({ store: { secretName: "valkey" } });
    await s.use("a", "view");
    const { journalSeries } = s.status;
    turn(s, false);
    await s.run(20);
    await s.use("a", "view");
    turn(s, true);
    await s.run(20);
    expect([undefined, journalSeries]).not.toContain(s.status.journalSeries);
    expect(s.notebook("a").record.pinned).toBe("NoJournal");
    STEPS.crashUnder(s, "a");
    expect(await s.use("a", "read")).toEqual([expect.stringContaining("it has no journal")]);
  });

  test("off keeps a session that has moved", async () => {
    const s = await resuming();
    await s.use("a", "view");
    s.edit(CHANGE);
    await s.event("SessionsMoved");
    turn(s, false);
    await s.run(60);
    expect(await s.use("a", "view", "read")).toEqual([]);
  });
});

test("the series of journals outlasts the loss of status", async () => {
  const s = await resuming();
  await s.use("a", "view");
  const { journalSeries } = s.status;
  s.loseStatus();
  await s.run(20);
  expect([s.status.journalSeries, s.notebook("a").record.pinned]).toEqual([journalSeries, undefined]);
});

describe("what random histories have found", () => {
  test.each([
    ["its store is down", false],
    ["it is pinned", true],
  ])("a write that a crash has cut is not run again, though its session is back and %s", async (_trouble, pins) => {
    const s = await resuming();
    const a = s.notebook("a");
    await s.use("a", "view");
    a.call("write", 10);
    await s.run(1);
    // The reattach is held up, so that the other thread comes first.
    if (pins) STEPS.slowCall(s, 0, 30);
    STEPS.crashUnder(s, "a");
    if (pins) a.callBeside("pin", 1);
    await s.until(() => a.record.moves === 1, 60);
    if (!pins) STEPS.storeFault(s, "isDown", 60);
    await s.use("a");
    expect(a.record.pinned === "Variable").toBe(pins);
    expect(a.failures).toEqual([expect.stringContaining("its outcome is unknown")]);
    expect(await s.use("a", "write")).toEqual([]);
  });

  test("a store that goes back to before a move pins the session at its next change", async () => {
    const s = await resuming();
    await s.use("a", "view");
    STEPS.request(s, false);
    await s.event("SessionsMoved");
    STEPS.loseStoreTail(s, 4);
    expect(await s.use("a", "view")).toEqual([]);
    expect(s.notebook("a").record.pinned).toBe("JournalLost");
  });

  test("a record that is deleted during a move leaves no copy on the new driver", async () => {
    const s = await resuming();
    await s.use("a", "view");
    await s.run(2);
    STEPS.request(s, false);
    await STEPS.untilErrand(s, "replay", 1, 60);
    STEPS.deleteRecordOf(s, "a");
    await s.run(30);
    expect(s.resume.copies.all.map(({ isOpen }) => isOpen)).toEqual([true, false]);
    expect(await s.use("a", "read")).toEqual([]);
  });

  test("a mover that wakes after another has finished leaves no empty session on the old driver", async () => {
    const s = await resuming();
    await s.use("a", "view");
    const old = s.driverOf("a");
    STEPS.request(s, false);
    await STEPS.untilErrand(s, "viewSchemas", 1, 60);
    STEPS.pauseMover(s, 30);
    await s.until(() => !old.isRunning, 120);
    expect(await s.use("a", "read")).toEqual([]);
  });

  test("a copy that another driver still shows does not stand in for a session that was lost", async () => {
    const s = await resuming({}, { pools: [shared({ min: 2, max: 2 })] });
    await s.use("a", "view", "pin");
    await s.run(15);
    const { driver } = s.notebook("a").record;
    const other = s.jvmOf(s.status.instances.find(({ name }: any) => name !== driver).name)!;
    s.resume.copies.open(other, { id: "a-0", user: s.record("a-0").spec.user });
    STEPS.crashUnder(s, "a", "oldest");
    await s.run(30);
    expect(s.phase("a-0")).toBe("Ended DriverLost");
    expect(await s.use("a", "read")).toEqual([expect.stringContaining("DECLARE VARIABLE")]);
  });

  test("a pinned session that is lost before the operator has seen it is still told why", async () => {
    const s = await resuming();
    await s.use("a", "view", "pin");
    STEPS.crashUnder(s, "a");
    await s.until(() => s.phase("a-0") !== "Active", 300);
    expect(s.phase("a-0")).toBe("Ended DriverLost");
    expect(await s.use("a", "read")).toEqual([expect.stringContaining("DECLARE VARIABLE")]);
  });

  test("a session that was built by a replica which missed the crash is not taken for lost again", async () => {
    const s = await resuming();
    s.notebook("a").dial(0);
    await s.use("a", "view");
    STEPS.stallReplica(s, 0, "pods", 100, false);
    STEPS.crashUnder(s, "a");
    await s.use("a", "read");
    await s.run(5);
    s.notebook("a").dial(1);
    expect(await s.use("a", "read")).toEqual([]);
    expect(s.notebook("a").record.moves).toBe(1);
  });

  test("a session whose driver dies before its first call is sent starts anew", async () => {
    const s = await resuming();
    s.notebook("a").call("view");
    await STEPS.untilErrand(s, "create", 1, 5);
    STEPS.pauseMover(s, 20);
    await s.run(12);
    STEPS.crashUnder(s, "a");
    await s.use("a");
    expect([s.notebook("a").failures, s.phase("a-0")]).toEqual([[], "Active"]);
  });

  test("the clone of a pinned session is told of the pin when it loses its driver", async () => {
    const s = await resuming();
    await s.use("a", "pin");
    s.notebook("a").clone("b");
    await s.use("a");
    STEPS.crashUnder(s, "b");
    expect(await s.use("b", "read")).toEqual([expect.stringContaining("DECLARE VARIABLE")]);
  });
});
