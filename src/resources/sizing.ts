import type { V1ResourceRequirements } from "@kubernetes/client-node";
import type { Spec } from "../api/spec.ts";
import { cpuQuantity, mebibytes, memoryQuantity, millicores } from "../api/units.ts";

interface Sizing {
  cores: number;
  heapMiB: number;
  overheadMiB: number;
  cpuRequest: string;
  cpuLimit?: string;
}

/** Spark's own rule for the memory beside the heap. */
export const MIN_OVERHEAD_MIB = 384;
const OVERHEAD_SHARE = 0.1;

export function sizingOf({
  cores = 1,
  memory = "1g",
  memoryOverhead,
  coreRequest,
  coreLimit,
}: Spec["server"] = {}): Sizing {
  const heapMiB = mebibytes(memory);
  const usualOverhead = Math.max(MIN_OVERHEAD_MIB, Math.floor(heapMiB * OVERHEAD_SHARE));
  const usualRequest = coreLimit !== undefined && millicores(coreLimit) < millicores(cores) ? coreLimit : cores;
  return {
    cores,
    heapMiB,
    overheadMiB: memoryOverhead === undefined ? usualOverhead : mebibytes(memoryOverhead),
    cpuRequest: cpuQuantity(coreRequest ?? usualRequest),
    cpuLimit: coreLimit === undefined ? undefined : cpuQuantity(coreLimit),
  };
}

export function resourcesOf({ heapMiB, overheadMiB, cpuRequest, cpuLimit }: Sizing): V1ResourceRequirements {
  const memory = memoryQuantity(heapMiB + overheadMiB);
  return { requests: { cpu: cpuRequest, memory }, limits: { ...(cpuLimit && { cpu: cpuLimit }), memory } };
}

const DEFAULT_EXECUTORS = 2;

/** How many executors must be running at all times. */
export function minimumExecutors(spec: Spec): number {
  if (spec.mode === "Local") return 0;
  if (spec.dynamicAllocation?.enabled) return spec.dynamicAllocation.minExecutors ?? 0;
  return spec.executor?.instances ?? DEFAULT_EXECUTORS;
}
