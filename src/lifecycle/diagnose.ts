/** Finds the cause of a pod's trouble in what Kubernetes says. Messages leave out what varies between tries. */
import type { Problem } from "../api/status.ts";
import { SECOND } from "../api/units.ts";
import type { KubeObject } from "../kube/objects.ts";

interface KubeCondition {
  type: string;
  status: string;
  reason?: string;
  message?: string;
}

interface Termination {
  exitCode: number;
  reason?: string;
  finishedAt?: string;
}

export interface ContainerStatus {
  name: string;
  image?: string;
  ready: boolean;
  started?: boolean;
  restartCount: number;
  state?: { running?: object; waiting?: { reason?: string; message?: string }; terminated?: Termination };
  lastState?: { terminated?: Termination };
}

export interface Pod extends KubeObject {
  spec?: { nodeName?: string };
  status?: {
    phase?: string;
    podIP?: string;
    reason?: string;
    message?: string;
    conditions?: KubeCondition[];
    initContainerStatuses?: ContainerStatus[];
    containerStatuses?: ContainerStatus[];
  };
}

export interface Deployment extends KubeObject {
  status?: { conditions?: KubeCondition[]; observedGeneration?: number; replicas?: number; updatedReplicas?: number };
}

const PULL_FAILURES = [
  "ErrImagePull",
  "ImagePullBackOff",
  "InvalidImageName",
  "ImageInspectError",
  "ErrImageNeverPull",
];
const START_FAILURES = ["CreateContainerConfigError", "CreateContainerError", "RunContainerError"];
/** Time for the kubelet to kill a pod and say so, and for clocks that differ. */
const GRACE_MARGIN_MS = 30 * SECOND;
export const MAX_LINE_LENGTH = 400;

export function containerOf(pod: Pod | undefined, name: string): ContainerStatus | undefined {
  return pod?.status?.containerStatuses?.find((container) => container.name === name);
}

export function isReady(pod: Pod): boolean {
  return pod.status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false;
}

/** Neither finished nor on its way out. */
export function isCurrent({ metadata, status }: Pod): boolean {
  return metadata.deletionTimestamp === undefined && status?.phase !== "Failed" && status?.phase !== "Succeeded";
}

/** A live kubelet would have ended it by now, so its node is lost or only a finalizer holds it. */
export function isPastGracePeriod({ metadata }: Pod, now: number): boolean {
  return metadata.deletionTimestamp !== undefined && now >= Date.parse(metadata.deletionTimestamp) + GRACE_MARGIN_MS;
}

/** Whether Kubernetes itself finds the container down. A sidecar or a readiness gate says nothing about it. */
export function isDownForKubelet(pod: Pod, container: ContainerStatus): boolean {
  const { status, reason = "" } = pod.status?.conditions?.find(({ type }) => type === "Ready") ?? {};
  const isNodeLost = status === "False" && !["ContainersNotReady", "ReadinessGatesNotReady"].includes(reason);
  return !container.ready || isNodeLost;
}

/** Why a pod has gone or is going. Undefined stands for one that no longer exists. */
export function describePodEnd(pod: Pod | undefined): string {
  const { reason, message } = pod?.status?.reason
    ? pod.status
    : (pod?.status?.conditions?.find(({ type, status }) => type === "DisruptionTarget" && status === "True") ?? {});
  return reason
    ? `its pod was ended (${reason})${message ? `: ${printable(message, MAX_LINE_LENGTH).trim()}` : "."}`
    : "its pod was deleted.";
}

export function lastTermination(container: ContainerStatus | undefined): Termination | undefined {
  return container?.state?.terminated ?? container?.lastState?.terminated;
}

export function describeExit({ exitCode, reason }: Termination, logLine?: string): string {
  const cause =
    reason === "OOMKilled" ? "it ran out of memory (OOMKilled); raise memoryOverhead" : `exit code ${exitCode}`;
  return logLine ? `${cause}: ${logLine}` : `${cause}.`;
}

export function refusal(what: string, message: string): Problem {
  const cause = message.replace(/^.*? is forbidden: /, "");
  const reason = /exceeded quota|failed quota/.test(cause) ? "QuotaExceeded" : "PodRefused";
  return { reason, message: `Kubernetes refuses ${what}: ${cause.replace(/, used: .*?(?=, limited:)/, "")}.` };
}

export function deploymentProblem(deployment: Deployment | undefined, what: string): Problem | undefined {
  const failure = deployment?.status?.conditions?.find(
    ({ type, status }) => type === "ReplicaFailure" && status === "True",
  );
  return failure && refusal(what, failure.message ?? "");
}

/** Whether pods of an earlier template may still be in service. */
export function isRollingOut(deployment: Deployment | undefined): boolean {
  const { observedGeneration, replicas = 0, updatedReplicas = 0 } = deployment?.status ?? {};
  if (observedGeneration === undefined) return false;
  return observedGeneration < (deployment?.metadata.generation ?? 0) || updatedReplicas < replicas;
}

/** Why a pod's containers cannot be started. A crash of the container named `main` is the caller's to judge. */
export function podProblem({ status = {} }: Pod, what: string, main?: string): Problem | undefined {
  const scheduling = status.conditions?.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (scheduling)
    return { reason: "Unschedulable", message: `No node fits ${what}: ${scheduling.message ?? "no cause is given."}` };
  for (const container of [...(status.initContainerStatuses ?? []), ...(status.containerStatuses ?? [])]) {
    const { reason = "", message = "" } = container.state?.waiting ?? {};
    const exit = container.ready || container.name === main ? undefined : lastTermination(container);
    if (PULL_FAILURES.includes(reason)) {
      const detail = message.replace(/^Back-off pulling image "[^"]*"(: ErrImagePull: )?/, "");
      const advice = "Check its name and spec.imagePullSecrets.";
      return {
        reason: "ImagePullFailed",
        message: `Cannot pull ${container.image} for ${what}. ${advice} ${detail}`.trim(),
      };
    }
    if (START_FAILURES.includes(reason)) {
      return {
        reason: "ContainerCannotStart",
        message: `Container ${container.name} of ${what} cannot start: ${message}`,
      };
    }
    if (exit && exit.exitCode !== 0) {
      return {
        reason: "ContainerCrashing",
        message: `Container ${container.name} of ${what} ends: ${describeExit(exit)}`,
      };
    }
  }
  return undefined;
}

/** A character that the cut has split is replaced too. */
export function printable(text: string, maxLength: number): string {
  return text.slice(0, maxLength).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, " ");
}
