/** Resume on real Spark, with the operator, the gateway and Valkey in their pods. One server has two drivers. */
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { GATEWAY_SETTINGS_VARIABLE } from "../src/api/gateway-contract.ts";
import { GRPC_PORT, INSTANCE_LABEL, OPERATOR_NAME } from "../src/api/labels.ts";
import { SERVERS } from "../src/api/server.ts";
import type { SparkConnectSession } from "../src/api/session.ts";
import type { Status } from "../src/api/status.ts";
import { kubectl, kubectlJson } from "../test/e2e/support/kubectl.ts";
import { signalContainer } from "../test/e2e/support/operator.ts";
import { type Notebook, type Notebooks, startNotebooks } from "../test/e2e/support/resume/notebooks.ts";
import { Steering } from "../test/e2e/support/resume/steering.ts";
import { eventually, sleep } from "../test/e2e/support/wait.ts";
import { createNamespace, loadImage, onNode, removeNamespace, SPARK_VERSION, startCluster } from "./cluster.ts";
import { copyGateway, type GatewayContainer } from "./gateway-copy.ts";
import { atMost, atMostTimes, type Figure, inTurns, median, progress } from "./report.ts";
import { peakMibIn, run, WORK } from "./shipped.ts";

const NAMESPACE = "resume";
const HERE = ["--namespace", NAMESPACE];
const MAIN = { namespace: NAMESPACE, server: "main" };
const MIB = 2 ** 20;
const PATIENT = { timeoutMs: 400_000 };
const SIDES = ["without", "with"] as const;
type Side = (typeof SIDES)[number];
/** It travels as JSON. The limit is a ratio if there is a baseline. */
type Measured = Omit<Figure, "target"> & { limit: number };

const SERVER = {
  apiVersion: SERVERS.apiVersion,
  kind: SERVERS.kind,
  metadata: { name: "main" },
  spec: {
    sparkVersion: SPARK_VERSION,
    mode: "Local",
    server: { cores: 2, memory: "2g", coreRequest: "100m" },
    gateway: { enabled: true, replicas: 2, resume: { enabled: true } },
    pools: [
      { name: "default", drivers: { min: 2, max: 2 } },
      { name: "cold", driverPer: "Session", drivers: { max: 9, spare: 0 } },
    ],
  },
};

/** Each is Python, with how often a repeat runs it. */
const CALLS = {
  "A small read": ["spark.conf.get('spark.sql.shuffle.partitions')", 100],
  "A small query": ["spark.range(0, 10, 1, 1).collect()", 10],
  "200 MB of results": [
    "spark.range(0, 5_000_000, 1, 8).selectExpr(*(f'id + {n} c{n}' for n in range(5))).toArrow()",
    1,
  ],
  "Making a view": ["spark.range(10).createOrReplaceTempView('v')", 30],
} as const;
type Call = keyof typeof CALLS;

/** Settings and views, in turn. */
const changes = (count: number): string => `for n in range(${count / 2}):
  spark.conf.set(f'bench.{n}', n); spark.range(n).createOrReplaceTempView(f'v{n}')`;

/** By the client's own clock. */
function milliseconds(notebook: Notebook, code: string): Promise<number> {
  const timed = `from time import perf_counter as now\nstart = now()\n${code}\nresult = (now() - start) * 1000`;
  return notebook.run("python", timed);
}

function turnResumeOff({ env }: GatewayContainer): void {
  const settings = env.find(({ name }) => name === GATEWAY_SETTINGS_VARIABLE);
  if (!settings) throw new Error(`The gateway has no ${GATEWAY_SETTINGS_VARIABLE}, so resume cannot be turned off`);
  settings.value = JSON.stringify({ ...JSON.parse(settings.value), resume: undefined });
}

/** A pinned session costs nothing, and would flatter the figures. */
async function movableRecords(user: string): Promise<SparkConnectSession[]> {
  const records: SparkConnectSession[] = (await kubectlJson([...HERE, "get", "scsessions"])).items;
  const own = records.filter(({ spec, status }) => spec.user === user && status.phase === "Active");
  if (own.length > 0 && own.every(({ status }) => status.journal && !status.pinned)) return own;
  throw new Error(`${user} cannot move: ${JSON.stringify(own)}`);
}

