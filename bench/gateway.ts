/** A real PySpark client and one real driver: directly, through the gateway and through Envoy. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { GRPC_PORT } from "../src/api/labels.ts";
import { pysparkPython } from "../test/e2e/support/pyspark.ts";
import { createNamespace, onNode, removeNamespace, SPARK_VERSION, startCluster } from "./cluster.ts";
import { ENVOY_PORTS, startEnvoy } from "./envoy.ts";
import { startGatewayRig } from "./gateway-rig.ts";
import { atMostTimes, type Figure, type Target } from "./report.ts";
import { deploy, plainServer } from "./server.ts";
import { run, startBundle } from "./shipped.ts";

const NAMESPACE = "gateway";
const CLIENT = join(import.meta.dirname, "gateway-client.py");

type Path =
  "direct" | "gateway" | "Envoy" | "a bare Node proxy" | "gateway with TLS and OIDC" | "Envoy with TLS and JWT";
type Timings = Record<"call" | "result", Record<Path, number[]>>;

export async function gatewayTrials(envoy: string, repeats: number): Promise<Timings> {
  await createNamespace(NAMESPACE);
  // With no executor between, results come as fast as Spark can give them, and a proxy's cost shows most.
  const local = plainServer(NAMESPACE).replace(/spark\.master=.*/, "spark.master=local[2]");
  const host = await deploy(NAMESPACE, local.replace("driver.memory=1g", "driver.memory=2g"));
  const rig = await startGatewayRig(host);
  const [plain, secure] = [await rig.startGateway(GRPC_PORT, false), await rig.startGateway(GRPC_PORT, true)];
  const bare = await startBundle([join(import.meta.dirname, "bare-proxy.ts"), `http://${host}:${GRPC_PORT}`], {});
  await startEnvoy(envoy, rig, host);
  const targets: Record<Path, string> = {
    direct: `sc://${host}:${GRPC_PORT}`,
    gateway: `sc://127.0.0.1:${plain.port}`,
    Envoy: `sc://127.0.0.1:${ENVOY_PORTS.plain}`,
    "a bare Node proxy": `sc://127.0.0.1:${bare.port}`,
    "gateway with TLS and OIDC": `sc://127.0.0.1:${secure.port}/;token=${rig.token}`,
    "Envoy with TLS and JWT": `sc://127.0.0.1:${ENVOY_PORTS.secure}/;token=${rig.token}`,
  };
  const env = {
    ...process.env,
    GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: rig.file("ca.crt"),
    TARGETS: JSON.stringify(targets),
  };
  const timeout = 120_000 + repeats * 30_000;
  const { stdout } = await promisify(execFile)(pysparkPython(SPARK_VERSION), [CLIENT, `${repeats}`], { env, timeout });
  await Promise.all([plain.stop(), secure.stop(), bare.stop(), removeNamespace(NAMESPACE)]);
  rig.close();
  return JSON.parse(stdout);
}

export async function gateway(repeats = 7): Promise<Figure[]> {
  const envoy = await run("cluster/envoy");
  await startCluster();
  const timings = await onNode(import.meta.url, gatewayTrials, envoy, repeats);
  const figure = (work: keyof Timings, ours: Path, name: Path, target?: Target): Figure => ({
    work: `${work === "call" ? "A small call" : "200 MB of results"}: ${ours}`,
    unit: "ms",
    ours: timings[work][ours],
    baseline: { name, values: timings[work][name] },
    target,
  });
  return [
    figure("call", "gateway", "a bare Node proxy", atMostTimes(1.1)),
    figure("call", "gateway", "Envoy", atMostTimes(1)),
    figure("call", "gateway with TLS and OIDC", "Envoy with TLS and JWT", atMostTimes(1)),
    figure("call", "a bare Node proxy", "Envoy"),
    figure("call", "Envoy", "direct"),
    figure("result", "gateway", "direct", atMostTimes(1.1)),
    figure("result", "gateway with TLS and OIDC", "direct", atMostTimes(1.1)),
    figure("result", "Envoy", "direct"),
    figure("result", "Envoy with TLS and JWT", "direct"),
  ];
}
