/** Gathers everything that `decide` looks at. */
import { isRecord } from "../../api/digest.ts";
import { WAKE_KEY } from "../../api/gateway-contract.ts";
import { gatewayName, historyName, instanceName, storeName, wakeName } from "../../api/names.ts";
import type { SparkConnectSession } from "../../api/session.ts";
import type { Spec } from "../../api/spec.ts";
import { runsWithPools } from "../../api/spec-of-pool.ts";
import type { Problem } from "../../api/status.ts";
import { deploymentProblem, isCurrent, isReady, isRollingOut, podProblem } from "../../lifecycle/diagnose.ts";
import { type ObservedServer, type ServerState, stateOf } from "../../lifecycle/observed-server.ts";
import { lastServed } from "../../lifecycle/observed-state.ts";
import { cautiousPolicy } from "../../lifecycle/policy.ts";
import { type Children, cachedChildren, liveChildren } from "../children.ts";
import type { DesiredSpec } from "../desired-spec.ts";
import type { WithData } from "../kinds.ts";
import type { Pass } from "../pass.ts";
import { isSameJson } from "../same-json.ts";
import { driverPodOf } from "./driver.ts";
import { observeInstances } from "./instances.ts";
import { observeJournalSeries } from "./journal-series.ts";
import { deployedInstances, withOrphans } from "./orphans.ts";
import { readDesiredSpec } from "./read-spec.ts";
import { readReferences } from "./references.ts";
import { requestsOf } from "./requests.ts";
import type { Secrets } from "./secrets.ts";
import { cachedRecords, liveRecords, NO_RECORDS_FAULT, NO_RECORDS_WARNING, observeRecords } from "./session-records.ts";
import { behindGatewayOf, observeFallbacks, observePools, specOfOtherRouting } from "./targets.ts";

export interface Observation {
  observed: ObservedServer;
  children: Children;
  secrets: Secrets;
  desiredSpec: DesiredSpec;
  /** What each pool's next instance is made from. */
  poolSpecs: DesiredSpec["pools"];
  /** The spec of an instance that serves, or served last. */
  servedSpec?: Spec;
  warnings: string[];
  fault?: Problem;
  componentProblem?: Problem;
}

function componentProblemOf(
  children: Children,
  component: "gateway" | "history" | "store",
  name: string,
): Problem | undefined {
  const what = `a ${component} pod`;
  const problems = children
    .pods(component)
    .filter(isCurrent)
    .map((pod) => podProblem(pod, what));
  return problems.find((problem) => problem) ?? deploymentProblem(children.find("Deployment", name), what);
}

function observeGateway(
  { owner }: Pass,
  children: Children,
): { isReady: boolean; isUpdating: boolean; problem?: Problem; fault?: Problem } {
  const hasReadyPod = children.pods("gateway").some((pod) => isCurrent(pod) && isReady(pod));
  const isUpdating = isRollingOut(children.find("Deployment", gatewayName(owner.name)));
  const problem = componentProblemOf(children, "gateway", gatewayName(owner.name));
  const isStuck = (!hasReadyPod || isUpdating) && problem?.reason !== "Unschedulable";
  return { isReady: hasReadyPod, isUpdating, problem, fault: isStuck ? problem : undefined };
}

/** Storing an instance in status changes the version, so only chance gives two the same name. */
function namerOf({ owner, server }: Pass, state: ServerState): ObservedServer["unusedName"] {
  const taken = new Set(state.instances.map(({ name }) => name));
  return (member) => {
    const seed = [owner.uid, server.metadata.resourceVersion, ...(member ? [member] : [])];
    while (taken.has(instanceName(owner.name, seed))) seed.push("again");
    taken.add(instanceName(owner.name, seed));
    return instanceName(owner.name, seed);
  };
}

