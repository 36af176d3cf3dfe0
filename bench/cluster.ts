/** A cluster of the benchmarks' own. Its network is private, so whatever talks to it runs on its node. */
import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { ROOT } from "../scripts/bundle.ts";
import { OPERATOR_NAME } from "../src/api/labels.ts";
import type { KubeApi } from "../src/kube/api.ts";
import { createKubeApi } from "../src/kube/client.ts";
import { kubeconfigConnection } from "../src/kube/kubeconfig-connection.ts";
import { podConnection } from "../src/kube/pod-connection.ts";
import { Transport } from "../src/kube/transport.ts";
import { kubectl } from "../test/e2e/support/kubectl.ts";
import { NODE_IP } from "../test/e2e/support/servers.ts";
import { run, WORK } from "./shipped.ts";

export const SPARK_VERSION = "4.1.4";
const CLUSTER = join(ROOT, "cluster/cluster");
const STATE = join(WORK, "state");
process.env.CLUSTER_STATE = STATE;
/** On the node, /var/run is the cluster's own. */
const ACCOUNT_DIRECTORY = "/var/run/secrets/kubernetes.io/serviceaccount";
export const POD_ENV = { KUBERNETES_SERVICE_HOST: NODE_IP, KUBERNETES_SERVICE_PORT: "6443", HOME: WORK };

let running: "control plane" | "node" | undefined;

export function stopCluster(): void {
  if (running) execFileSync(CLUSTER, ["down"]);
  running = undefined;
}

/** Always a new one, with nothing stored. */
export async function startControlPlane(): Promise<void> {
  await run("cluster/prepare");
  running = "control plane";
  await run(CLUSTER, "up", "--no-node");
}

/** One that can run Spark. Parts that follow each other share it. */
export async function startCluster(): Promise<void> {
  if (running === "node") return;
  await run("cluster/prepare");
  const image = await run("cluster/spark-image", SPARK_VERSION);
  await run("cluster/pyspark-client", SPARK_VERSION);
  running = "node";
  await run(CLUSTER, "up");
  await loadImage(image);
}

export async function loadImage(archive: string): Promise<void> {
  await run(CLUSTER, "load", archive);
}

/** Calls a function that `module` exports in a new process on the node. Arguments and result travel as JSON. */
export async function onNode<A extends unknown[], R>(
  module: string,
  exported: (...args: A) => Promise<R>,
  ...args: A
): Promise<R> {
  const script = `const result = await (await import(${JSON.stringify(module)})).${exported.name}(...${JSON.stringify(args)});
    process.stdout.write(JSON.stringify(result), () => process.exit());`;
  const node = [process.execPath, "--no-deprecation", "--import=tsx", "--input-type=module", "--eval", script];
  const child = spawn(CLUSTER, ["exec", ...node], { cwd: ROOT, stdio: ["ignore", "pipe", "inherit"] });
  const output = await text(child.stdout);
  if (output === "") throw new Error(`${exported.name} failed`);
  return JSON.parse(output);
}

/** Installs the manifests less the operator's Deployment, and mounts its ServiceAccount on the node as a pod has it. */
export async function installManifests(): Promise<void> {
  await kubectl(["apply", "--kustomize", join(ROOT, "manifests")]);
  await kubectl(["delete", "deployment", OPERATOR_NAME, "--namespace", OPERATOR_NAME]);
  await kubectl(["delete", "leases", "--all", "--namespace", OPERATOR_NAME]);
  await kubectl(["wait", "--for=condition=Established", "customresourcedefinitions", "--all"]);
  const files = {
    token: await kubectl(["create", "token", OPERATOR_NAME, "--namespace", OPERATOR_NAME]),
    "ca.crt": readFileSync(join(STATE, "ca.crt")),
    namespace: OPERATOR_NAME,
  };
  mkdirSync(ACCOUNT_DIRECTORY, { recursive: true });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(ACCOUNT_DIRECTORY, name), content);
}

/** With the operator's rights. */
export function operatorApi(maxSockets: number): KubeApi {
  const connection = podConnection(POD_ENV, ACCOUNT_DIRECTORY, OPERATOR_NAME);
  return createKubeApi(new Transport(connection, { maxSockets }), { fieldManager: "bench" });
}

export function adminApi(): KubeApi {
  const connection = kubeconfigConnection([join(STATE, "admin.conf")], undefined, {});
  return createKubeApi(new Transport(connection), { fieldManager: "bench" });
}

export async function createNamespace(name: string): Promise<void> {
  await kubectl(["create", "namespace", name]);
}

/** Returns once its pods have gone, so that they take nothing from the next measurement. */
export async function removeNamespace(name: string): Promise<void> {
  await kubectl(["delete", "namespace", name, "--wait=false"]);
  await kubectl(["delete", "pods", "--all", "--now", "--namespace", name]);
}
