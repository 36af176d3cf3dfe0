/** One real Spark server, as the operator runs it and as cluster/instance.yaml does: its start and its restart. */
import { GRPC_PORT } from "../src/api/labels.ts";
import { SERVERS, type SparkConnectServer } from "../src/api/server.ts";
import { KINDS } from "../src/controller/kinds.ts";
import type { KubeObject } from "../src/kube/objects.ts";
import { checkTcp } from "../src/spark/tcp.ts";
import { kubectl } from "../test/e2e/support/kubectl.ts";
import { PysparkClient, pysparkPython } from "../test/e2e/support/pyspark.ts";
import { eventually, sleep } from "../test/e2e/support/wait.ts";
import {
  adminApi,
  createNamespace,
  installManifests,
  onNode,
  POD_ENV,
  removeNamespace,
  SPARK_VERSION,
  startCluster,
} from "./cluster.ts";
import { atMost, atMostTimes, type Figure, inTurns, progress } from "./report.ts";
import { projectFile, startOperator } from "./shipped.ts";

const NAME = "demo";
const BASELINE = "the Deployment in cluster/instance.yaml";
const QUERY = "len(spark.range(0, 1000, 1, 2).groupBy(F.col('id') % 7).count().collect())";
const CONNECT_EVERY_MS = 50;
/** For the Service's rules to follow a switch. */
const SETTLE_MS = 2000;

const SIDES = ["plain", "operator"] as const;
type Side = (typeof SIDES)[number];
type Results<T> = Record<Side, T[]>;

export function plainServer(namespace: string): string {
  return projectFile("cluster/instance.yaml").replace("kubernetes.namespace=lab", `kubernetes.namespace=${namespace}`);
}

/** The sizes of cluster/instance.yaml. */
const RESOURCE = {
  apiVersion: SERVERS.apiVersion,
  kind: SERVERS.kind,
  metadata: { name: NAME },
  spec: {
    sparkVersion: SPARK_VERSION,
    server: { memory: "1g", coreRequest: "100m" },
    executor: { instances: 1, memory: "512m", coreRequest: "100m" },
  },
};

const secondsSince = (start: number): number => (performance.now() - start) / 1000;
const accepts = async (host: string): Promise<boolean> => (await checkTcp(host, GRPC_PORT, 250)) === undefined;

/** Gives the Service's address as soon as it takes a connection. PySpark's own retries would add their backoff. */
export async function deploy(namespace: string, manifest: string | object): Promise<string> {
  const api = adminApi();
  await kubectl(["apply", "--namespace", namespace, "--filename=-"], manifest);
  type Service = KubeObject & { spec?: { clusterIP?: string } };
  const findHost = async (): Promise<string | false> =>
    (await api.get<Service>(KINDS.Service, namespace, NAME))?.spec?.clusterIP ?? false;
  const host = String(await eventually(findHost, { intervalMs: CONNECT_EVERY_MS }));
  await eventually(() => accepts(host), { intervalMs: CONNECT_EVERY_MS });
  return host;
}

/** Python and its imports are loaded before any clock starts. */
export async function loadedClient(): Promise<PysparkClient> {
  const client = new PysparkClient([pysparkPython(SPARK_VERSION)]);
  await client.run("import pyspark.sql.connect.session, pyspark.sql.connect.functions");
  return client;
}

export async function query(client: PysparkClient, host: string, parameters = ""): Promise<void> {
  await client.connect(`sc://${host}:${GRPC_PORT}/${parameters}`);
  if ((await client.run(QUERY)) !== 7) throw new Error("the query's result is wrong");
}

export async function startTrials(repeats: number): Promise<Results<{ accepted: number; result: number }>> {
  await installManifests();
  await startOperator(POD_ENV);
  const results: Results<{ accepted: number; result: number }> = { plain: [], operator: [] };
  for (const [round, side] of inTurns([...SIDES], repeats).entries()) {
    const namespace = `start-${round}`;
    const [client] = await Promise.all([loadedClient(), createNamespace(namespace)]);
    const start = performance.now();
    const host = await deploy(namespace, side === "plain" ? plainServer(namespace) : RESOURCE);
    const accepted = secondsSince(start);
    await query(client, host);
    results[side].push(progress(side, { accepted, result: secondsSince(start) }));
    await Promise.all([client.kill(), removeNamespace(namespace)]);
  }
  return results;
}

