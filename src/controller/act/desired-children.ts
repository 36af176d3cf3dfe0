/** The children that a server should have in a given state. */

import { BACKUP_ANNOTATION } from "../../api/labels.ts";
import { serviceName } from "../../api/names.ts";
import { oncePerObject } from "../../api/once-per-object.ts";
import type { Spec } from "../../api/spec.ts";
import type { Instance } from "../../api/status.ts";
import { memberNameOf, poolNameOf, type ServerState } from "../../lifecycle/observed-server.ts";
import { inState, isLive, lastServed } from "../../lifecycle/observed-state.ts";
import { routingInForce } from "../../lifecycle/routes.ts";
import { sparkAccess } from "../../resources/access.ts";
import { confFilesSecret } from "../../resources/conf-files.ts";
import { driverBudget, hasDriverBudget } from "../../resources/disruption-budget.ts";
import { historyServer } from "../../resources/history-server.ts";
import { routingOf } from "../../resources/identity.ts";
import {
  filesFromBackup,
  type InstanceFiles,
  instanceConfigMap,
  instanceDeployment,
  instanceFiles,
  renamedFiles,
} from "../../resources/instance.ts";
import { keysSecret, storeSecret, tokenSecret } from "../../resources/keys.ts";
import type { Labels, Manifest } from "../../resources/metadata.ts";
import { networkPolicies } from "../../resources/network-policy.ts";
import { appsConfigMap } from "../../resources/pool.ts";
import { secretsHash } from "../../resources/secret-references.ts";
import { clientSelector, clientService } from "../../resources/service.ts";
import { storeObjects } from "../../resources/store.ts";
import { type Children, type StoredInstance, storedIn } from "../children.ts";
import { KINDS, type WithData } from "../kinds.ts";
import type { Observation } from "../observe/observe.ts";
import { originOf } from "../observe/orphans.ts";
import type { Pass } from "../pass.ts";
import { isSameJson } from "../same-json.ts";
import { type Child, exactly } from "./child.ts";
import { gatewayChildren } from "./gateway-children.ts";

export interface DesiredChildren {
  budget: Child[];
  /** What a driver runs with. No Deployment is made until these are in place. */
  prerequisites: Child[];
  /** The objects of each, in the order in which they need each other. */
  instances: Child[][];
  /** The operator's Valkey. */
  store: Child[];
  others: Child[];
  selector?: Labels;
}

/** An instance is built once. From then on, what was stored is the truth, whatever this operator would build today. */
async function storedOf(pass: Pass, observation: Observation, instance: Instance): Promise<StoredInstance | undefined> {
  const { children, poolSpecs, observed } = observation;
  const stored = children.stored(instance.name);
  if (stored || !isLive(instance)) return stored;
  // The watch may lag behind a ConfigMap, but an instance that this very pass has named cannot have one.
  const isNew = !observed.views.has(instance.name);
  const uncached = isNew
    ? undefined
    : await pass.context.api.get<WithData>(KINDS.ConfigMap, pass.owner.namespace, instance.name);
  const siblings = observed.state.instances.filter((other) => memberNameOf(other) === memberNameOf(instance));
  const served = lastServed({ instances: siblings })?.name;
  const servedFiles = instance.fallback && served ? children.stored(served)?.files : undefined;
  if (!uncached && served && servedFiles) return storedIn(renamedFiles(servedFiles, served, instance.name));
  const isFallback = served && instance.specHash === observed.fallbacks.get(memberNameOf(instance))?.fallback?.specHash;
  const desired = poolSpecs.get(poolNameOf(instance));
  const spec =
    instance.specHash === desired?.specHash ? desired.spec : isFallback ? children.stored(served)?.spec : undefined;
  return storedIn(uncached?.data) ?? (spec && storedIn(instanceFiles(pass.owner, spec, instance.name)));
}

/** Compressing and digesting an instance's files again would be most of a pass's work. A quiet server keeps none. */
const manifestsOf = oncePerObject((_files: InstanceFiles) => new Map<string, WeakRef<Manifest>>());

function builtOnce(files: InstanceFiles, variant: string, build: () => Manifest): Manifest {
  const manifests = manifestsOf(files);
  const manifest = manifests.get(variant)?.deref() ?? build();
  manifests.set(variant, new WeakRef(manifest));
  return manifest;
}

function deploymentOf(
  { owner }: Pass,
  children: Children,
  instance: Instance,
  files: InstanceFiles,
  hasPod: boolean,
): Manifest {
  // Another version of Node compresses the same files to other bytes, which is no reason to write.
  const backup = children.find("Deployment", instance.name)?.metadata.annotations?.[BACKUP_ANNOTATION];
  const kept = backup !== undefined && isSameJson(filesFromBackup(backup), files) ? backup : undefined;
  const deployment = instanceDeployment(owner, instance.name, files, hasPod, kept);
  const origin = originOf(instance);
  const labels = { ...deployment.metadata.labels, ...origin.labels };
  const annotations = { ...deployment.metadata.annotations, ...origin.annotations };
  return { ...deployment, metadata: { ...deployment.metadata, labels, annotations } };
}

