import { once } from "node:events";
import { type AddressInfo, createServer, connect as dial } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { NO_COST, withRuns } from "../../src/api/app-history.ts";
import { poolForceRestartAnnotation, poolRestartAnnotation, RESTART_ANNOTATION } from "../../src/api/labels.ts";
import { driverOwnerOf, sessionRecord } from "../../src/api/session.ts";
import { appHistoryData } from "../../src/api/stored-app-history.ts";
import { ui } from "../../src/cli/kubectl/connect.ts";
import { findDriverToken } from "../../src/cli/kubectl/driver-token.ts";
import { startReplayServer } from "../spark/replay.ts";
import { condition, FakeCluster, forbidden, instance, START, server } from "./harness.ts";

const RECORDS = "get sparkconnectsessions.v1alpha1.sparkconnect.dev";
const HOSTILE = "eve\x1b[2J\n";
const POOLS = [
  { name: "notebooks", driverPer: "User", drivers: { max: 2, spare: 1 } },
  { name: "heavy", driverPer: "Session", drivers: { max: 5 } },
];

function member(name: string, pool: string, state: string, user?: string): any {
  const driverPer = POOLS.find((each) => each.name === pool)?.driverPer as any;
  return { name, pool, state, driverPer, owner: user && driverOwnerOf(driverPer, { user, sessionId: `of-${user}` }) };
}

function driverOf({ name, pool }: any, fields: object = {}, suffix = ""): any {
  return instance(`demo-${name}${suffix}`, "Serving", { pool, member: name, routing: "Gateway", ...fields });
}

function record(user: string, pool: string, phase: any, spec: object = {}, since = "2026-03-01T11:58:00Z") {
  const fields = { server: "demo", user, sessionId: `of-${user}`, pool, ...spec };
  return sessionRecord({ namespace: "lab", uid: "1" }, fields, { phase, since });
}

function pooled(members: any[], pools: object[] = POOLS) {
  const counts = [{ name: "notebooks", drivers: 2, spare: 1, sessions: 3, waiting: 2 }];
  const status = { members, instances: members.map((each) => driverOf(each)), pools: counts, sessions: 9 };
  const cluster = new FakeCluster(server({ gateway: { enabled: true }, pools }, status));
  cluster.replies[RECORDS] = { items: [] };
  return cluster;
}

const usual = () =>
  pooled([
    member("ada", "notebooks", "Owned", "ada"),
    member("spare", "notebooks", "Spare"),
    member("etl", "heavy", "Owned", "etl"),
    member("shared", "default", "Shared"),
  ]);

const crowd = (size: number) => pooled(Array.from({ length: size }, (_, n) => member(`m${n}`, "default", "Shared")));

async function replayAll(cluster: FakeCluster) {
  const replay = await startReplayServer("4.1.4", "idle-session");
  onTestFinished(() => replay.close());
  for (const { pod } of cluster.server.status.instances) cluster.ports[`${pod}:4040`] = replay.port;
}

