/** Pools on real Spark, with the operator and its gateways in their pods: a warm spare, and the cost of a record. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { OPERATOR_NAME } from "../src/api/labels.ts";
import { SERVERS } from "../src/api/server.ts";
import type { Status } from "../src/api/status.ts";
import { kubectl, kubectlJson } from "../test/e2e/support/kubectl.ts";
import { pysparkPython } from "../test/e2e/support/pyspark.ts";
import { eventually, sleep } from "../test/e2e/support/wait.ts";
import { RELEASE } from "../test/upgrade/stored.ts";
import { createNamespace, loadImage, onNode, removeNamespace, SPARK_VERSION, startCluster } from "./cluster.ts";
import { copyGateway, type GatewayContainer } from "./gateway-copy.ts";
import { atMostMore, atMostTimes, type Figure, inTurns, progress, type Target } from "./report.ts";
import { loadedClient, query } from "./server.ts";
import { run } from "./shipped.ts";

const NAME = "demo";
const CLIENT = join(import.meta.dirname, "session-client.py");
const PATIENT = { timeoutMs: 400_000 };
/** For a new driver's compiler threads to fall quiet. */
const SETTLE_MS = 10_000;

/** Runs the work beside a ready server, and gives it the Service's address. Leaves no pod behind. */
async function withServer<T>(namespace: string, pools: object[], work: (host: string) => Promise<T>): Promise<T> {
  await kubectl(["apply", "--kustomize", "manifests"]);
  await kubectl(["wait", "--for=condition=Established", "--filename=crds"]);
  await createNamespace(namespace);
  const server = { memory: "1g", coreRequest: "100m" };
  const spec = { sparkVersion: SPARK_VERSION, mode: "Local", server, gateway: { enabled: true }, pools };
  const resource = { apiVersion: SERVERS.apiVersion, kind: SERVERS.kind, metadata: { name: NAME, namespace }, spec };
  await kubectl(["apply", "--filename=-"], resource);
  await kubectl(["wait", `scs/${NAME}`, "--namespace", namespace, "--for=condition=Ready", "--timeout=280s"]);
  await kubectl(["rollout", "status", `deployment/${NAME}-gateway`, "--namespace", namespace]);
  const result = await work((await kubectlJson(["get", "service", NAME, "--namespace", namespace])).spec.clusterIP);
  await removeNamespace(namespace);
  await kubectl(["delete", "deployment", OPERATOR_NAME, "--namespace", OPERATOR_NAME, "--cascade=foreground"]);
  return result;
}

async function startWithImages(): Promise<void> {
  await startCluster();
  await loadImage(await run("scripts/image"));
  await loadImage(await run("test/e2e/slow/previous-release"));
}

const SPARES = { warm: 1, cold: 0 };
type Start = keyof typeof SPARES;

export function spareTrials(repeats: number): Promise<Record<Start, number[]>> {
  const pools = [
    { name: "default", drivers: { min: 0, max: 1 } },
    ...Object.entries(SPARES).map(([name, spare]) => ({ name, driverPer: "Session", drivers: { max: 2, spare } })),
  ];
  const hasOnlyTheSpare = async (): Promise<boolean> => {
    const status: Status = (await kubectlJson(["get", "scs", NAME, "--namespace=spare"])).status;
    const live = status.instances?.filter(({ state }) => state !== "Stopped");
    return live?.length === 1 && status.pools?.find(({ name }) => name === "warm")?.spare === 1;
  };
  return withServer("spare", pools, async (host) => {
    const results: Record<Start, number[]> = { warm: [], cold: [] };
    for (const pool of inTurns<Start>(["warm", "cold"], repeats)) {
      await eventually(hasOnlyTheSpare, PATIENT);
      const [client] = await Promise.all([loadedClient(), sleep(SETTLE_MS)]);
      const start = performance.now();
      await query(client, host, `;pool=${pool}`);
      results[pool].push(progress(pool, (performance.now() - start) / 1000));
      await client.stop();
    }
    return results;
  });
}

export async function spare(repeats = 3): Promise<Figure[]> {
  await startWithImages();
  const { warm, cold } = await onNode(import.meta.url, spareTrials, repeats);
  const baseline = { name: "on a driver that is started for it", values: cold };
  return [
    { work: "A session's first result on a warm spare", unit: "s", ours: warm, baseline, target: atMostTimes(1 / 5) },
  ];
}

type Gateway = "today" | "old" | "twin";
type Timings = Record<"open" | "call", Record<Gateway, number[]>>;

export function sessionTrials(namespace: string, pools: object[], repeats: number): Promise<Timings> {
  return withServer(namespace, pools, async () => {
    const useRelease = (container: GatewayContainer): void => {
      container.image = `${OPERATOR_NAME}:${RELEASE}`;
    };
    const copies = ["today", "old", "twin"].map(async (name) => {
      const address = await copyGateway({ namespace, server: NAME }, name, name === "today" ? undefined : useRelease);
      return [name, `sc://${address}/;user_id=${name}`];
    });
    const env = { ...process.env, TARGETS: JSON.stringify(Object.fromEntries(await Promise.all(copies))) };
    const timeout = 120_000 + repeats * 30_000;
    const { stdout } = await promisify(execFile)(pysparkPython(SPARK_VERSION), [CLIENT, `${repeats}`], {
      env,
      timeout,
    });
    return JSON.parse(stdout);
  });
}

export async function sessions(repeats = 9): Promise<Figure[]> {
  await startWithImages();
  const pooled = await onNode(import.meta.url, sessionTrials, "pooled", [{ name: "default" }], repeats);
  const unpooled = await onNode(import.meta.url, sessionTrials, "unpooled", [], repeats);
  const figure = (work: string, times: Record<Gateway, number[]>, ours: Gateway, target?: Target): Figure => ({
    work,
    unit: "ms",
    ours: times[ours],
    baseline: { name: `the gateway of ${RELEASE}`, values: times.old },
    target,
  });
  return [
    figure("Opening a session in a shared pool", pooled.open, "today", atMostMore(50)),
    figure("A later call in a shared pool", pooled.call, "today", atMostTimes(1)),
    figure("The noise in that: a second pod of the baseline", pooled.call, "twin"),
    figure("Opening a session without pools", unpooled.open, "today", atMostMore(50)),
    figure("A later call without pools", unpooled.call, "today", atMostTimes(1)),
    figure("The noise in that: a second pod of the baseline", unpooled.call, "twin"),
  ];
}
