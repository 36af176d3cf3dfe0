/** The operator that `test/e2e/run` installs. */
import { execFileSync } from "node:child_process";
import { kubectl, kubectlJson } from "./kubectl.ts";

const NAME = "spark-connect-operator";
const OPERATOR = `deployment/${NAME}`;

export const inOperatorNamespace = (...args: string[]): Promise<string> => kubectl([`--namespace=${NAME}`, ...args]);

export async function operatorPods(): Promise<any[]> {
  return (await kubectlJson([`--namespace=${NAME}`, "get", "pods"])).items;
}

/** The pod's name and a mark of the process; empty between two leaders. */
export function leaderIdentity(): Promise<string> {
  return inOperatorNamespace("get", `lease/${NAME}`, "--output=jsonpath={.spec.holderIdentity}");
}

export async function leaderPod(): Promise<any> {
  const identity = await leaderIdentity();
  const pod = (await operatorPods()).find(({ metadata }) => identity.startsWith(`${metadata.name}_`));
  if (!pod) throw new Error(`No pod is the leader "${identity}"`);
  return pod;
}

export async function leaderMetrics(): Promise<string> {
  return (await fetch(`http://${(await leaderPod()).status.podIP}:8080/metrics`)).text();
}

/** The sum of the series whose line starts with this. */
export function metricSum(metrics: string, prefix: string): number {
  const lines = metrics.split("\n").filter((line) => line.startsWith(prefix));
  return lines.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

export async function scaleOperator(replicas: number): Promise<void> {
  await inOperatorNamespace("scale", OPERATOR, `--replicas=${replicas}`);
  await inOperatorNamespace("rollout", "status", OPERATOR);
}

/** From the node, since a container's first process ignores the signals that come from inside. */
export function signalContainer(pod: any, signal: string): void {
  const id = pod.status.containerStatuses[0].containerID.replace("containerd://", "");
  execFileSync("ctr", ["--namespace=k8s.io", "tasks", "kill", `--signal=${signal}`, id]);
}