describe("pools", () => {
  test("shows pools, the owner of each driver, and who has waited longest, without reaching a driver", async () => {
    const cluster = usual();
    cluster.replies[RECORDS] = {
      items: [
        record("ada", "notebooks", "Ended"),
        record("etl", "heavy", "Active", { app: "nightly" }),
        record("bob", "notebooks", "Waiting"),
        record(HOSTILE, "notebooks", "Waiting", { app: HOSTILE }, "2026-03-01T11:55:00Z"),
        { metadata: { name: "made-by-hand" }, spec: { server: "demo" } },
      ],
    };
    const { text, notes } = await cluster.run("pools", "demo");
    expect(text.split("\n").map((line) => line.replace(/ {3,}/g, "|"))).toEqual([
      "POOL|DRIVER PER|DRIVERS|MAX|SPARE|SESSIONS|WAITING",
      "default|-|0|1|-|0|0",
      "notebooks|User|2|2|1|3|2",
      "heavy|Session|0|5|0|0|0",
      "",
      "INSTANCE|POOL|STATE|USE|AGE|EXECUTORS|SESSIONS|OWNER",
      "demo-shared|default|Serving|Shared|2h|-|-|-",
      "demo-ada|notebooks|Serving|Owned|2h|-|-|ada",
      "demo-spare|notebooks|Serving|Spare|2h|-|-|-",
      "demo-etl|heavy|Serving|Owned|2h|-|-|etl (app nightly)",
      "",
      "WAITING USER|SESSION|POOL|APP|WAITED",
      "eve\\u001b[2J\\u000a|of-eve\\u001b[2J\\u000a|notebooks|eve\\u001b[2J\\u000a|5m",
      "bob|of-bob|notebooks|-|2m",
    ]);
    expect(notes).toBe("");
    expect(cluster.calls.slice(1)).toEqual([`${RECORDS} --selector=sparkconnect.dev/server=demo --output=json`]);
    expect((await cluster.run("pools", "--pool=notebooks", "-o", "json")).json()).toMatchObject({
      pools: [{ name: "notebooks", max: 2, waiting: 2 }],
      drivers: [{ name: "demo-ada", owner: { user: "ada" } }, { memberState: "Spare" }],
      waiting: [{ user: HOSTILE, waitedMs: 300_000 }, { user: "bob" }],
    });
  });

  test.each([
    [`error: the server doesn't have a resource type "sparkconnectsessions"`, /apply the operator's CRDs/],
    [forbidden("list", "sparkconnectsessions", "sparkconnect.dev"), /resources: \[sparkconnectsessions\]/],
  ])("without the records, it and sessions show the rest and say why", async (refusal, advice) => {
    const cluster = usual();
    cluster.replies[RECORDS] = refusal;
    await replayAll(cluster);
    const said = { error: undefined, notes: expect.stringMatching(advice) };
    expect(await cluster.run("pools")).toMatchObject({ ...said, text: expect.stringMatching(/demo-ada .*<unknown>/) });
    expect(await cluster.run("sessions")).toMatchObject({ ...said, text: expect.stringMatching(/alice +heavy +- /) });
  });

  test("shows a removed pool, and a member whose driver does not start", async () => {
    const cluster = pooled([member("old", "notebooks", "Leaving")], [POOLS[1]!]);
    const failure = { reason: "QuotaExceeded", message: "Raise it.", retryAt: "2026-03-01T12:01:00Z" };
    cluster.server.status.members.push(...["a", "b"].map((name) => ({ ...member(name, "heavy", "Spare"), failure })));
    const { text } = await cluster.run("pools");
    expect(text).toMatch(/^notebooks \(removed\) +User +2 +- /m);
    expect(text).toMatch(/^- +heavy +- +Spare/m);
    expect(text).toMatch(/CAUSE\nheavy .*\(in 1m\) +QuotaExceeded: Raise it.$/);
  });

  test("a server without pools is one pool, and its records are not asked for", async () => {
    const cluster = new FakeCluster(server({}, { sessions: 4 }));
    await replayAll(cluster);
    expect((await cluster.run("pools")).text).toMatch(/^default +- +1 +1 +- +4 +0\n\n.*\ndemo-a +default +Serving/m);
    expect((await cluster.run("where", "--app=a", "--pool=b")).text).toMatch(/default\n.*has no pools/);
    expect((await cluster.run("sessions", "-o", "json")).json().sessions[0]).not.toHaveProperty("pool");
    expect((await cluster.run("status")).text).not.toContain("POOL");
    expect(cluster.calls.join()).not.toMatch(/sparkconnectsessions|configmap/);
  });
});

test.each([["pools"], ["sessions"], ["restart"], ["logs"], ["ui"], ["terminate", "aaaaaaaa"]])(
  "%s names the pools when given an unknown one",
  async (...command) => {
    const cluster = usual();
    const { error } = await cluster.run(...command, "--pool=nope");
    expect(error).toBe("server demo has no pool nope; it has default, notebooks, heavy");
    expect(cluster.calls).toHaveLength(1);
  },
);

describe("reading many drivers", () => {
  test("sessions reads all, a few at a time, and status reads those that matter most", async () => {
    const cluster = crowd(40);
    cluster.server.status.instances[39].state = "Draining";
    cluster.server.status.instances[38].sessions = 1;
    await replayAll(cluster);
    expect((await cluster.run("sessions", "-o", "json")).json().sessions).toHaveLength(40);
    expect(cluster.mostTunnels).toBe(8);
    const status = await cluster.run("status", "-o", "json");
    const read = status.json().instances.flatMap(({ name, heap }: any) => (heap ? name : []));
    expect([read.length, ...read.slice(-2)]).toEqual([16, "demo-m38", "demo-m39"]);
    expect(status.notes).toMatch(/not shown for 24 of 40 drivers/);
    expect(cluster.tunnels.size).toBe(0);
  }, 60_000);

  test("sessions shows pool and app, and reads only the pool that is asked for", async () => {
    const cluster = usual();
    await replayAll(cluster);
    const [{ id }] = (await cluster.run("sessions", "-o", "json")).json().sessions;
    const items = ["bob", "alice"].map((user) =>
      record(user, "heavy", "Active", { sessionId: id, app: `${user}\x1b` }),
    );
    cluster.replies[RECORDS] = { items };
    cluster.calls = [];
    expect((await cluster.run("sessions", "--pool=heavy")).text).toMatch(
      /APP.*\n\S+ +alice +heavy +alice\\u001b +demo-etl/,
    );
    expect(cluster.calls.filter((call) => call.startsWith("port-forward"))).toHaveLength(1);
    expect((await cluster.run("sessions")).notes).toMatch(/Waiting for a driver: 2 sessions/);
    expect((await cluster.run("status")).text).toMatch(/^notebooks +User[\s\S]*^demo-etl +heavy +Serving/m);
  });

  test("a driver that has gone meanwhile is no failure, and many that fail make a short one", async () => {
    const cluster = crowd(30);
    cluster.replies["port-forward"] = 'Error from server (NotFound): pods "x" not found';
    expect((await cluster.run("sessions")).error!.split("\n").slice(10)).toEqual(["20 more that could not be read"]);
    cluster.replies["get sparkconnectservers.v1alpha1.sparkconnect.dev/demo"] = crowd(0).server;
    expect(await cluster.run("sessions")).toMatchObject({ error: undefined, notes: expect.stringMatching(/no open/) });
  });

  test("no driver at all", async () => {
    const cluster = pooled([]);
    for (const command of ["status", "pools", "sessions"]) expect((await cluster.run(command)).error).toBeUndefined();
    for (const command of ["logs", "ui"]) expect((await cluster.run(command)).error).toMatch(/no driver to reach/);
    expect((await cluster.run("terminate", "aaaaaaaa")).error).toMatch(/no open session/);
    expect((await cluster.run("restart", "--wait")).text).toMatch(/no driver left to replace/);
  });

  test("a driver's token is its pool's", async () => {
    const sparkConf = { "spark.connect.authenticate.token": "of-the-pool" };
    const cluster = pooled([member("a", "heavy", "Spare")], [{ ...POOLS[1], sparkConf }]);
    const context: any = cluster.surroundings([], []);
    const found = await findDriverToken(context, cluster.server, cluster.server.status.instances[0]);
    expect(found).toEqual({ token: "of-the-pool" });
  });
});

describe("choosing one driver", () => {
  test("logs takes the default pool's unless told, and says when there are others", async () => {
    const cluster = usual();
    cluster.replies.logs = ["line"];
    const podOf = async (...flags: string[]) => (await cluster.run("logs", "-ojson", ...flags)).json().pod;
    expect([await podOf(), await podOf("--pool=heavy"), await podOf("--instance=demo-spare")]).toEqual(
      ["shared", "etl", "spare"].map((name) => `demo-${name}-pod`),
    );
    expect((await cluster.run("logs", "--pool=notebooks")).notes).toMatch(/instance demo-ada.*--instance: demo-spare/);
    expect((await cluster.run("logs", "--pool=heavy", "--instance=demo-ada")).error).toBe(
      "pool heavy of server demo has no instance demo-ada; it has demo-etl (Serving)",
    );
    expect((await crowd(200).run("ui", "--instance=x")).error).toMatch(/demo-m19 \(Serving\) and 180 more/);
  });

  test("three draining instances are each within reach", async () => {
    const instances = [...["a", "b", "c"].map((name) => instance(name, "Draining")), instance("d", "Serving")];
    const cluster = new FakeCluster(server({}, { instances }));
    cluster.replies.logs = ["line"];
    await replayAll(cluster);
    expect((await cluster.run("logs")).notes).toBe("");
    expect((await cluster.run("logs", "--instance=draining")).notes).toMatch(/instance a\..*: b, c\./);
    expect((await cluster.run("sessions")).text.match(/\(Draining\)/g)).toHaveLength(3);
  });

  test("ui stays with its member when another comes first, and follows that member's restart", async () => {
    const cluster = crowd(1);
    const { instances } = cluster.server.status;
    for (const name of ["m0", "m0-next", "other"]) {
      const listener = createServer((socket) => socket.end(name)).listen(0, "127.0.0.1");
      await once(listener, "listening");
      onTestFinished(() => void listener.close());
      cluster.ports[`demo-${name}-pod:4040`] = (listener.address() as AddressInfo).port;
    }
    const context: any = { ...cluster.surroundings([], []), printRecord: () => {} };
    const forwarder = await ui(context, cluster.server, { port: 0 });
    onTestFinished(forwarder.close);
    const reached = async () => String(await once(dial(forwarder.port, "127.0.0.1"), "data"));
    instances.unshift(driverOf(member("other", "default", "Shared")));
    expect(await reached()).toBe("m0");
    instances[1].state = "Draining";
    instances.push(driverOf(member("m0", "default", "Shared"), {}, "-next"));
    expect(await reached()).toBe("m0-next");
  });
});

describe("restart", () => {
  const replace =
    (name: string, pool?: string, state = "Serving") =>
    ({ status, metadata: { annotations } }: any) => {
      const request = pool
        ? { poolRestartRequest: annotations[poolRestartAnnotation(pool)] }
        : { restartRequest: annotations[RESTART_ANNOTATION] };
      const found = status.members.find((each: any) => each.name === name);
      status.instances = status.instances.filter((each: any) => each.member !== name);
      status.instances.push(driverOf(found, { ...request, state }, "2"));
    };

  test("--pool writes only that pool's annotations, and asks about its sessions alone", async () => {
    const cluster = usual();
    const forced = ["restart", "--pool=notebooks", "--force"];
    expect((await cluster.run(...forced)).error).toMatch(/on pool notebooks of lab\/demo \(at present: 3 sessions\)/);
    const { request } = (await cluster.run(...forced, "--yes", "-ojson")).json();
    expect(cluster.server.metadata.annotations).toEqual({
      [poolRestartAnnotation("notebooks")]: request,
      [poolForceRestartAnnotation("notebooks")]: request,
    });
    await cluster.run("restart", "--pool=notebooks");
    expect(Object.keys(cluster.server.metadata.annotations)).toEqual([poolRestartAnnotation("notebooks")]);
  });

  test("--wait waits for each member of the pool, but not for those that come afterwards", async () => {
    const cluster = usual();
    cluster.steps = [
      replace("ada", "notebooks"),
      replace("spare", "notebooks", "Starting"),
      (found) => {
        found.status.members.push(member("later", "notebooks", "Spare"));
        replace("spare", "notebooks")(found);
      },
    ];
    const { text, notes } = await cluster.run("restart", "--pool=notebooks", "--wait");
    expect(text).toBe("Pool notebooks of server demo has restarted; instances demo-ada2, demo-spare2 serve.");
    expect(cluster.steps).toEqual([]);
    expect(notes).not.toContain("demo-shared");
  });

  test("a session's own driver is awaited only with --force", async () => {
    const cluster = usual();
    cluster.steps = ["ada", "spare", "shared"].map((name) => replace(name));
    const { json, notes } = await cluster.run("restart", "--wait", "-ojson");
    expect(json().instances).toEqual(["demo-ada2", "demo-spare2", "demo-shared2"]);
    expect(notes).toMatch(/only by --force. That leaves 1 driver/);
    const own = cluster.server.status.instances.find(({ member }: any) => member === "etl");
    const leave = (found: any) => {
      found.status.members[2].state = "Leaving";
      own.state = "Draining";
    };
    cluster.steps = [() => {}, leave, () => (own.state = "Stopping")];
    expect((await cluster.run("restart", "--pool=heavy", "--force", "--yes", "--wait")).error).toBeUndefined();
    expect(cluster.steps).toEqual([]);
  });

  test("--wait counts many instances, and notices a withdrawal or a suspension", async () => {
    const cluster = crowd(200);
    cluster.steps = [(found) => (found.metadata.annotations = {})];
    expect(await cluster.run("restart", "--pool=default", "--wait")).toMatchObject({
      notes: expect.stringMatching(/^ +0s {2}200 Serving\. /),
      error: expect.stringContaining(`reset ${poolRestartAnnotation("default")}`),
    });
    cluster.steps = [
      (found) => Object.assign(found, { spec: { ...found.spec, suspend: true }, status: { members: [] } }),
    ];
    expect((await cluster.run("restart", "--wait")).error).toMatch(/is suspended/);
  });

  test.each([
    ["QuotaExceeded", "Pool heavy: No room.", undefined],
    ["QuotaExceeded", "Pool default: No room.", expect.stringContaining("No room")],
    ["InvalidSpec", "Pool heavy: A bad template.", expect.stringContaining("A bad template")],
  ])("--pool default --wait, with the stall %s, %s", async (reason, message, error) => {
    const cluster = usual();
    const stall = (found: any) => found.status.conditions.push(condition("Stalled", reason, message));
    cluster.steps = [stall, replace("shared", "default")];
    expect((await cluster.run("restart", "--pool=default", "--wait")).error).toEqual(error);
  });

  test("a removed pool can only be ended", async () => {
    const cluster = pooled([member("old", "notebooks", "Leaving")], [POOLS[1]!]);
    expect((await cluster.run("restart", "--pool=notebooks")).error).toMatch(/has been removed.*--force/);
    cluster.steps = [(found) => (found.status.instances = [])];
    expect((await cluster.run("restart", "--pool=notebooks", "--force", "-y", "--wait")).text).toMatch(/driver left.$/);
    expect(cluster.steps).toEqual([]);
  });

  test("--pool default restarts a server without pools", async () => {
    const cluster = new FakeCluster(server());
    await cluster.run("restart", "--pool=default");
    expect(Object.keys(cluster.server.metadata.annotations)).toEqual([RESTART_ANNOTATION]);
  });
});

describe("where", () => {
  const run = (id: string, hoursAgo: number, fields: object = {}) => {
    return { id, startedAt: START - hoursAgo * 3_600_000, isShared: true, failed: false, cost: NO_COST, ...fields };
  };

  function published(heavyAllows?: object) {
    const cluster = usual();
    const analysts = { groups: ["analysts", "system:serviceaccounts:lab"] };
    const pools = [
      { name: "default", max: 1 },
      { name: "notebooks", driverPer: "User", max: 2, isFull: true, defaultFor: analysts, allow: analysts },
      { name: "heavy", driverPer: "Session", max: 5, allow: heavyAllows },
    ];
    const routes = { pools, heavyApps: { pool: "heavy", configMap: "demo-apps", taskSeconds: 3600 } };
    const history = withRuns(new Map(), [
      ["big", run("1", 48, { cost: { ...NO_COST, taskSeconds: 7200, shuffleWriteBytes: 2 ** 30 } })],
      ["big", run("2", 24, { isShared: false })],
      ["broken", run("3", 1, { failed: true })],
    ]);
    cluster.replies["get configmap/demo-gateway"] = { data: { "routes.json": JSON.stringify(routes) } };
    cluster.replies["get configmap/demo-apps"] = { data: appHistoryData(history) };
    return cluster;
  }

  test("gives the pool, the reason and the last runs", async () => {
    const { text } = await published().run("where", "demo", "--app", "big");
    expect(text.split("\n").map((line) => line.replace(/ {3,}/g, "|"))).toEqual([
      "Pool:|heavy",
      "Reason:|the app's run of 2026-02-27T12:00:00Z reached 2h, over the 1h of heavyApps.taskTime",
      "Driver:|the session's own",
      "",
      "RUN STARTED|DRIVER|FAILED|HEAVY|TASK TIME|SHUFFLE WRITE|SPILL",
      "2026-02-28T12:00:00Z (1d ago)|own|no|no|0s|0|0",
      "2026-02-27T12:00:00Z (2d ago)|shared|no|yes|2h|1.0Gi|0",
    ]);
  });

  test.each([
    [["--app=new"], "default", /is the default/],
    [["--app=broken"], "heavy", /last run failed/],
    [["--app=big", "--pool=default"], "default", /asked for it/],
    [["--user=ada", "--group=analysts", "--group=x"], "notebooks", /defaultFor/],
    [["--user=system:serviceaccount:lab:etl"], "notebooks", /defaultFor/],
  ])("%j goes to %s", async (flags, pool, reason) => {
    const answer = (await published().run("where", "-ojson", ...flags)).json();
    expect(answer).toMatchObject({ pool, reason: expect.stringMatching(reason), full: pool === "notebooks" });
  });

  test("--user is the session's, and does not reach kubectl", async () => {
    const { flags, json } = await published().run("where", "--user", HOSTILE, "-nlab", "-ojson");
    expect([flags, json().user]).toEqual([["--namespace=lab"], HOSTILE]);
    expect((await published().run("pools", "--user=admin")).flags).toEqual(["--user=admin"]);
  });

  test("says when a heavy app stays out of its pool, and when the gateway would refuse", async () => {
    const cluster = published({ users: ["etl"] });
    expect((await cluster.run("where", "--app=big")).text).toMatch(/^Pool: +default$[\s\S]*^Heavy, but sent here: /m);
    expect((await cluster.run("where", "--user=etl", "--pool=notebooks")).error).toMatch(
      /refuse.*from: default, heavy/,
    );
  });

  test("no history is an answer, but one that may not be read is not, and neither are missing routes", async () => {
    const cluster = published();
    const absent = 'Error from server (NotFound): configmaps "x" not found';
    cluster.replies["get configmap/demo-apps"] = absent;
    expect((await cluster.run("where", "--app=big")).notes).toMatch(/No run of this app/);
    cluster.replies["get configmap/demo-apps"] = forbidden("get", "configmaps");
    expect((await cluster.run("where", "--app=big")).error).toMatch(/resources: \[configmaps\]/);
    cluster.replies["get configmap/demo-gateway"] = absent;
    expect((await cluster.run("where", "--app=big")).error).toMatch(/not yet given the gateway/);
    cluster.replies["get configmap/demo-gateway"] = { data: { "routes.json": "{" } };
    expect((await cluster.run("where", "--app=big")).error).toMatch(/is not JSON/);
  });
});
