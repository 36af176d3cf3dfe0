import { randomUUID } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { createServer, get as httpGet, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { UnsecuredJWT } from "jose";
import { expect, it, onTestFinished } from "vitest";
import { NO_COST, withRuns } from "../../src/api/app-history.ts";
import { appHistoryData } from "../../src/api/stored-app-history.ts";
import { KEEP_ACCEPTING_MS, runGateway } from "../../src/gateway/main.ts";
import { recordingLog } from "../kube/mock-api.ts";
import { startReplayServer } from "../spark/replay.ts";
import { connectTo, FakeClock, mockDriver, until } from "./harness.ts";
import { driverPod, startMockCluster } from "./mock-cluster.ts";
import { RECORDS, route, SHARED } from "./mock-records.ts";
import { frame, openCall, request } from "./wire.ts";

async function startPod(
  settings = (_directory: string): object => ({}),
  driverUiPort = 0,
  routes: object = { idle: "asleep" },
  forbidden = "",
) {
  const cluster = await startMockCluster();
  const driver = await mockDriver("a");
  const { log, lines } = recordingLog();
  const [clock, signals] = [new FakeClock(), new EventEmitter()];
  const ports = { grpcPort: 0, adminPort: 0, uiPort: 0, driverGrpcPort: driver.port, driverUiPort };
  const layout = { serviceAccountDirectory: cluster.directory, clock, signals, ...ports };
  cluster.putRoutes(routes);
  cluster.forbidden.add(forbidden);
  const stopped = runGateway(cluster.env(settings(cluster.directory)), log, layout);
  onTestFinished(async () => {
    signals.emit("SIGTERM");
    await until(() => signals.listenerCount("SIGTERM") === 0 || clock.advance(60_000));
    cluster.close();
  });
  const { port, adminPort, uiPort } = await until(() => lines.find((line) => line.adminPort));
  function call(headers = {}) {
    const connection = connectTo(port);
    const { stream, outcome } = openCall(connection, "Config", headers);
    stream.end(request(randomUUID()));
    return Object.assign(outcome, { connection });
  }
  const get = (path: string) => fetch(`http://127.0.0.1:${adminPort}${path}`);
  return { cluster, lines, clock, signals, stopped, call, get, port, uiPort };
}

it("follows the cluster with only the rights of its Role, and stops in order", async () => {
  const { cluster, lines, clock, signals, stopped, call, get, port } = await startPod();
  const first = call();
  const wake = await until(() => cluster.requests.find(({ method }) => method === "PATCH")!);
  expect(wake.url.pathname).toBe("/api/v1/namespaces/lab/configmaps/demo-wake");
  expect(wake).toMatchObject({
    authorization: "Bearer pod-token",
    body: { data: { requestedAt: expect.any(String) } },
  });
  cluster.putRoutes({ serving: "a", fromNewerOperator: 1 });
  cluster.putPod(driverPod("a", "127.0.0.1"));
  expect((await first).from).toBe("a");
  for (const { url } of cluster.requests.filter(({ url }) => url.pathname.endsWith("/configmaps"))) {
    expect(url.searchParams.get("fieldSelector")).toBe("metadata.name=demo-routes");
  }

  expect(cluster.requests.filter(({ url }) => url.pathname.includes("sparkconnectsessions"))).toEqual([]);

  cluster.putRoutes('{"serving": 7}');
  await until(() => lines.some(({ problem }) => problem === "serving is not a string"));
  expect(await (await get("/routes")).json()).toEqual({ routes: { serving: "a", fromNewerOperator: 1 } });
  expect(await (await get("/metrics")).text()).toContain("sparkconnect_gateway_sessions_admitted_total 1");
  expect((await get("/readyz")).status).toBe(200);

  signals.emit("SIGTERM");
  expect([(await get("/readyz")).status, (await get("/healthz")).status]).toEqual([503, 200]);
  const probe = openCall(connectTo(port), "", { ":path": "/grpc.health.v1.Health/Check" });
  probe.stream.end(frame());
  expect((await probe.outcome).body).toEqual(frame(Buffer.from([8, 2])));
  expect((await call()).code).toBe(0);
  clock.advance(KEEP_ACCEPTING_MS);
  await Promise.all([once(first.connection, "goaway"), stopped]);
});

it("watches records and the history of apps once the routes name them", async () => {
  const { cluster, lines, call, get } = await startPod();
  const run = { id: "1", startedAt: 0, isShared: true, failed: true, cost: NO_COST };
  cluster.put("configmaps", {
    metadata: { name: "demo-apps" },
    data: appHistoryData(withRuns(new Map(), [["big", run]])),
  });
  cluster.putPod(driverPod("a", "127.0.0.1"));
  const pools = [...SHARED.pools, { name: "heavy", driverPer: "Session", max: 1 }];
  cluster.putRoutes({
    records: RECORDS,
    pools,
    drivers: [route("a")],
    heavyApps: { pool: "heavy", configMap: "demo-apps" },
  });
  const watched = () => cluster.requests.map(({ url }) => url.searchParams).filter((query) => query.has("watch"));
  await until(() => watched().length === 4);
  expect(watched().map((query) => query.get("labelSelector"))).toContain("sparkconnect.dev/server=demo");
  expect([(await call()).from, lines.find(({ audit }) => audit).pool]).toEqual(["a", "default"]);
  expect(await (await get("/metrics")).text()).toContain('record_writes_total{result="written"} 1');
  void call({ app: "big" });
  const { body } = await until(() => cluster.requests.find((each) => each.body?.spec?.app)!);
  expect(body).toMatchObject({ spec: { pool: "heavy" }, status: { phase: "Waiting" } });
});

it("serves without pools though it may neither watch nor write records", async () => {
  const { cluster, call } = await startPod(undefined, 0, { serving: "a", records: RECORDS }, "sparkconnectsessions");
  cluster.putPod(driverPod("a", "127.0.0.1"));
  expect((await call()).from).toBe("a");
});

it("counts sessions from a page that Spark served", async () => {
  const ui = await startReplayServer("4.1.4", "idle-session");
  onTestFinished(() => ui.close());
  const { cluster, call } = await startPod(() => ({ maxSessions: 1 }), ui.port);
  cluster.putPod(driverPod("a", "127.0.0.1"));
  cluster.putRoutes({ serving: "a" });
  expect((await call()).message).toContain("gateway.maxSessions is 1");
});

it("passes the serving driver's UI through, and wakes nothing for it", async () => {
  const ui = createServer((request, response) => response.end(`page ${request.url}`));
  await once(ui.listen(0, "127.0.0.1"), "listening");
  const { cluster, uiPort } = await startPod(undefined, (ui.address() as AddressInfo).port);
  const page = async () => {
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      httpGet(`http://127.0.0.1:${uiPort}/jobs/`, { agent: false }, resolve).on("error", reject),
    );
    return `${response.statusCode} ${await text(response)}`;
  };
  expect(await page()).toMatch(/^503 .*no driver is serving/);
  cluster.putPod(driverPod("a", "127.0.0.1"));
  cluster.putRoutes({ serving: "a" });
  await expect.poll(page, { timeout: 20_000 }).toBe("200 page /jobs/");
  await once(ui.close(), "close");
  expect(await page()).toMatch(/^503 /);
  expect(cluster.requests.filter(({ method }) => method === "PATCH")).toEqual([]);
});

it("names the missing binding when it may not review tokens, and keeps the UI closed", async () => {
  const auth = { serviceAccounts: { audiences: ["scs"] }, allow: { users: [], groups: [] } };
  const { cluster, call, uiPort } = await startPod((path) => ({
    auth: { ...auth, tokenKeyFile: join(path, "token") },
  }));
  expect(uiPort).toBeUndefined();
  const token = new UnsecuredJWT({ sub: "system:serviceaccount:lab:robot" }).encode();
  expect((await call({ authorization: `Bearer ${token}` })).message).toContain("system:auth-delegator");
  const review = { kind: "TokenReview", spec: { token, audiences: ["scs"] } };
  expect(cluster.requests.find(({ method }) => method === "POST")!.body).toMatchObject(review);
});

it.each([
  [undefined, "is not set to JSON"],
  ["null", "has no namespace"],
])("does not start with the settings %s", async (text, problem) => {
  await expect(runGateway({ GATEWAY_SETTINGS: text }, recordingLog().log)).rejects.toThrow(problem);
});
