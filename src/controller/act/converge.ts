/** Makes the children follow the stored state. One that cannot be written holds up only those that need it. */
import { canonicalJson } from "../../api/digest.ts";
import { INSTANCE_LABEL } from "../../api/labels.ts";
import { serviceName } from "../../api/names.ts";
import type { KubeObject } from "../../kube/objects.ts";
import type { ServerState } from "../../lifecycle/observed-server.ts";
import { isLive } from "../../lifecycle/observed-state.ts";
import type { Labels } from "../../resources/metadata.ts";
import { type Children, isChildOf } from "../children.ts";
import { KINDS, type KindName, type Service } from "../kinds.ts";
import type { Converged } from "../memory.ts";
import { abandonedExecutors, driverlessExecutors, lostExecutors } from "../observe/executors.ts";
import type { Observation } from "../observe/observe.ts";
import { deployedInstances } from "../observe/orphans.ts";
import type { Pass } from "../pass.ts";
import { isSameJson } from "../same-json.ts";
import { attempt } from "./attempts.ts";
import type { Child } from "./child.ts";
import { budgetOf, type DesiredChildren, desiredChildren } from "./desired-children.ts";
import { convergeStoreClaim } from "./store-claim.ts";
import { confirm, ensure, forceRemove, idOf, isInOrder, remove } from "./writer.ts";

class Convergence {
  isComplete = true;
  /** The children that needed a write. */
  readonly attempted = new Set<string>();

  constructor(
    private readonly pass: Pass,
    private readonly children: Children,
  ) {}

  async write(child: string, write: () => Promise<unknown>): Promise<boolean> {
    this.attempted.add(child);
    const hasSucceeded = await attempt(this.pass, child, write);
    this.isComplete &&= hasSucceeded;
    return hasSucceeded;
  }

  /** Resolves to whether all of them are in place. */
  async ensureAll(wanted: Child[], stopAtFirstFailure = false): Promise<boolean> {
    let areAllInPlace = true;
    for (const { manifest, onlyIfMissing } of wanted) {
      const cached = this.children.find(manifest.kind as KindName, manifest.metadata.name);
      if (cached && (onlyIfMissing || isInOrder(this.pass, manifest, cached))) continue;
      if (await this.write(idOf(manifest), () => ensure(this.pass, manifest, cached))) continue;
      areAllInPlace = false;
      if (stopAtFirstFailure) break;
    }
    return areAllInPlace;
  }

  /** The switch must not wait for the rest of the Service, which may be invalid. */
  async select(selector: Labels): Promise<void> {
    const { context, owner, memory } = this.pass;
    const isRight = (service: Service): boolean =>
      canonicalJson(service.spec?.selector ?? {}) === canonicalJson(selector);
    const cached = this.children.find<Service>("Service", serviceName(owner.name));
    // A write that is still under way could land after this one, with an older selector.
    if (!cached || isRight(cached) || memory.pendingWrites.has(idOf(cached))) return;
    await this.write(`the selector of ${idOf(cached)}`, async () => {
      const live = await context.api.get<Service>(KINDS.Service, owner.namespace, cached.metadata.name);
      if (!live || !isChildOf(live, owner) || isRight(live)) return;
      const cleared = Object.fromEntries(Object.keys(live.spec?.selector ?? {}).map((key) => [key, null]));
      await confirm(this.pass);
      await context.api.mergePatch(KINDS.Service, owner.namespace, live.metadata.name, {
        metadata: { resourceVersion: live.metadata.resourceVersion },
        spec: { selector: { ...cleared, ...selector } },
      });
    });
  }
}

function surplus(
  { children, desiredSpec }: Observation,
  state: ServerState,
  desired: DesiredChildren | undefined,
): KubeObject[] {
  const wanted = desired
    ? [...desired.budget, ...desired.prerequisites, ...desired.instances.flat(), ...desired.store, ...desired.others]
    : [];
  const wantedIds = new Set(wanted.map(({ manifest }) => idOf(manifest)));
  const isEnding = new Map(state.instances.map((instance) => [instance.name, !isLive(instance)]));
  const orphans = deployedInstances(children).filter((name) => !isEnding.has(name));
  return children.owned.filter((object) => {
    if (wantedIds.has(idOf(object))) return false;
    const instance = object.metadata.labels?.[INSTANCE_LABEL];
    // An invalid spec does not say what is no longer wanted, and an orphaned instance may use what is shared.
    if (instance === undefined) return desiredSpec.valid !== undefined && orphans.length === 0;
    return isEnding.get(instance) ?? !orphans.includes(instance);
  });
}

