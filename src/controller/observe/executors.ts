/** An instance's executors, and why some are missing. */
import { COMPONENT_LABEL, DRIVER_CONTAINER, EXECUTOR_CONTAINER, INSTANCE_LABEL } from "../../api/labels.ts";
import { findCondition, type Instance, type Problem } from "../../api/status.ts";
import { MINUTE, SECOND } from "../../api/units.ts";
import {
  containerOf,
  describeExit,
  isCurrent,
  isPastGracePeriod,
  lastTermination,
  type Pod,
  podProblem,
} from "../../lifecycle/diagnose.ts";
import { executorRefusalInLog } from "../../lifecycle/driver-log.ts";
import type { InstanceView } from "../../lifecycle/observed-state.ts";
import { minimumExecutors } from "../../resources/sizing.ts";
import type { Children } from "../children.ts";
import type { InstanceMemory, ServerMemory } from "../memory.ts";
import { driverPodOf, type InstanceContext, quote } from "./driver.ts";

const FAILURE_REMEMBERED_MS = MINUTE;
const MAX_FAILURES_KEPT = 10;
/** Executors take a while to start, and a lost one is replaced without anyone's help. */
const SHORTAGE_REPORTED_AFTER_MS = MINUTE;
const LOG_CHECK_INTERVAL_MS = 30 * SECOND;

/** Spark deletes a failed executor's pod at once, so its cause must be taken from the watch as it passes. */
export function noteExecutorFailure(memory: ServerMemory, pod: Pod, now: number): void {
  const { labels = {}, name, deletionTimestamp } = pod.metadata;
  const instance = labels[INSTANCE_LABEL];
  if (labels[COMPONENT_LABEL] !== "executor" || instance === undefined || deletionTimestamp) return;
  const exit = pod.status?.containerStatuses?.map(lastTermination).find((end) => end && end.exitCode !== 0);
  if (!exit && pod.status?.phase !== "Failed") return;
  const failures = memory.instance(instance).executorFailures;
  if (failures.some((failure) => failure.pod === name)) return;
  failures.push({ pod: name, at: now, text: pod.status?.message ?? (exit ? describeExit(exit) : "its pod failed.") });
  if (failures.length > MAX_FAILURES_KEPT) failures.shift();
}

/** Executors of a JVM that ended in a pod that lives on. Nothing else would remove them. */
export function abandonedExecutors(children: Children, instance: Instance): Pod[] {
  const endedAt = lastTermination(containerOf(driverPodOf(children, instance), DRIVER_CONTAINER))?.finishedAt;
  if (endedAt === undefined) return [];
  return children
    .pods("executor", instance.name)
    .filter(
      ({ metadata }) =>
        !metadata.deletionTimestamp && Date.parse(metadata.creationTimestamp ?? "") <= Date.parse(endedAt),
    );
}

/** Executors of a driver pod that was evicted or is on a lost node. It stays, so garbage collection leaves them. */
export function driverlessExecutors(children: Children, now: number): Pod[] {
  const dead = children
    .allPods("driver")
    .filter((pod) => pod.status?.phase === "Failed" || isPastGracePeriod(pod, now));
  const isOfDeadDriver = ({ metadata }: Pod): boolean =>
    dead.some((driver) => driver.metadata.uid === metadata.ownerReferences?.[0]?.uid);
  return children.allPods("executor").filter((pod) => !pod.metadata.deletionTimestamp && isOfDeadDriver(pod));
}

/** Spark counts a pod on a lost node as running for as long as it exists, and starts none in its place. */
export function lostExecutors(children: Children, now: number): Pod[] {
  return children
    .allPods("executor")
    .filter((pod) => isPastGracePeriod(pod, now) && pod.metadata.deletionGracePeriodSeconds !== 0);
}

async function refusalOf(subject: InstanceContext, memory: InstanceMemory): Promise<Problem | undefined> {
  const { pass, children, instance } = subject;
  const now = pass.context.clock.now();
  const pod = driverPodOf(children, instance);
  if (pod && now - (memory.executorRefusal?.checkedAt ?? 0) >= LOG_CHECK_INTERVAL_MS) {
    const log = await pass.context.readLog(pod, DRIVER_CONTAINER, false).catch(() => "");
    memory.executorRefusal = {
      checkedAt: now,
      problem: executorRefusalInLog(quote(subject, log)) ?? memory.executorRefusal?.problem,
    };
  }
  return memory.executorRefusal?.problem;
}

async function problemOf(
  subject: InstanceContext,
  pods: Pod[],
  running: number,
  needed: number,
): Promise<Problem | undefined> {
  const { pass, instance } = subject;
  const memory = pass.memory.instance(instance.name);
  const now = pass.context.clock.now();
  const isShort = running < needed;
  if (!isShort) Object.assign(memory, { shortOfExecutorsSince: undefined, executorRefusal: undefined });
  else memory.shortOfExecutorsSince ??= now;
  const recent = memory.executorFailures.filter(({ at }) => now - at < FAILURE_REMEMBERED_MS);
  if (recent.length > (isShort ? 0 : 1)) {
    return { reason: "ExecutorsFailing", message: `Executors are failing: ${recent.at(-1)?.text}` };
  }
  const stuck = pods.map((pod) => podProblem(pod, "an executor pod")).find((problem) => problem !== undefined);
  if (stuck && stuck.reason !== "Unschedulable") return stuck;
  if (!isShort) return undefined;
  const refusal = pods.length < needed ? await refusalOf(subject, memory) : undefined;
  // A new operator does not withdraw its predecessor's report while it counts the time again.
  const wasReported = findCondition(pass.server.status, "Degraded")?.status === "True";
  const isLasting = wasReported || now - (memory.shortOfExecutorsSince ?? now) >= SHORTAGE_REPORTED_AFTER_MS;
  const missing: Problem = {
    reason: "ExecutorsMissing",
    message: `${running} of ${needed} executors are running. Read the driver's log.`,
  };
  return refusal ?? (isLasting ? (stuck ?? missing) : undefined);
}

export async function observeExecutors(
  subject: InstanceContext,
  view: Partial<InstanceView>,
): Promise<Partial<InstanceView>> {
  const { children, instance, spec } = subject;
  const pods = children.pods("executor", instance.name).filter(isCurrent);
  const executors = pods.filter((pod) => containerOf(pod, EXECUTOR_CONTAINER)?.state?.running).length;
  const executorsWanted = spec ? minimumExecutors(spec) : 0;
  if (!view.driver?.hasOpened || spec?.mode === "Local") return { executors, executorsWanted };
  // Under dynamic allocation from zero, work needs an executor although none is wanted at rest.
  const hasWork = (view.history?.latest.activity?.jobs.length ?? 0) > 0 || instance.state === "Starting";
  const executorProblem = await problemOf(subject, pods, executors, Math.max(executorsWanted, hasWork ? 1 : 0));
  return { executors, executorsWanted, executorProblem };
}