function instanceObjects(
  pass: Pass,
  observation: Observation,
  instance: Instance,
  { files }: StoredInstance,
): Manifest[] {
  const { owner } = pass;
  const { name, state, routing } = instance;
  const { hasPods = false, hasDeployment = false, driver } = observation.observed.views.get(name) ?? {};
  if (state === "Stopped" && !instance.lastServed) return [];
  const hasPod = hasDeployment && hasPods;
  // A draining instance whose driver has gone has nothing left to finish.
  const isWanted = isLive(instance) && (state !== "Draining" || hasDeployment || driver !== undefined);
  return [
    builtOnce(files, "ConfigMap", () => instanceConfigMap(owner, name, files)),
    ...(routing === "Authenticated" && state !== "Stopped" ? [tokenSecret(owner, name, observation.secrets.keys)] : []),
    ...(isWanted
      ? [
          builtOnce(files, `Deployment ${hasPod} ${instance.member}`, () =>
            deploymentOf(pass, observation.children, instance, files, hasPod),
          ),
        ]
      : []),
  ];
}

export function budgetOf({ owner }: Pass, { desiredSpec, children }: Observation, state: ServerState): Child[] {
  const exists = children.find("PodDisruptionBudget", serviceName(owner.name)) !== undefined;
  // An invalid spec does not say whether one is wanted.
  const isWanted = desiredSpec.valid
    ? hasDriverBudget(desiredSpec.valid.spec)
    : exists || state.instances.some(({ busy }) => busy);
  const busy = state.instances.flatMap(({ name, busy }) => (busy ? name : []));
  return exactly(isWanted ? [driverBudget(owner, busy)] : []);
}

export async function desiredChildren(
  pass: Pass,
  observation: Observation,
  state: ServerState,
): Promise<DesiredChildren | undefined> {
  const { owner, context } = pass;
  const { secrets, desiredSpec } = observation;
  const instances: Child[][] = [];
  const specs = new Map<Instance, Spec>();
  for (const instance of state.instances) {
    const stored = await storedOf(pass, observation, instance);
    if (stored) instances.push(exactly(instanceObjects(pass, observation, instance, stored)));
    if (stored && (instance.state !== "Stopped" || instance.lastServed)) specs.set(instance, stored.spec);
  }
  const spec = desiredSpec.valid?.spec ?? observation.servedSpec ?? [...specs.values()][0];
  if (!spec) {
    const others = gatewayChildren(pass, observation, state, specs);
    return others.length > 0 ? { budget: [], prerequisites: [], instances, store: [], others } : undefined;
  }
  const ofPools = [...observation.poolSpecs.values()].map((pool) => pool.spec);
  const bySpec = (manifests: Manifest[]): Child[] =>
    manifests.map((manifest) => ({ manifest, onlyIfMissing: !desiredSpec.valid }));
  const routing = routingInForce(state, routingOf(spec));
  const serving = inState(state, "Serving")?.name;
  // While a change of routing waits, clients still meet the gateway of an older spec.
  const { gateway } = [spec, ...specs.values()].find((each) => routingOf(each) === routing) ?? spec;
  const historySecrets = (spec.sparkConfFrom ?? []).map(({ secretKeyRef }) => secretKeyRef);
  const history = desiredSpec.valid
    ? historyServer(owner, spec, secretsHash(historySecrets, secrets.values, secrets.keys))
    : [];
  const store = desiredSpec.valid ? storeObjects(owner, spec) : [];
  // An older spec may lack limits on who can connect from outside.
  const service = desiredSpec.valid ? spec.service : { extraPorts: spec.service?.extraPorts, ui: false };
  return {
    budget: budgetOf(pass, observation, state),
    prerequisites: [
      ...exactly([keysSecret(owner, secrets.keys)]),
      ...exactly([...pass.memory.confCopies].map(([name, data]) => confFilesSecret(owner, name, data))),
      ...bySpec(sparkAccess(owner, [spec, ...ofPools, ...specs.values()])),
    ],
    instances,
    store: exactly(store.length > 0 ? [storeSecret(owner, secrets.keys), ...store] : []),
    others: [
      ...exactly(desiredSpec.valid ? appsConfigMap(owner, spec) : []),
      ...gatewayChildren(pass, observation, state, specs),
      ...bySpec([clientService(owner, { ...spec, gateway, service }, routing, serving)]),
      // An older spec must not bring back what the user has turned off since.
      ...exactly(desiredSpec.valid ? networkPolicies(owner, spec, routing, context.installation.namespace) : []),
      ...history.map((manifest) => ({ manifest, onlyIfMissing: desiredSpec.fault !== undefined })),
    ],
    selector: clientSelector(owner, routing, serving),
  };
}
