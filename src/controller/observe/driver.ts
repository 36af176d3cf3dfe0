/** An instance's driver: its pod, its JVM, and why it does not run. */

import { instanceToken } from "../../api/gateway-contract.ts";
import { DRIVER_CONTAINER, GRPC_PORT, UI_PORT } from "../../api/labels.ts";
import type { Spec } from "../../api/spec.ts";
import type { Instance, Problem } from "../../api/status.ts";
import { MEBIBYTE } from "../../api/units.ts";
import {
  containerOf,
  deploymentProblem,
  describeExit,
  describePodEnd,
  isCurrent,
  isDownForKubelet,
  isReady,
  lastTermination,
  type Pod,
  podProblem,
} from "../../lifecycle/diagnose.ts";
import { causeInLog } from "../../lifecycle/driver-log.ts";
import type { Thresholds } from "../../lifecycle/history.ts";
import type { DriverProcess, InstanceView } from "../../lifecycle/observed-state.ts";
import { type Policy, sessionIdleTimeoutMs } from "../../lifecycle/policy.ts";
import { loopbackAddressOf, scratchDirectoriesOf } from "../../resources/driver-pod.ts";
import { secretReferences, secretsHash, sharedToken } from "../../resources/secret-references.ts";
import { driverSizingOf } from "../../resources/sizing.ts";
import type { Children } from "../children.ts";
import type { Pass } from "../pass.ts";
import type { UpkeepSettings } from "../upkeep.ts";
import { DriverMonitor } from "./monitor.ts";
import { redact, type Secrets } from "./secrets.ts";

/** What is at hand when an instance is observed. */
export interface InstanceContext {
  pass: Pass;
  children: Children;
  secrets: Secrets;
  instance: Instance;
  /** The spec that it was made from, unless both its objects are gone. */
  spec: Spec | undefined;
}

export interface MonitorPolicy {
  intervalMs: number;
  policy: Policy;
  paused: boolean;
  readsCosts: boolean;
}

/** A driver's own words, less its secrets. Those that it started with are unknown once a Secret has changed. */
export function quote({ instance, spec, secrets }: InstanceContext, text: string): string {
  const areKnown = spec && secretsHash(secretReferences(spec), secrets.values, secrets.keys) === instance.secretsHash;
  return areKnown ? redact(text, secrets) : "its error is not shown, since a Secret has changed; read the driver's log";
}

export function driverPodOf(children: Children, instance: Instance): Pod | undefined {
  const pods = children.pods("driver", instance.name).filter(isCurrent);
  return pods.find(({ metadata }) => metadata.name === instance.pod) ?? pods.find(isReady) ?? pods[0];
}

/** Tells one run of a driver's JVM from the next. */
export function runOf(pod: Pod): string {
  return `${pod.metadata.uid}/${containerOf(pod, DRIVER_CONTAINER)?.restartCount}`;
}

function processOf({ children, instance }: InstanceContext, pod: Pod | undefined): DriverProcess | undefined {
  const container = containerOf(pod, DRIVER_CONTAINER);
  if (!pod?.status?.podIP || !container?.state?.running) return undefined;
  const id = runOf(pod);
  const hasStarted = container.started === true && children.stored(instance.name)?.hasStartupProbe === true;
  const hasOpened = container.ready || hasStarted || instance.answeredBy === id;
  return { id, podReady: isReady(pod), isDownForKubelet: isDownForKubelet(pod, container), hasOpened };
}

function thresholdsOf(spec: Spec | undefined, { heapThresholdPercent, memoryThresholdPercent }: Policy): Thresholds {
  if (!spec || memoryThresholdPercent === undefined) return { heapPercent: heapThresholdPercent };
  const { heapMiB, overheadMiB } = driverSizingOf(spec);
  return {
    heapPercent: heapThresholdPercent,
    memoryBytes: ((heapMiB + overheadMiB) * MEBIBYTE * memoryThresholdPercent) / 100,
  };
}

function upkeepOf({ spec, instance }: InstanceContext, { paused, readsCosts }: MonitorPolicy): UpkeepSettings {
  const hasOwnTimeout = spec?.sparkConf?.["spark.dynamicAllocation.cachedExecutorIdleTimeout"] !== undefined;
  return {
    idleTimeoutMs: sessionIdleTimeoutMs(spec),
    clearsCaches: spec?.dynamicAllocation?.enabled === true && !hasOwnTimeout && !paused,
    // With executors, tasks write to their disks instead.
    directories: spec?.mode === "Local" ? scratchDirectoriesOf(spec) : [],
    readsCosts,
    isLeaving: instance.state === "Draining" || instance.dueReason !== undefined || instance.evacuate !== undefined,
  };
}

