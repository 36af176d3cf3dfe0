import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { UnsecuredJWT } from "jose";
import { describe, expect, it } from "vitest";
import { NO_COST, withRuns } from "../../src/api/app-history.ts";
import type { Routes } from "../../src/api/gateway-contract.ts";
import { driverOwnerOf, RENEW_RECORD_EVERY_MS } from "../../src/api/session.ts";
import { appHistoryData } from "../../src/api/stored-app-history.ts";
import { MAX_HELD_CALLS } from "../../src/gateway/placement/held-calls.ts";
import { FULL_POOL_PATIENCE_MS, START_PATIENCE_MS } from "../../src/gateway/placement/obstacle.ts";
import { parseRoutes } from "../../src/gateway/placement/parse-routes.ts";
import { RECORD_BURST, RECORDS_PER_SECOND } from "../../src/gateway/placement/record-rate.ts";
import { MAX_IDLE_ENTRIES, SessionTable } from "../../src/gateway/placement/session-table.ts";
import { FakeClock, temporaryFiles, until } from "./harness.ts";
import { route, SHARED, sharedPool } from "./mock-records.ts";
import { request } from "./wire.ts";

const ID = randomUUID();
const OWN = { pool: "own" };
const ETL = {
  pools: [...SHARED.pools, { name: "etl", max: 1 }],
  drivers: [route("a"), route("b", "open", { pool: "etl" })],
};

/** The pool `own` has `b`, which is a spare unless it has an owner. */
function withOwnPool(driverPer: "User" | "Session", user?: string, isFull?: boolean): Routes {
  const owner = user && driverOwnerOf(driverPer, { user, sessionId: ID });
  return {
    pools: [...SHARED.pools, { name: "own", driverPer, max: 1, isFull }],
    drivers: [route("a"), route("b", owner ? "open" : "cordoned", { ...OWN, owner })],
  };
}

/** Each token names a ServiceAccount, whose namespace is its group. */
function signedIn(settings = {}) {
  const allow = { users: [], groups: ["lab", "etl"] };
  const auth = {
    serviceAccounts: { audiences: ["scs"] },
    allow,
    tokenKeyFile: join(temporaryFiles({ key: "k" }), "key"),
  };
  const reviewToken = async ({ token }: { token: string }) => {
    const username = UnsecuredJWT.decode(token).payload.sub!;
    return { authenticated: true, audiences: ["scs"], user: { username, groups: [username.split(":")[2]!] } };
  };
  return { settings: { auth, ...settings }, world: { reviewToken } };
}
const as = (group: string, more = {}) => ({
  authorization: `Bearer ${new UnsecuredJWT({ sub: `system:serviceaccount:${group}:robot` }).encode()}`,
  ...more,
});

describe("a shared pool", () => {
  it("spreads sessions that arrive at once, counting those of other replicas", async () => {
    const { one, two, a, b } = await sharedPool();
    await one.config(ID);
    await Promise.all(Array.from({ length: 9 }, () => two.config(randomUUID())));
    expect([a.sessions.size, b.sessions.size]).toEqual([5, 5]);
  });

  it("uses a reserve driver only while none is open, and never one that is cordoned or not ready", async () => {
    const { server, one, a, b } = await sharedPool({ drivers: [route("a", "reserve"), route("b")] });
    expect([(await one.config(randomUUID())).from, (await one.config(randomUUID())).from]).toEqual(["b", "b"]);
    server.changeRoutes({ drivers: [route("a", "reserve"), route("b", "cordoned")] });
    one.setDrivers([a, b], false);
    const call = one.config(ID);
    await server.untilPhase(ID, "Waiting");
    one.setDrivers([a, b]);
    expect((await call).from).toBe("a");
  });

  it("is woken by a Waiting record, which is renewed, and abandoned when its last call gives up", async () => {
    const { server, one } = await sharedPool({ drivers: [] });
    const calls = [one.open("Config"), one.open("Config")];
    for (const { stream } of calls) stream.end(request(ID));
    await one.untilHeld(2);
    const { renewal } = server.record(ID).status;
    one.clock.advance(RENEW_RECORD_EVERY_MS);
    await until(() => server.record(ID).status.renewal !== renewal);
    calls[0]!.cancel();
    await one.untilHeld(1);
    expect([server.record(ID).status.phase, one.wakes()]).toEqual(["Waiting", 0]);
    calls[1]!.cancel();
    await server.untilPhase(ID, "Ended");
    expect(one.requests).toEqual(["create record", "mergePatch record", "mergePatch record"]);
  });

  it("refuses at once when suspended, and after ten minutes when no driver starts", async () => {
    const { server, one } = await sharedPool({ drivers: [], idle: "suspended" });
    expect([(await one.config(ID)).message, server.records.size]).toEqual([expect.stringContaining("spec.suspend"), 0]);
    server.changeRoutes({ idle: "starting" });
    const { code, message } = await one.runClock(START_PATIENCE_MS / 4, one.config(ID));
    expect([code, message]).toEqual([9, expect.stringContaining("pool default had no driver")]);
  });
});

