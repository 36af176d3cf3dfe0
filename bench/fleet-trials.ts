/** Single runs of the fleet, each in a process on the node. The servers' pods are made, and never run. */
import { randomBytes } from "node:crypto";
import { OPERATOR_NAME, SERVER_LABEL } from "../src/api/labels.ts";
import { SERVERS } from "../src/api/server.ts";
import { KINDS, kindOf } from "../src/controller/kinds.ts";
import type { KubeObject } from "../src/kube/objects.ts";
import { keysSecret } from "../src/resources/keys.ts";
import { renderServer } from "../src/resources/render.ts";
import { kubectl } from "../test/e2e/support/kubectl.ts";
import { eventually, sleep } from "../test/e2e/support/wait.ts";
import { adminApi, createNamespace, installManifests, operatorApi, POD_ENV, SPARK_VERSION } from "./cluster.ts";
import { progress } from "./report.ts";
import { startOperator } from "./shipped.ts";

export const LARGE = 1000;
export const SMALL = 100;
const CONCURRENCIES = [4, 16, 64, 256];
const SPEC = { sparkVersion: SPARK_VERSION };
/** Longer than the operator ever waits between two passes over a server. */
const QUIET_MS = 13_000;

async function inParallel<T>(items: T[], concurrency: number, work: (item: T) => Promise<unknown>): Promise<void> {
  const queue = items.values();
  const worker = async (): Promise<void> => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: concurrency }, worker));
}

/** Creates the resources, and gives the children that each should get. */
async function createServers(namespace: string, count: number): Promise<KubeObject[][]> {
  await createNamespace(namespace);
  const api = adminApi();
  const families: KubeObject[][] = [];
  const key = (): string => randomBytes(32).toString("hex");
  await inParallel([...Array(count).keys()], 16, async (index) => {
    const metadata = { name: `server-${index}`, namespace };
    const server = { apiVersion: SERVERS.apiVersion, kind: SERVERS.kind, metadata, spec: SPEC };
    const owner = { ...metadata, uid: (await api.create(SERVERS, server)).metadata.uid };
    const children = renderServer(owner, SPEC, { namespace: OPERATOR_NAME, image: OPERATOR_NAME });
    families.push([keysSecret(owner, { rpcSecret: key(), masterKey: key() }), ...children]);
  });
  return families;
}

async function expectStored(namespace: string, children: KubeObject[]): Promise<void> {
  const api = adminApi();
  for (const kind of new Set(children.map(kindOf))) {
    const stored = (await api.list(kind, namespace, SERVER_LABEL)).length;
    const wanted = children.filter((child) => child.kind === kind.kind).length;
    if (stored !== wanted) throw new Error(`there are ${stored} ${kind.plural}, not ${wanted}`);
  }
}

/** The baseline. Its objects are built before the clock starts, and each costs one plain create. */
async function timeScript(namespace: string, count: number, concurrency: number): Promise<number> {
  const families = await createServers(namespace, count);
  const api = operatorApi(concurrency);
  const start = performance.now();
  await inParallel(families, concurrency, async (children) => {
    for (const child of children) await api.create(kindOf(child), child);
  });
  return (performance.now() - start) / 1000;
}

export async function bestConcurrency(): Promise<number> {
  await installManifests();
  const api = adminApi();
  const times = new Map<number, number>();
  // The first round only warms the API server.
  for (const [round, concurrency] of [16, ...CONCURRENCIES].entries()) {
    times.set(concurrency, await timeScript(`round-${round}`, SMALL, concurrency));
    await eventually(async () => (await api.list(KINDS.Pod, `round-${round}`)).length === SMALL);
  }
  progress("seconds by concurrency", Object.fromEntries(times));
  return [...times].reduce((best, next) => (next[1] < best[1] ? next : best))[0];
}

export async function scriptTrial(concurrency: number): Promise<number> {
  await installManifests();
  return timeScript("fleet", LARGE, concurrency);
}

/** As the API server counts them, so that a write that changes nothing counts too. */
async function countWrites(): Promise<number> {
  const written = Object.values(KINDS).filter((kind) => kind !== KINDS.Pod);
  let total = 0;
  for (const line of (await kubectl(["get", "--raw", "/metrics"])).split("\n")) {
    if (!/^apiserver_request_total\{.*verb="(POST|PUT|PATCH|APPLY|DELETE)"/.test(line)) continue;
    const isChild =
      written.some(({ plural }) => line.includes(`,resource="${plural}"`)) && line.includes('subresource=""');
    if (isChild || /group="(sparkconnect\.dev|events\.k8s\.io)"/.test(line)) total += Number(line.split(" ").at(-1));
  }
  if (total === 0) throw new Error("the API server's metrics show no writes at all");
  return total;
}

export interface OperatorResult {
  /** From its election until the last child exists. */
  seconds: number;
  /** From its start until the servers have settled. */
  cpuSeconds: number;
  peakMib: number;
  settledWrites: number;
}

export async function operatorTrial(count: number, bundle?: string): Promise<OperatorResult> {
  await installManifests();
  const children = (await createServers("fleet", count)).flat();
  const logged = new Map<unknown, { times: number; lastAt: number }>();
  const operator = await startOperator(
    POD_ENV,
    ({ msg, time }) => logged.set(msg, { times: (logged.get(msg)?.times ?? 0) + 1, lastAt: Number(time) }),
    bundle,
  );
  async function whenLogged(message: string, times: number): Promise<number> {
    await eventually(() => (logged.get(message)?.times ?? 0) >= times, { intervalMs: 100, timeoutMs: 300_000 });
    return logged.get(message)?.lastAt ?? Number.NaN;
  }
  const start = await whenLogged("became the leader", 1);
  const seconds = ((await whenLogged("created a child", children.length)) - start) / 1000;
  // The last step is to pause each Deployment, once it has its pod.
  await whenLogged("updated a child", count);
  await sleep(2000);
  const cpuSeconds = operator.cpuSeconds();
  const writesBefore = await countWrites();
  await Promise.all([sleep(QUIET_MS), expectStored("fleet", children)]);
  const settledWrites = (await countWrites()) - writesBefore;
  await (await fetch(`http://127.0.0.1:${operator.port}/metrics`)).text();
  return { seconds, cpuSeconds, peakMib: operator.peakMib(), settledWrites };
}