/** Opens one connection after another until it is stopped, and gives the seconds in which they failed. */
function watchOutage(host: string): () => Promise<number> {
  let isStopped = false;
  const total = (async (): Promise<number> => {
    let seconds = 0;
    while (!isStopped) {
      const start = performance.now();
      const hasFailed = !(await accepts(host));
      await sleep(CONNECT_EVERY_MS);
      if (hasFailed) seconds += secondsSince(start);
    }
    return seconds;
  })();
  return () => {
    isStopped = true;
    return total;
  };
}

async function restartPlain(namespace: string): Promise<void> {
  await kubectl(["rollout", "restart", "deployment", NAME, "--namespace", namespace]);
  await kubectl(["rollout", "status", "deployment", NAME, "--namespace", namespace]);
}

async function restartOnSchedule(namespace: string): Promise<void> {
  const api = adminApi();
  const slot = new Date(Math.ceil((Date.now() + 3000) / 60_000) * 60_000);
  const restart = { schedule: `${slot.getUTCMinutes()} * * * *`, timeZone: "UTC" };
  await api.mergePatch(SERVERS, namespace, NAME, { spec: { restart } });
  const hasSwitched = async (): Promise<boolean> => {
    const { last = "", lastReason } =
      (await api.get<SparkConnectServer>(SERVERS, namespace, NAME))?.status?.restart ?? {};
    return lastReason === "Scheduled" && Date.parse(last) >= slot.getTime();
  };
  await eventually(hasSwitched, { intervalMs: 250 });
}

export async function restartTrials(repeats: number): Promise<Results<{ query: number; outage: number }>> {
  await installManifests();
  await startOperator(POD_ENV);
  const api = adminApi();
  const [client] = await Promise.all([loadedClient(), ...SIDES.map(createNamespace)]);
  const [plain, operator] = await Promise.all([deploy("plain", plainServer("plain")), deploy("operator", RESOURCE)]);
  const hosts = { plain, operator };
  const applications = new Set<string>();
  async function leave(): Promise<void> {
    const id = await client.run("spark.conf.get('spark.app.id')");
    if (applications.has(id)) throw new Error("the query reached a driver that had been used before");
    applications.add(id);
    await client.run("spark.stop()");
  }
  for (const side of SIDES) await query(client, hosts[side]).then(leave);

  const results: Results<{ query: number; outage: number }> = { plain: [], operator: [] };
  for (const side of inTurns([...SIDES], repeats)) {
    const stopWatching = watchOutage(hosts[side]);
    await (side === "plain" ? restartPlain(side) : restartOnSchedule(side));
    await sleep(SETTLE_MS);
    const start = performance.now();
    await query(client, hosts[side]);
    const seconds = secondsSince(start);
    await leave();
    // A restart is over when the old driver and its executor have gone.
    await eventually(async () => (await api.list(KINDS.Pod, side)).length === 2);
    results[side].push(progress(side, { query: seconds, outage: await stopWatching() }));
  }
  await Promise.all([client.kill(), ...SIDES.map(removeNamespace)]);
  return results;
}

function compared<K extends string>(results: Results<Record<K, number>>, key: K): Omit<Figure, "work"> {
  const values = (side: Side): number[] => results[side].map((result) => result[key]);
  return { unit: "s", ours: values("operator"), baseline: { name: BASELINE, values: values("plain") } };
}

export async function start(repeats = 4): Promise<Figure[]> {
  await startCluster();
  const results = await onNode(import.meta.url, startTrials, repeats);
  return [
    { work: "From kubectl apply to a first result", ...compared(results, "result"), target: atMostTimes(1) },
    { work: "Of that, until the Service takes a connection", ...compared(results, "accepted") },
  ];
}

export async function restart(repeats = 2): Promise<Figure[]> {
  await startCluster();
  const results = await onNode(import.meta.url, restartTrials, repeats);
  const outage = compared(results, "outage");
  const never = { ...atMost(0), holds: (): boolean => outage.ours.every((seconds) => seconds === 0) };
  return [
    { work: "The first query after a restart", ...compared(results, "query"), target: atMostTimes(1 / 3) },
    { work: "Time in which new connections fail during a restart", ...outage, target: never },
  ];
}
