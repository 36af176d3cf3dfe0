import type { DriverRoute, Routes } from "../api/gateway-contract.ts";
import { POOL_LABEL } from "../api/labels.ts";
import { instanceName } from "../api/names.ts";
import { DEFAULT_POOL, type PoolSpec } from "../api/pool-spec.ts";
import type { Owner } from "../api/server.ts";
import type { Spec } from "../api/spec.ts";
import { poolsOf, runsWithPools, specOfPool } from "../api/spec-of-pool.ts";
import { sparkAccess } from "./access.ts";
import { driverBudget, hasDriverBudget } from "./disruption-budget.ts";
import { gatewayObjects, routesConfigMap } from "./gateway.ts";
import { historyServer } from "./history-server.ts";
import { routingOf, specHash } from "./identity.ts";
import { instanceConfigMap, instanceDeployment, instanceFiles } from "./instance.ts";
import type { Manifest } from "./metadata.ts";
import { networkPolicies } from "./network-policy.ts";
import { appsConfigMap, poolRoutes, withPoolAccount } from "./pool.ts";
import { clientService } from "./service.ts";
import { storeClaim, storeObjects } from "./store.ts";

/** What children need to know of the operator's own installation. */
export interface Installation {
  namespace: string;
  /** The operator's image, which gateway pods run too. */
  image: string;
}

interface Drivers {
  specs: Spec[];
  objects: Manifest[];
  routes: Routes;
}

function singleDriver(owner: Owner, spec: Spec): Drivers {
  if (spec.suspend) return { specs: [], objects: [], routes: { idle: "suspended" } };
  const serving = instanceName(owner.name, specHash(spec));
  const files = instanceFiles(owner, spec, serving);
  const objects = [instanceConfigMap(owner, serving, files), instanceDeployment(owner, serving, files)];
  return { specs: [], objects, routes: { serving } };
}

/** A pool's drivers differ only in their names, so one stands for all. It has no replica if the pool rests with none. */
function driverOfPool(owner: Owner, spec: Spec, pool: PoolSpec): { objects: Manifest[]; routes: DriverRoute[] } {
  const instance = instanceName(owner.name, [pool.name, specHash(spec)]);
  const files = instanceFiles(owner, spec, instance);
  const runs = (pool.driverPer ? (pool.drivers?.spare ?? 0) : (pool.drivers?.min ?? 1)) > 0;
  const { metadata, ...deployment } = instanceDeployment(owner, instance, files);
  const labelled = {
    ...deployment,
    metadata: { ...metadata, labels: { ...metadata.labels, [POOL_LABEL]: pool.name } },
    spec: { ...(deployment.spec as object), replicas: Number(runs) },
  };
  return {
    objects: [instanceConfigMap(owner, instance, files), labelled],
    routes: runs ? [{ instance, pool: pool.name, state: pool.driverPer ? "cordoned" : "open" }] : [],
  };
}

function pooledDrivers(owner: Owner, spec: Spec): Drivers {
  const pools = poolsOf(spec).map((pool) => ({ pool, own: withPoolAccount(owner, pool, specOfPool(spec, pool)) }));
  const shown = spec.suspend ? [] : pools.map(({ pool, own }) => driverOfPool(owner, own, pool));
  const drivers = shown.flatMap(({ routes }) => routes);
  const serving = drivers.find(({ pool, state }) => pool === DEFAULT_POOL && state === "open")?.instance;
  const idle = spec.suspend ? "suspended" : serving ? undefined : "starting";
  return {
    specs: pools.map(({ own }) => own),
    objects: shown.flatMap(({ objects }) => objects),
    routes: { serving, idle, drivers, ...poolRoutes(owner, spec) },
  };
}

/** The children of a settled, idle server, less its generated Secrets, and with one driver for each pool. */
export function renderServer(owner: Owner, spec: Spec, installation: Installation): Manifest[] {
  const drivers = runsWithPools(spec) ? pooledDrivers(owner, spec) : singleDriver(owner, spec);
  const routing = routingOf(spec);
  const routes = { ...drivers.routes, records: { server: owner.name, uid: owner.uid ?? "" } };
  const gateway = (): Manifest[] => [
    routesConfigMap(owner, routes),
    ...appsConfigMap(owner, spec),
    ...gatewayObjects(owner, spec, installation.image, routes),
  ];
  return [
    ...sparkAccess(owner, [spec, ...drivers.specs]),
    ...drivers.objects,
    clientService(owner, spec, routing, routes.serving),
    ...(hasDriverBudget(spec) ? [driverBudget(owner, [])] : []),
    ...networkPolicies(owner, spec, routing, installation.namespace),
    ...(routing === "Direct" ? [] : gateway()),
    ...[storeClaim(owner, spec) ?? []].flat(),
    ...storeObjects(owner, spec),
    ...historyServer(owner, spec, ""),
  ];
}
