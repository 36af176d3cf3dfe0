import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { formatBytes } from "../../src/api/units.ts";
import { clipped, harmlessJson, table } from "../../src/cli/kubectl/format.ts";
import { sessionRows } from "../../src/cli/kubectl/session-rows.ts";
import { describePlan } from "../../src/spark/statements.ts";
import { readUsage } from "../../src/spark/usage.ts";
import { startReplayServer } from "../spark/replay.ts";
import { ODD_USER, type Scenario, VERSIONS, type Version } from "../spark/scenarios.ts";
import { condition, FakeCluster, forbidden, instance, server } from "./harness.ts";

async function driver(cluster: FakeCluster, name: string, scenario: Scenario, version: Version = "4.1.4") {
  const replay = await startReplayServer(version, scenario);
  onTestFinished(() => replay.close());
  cluster.ports[`${name}-pod:4040`] = replay.port;
}

const twoInstances = (status = {}, spec = {}) =>
  server(spec, { instances: [instance("demo-a", "Draining"), instance("demo-b", "Serving")], ...status });

describe("status", () => {
  const blockedBy = { sessions: 1, requests: 1, jobs: 1, streams: 0, unknown: false };
  const restart = { next: "2026-03-02T03:00:00Z", pendingReason: "MaxAge", pendingSince: "2026-03-01T11:00:00Z" };

  test("shows both instances with their heap, the next restart and who blocks it", async () => {
    const cluster = new FakeCluster(twoInstances({ restart: { ...restart, blockedBy } }));
    await driver(cluster, "demo-a", "running-query");
    await driver(cluster, "demo-b", "fresh");
    const { text, notes } = await cluster.run("status");
    expect(text).toMatch(/^Next restart: +2026-03-02T03:00:00Z \(in 15h\)$/m);
    expect(text).toMatch(/^Blocked by: +1 open session, 1 running request, 1 running job$/m);
    expect(text).toMatch(/^demo-a +Draining +4.1.4 +2h +\d+Mi\/1.0Gi .*\ndemo-b +Serving +4.1.4 +2h +\d+Mi\/1.0Gi/m);
    expect(text.split("\n").find((line) => line.startsWith(ODD_USER))).toMatch(/demo-a +1 request, 1 job$/);
    expect(notes).toBe("");
    expect(cluster.tunnels.size).toBe(0);
  });

  test("leaves out a session that has been quiet for ignoreSessionsIdleFor", async () => {
    const holders = async (ignoreSessionsIdleFor: string) => {
      const cluster = new FakeCluster(server({ restart: { ignoreSessionsIdleFor } }));
      await driver(cluster, "demo-a", "idle-session", "4.3.0");
      return (await cluster.run("status", "-o", "json")).json().instances[0].heldBy.map((row: any) => row.user);
    };
    expect([await holders("1h"), await holders("1s")]).toEqual([["alice"], []]);
  });

  test("still shows the resource to a user who may not reach the driver", async () => {
    const cluster = new FakeCluster(server({}, { conditions: [condition("Degraded", "WorkStalled", "\x1b]0;x\x07")] }));
    cluster.replies["port-forward"] = forbidden("create", "pods/portforward");
    const { text, notes, error } = await cluster.run("status");
    expect(error).toBeUndefined();
    expect(text).toMatch(/demo-a +Serving/);
    expect(text).toContain("\\u001b]0;x\\u0007");
    expect(notes).toMatch(/resources: \[pods\/portforward\]/);
  });
});