/** Everything that the desired children depend on, apart from the children themselves. */
function inputsOf({ server, memory }: Pass, { children, observed }: Observation): string {
  const pods = [...observed.views.values()].map(({ hasPods, driver }) => [hasPods, driver?.id]);
  const secrets = [...memory.secrets.values()].map(({ version }) => version);
  const targets = [...observed.pools.values()].map(({ desired }) => desired);
  return JSON.stringify([
    server.metadata.resourceVersion,
    pods,
    secrets,
    targets,
    children.pods("store").map(({ metadata }) => metadata.resourceVersion),
    observed.records !== undefined,
  ]);
}

function withoutStatus(object: KubeObject): unknown {
  return { ...object, status: undefined, metadata: { ...object.metadata, resourceVersion: undefined } };
}

/** A change of status alone, of which a Deployment has many, leaves a child in order if it was. */
function isConverged(converged: Converged, inputs: string, children: KubeObject[]): boolean {
  if (converged.inputs !== inputs || converged.children.length !== children.length) return false;
  return children.every((child, at) => {
    const before = converged.children[at] as KubeObject;
    if (child.metadata.resourceVersion === before.metadata.resourceVersion) return true;
    return converged.wereInOrder && isSameJson(withoutStatus(child), withoutStatus(before));
  });
}

/** Shields busy drivers from eviction. */
export async function protect(pass: Pass, observation: Observation, state: ServerState): Promise<void> {
  if (!state.instances.some(({ busy }) => busy)) return;
  await new Convergence(pass, observation.children).ensureAll(budgetOf(pass, observation, state));
}

async function removeDeadExecutors(convergence: Convergence, pass: Pass, observation: Observation): Promise<void> {
  const { children, observed } = observation;
  const abandoned = observed.state.instances
    .filter(isLive)
    .flatMap((instance) => abandonedExecutors(children, instance));
  for (const pod of [...abandoned, ...driverlessExecutors(children, observed.now)]) {
    await convergence.write(idOf(pod), () => remove(pass, pod));
  }
  for (const pod of lostExecutors(children, observed.now))
    await convergence.write(idOf(pod), () => forceRemove(pass, pod));
}

async function convergeChildren(
  convergence: Convergence,
  pass: Pass,
  observation: Observation,
  state: ServerState,
): Promise<void> {
  const desired = await desiredChildren(pass, observation, state);
  if (desired) {
    await convergence.ensureAll(desired.budget);
    if (await convergence.ensureAll(desired.prerequisites)) {
      for (const objects of desired.instances) await convergence.ensureAll(objects, true);
    }
    const mayRun = await convergeStoreClaim(pass, observation, (child, write) => convergence.write(child, write));
    await convergence.ensureAll(desired.store.filter(({ manifest }) => mayRun || manifest.kind !== "Deployment"));
    await convergence.ensureAll(desired.others);
    if (desired.selector) await convergence.select(desired.selector);
  }
  for (const object of surplus(observation, state, desired))
    await convergence.write(idOf(object), () => remove(pass, object));
}

export async function converge(pass: Pass, observation: Observation, state: ServerState): Promise<void> {
  const { memory } = pass;
  const convergence = new Convergence(pass, observation.children);
  const inputs = inputsOf(pass, observation);
  const children = observation.children.owned;
  if (memory.converged && isConverged(memory.converged, inputs, children)) {
    memory.converged.children = children;
  } else {
    memory.converged = undefined;
    await convergeChildren(convergence, pass, observation, state);
    if (convergence.isComplete) memory.converged = { inputs, children, wereInOrder: convergence.attempted.size === 0 };
  }
  await removeDeadExecutors(convergence, pass, observation);
  for (const child of memory.failedWrites.keys())
    if (!convergence.attempted.has(child)) memory.failedWrites.delete(child);
}