async function twoDrivers(): Promise<string[]> {
  const serving = async (): Promise<string[] | false> => {
    const { instances = [], journalSeries }: Status = (await kubectlJson([...HERE, "get", "scs/main"])).status ?? {};
    const up = instances.filter(
      ({ pool, state, downSince }) => pool === "default" && state === "Serving" && !downSince,
    );
    return up.length === 2 && journalSeries !== undefined && up.map(({ name }) => name);
  };
  return (await eventually(serving, PATIENT)) || [];
}

async function callFigures(python: Notebooks, gateways: Record<Side, string>, repeats: number): Promise<Measured[]> {
  const sessions = {
    without: await python.open(gateways.without, "without"),
    with: await python.open(gateways.with, "with"),
  };
  async function medians(call: Call): Promise<Record<Side, number>> {
    const [code, count] = CALLS[call];
    const times: Record<Side, number[]> = { without: [], with: [] };
    const order = Math.random() < 0.5 ? [...SIDES] : SIDES.toReversed();
    for (const side of inTurns(order, count)) times[side].push(await milliseconds(sessions[side], code));
    return progress(call, { without: median(times.without), with: median(times.with) });
  }
  const figures: Measured[] = [];
  for (const call of Object.keys(CALLS) as Call[]) {
    const rounds: Record<Side, number>[] = [];
    for (let round = -2; round < repeats; round++) rounds.push(await medians(call));
    const of = (side: Side): number[] => rounds.slice(2).map((round) => round[side]);
    const limit = call === "Making a view" ? 1.25 : 1.05;
    figures.push({
      work: call,
      unit: "ms",
      ours: of("with"),
      baseline: { name: "without resume", values: of("without") },
      limit,
    });
  }
  await movableRecords("with");
  for (const side of SIDES) await sessions[side].run("stop");
  return figures;
}

/** From a replica's claim on the session's record until the record names the other driver. */
async function millisecondsOfMove(steering: Steering, user: string): Promise<number> {
  const [record] = await movableRecords(user);
  const fields = '--output=jsonpath={.status.driver} {.status.movingTo}{"\\n"}';
  const args = [...HERE, "get", `scsession/${record?.metadata.name}`, "--watch", fields];
  const watch = spawn("kubectl", args, { timeout: 300_000 });
  let turning: Promise<void> | undefined;
  let start: number | undefined;
  for await (const line of createInterface(watch.stdout)) {
    const [driver, movingTo] = line.split(" ");
    turning ??= steering.turn();
    if (movingTo) start ??= performance.now();
    if (start === undefined || driver !== steering.open) continue;
    watch.kill();
    await turning;
    return performance.now() - start;
  }
  throw new Error(`${user} did not move`);
}

async function moveFigures(
  python: Notebooks,
  gateways: Record<Side, string>,
  steering: Steering,
  repeats: number,
): Promise<Measured[]> {
  async function trial(count: number): Promise<{ client: number; move: number }> {
    const mover = await python.open(gateways.with, "mover");
    await milliseconds(mover, changes(count));
    const move = await millisecondsOfMove(steering, "mover");
    await mover.run("stop");
    // On the driver that has just taken the move.
    const plain = await python.open(gateways.without, "plain");
    const client = await milliseconds(plain, changes(100));
    await plain.run("stop");
    return progress(`${count} calls`, { client, move });
  }
  // Each driver compiles these paths first.
  for (const count of [200, 200]) await trial(count);
  const [small, large]: Awaited<ReturnType<typeof trial>>[][] = [[], []];
  for (const count of inTurns([100, 1000], repeats)) (count === 100 ? small : large)?.push(await trial(count));
  const of = (trials: typeof small, key: "client" | "move"): number[] => trials?.map((each) => each[key]) ?? [];
  const client = { name: "a client making those calls, without resume", values: of(small, "client") };
  const hundred = { name: "moving a session of 100", values: of(small, "move") };
  return [
    { work: "Moving a session of 100 calls", unit: "ms", ours: hundred.values, baseline: client, limit: 1 },
    { work: "Moving a session of 1,000", unit: "ms", ours: of(large, "move"), baseline: hundred, limit: 10 },
  ];
}

