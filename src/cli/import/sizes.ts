/** From a container's requests and limits to the fields from which the operator derives them. */
import { mebibytes, memoryQuantity, millicores } from "../../api/units.ts";
import { MIN_OVERHEAD_MIB, sizingOf } from "../../resources/sizing.ts";
import type { Source } from "../input/source.ts";
import { isSize, quantityMebibytes, sizeText } from "./amounts.ts";
import type { Draft } from "./draft.ts";
import type { Settings } from "./settings.ts";

type Section = "server" | "executor";

/** Spark's default, and ours. */
const USUAL_HEAP = "1g";

function heapOf(draft: Draft, section: Section): number {
  const memory = draft.get(section, "memory");
  return mebibytes(isSize(memory) ? memory : USUAL_HEAP);
}

export function importOverheadFactors(draft: Draft, settings: Settings): void {
  const factors = [
    ["server", "spark.driver.memoryOverheadFactor"],
    ["executor", "spark.executor.memoryOverheadFactor"],
    ["executor", "spark.kubernetes.memoryOverheadFactor"],
  ] as const;
  for (const [section, key] of factors) {
    const setting = settings.take(key);
    if (!setting) continue;
    const overhead = Math.max(MIN_OVERHEAD_MIB, Math.floor(heapOf(draft, section) * Number(setting.value)));
    if (Number.isNaN(overhead)) draft.remark("dropped", setting, "is not a number");
    else draft.offer([section, "memoryOverhead"], sizeText(overhead), setting);
  }
}

function importDriverMemory(draft: Draft, resources: Source): void {
  const [limit, request] = [resources.at("limits", "memory"), resources.at("requests", "memory")];
  const amount = limit.exists ? limit : request;
  if (!amount.exists) return;
  const total = quantityMebibytes(amount.text ?? "");
  const heap = heapOf(draft, "server");
  if (total === undefined) {
    draft.remark("dropped", amount, "is no amount of memory; set spec.server.memory");
    return;
  }
  if (total > heap && draft.get("server", "memoryOverhead") === undefined) {
    draft.set(["server", "memoryOverhead"], sizeText(total - heap), amount);
  }
  if (total > 2 * heap && draft.get("server", "memory") === undefined) {
    draft.remark(
      "check",
      amount,
      `is mostly unused, since the heap was Spark's default of ${USUAL_HEAP}; set spec.server.memory`,
    );
  }
  const overhead = draft.get("server", "memoryOverhead");
  const { overheadMiB } = sizingOf({ memory: sizeText(heap), memoryOverhead: isSize(overhead) ? overhead : undefined });
  for (const bound of [limit, request].filter(({ exists }) => exists)) {
    if (quantityMebibytes(bound.text ?? "") === heap + overheadMiB) continue;
    draft.remark("changed", bound, `becomes ${memoryQuantity(heap + overheadMiB)}: the heap plus its overhead`);
  }
}

/** Call it before the settings are placed: in a client-mode driver's pod, the container's CPU is what counted. */
export function importDriverCpu(draft: Draft, container: Source): void {
  const [request, limit] = [container.at("resources", "requests", "cpu"), container.at("resources", "limits", "cpu")];
  // Kubernetes takes a missing request from the limit.
  for (const [field, amount] of [
    ["coreRequest", request.exists ? request : limit] as const,
    ["coreLimit", limit] as const,
  ]) {
    if (amount.exists) draft.offer(["server", field], amount.text ?? amount.value, amount);
  }
}

export function importDriverSizes(draft: Draft, container: Source): void {
  importDriverMemory(draft, container.at("resources"));
  const cpu = draft.get("server", "coreLimit") ?? draft.get("server", "coreRequest");
  if (draft.get("mode") !== "Local" || draft.get("server", "cores") !== undefined || typeof cpu !== "string") return;
  const cores = Math.ceil(millicores(cpu) / 1000);
  if (cores > 1) draft.set(["server", "cores"], cores, container.at("resources"));
}

/** Of these, Spark keeps only a CPU limit from an executor's template. */
export function importExecutorSizes(draft: Draft, container: Source): void {
  const resources = container.at("resources");
  const limit = resources.at("limits", "cpu");
  if (limit.exists) draft.offer(["executor", "coreLimit"], limit.text ?? limit.value, limit);
  const overwritten = [
    [resources.at("requests", "cpu"), "coreRequest"],
    [resources.at("requests", "memory"), "memory"],
    [resources.at("limits", "memory"), "memory"],
  ] as const;
  for (const [amount, field] of overwritten) {
    if (amount.exists)
      draft.remark("dropped", amount, `had no effect, since Spark overwrites it; see spec.executor.${field}`);
  }
}