describe("a pool with a driver for each", () => {
  it.each(["User", "Session"] as const)("%s holds the call until the operator gives it a spare", async (driverPer) => {
    const { server, one, two, b } = await sharedPool(withOwnPool(driverPer));
    const first = one.config(ID, "ann", OWN);
    await server.untilPhase(ID, "Waiting");
    const withoutPool = two.config(ID);
    await two.untilHeld(1);
    expect([server.record(ID).spec.pool, b.calls]).toEqual(["own", []]);
    server.changeRoutes(withOwnPool(driverPer, "ann"));
    expect([(await first).from, (await withoutPool).from]).toEqual(["b", "b"]);
  });

  it("user gives the driver to that user's next session, and to nobody else", async () => {
    const { server, one } = await sharedPool(withOwnPool("User", "ann"));
    expect((await one.config(randomUUID(), "ann", OWN)).from).toBe("b");
    void one.config(ID, "bob", OWN);
    await server.untilPhase(ID, "Waiting", "bob");
    expect(server.holders(ID)).toEqual([]);
  });

  it("refuses with its name and limit when it stays full", async () => {
    const { server, one } = await sharedPool(withOwnPool("User", "bob", true));
    const call = one.config(ID, "ann", OWN);
    await server.untilPhase(ID, "Waiting");
    const { code, message } = await one.runClock(FULL_POOL_PATIENCE_MS / 4, call);
    expect([code, message]).toEqual([8, expect.stringContaining("pool own is full: drivers.max is 1")]);
    await server.untilPhase(ID, "Ended");
  });

  it("leaves places for the callers of other pools, and writes no record for a call that gets none", async () => {
    const routes = withOwnPool("User", "bob", true);
    const { server, one } = await sharedPool({ ...routes, drivers: routes.drivers!.slice(1) });
    for (let count = 0; count < MAX_HELD_CALLS / 2; count++) void one.config(randomUUID(), "ann", OWN);
    await one.untilHeld(MAX_HELD_CALLS / 2);
    expect(await one.config(ID, "ann", OWN)).toMatchObject({ code: 14, message: expect.stringContaining("pool own") });
    expect(server.record(ID)).toBeUndefined();
    const call = one.config(ID);
    await server.untilPhase(ID, "Waiting");
    server.changeRoutes(routes);
    expect((await call).from).toBe("a");
  });
});

describe("the choice of a pool", () => {
  it("is made by the first call alone", async () => {
    const { server, one, two } = await sharedPool(ETL);
    expect((await one.config(ID, "ann", { pool: "etl" })).from).toBe("b");
    expect((await two.config(ID, "ann", { pool: "none", app: "" })).from).toBe("b");
    expect(server.record(ID).spec).toMatchObject({ pool: "etl", poolReason: "the client asked for it" });
  });

  it("goes by the token's groups, and names only the pools that the user may use", async () => {
    const etl = { name: "etl", max: 1, defaultFor: { groups: ["etl"] }, allow: { groups: ["etl"] } };
    const { server, one } = await sharedPool({ ...ETL, pools: [...SHARED.pools, etl] }, signedIn());
    const { code, message } = await one.config(ID, "", as("lab", { pool: "etl" }));
    expect([code, message, server.records.size]).toEqual([
      7,
      expect.stringMatching(/no pool "etl".*from: default$/),
      0,
    ]);
    expect((await one.config(randomUUID(), "", as("etl"))).from).toBe("b");
    expect((await one.config(randomUUID(), "", as("lab"))).from).toBe("a");
  });

  it("knows of a pool that the watch has not brought yet", async () => {
    const { server, one } = await sharedPool();
    const call = one.config(ID, "ann", { pool: "etl" });
    const resume = await one.stopAt("get routes");
    one.lag();
    server.changeRoutes(ETL);
    resume();
    await server.untilPhase(ID, "Active");
    one.catchUp();
    expect((await call).from).toBe("b");
  });

  it("sends a heavy app to its pool, unless the client names another", async () => {
    const heavyApps = { pool: "own", configMap: "demo-apps", taskSeconds: 60 };
    const { server, one } = await sharedPool({ ...withOwnPool("Session", "ann"), heavyApps });
    const run = { id: "1", startedAt: 0, isShared: true, failed: false, cost: { ...NO_COST, taskSeconds: 61 } };
    one.gateway.placement.setAppHistory(appHistoryData(withRuns(new Map(), [["big", run]])));
    expect((await one.config(ID, "ann", { app: "big" })).from).toBe("b");
    expect(server.record(ID).spec).toMatchObject({ app: "big", poolReason: expect.stringContaining("taskTime") });
    expect((await one.config(randomUUID(), "ann", { app: "small" })).from).toBe("a");
    expect((await one.config(randomUUID(), "ann", { app: "big", pool: "default" })).from).toBe("a");
  });

  it.each([
    [{ pool: "" }, "the pool's name is empty"],
    [{ pool: "p".repeat(31) }, "has 31 characters; give ;pool= a name of 1 to 30"],
    [{ pool: "a\u009bb" }, "not plain ASCII"],
    [{ app: "a".repeat(101) }, "has 101 characters; give ;app= a name of 1 to 100"],
    [{ app: "a\tb" }, "control character"],
  ])("refuses %j", async (headers, problem) => {
    const { server, one } = await sharedPool();
    const { code, message } = await one.config(ID, "ann", headers);
    expect([code, message, server.records.size]).toEqual([3, expect.stringContaining(problem), 0]);
  });
});