async function memoryFigure(python: Notebooks): Promise<Measured> {
  const address = await copyGateway(MAIN, "uploads");
  const file = join(WORK, "upload.bin");
  writeFileSync(file, randomBytes(60 * MIB));
  const sessions = await Promise.all(Array.from({ length: 10 }, () => python.open(address, "uploader")));
  await Promise.all(
    sessions.map((each) => each.run("python", `spark.addArtifacts(${JSON.stringify(file)}, file=True)`)),
  );
  rmSync(file);
  const status = await kubectl([...HERE, "exec", "uploads", "--", "cat", "/proc/1/status"]);
  await movableRecords("uploader");
  for (const session of sessions) await session.run("stop");
  const ours = [progress("peak", peakMibIn(status))];
  return { work: "A gateway pod's peak memory while ten sessions upload 60 MiB each", unit: "MiB", ours, limit: 256 };
}

async function crashFigure(python: Notebooks, repeats: number): Promise<Measured> {
  const address = `${(await kubectlJson([...HERE, "get", "service/main"])).spec.clusterIP}:${GRPC_PORT}`;
  const query = "assert spark.table('v9').count() == 9";
  async function crash(): Promise<number> {
    const session = await python.open(address, "crashed");
    await milliseconds(session, `${changes(20)}\n${query}`);
    const [record] = await movableRecords("crashed");
    const { items } = await kubectlJson([
      ...HERE,
      "get",
      "pods",
      `--selector=${INSTANCE_LABEL}=${record?.status.driver}`,
    ]);
    signalContainer(items[0], "SIGKILL");
    const elapsed = await milliseconds(session, query);
    await session.run("stop");
    await kubectl([
      ...HERE,
      "wait",
      `pod/${items[0].metadata.name}`,
      `--for=jsonpath={.status.containerStatuses[0].restartCount}=${items[0].status.containerStatuses[0].restartCount + 1}`,
      "--timeout=200s",
    ]);
    await kubectl([...HERE, "wait", `pod/${items[0].metadata.name}`, "--for=condition=Ready", "--timeout=200s"]);
    return elapsed;
  }
  async function cold(): Promise<number> {
    const session = await python.open(address, "cold", ";pool=cold");
    const elapsed = await milliseconds(session, "assert spark.range(9).count() == 9");
    await session.run("stop");
    return elapsed;
  }
  const times: Record<string, number[]> = { crash: [], cold: [] };
  for (const trial of inTurns([crash, cold], repeats)) {
    await twoDrivers();
    // For a new driver's compiler threads to fall quiet.
    await sleep(5000);
    times[trial.name]?.push(progress(trial.name, (await trial()) / 1000));
  }
  const baseline = { name: "a first answer from a driver that is started for it", values: times.cold ?? [] };
  return {
    work: "From a driver's crash to the next answer",
    unit: "s",
    ours: times.crash ?? [],
    baseline,
    limit: 1 / 3,
  };
}

export async function resumeTrials(repeats: number): Promise<Measured[]> {
  await kubectl(["apply", "--kustomize", "manifests"]);
  await kubectl(["wait", "--for=condition=Established", "--filename=crds"]);
  await createNamespace(NAMESPACE);
  await kubectl([...HERE, "apply", "--filename=-"], SERVER);
  const [python, steering] = [await startNotebooks("python", SPARK_VERSION), new Steering(NAMESPACE)];
  await steering.begin(await twoDrivers());
  const gateways = {
    without: await copyGateway(MAIN, "without", turnResumeOff),
    with: await copyGateway(MAIN, "with"),
  };
  const figures = await callFigures(python, gateways, 3 * repeats);
  figures.push(...(await moveFigures(python, gateways, steering, repeats)));
  await kubectl([...HERE, "delete", "pods", ...SIDES, "--now"]);
  figures.push(await memoryFigure(python));
  await steering.end();
  figures.push(await crashFigure(python, repeats));
  await Promise.all([python.kill(), removeNamespace(NAMESPACE)]);
  await kubectl(["delete", "deployment", OPERATOR_NAME, "--namespace", OPERATOR_NAME, "--cascade=foreground"]);
  return figures;
}

export async function resume(repeats = 3): Promise<Figure[]> {
  await startCluster();
  for (const builder of ["scripts/image", "cluster/valkey-image"]) await loadImage(await run(builder));
  const measured = await onNode(import.meta.url, resumeTrials, repeats);
  return measured.map(({ limit, ...figure }) => ({
    ...figure,
    target: (figure.baseline ? atMostTimes : atMost)(limit),
  }));
}