describe("sessions", () => {
  test.each(VERSIONS)("shows running work and its statement on %s", async (version) => {
    const cluster = new FakeCluster(server());
    await driver(cluster, "demo-a", "running-query", version);
    const { sessions } = (await cluster.run("sessions", "-o", "json")).json();
    const statement = expect.stringMatching(/^select 'write_stream_operation_start \{', .* from range\(0, 1, 1, 1\)$/);
    expect(sessions.find((row: any) => row.user === ODD_USER)).toMatchObject({
      idleMs: 0,
      running: { requests: 1, jobs: 1, streams: 0, statements: [statement] },
    });
  });

  test("a driver that cannot be read is an error, and never an empty list", async () => {
    const cluster = new FakeCluster(twoInstances());
    cluster.replies["port-forward"] = "error: unable to forward port because pod is not running";
    expect(await cluster.run("sessions", "-o", "json")).toMatchObject({ text: "", error: expect.any(String) });
    await driver(cluster, "demo-a", "idle-session");
    const { text, error } = await cluster.run("sessions");
    expect(text).toMatch(/alice +demo-a \(Draining\)/);
    expect(error).toMatch(/^instance demo-b: .*not running$/);
  });

  test("a plan with no SQL is shown by its steps, and SQL in its own letters", () => {
    const plan = "common {\n  plan_id: 2\n}\naggregate {\n  input {\n    common {\n    }\n    range {\n      end: 3\n";
    expect(describePlan(`${plan}    }\n  }\n  aggregate_expressions {\n    literal {\n`)).toBe("aggregate < range");
    expect(describePlan('sql {\n  query: "select \\"zo\\303\\253\\",\\n 1\\\\n')).toBe('select "zoë", 1\\n');
  });
});

describe.each(["3.5.7", "4.3.0"])("usage on %s", (version) => {
  const captured = JSON.parse(gunzipSync(readFileSync(new URL(`fixtures/${version}.json.gz`, import.meta.url))) as any);
  const usageOf = (pages: any) =>
    readUsage(async (path) => ({ status: 200, body: JSON.stringify(pages[path.slice(1)]) }), "");
  const sessions = Object.entries({ heavy: "a", light: "b", streamer: "c", newcomer: "d" }).map(([user, digit]) => ({
    id: `${digit.repeat(8)}-0000-4000-8000-000000000000`,
    user,
    open: true,
    requestCount: 1,
    quietMs: 9000,
  }));
  const activity = { sessions, requests: [], jobs: [], streams: [{ id: captured.runId, name: "feed" }] };

  test("goes to the session that caused it, and adds up to Spark's own totals", async () => {
    const rows = sessionRows("a", activity, await usageOf(captured));
    const [heavy, light, streamer, newcomer] = rows;
    const [{ totalShuffleRead, totalShuffleWrite }] = captured.executors;
    expect(heavy!.usage).toMatchObject({ shuffleReadBytes: totalShuffleRead, shuffleWriteBytes: totalShuffleWrite });
    expect(heavy!.usage!.spillBytes).toBeGreaterThan(0);
    expect(light!.usage).toMatchObject({ shuffleReadBytes: 0, spillBytes: 0, complete: true });
    expect(newcomer!.usage!.taskTimeMs).toBe(0);
    expect(rows.reduce((sum, row) => sum + row.usage!.taskTimeMs, 0)).toBe(
      captured.stages.reduce((sum: number, stage: any) => sum + stage.executorRunTime, 0),
    );
    expect(streamer).toMatchObject({ idleMs: 0, running: { streams: 1, statements: ["stream feed"] } });
    expect(light).toMatchObject({ idleMs: 9000, running: { streams: 0 } });
  });

  test("reaches a user whose id has lost its control characters on Spark's page", async () => {
    const odd = JSON.parse(JSON.stringify(captured).replaceAll("_User_heavy_", "_User_hea\\u001bvy_"));
    const [heavy] = sessionRows("a", activity, await usageOf(odd));
    expect(heavy!.user).toBe("hea\x1bvy");
    expect(heavy!.usage!.spillBytes).toBeGreaterThan(0);
  });

  test("is marked once Spark has dropped a job or a stage", async () => {
    expect((await usageOf({ ...captured, jobs: captured.jobs.slice(0, -1) })).complete).toBe(false);
    expect((await usageOf({ ...captured, stages: captured.stages.slice(1) })).complete).toBe(false);
  });
});