async function observeWith(
  pass: Pass,
  children: Children,
  listRecords: () => SparkConnectSession[] | Promise<SparkConnectSession[]>,
): Promise<Observation> {
  const { context, memory, owner, server } = pass;
  const desiredSpec = await readDesiredSpec(pass);
  const wanted = desiredSpec.valid?.spec;
  const stored = stateOf(server.status);
  const names = new Set([...stored.instances.map(({ name }) => name), ...deployedInstances(children)]);
  const sources = [
    desiredSpec.valid,
    ...desiredSpec.pools.values(),
    ...[...names].map((name) => children.stored(name)),
  ];
  const secrets = await readReferences(pass, desiredSpec, [
    ...new Set(sources.flatMap((source) => source?.spec ?? [])),
  ]);
  const journalSeries = observeJournalSeries(pass, children, desiredSpec);
  const state = { ...withOrphans(pass, children, secrets, stored), journalSeries };

  const otherRouting = specOfOtherRouting(children, state, desiredSpec);
  const poolSpecs =
    otherRouting && state.members ? behindGatewayOf(otherRouting, desiredSpec.pools) : desiredSpec.pools;
  const { pools, fault } = observePools(pass, poolSpecs, secrets);
  const policy =
    desiredSpec.valid?.policy ?? cautiousPolicy(state.recovery, isRecord(server.spec) && server.spec.suspend === true);
  const requests = requestsOf(server, [...pools.keys(), ...(state.members ?? []).map(({ pool }) => pool)]);

  const hasGateway =
    wanted?.gateway?.enabled === true || children.find("ConfigMap", gatewayName(owner.name)) !== undefined;
  const hasRecords = context.servesSessionRecords(owner.namespace);
  // Records outlive a gateway that is turned off, until they have been ended and deleted.
  const keepsRecords = hasRecords && (hasGateway || cachedRecords(pass).length > 0);
  const listed = keepsRecords ? await listRecords() : undefined;
  const listedAt = context.clock.now();
  const views = await observeInstances({ pass, children, secrets }, state, {
    policy,
    paused: requests.paused,
    readsCosts: keepsRecords,
  });
  const asksForPools = wanted !== undefined && runsWithPools(wanted);
  // Only the gateway of a server with pools hides a move from a client.
  const hasMovedSessions =
    state.members !== undefined && listed?.some(({ status }) => status.phase === "Active" && status.moves) === true;
  const gateway = observeGateway(pass, children);
  const served = lastServed(state);
  return {
    observed: {
      now: context.clock.now(),
      state,
      views,
      policy,
      specIsValid: wanted !== undefined,
      pools,
      // Without its pools, a server would send every user to the default one, whatever `allow` says.
      wantsPools: (asksForPools || hasMovedSessions) && (state.members !== undefined || (hasRecords && !otherRouting)),
      awaitsRoutingChange: otherRouting !== undefined && state.members !== undefined,
      fallbacks: observeFallbacks(pass, children, state, secrets),
      ...requests,
      records: listed && observeRecords(pass, listed, views, listedAt, journalSeries),
      wakeRequest: children.find<WithData>("ConfigMap", wakeName(owner.name))?.data?.[WAKE_KEY],
      gatewayIsReady: gateway.isReady,
      gatewayIsUpdating: gateway.isUpdating,
      roomToReplace: 0,
      mayRemove: context.clock.now() >= (memory.failedRemoval?.retryAt ?? 0),
      unusedName: namerOf(pass, state),
    },
    children,
    secrets,
    desiredSpec,
    poolSpecs,
    servedSpec: served && children.stored(served.name)?.spec,
    warnings: [...desiredSpec.warnings, ...(hasGateway && !hasRecords ? [NO_RECORDS_WARNING] : [])],
    fault: desiredSpec.fault ?? fault ?? (asksForPools && !hasRecords ? NO_RECORDS_FAULT : gateway.fault),
    componentProblem:
      gateway.problem ??
      componentProblemOf(children, "store", storeName(owner.name)) ??
      componentProblemOf(children, "history", historyName(owner.name)),
  };
}

/** Asks the API server, and notes whether the watch on pods lags behind it. */
export async function observeLive(pass: Pass): Promise<Observation> {
  const live = await liveChildren(pass);
  const versions = (children: Children): unknown =>
    pass.server.status?.instances?.map((instance) => driverPodOf(children, instance)?.metadata.resourceVersion);
  pass.memory.arePodsStale = !isSameJson(versions(live), versions(cachedChildren(pass)));
  return observeWith(pass, live, () => liveRecords(pass));
}

export function observe(pass: Pass): Promise<Observation> {
  const cached = cachedChildren(pass);
  // Status is then made anew from the children, and a driver that a watch has missed would drop out of the routes.
  const hasLostStatus = pass.isFirst && cached.owned.length > 0;
  if (pass.memory.arePodsStale || hasLostStatus) return observeLive(pass);
  return observeWith(pass, cached, () => cachedRecords(pass));
}