describe("limits", () => {
  it("admit exactly as many as arrive at once on one replica, and hold for the next", async () => {
    const { server, one, two } = await sharedPool({}, { settings: { maxSessions: 3 } });
    const outcomes = await Promise.all(Array.from({ length: 8 }, () => one.config(randomUUID())));
    expect(outcomes.map(({ code }) => code).sort()).toEqual([0, 0, 0, 8, 8, 8, 8, 8]);
    expect([(await two.config(ID)).message, server.records.size]).toEqual([
      expect.stringContaining("maxSessions is 3"),
      3,
    ]);
  });

  it("count sessions that wait, and clones, and free a place with its release", async () => {
    const { server, one } = await sharedPool(withOwnPool("User"), { settings: { maxSessionsPerUser: 3 } });
    server.putRecord(randomUUID(), { phase: "Waiting" }, OWN);
    server.putRecord(randomUUID(), { phase: "Ended", reason: "Closed" });
    await one.config(ID);
    const clone = () => one.send("CloneSession", request(ID));
    expect([(await clone()).code, (await clone()).code, (await one.config(randomUUID())).code]).toEqual([0, 8, 8]);
    const released = one.send("ReleaseSession", request(ID));
    await Promise.all([one.stopAt("mergePatch record"), released]);
    expect((await one.config(randomUUID())).code).toBe(0);
  });

  it("never refuse a session that exists, though its record has not arrived", async () => {
    const { server, one, two } = await sharedPool({}, { settings: { maxSessions: 1 } });
    two.lag();
    await one.config(ID);
    server.putRecord(ID, { phase: "Waiting" }, { user: "bob" });
    two.gateway.placement.putRecord(server.record(ID, "bob"));
    expect((await two.config(ID)).from).toBe("a");
  });

  it("keep a user from another's session id", async () => {
    const { one, two } = await sharedPool({}, signedIn());
    await one.config(ID, "", as("lab"));
    expect((await two.config(ID, "", as("etl"))).message).toContain("another user's session has this id");
  });

  it("let one address make records only so fast, under any names", async () => {
    const { server, one } = await sharedPool();
    for (let made = 0; made < RECORD_BURST; made += 50) {
      await Promise.all(Array.from({ length: 50 }, () => one.config(randomUUID(), randomUUID())));
    }
    expect(await one.config(ID)).toMatchObject({ code: 14, message: expect.stringContaining("then 5 a second") });
    expect(server.records.size).toBe(RECORD_BURST);
    one.clock.advance(1000 / RECORDS_PER_SECOND);
    expect([(await one.config(ID)).code, (await one.config(randomUUID())).code]).toEqual([0, 14]);
  });
});

it("forgets the sessions used longest ago, but none that has a record or a call", async () => {
  const { server } = await sharedPool();
  const table = new SessionTable(new FakeClock());
  server.putRecord(ID, { phase: "Waiting" });
  table.putWatched(server.record(ID));
  table.enter({ id: "called", user: "" });
  for (let id = 0; id < MAX_IDLE_ENTRIES + 2; id++) table.show({ id: String(id), user: "" }, { instance: "a" } as any);
  const ids = Array.from(table.entries(), ({ session }) => session.id);
  expect([ids.length, ...ids.slice(0, 3)]).toEqual([MAX_IDLE_ENTRIES + 2, ID, "called", "2"]);
});

it.each([
  [{ alsoDraining: "a" }, "alsoDraining is not a list"],
  [{ records: { server: "demo" } }, "records.uid is not a string"],
  [{ ...SHARED, pools: [{ name: "a", max: 1, allow: { users: [7] } }] }, "pools[0].allow.users[0] is not a string"],
  [{ ...SHARED, drivers: [null] }, "drivers[0] is not an object"],
  [{ pools: [] }, "it has pools and no drivers"],
  [{ heavyApps: { pool: "a", configMap: "b", spillBytes: "1Gi" } }, "heavyApps.spillBytes is not a number"],
  [[], "it is not an object"],
])("does not take the routes %j", (routes, problem) => {
  expect(() => parseRoutes(JSON.stringify(routes))).toThrow(problem);
});
