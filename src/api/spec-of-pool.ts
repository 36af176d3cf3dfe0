/** A pool's drivers are built from an ordinary spec, so builders know nothing of pools. */
import { mergeTemplate } from "./merge-template.ts";
import type { PodTemplate } from "./pod-template.ts";
import { DEFAULT_POOL, POOL_OVERRIDES, type PoolSpec } from "./pool-spec.ts";
import { resumeOf } from "./resume-spec.ts";
import type { Spec } from "./spec.ts";

export const hasPools = ({ pools }: Pick<Spec, "pools">): boolean => (pools?.length ?? 0) > 0;

/** Resume moves sessions between the drivers of a pool, so it brings the pool `default` with it. */
export const runsWithPools = (spec: Spec): boolean => hasPools(spec) || resumeOf(spec) !== undefined;

/** With `default`, listed or not. */
export function poolsOf({ pools = [] }: Pick<Spec, "pools">): PoolSpec[] {
  return pools.some(({ name }) => name === DEFAULT_POOL) ? pools : [{ name: DEFAULT_POOL }, ...pools];
}

function mergedFields<T extends object>(base: T | undefined, over: T | undefined): T | undefined {
  return base && over ? { ...base, ...over } : (over ?? base);
}

function mergedPod<T extends { template?: PodTemplate }>(base: T | undefined, over: T | undefined): T | undefined {
  if (!base?.template || !over?.template) return mergedFields(base, over);
  return { ...base, ...over, template: mergeTemplate(base.template, over.template) };
}

/** A pool's setting takes the place of the server's, in whichever of the three fields either is written. */
function mergedSettings(spec: Spec, pool: PoolSpec): Pick<Spec, "sparkConf" | "hadoopConf" | "sparkConfFrom"> {
  const own = new Set([
    ...Object.keys(pool.sparkConf ?? {}),
    ...Object.keys(pool.hadoopConf ?? {}).map((key) => `spark.hadoop.${key}`),
    ...(pool.sparkConfFrom ?? []).map(({ key }) => key),
  ]);
  const inherited = (settings: Spec["sparkConf"], prefix = ""): Spec["sparkConf"] =>
    settings && Object.fromEntries(Object.entries(settings).filter(([key]) => !own.has(prefix + key)));
  const secrets = spec.sparkConfFrom?.filter(({ key }) => !own.has(key));
  return {
    sparkConf: mergedFields(inherited(spec.sparkConf), pool.sparkConf),
    hadoopConf: mergedFields(inherited(spec.hadoopConf, "spark.hadoop."), pool.hadoopConf),
    // The pool's come first, so that an error in one has the position at which it was written.
    sparkConfFrom: pool.sparkConfFrom ? [...pool.sparkConfFrom, ...(secrets ?? [])] : secrets,
  };
}

/** Sizes, templates, settings, `deps` and `sessions` are merged field by field. Any other field is replaced. */
export function specOfPool(spec: Spec, pool: PoolSpec): Spec {
  const { pools: _pools, heavyApps: _heavyApps, ...server } = spec;
  const inherited = pool.mode === "Local" ? { ...server, executor: undefined, dynamicAllocation: undefined } : server;
  const merged = {
    ...inherited,
    ...Object.fromEntries(POOL_OVERRIDES.map((field) => [field, pool[field] ?? inherited[field]])),
    ...mergedSettings(spec, pool),
    server: mergedPod(inherited.server, pool.server),
    executor: mergedPod(inherited.executor, pool.executor),
    deps: mergedFields(inherited.deps, pool.deps),
    sessions: mergedFields(inherited.sessions, pool.sessions),
  };
  return Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== undefined)) as Spec;
}
