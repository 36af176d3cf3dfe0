/** What instances could be made from: each pool's spec, and the last that served in each member. */
import type { ResolvedSpec } from "../../api/conf-files.ts";
import { oncePerObject } from "../../api/once-per-object.ts";
import type { Spec } from "../../api/spec.ts";
import type { Problem } from "../../api/status.ts";
import {
  memberStates,
  type ObservedPool,
  type ObservedServer,
  ONLY_MEMBER,
  type ServerState,
} from "../../lifecycle/observed-server.ts";
import { inState, lastServed, type Target } from "../../lifecycle/observed-state.ts";
import { inPool } from "../../lifecycle/status/pools.ts";
import { usersAccountOf } from "../../resources/access.ts";
import { gatewaySecretReferences } from "../../resources/gateway.ts";
import { routingOf, specHash } from "../../resources/identity.ts";
import { hasOtherDefaults } from "../../resources/instance.ts";
import type { Keys } from "../../resources/keys.ts";
import {
  missingSecret,
  type SecretReference,
  secretReferences,
  secretsHash,
} from "../../resources/secret-references.ts";
import type { Children } from "../children.ts";
import type { DesiredPool, DesiredSpec } from "../desired-spec.ts";
import type { Pass } from "../pass.ts";
import type { Secrets } from "./secrets.ts";

export function allReferences(spec: Spec): SecretReference[] {
  return [...secretReferences(spec), ...gatewaySecretReferences(spec)];
}

/** Checked here rather than left to the pod, whose controllers may wait many minutes before they try again. */
function missingDependency({ context, owner }: Pass, spec: Spec, { values }: Secrets): Problem | undefined {
  const account = usersAccountOf(spec);
  if (account === undefined || context.stores.ServiceAccount.get(owner.namespace, account)) {
    return missingSecret(allReferences(spec), values);
  }
  const message = `ServiceAccount "${account}" does not exist. Create it, or remove spec.serviceAccount.name.`;
  return { reason: "ServiceAccountMissing", message };
}

/** Most specs refer to no Secret, and each pass asks for this several times. */
const hashOfNoSecrets = oncePerObject((keys: Keys) => secretsHash([], new Map(), keys));

function targetOf(spec: Spec, hash: string, { values, keys }: Secrets): Target {
  const references = secretReferences(spec);
  const ofSecrets = references.length > 0 ? secretsHash(references, values, keys) : hashOfNoSecrets(keys);
  return { specHash: hash, secretsHash: ofSecrets, sparkVersion: spec.sparkVersion, routing: routingOf(spec) };
}

/** The spec of a driver that clients use, if they reach it otherwise than the desired spec says. */
export function specOfOtherRouting(
  children: Children,
  state: ServerState,
  desiredSpec: DesiredSpec,
): ResolvedSpec | undefined {
  const inUse = inState(state, "Serving") ?? inState(state, "Draining");
  const differs = inUse && desiredSpec.valid && inUse.routing !== routingOf(desiredSpec.valid.spec);
  return differs ? children.stored(inUse.name)?.spec : undefined;
}

/** Until all pools can change their routing together, new drivers are made for the gateway that runs. */
export function behindGatewayOf({ gateway }: Spec, pools: DesiredSpec["pools"]): DesiredSpec["pools"] {
  const behind = (pool: DesiredPool): DesiredPool => {
    const spec = { ...pool.spec, gateway };
    return { ...pool, spec, specHash: specHash(spec) };
  };
  return new Map([...pools].map(([name, pool]) => [name, behind(pool)]));
}

export function observePools(
  pass: Pass,
  desired: DesiredSpec["pools"],
  secrets: Secrets,
): { pools: ObservedServer["pools"]; fault?: Problem } {
  const pools = new Map<string, ObservedPool>();
  let fault: Problem | undefined;
  for (const [name, { spec, specHash: hash, size, policy, fault: ofFiles }] of desired) {
    const missing = ofFiles ?? missingDependency(pass, spec, secrets);
    fault ??= missing && inPool(desired.size > 1 ? name : undefined, missing);
    pools.set(name, { size, policy, desired: missing ? undefined : targetOf(spec, hash, secrets) });
  }
  return { pools, fault };
}

export function observeFallbacks(
  pass: Pass,
  children: Children,
  state: ServerState,
  secrets: Secrets,
): ObservedServer["fallbacks"] {
  const entries = memberStates(state).flatMap(({ member, state: own }) => {
    const served = lastServed(own);
    const stored = served && children.stored(served.name);
    if (!served || !stored || missingDependency(pass, stored.spec, secrets)) return [];
    const fallback = targetOf(stored.spec, served.specHash, secrets);
    const fallbackHasOtherDefaults = served.state !== "Serving" && hasOtherDefaults(pass.owner, served.name, stored);
    return [[member?.name ?? ONLY_MEMBER, { fallback, fallbackHasOtherDefaults }] as const];
  });
  return new Map(entries);
}