describe("terminate", () => {
  async function withSession(status: object, version: Version = "4.1.4") {
    const cluster = new FakeCluster(server({}, status));
    await driver(cluster, "demo-a", "idle-session", version);
    return { cluster, id: (await cluster.run("sessions", "-o", "json")).json().sessions[0].id as string };
  }

  test("ends nothing unless exactly one session is sure to be meant", async () => {
    const { cluster, id } = await withSession(twoInstances().status);
    expect((await cluster.run("terminate", id.slice(0, 8))).error).toMatch(/^instance demo-b/);
    await driver(cluster, "demo-b", "idle-session");
    expect((await cluster.run("terminate", id)).error).toMatch(/fits several sessions/);
    expect((await cluster.run("terminate", "demo", id, "--owner=bob")).error).toMatch(/no open session .* of bob/);
    expect(cluster.calls.join()).not.toContain(":15002");
  });

  test("says that Spark 3.5 cannot", async () => {
    const instances = [instance("demo-a", "Serving", { sparkVersion: "3.5.7" })];
    const { cluster, id } = await withSession({ instances }, "3.5.7");
    expect((await cluster.run("terminate", id)).error).toMatch(/Spark 3.5 cannot end a session/);
  });
});

describe("logs", () => {
  test("picks an instance by name or state, and keeps tabs but no other control", async () => {
    const cluster = new FakeCluster(twoInstances());
    cluster.replies["logs pod/demo-a-pod"] = ["\tat \x1b[31mold\r"];
    cluster.replies["logs pod/demo-b-pod"] = ["new"];
    expect((await cluster.run("logs", "--instance=draining")).text).toBe("\tat \\u001b[31mold");
    expect((await cluster.run("logs", "-o", "json", "-fp", "--tail=5", "--since=1m")).json().line).toBe("new");
    expect(cluster.calls.at(-1)).toMatch(/kubernetes-driver --follow --previous --tail=5 --since=60000ms$/);
    expect((await cluster.run("logs", "--instance=starting")).error).toMatch(/it has demo-a \(Draining\), demo-b/);
  });

  test("names each of several pods, and goes on after one that fails", async () => {
    const cluster = new FakeCluster(server());
    cluster.replies["get pods"] = { items: ["e1", "e2"].map((name) => ({ metadata: { name } })) };
    cluster.replies["logs pod/e1"] = 'Error from server (NotFound): pods "e1" not found';
    cluster.replies["logs pod/e2"] = ["hello"];
    const { text, error } = await cluster.run("logs", "--component=executor");
    expect([text, error]).toEqual(["[e2] hello", expect.stringContaining("log of pod e1")]);
    expect(cluster.calls[1]).toContain("component=executor,sparkconnect.dev/instance=demo-a");
  });
});

test("any text stays on its line, and JSON still carries it exactly", () => {
  const unit = fc.oneof(fc.constantFrom(..."\x1b\x07\r\n\x7f\x9b\u202e\u2066\u2028"), fc.string({ unit: "binary" }));
  const property = fc.property(fc.string({ unit }), (text) => {
    const shown = [...table([[text, text]]), clipped(text, 20), harmlessJson({ text })];
    expect(shown.join("")).not.toMatch(/[\p{Cc}\p{Bidi_Control}\u2028]/u);
    expect([...clipped(text, 20)].length).toBeLessThanOrEqual(20);
    expect(JSON.parse(harmlessJson({ text }, 2))).toEqual({ text });
  });
  fc.assert(property, { seed: 1 });
});

test("sizes are binary", () => {
  expect([0, 1023, 1536, 200 * 2 ** 20, 2 ** 30].map(formatBytes)).toEqual(["0", "1023", "1.5Ki", "200Mi", "1.0Gi"]);
});