function monitor(
  subject: InstanceContext,
  host: string | undefined,
  driver: DriverProcess | undefined,
  monitoring: MonitorPolicy,
): DriverMonitor | undefined {
  const { pass, instance, spec, secrets } = subject;
  const memory = pass.memory.instance(instance.name);
  if (memory.monitor && (memory.monitor.driverId !== driver?.id || !driver.hasOpened)) {
    memory.monitor.stop();
    memory.monitor = undefined;
    memory.executorFailures = [];
    memory.endedSessions.clear();
  }
  if (!host || !driver?.hasOpened) return undefined;
  const isOurToken = instance.routing === "Authenticated";
  const token = isOurToken
    ? instanceToken(secrets.keys.masterKey, instance.name)
    : spec && sharedToken(spec, secrets.values);
  // A driver keeps the token that it started with, whatever its Secret holds now.
  const workingToken =
    memory.monitor?.history?.latest.probe.outcome === "answered" && memory.monitor.settings.address.token;
  const settings = {
    intervalMs: monitoring.intervalMs,
    thresholds: thresholdsOf(spec, monitoring.policy),
    upkeep: upkeepOf(subject, monitoring),
    address: {
      host,
      grpcPort: GRPC_PORT,
      uiPort: UI_PORT,
      sparkVersion: instance.sparkVersion,
      token: workingToken || token,
    },
    isDownForKubelet: driver.isDownForKubelet,
    uiOnly: spec !== undefined && loopbackAddressOf(spec) !== undefined,
    wantsWarmUp: instance.state === "Starting",
  };
  memory.monitor ??= new DriverMonitor(pass.context, pass.key, driver.id, settings);
  memory.monitor.update(settings);
  return memory.monitor;
}

/** How often the driver container has ended. */
function endsOf(pod: Pod): number {
  const container = containerOf(pod, DRIVER_CONTAINER);
  return container && lastTermination(container) ? container.restartCount + (container.state?.running ? 0 : 1) : 0;
}

/** The end of the pod that status last named, as by eviction. It is remembered until there is a later end. */
function podEndOf({ children, instance }: InstanceContext, pod: Pod | undefined): string | undefined {
  if (instance.pod === undefined || instance.pod === pod?.metadata.name) return instance.lastExit;
  return describePodEnd(children.pods("driver", instance.name).find(({ metadata }) => metadata.name === instance.pod));
}

async function lastExitOf(subject: InstanceContext, pod: Pod | undefined): Promise<string | undefined> {
  const { pass, instance } = subject;
  const container = containerOf(pod, DRIVER_CONTAINER);
  const termination = lastTermination(container);
  if (!pod || !termination) return podEndOf(subject, pod);
  const memory = pass.memory.instance(instance.name);
  const id = `${pod.metadata.uid}/${endsOf(pod)}`;
  if (memory.exit?.id !== id) {
    const log = await pass.context.readLog(pod, DRIVER_CONTAINER, !container?.state?.terminated).catch(() => undefined);
    if (log === undefined) return instance.lastExit ?? describeExit(termination);
    memory.exit = { id, text: describeExit(termination, causeInLog(quote(subject, log))) };
  }
  return memory.exit.text;
}

/** The end of a JVM that had answered is one crash. Only one that never got that far shows a driver that cannot start. */
function crashProblem(instance: Instance, pod: Pod, lastExit: string | undefined): Problem | undefined {
  const [uid, restartCount] = instance.answeredBy?.split("/") ?? [];
  const endsAfterAnswering = uid === pod.metadata.uid ? Number(restartCount) + 1 : 0;
  if (endsOf(pod) <= endsAfterAnswering || containerOf(pod, DRIVER_CONTAINER)?.ready) return undefined;
  return { reason: "DriverCrashing", message: `The driver ends before it answers: ${lastExit}` };
}

export async function observeDriver(
  subject: InstanceContext,
  monitoring: MonitorPolicy,
): Promise<Partial<InstanceView>> {
  const { children, instance } = subject;
  const pod = driverPodOf(children, instance);
  const lastExit = await lastExitOf(subject, pod);
  const driver = processOf(subject, pod);
  const { history, warmUp, upkeep } = monitor(subject, pod?.status?.podIP, driver, monitoring) ?? {};
  const problem = pod
    ? (podProblem(pod, "the driver pod", DRIVER_CONTAINER) ?? crashProblem(instance, pod, lastExit))
    : deploymentProblem(children.find("Deployment", instance.name), "the driver pod");
  const node = monitoring.policy.resumes ? pod?.spec?.nodeName : undefined;
  const probe = history?.latest.probe;
  if (probe && "message" in probe) probe.message = quote(subject, probe.message);
  if (history?.latest.activityError) history.latest.activityError = quote(subject, history.latest.activityError);
  return {
    pod: pod?.metadata.name,
    driver,
    history,
    localData: upkeep?.localData,
    costs: upkeep?.costs,
    nodeCordonedSince: node ? subject.pass.context.cordonedSince(node) : undefined,
    warmUp: warmUp && "error" in warmUp ? { error: quote(subject, warmUp.error) } : warmUp,
    problem,
    lastExit,
  };
}
