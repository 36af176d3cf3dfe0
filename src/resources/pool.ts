/** What a pool adds to its spec and to the gateway's routes. */
import type { ResolvedSpec } from "../api/conf-files.ts";
import type { Routes } from "../api/gateway-contract.ts";
import { appsName, poolAccountName } from "../api/names.ts";
import type { PoolSpec } from "../api/pool-spec.ts";
import type { Owner } from "../api/server.ts";
import type { Spec } from "../api/spec.ts";
import { poolsOf } from "../api/spec-of-pool.ts";
import { MEBIBYTE, mebibytes, milliseconds, SECOND } from "../api/units.ts";
import { childMetadata, labelsOf, type Manifest } from "./metadata.ts";

/** No user can write a name beside annotations, so together they mean an account that the operator makes. */
export function withPoolAccount(owner: Owner, pool: PoolSpec, spec: ResolvedSpec): ResolvedSpec {
  const { annotations } = pool.serviceAccount ?? {};
  return annotations
    ? { ...spec, serviceAccount: { name: poolAccountName(owner.name, pool.name), annotations } }
    : spec;
}

/** Without its data, which the operator writes apart from it. */
export function appsConfigMap(owner: Owner, { heavyApps }: Spec): Manifest[] {
  const metadata = childMetadata(owner, appsName(owner.name), labelsOf(owner, "gateway"));
  return heavyApps ? [{ apiVersion: "v1", kind: "ConfigMap", metadata }] : [];
}

const bytesOf = (size: string | undefined): number | undefined => (size ? mebibytes(size) * MEBIBYTE : undefined);

/** The part of the routes that follows from the spec. */
export function poolRoutes(owner: Owner, spec: Spec): Pick<Routes, "pools" | "heavyApps"> {
  const { heavyApps } = spec;
  return {
    pools: poolsOf(spec).map(({ name, driverPer, drivers, defaultFor, allow }) => ({
      name,
      driverPer,
      max: drivers?.max ?? 1,
      defaultFor,
      allow,
    })),
    heavyApps: heavyApps && {
      pool: heavyApps.pool,
      configMap: appsName(owner.name),
      taskSeconds: heavyApps.taskTime ? milliseconds(heavyApps.taskTime) / SECOND : undefined,
      shuffleWriteBytes: bytesOf(heavyApps.shuffleWrite),
      spillBytes: bytesOf(heavyApps.spill),
    },
  };
}
