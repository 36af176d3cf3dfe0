/** What both kinds of input share: a driver pod, perhaps an executor pod, and Spark settings. */
import { isRecord } from "../../api/digest.ts";
import { DEFAULT_MAX_EXECUTORS } from "../../api/spec.ts";
import type { Source } from "../input/source.ts";
import { truthValue } from "./amounts.ts";
import type { Draft } from "./draft.ts";
import { addPullSecrets, importImages, withoutConnectPackage } from "./image.ts";
import { copyPod, type PodImport } from "./pod.ts";
import { listEntries, type Settings } from "./settings.ts";
import { importDriverCpu, importDriverSizes, importExecutorSizes, importOverheadFactors } from "./sizes.ts";

function importEventLog(draft: Draft, settings: Settings): void {
  const enabled = settings.take("spark.eventLog.enabled");
  const directory = settings.take("spark.eventLog.dir");
  const isOn = truthValue(enabled?.value ?? "") === true;
  if (isOn && directory) draft.set(["eventLog", "dir"], directory.value, directory);
  else if (directory) draft.remark("dropped", directory, "had no effect with the log off; see spec.eventLog");
  else if (isOn && enabled) draft.remark("dropped", enabled, "names no directory; set spec.eventLog.dir");
  if (enabled && typeof truthValue(enabled.value) !== "boolean")
    draft.remark("dropped", enabled, "is neither true nor false");
  const history = settings.take("spark.history.fs.logDirectory");
  if (history) draft.remark("dropped", history, "is a history server's setting; see spec.historyServer");
}

function completeDynamicAllocation(draft: Draft, source: Source): void {
  const dynamic = draft.get("dynamicAllocation");
  if (!isRecord(dynamic)) return;
  if (dynamic.enabled === undefined) draft.set(["dynamicAllocation", "enabled"], false, source);
  if (dynamic.maxExecutors !== undefined) return;
  const counts = [dynamic.minExecutors, dynamic.initialExecutors, draft.get("executor", "instances")];
  const maximum = Math.max(DEFAULT_MAX_EXECUTORS, ...counts.filter((count) => typeof count === "number"));
  if (maximum > DEFAULT_MAX_EXECUTORS) draft.set(["dynamicAllocation", "maxExecutors"], maximum, source);
  if (dynamic.enabled !== true) return;
  const message = `had no maximum and now has ${maximum}; set spec.dynamicAllocation.maxExecutors`;
  draft.remark("changed", { source, subject: "dynamic allocation" }, message);
}

/** Under a read-only root, only volumes can be written. */
function dropUnwritableIvyDirectory(draft: Draft, settings: Settings, container: Source): void {
  const ivy = settings.peek("spark.jars.ivy");
  const mounts = container.at("volumeMounts").items.map((mount) => mount.at("mountPath").text ?? "/tmp");
  const isUnder = (mount: string): boolean => `${ivy?.value}/`.startsWith(`${mount.replace(/\/$/, "")}/`);
  if (!ivy || ["/tmp", "/opt/spark/work-dir", ...mounts].some(isUnder)) return;
  settings.takeRaw(ivy.key);
  draft.remark("dropped", ivy, "is on the root file system, which is now read-only; the operator uses /tmp/ivy");
}

export function importSpark(draft: Draft, settings: Settings, driver: PodImport, executor?: PodImport): void {
  importImages(draft, settings, driver.main, executor?.main);
  importDriverCpu(draft, driver.main);
  const dynamicSource = settings.peek("spark.dynamicAllocation.enabled")?.source ?? driver.template;
  settings.placeFields();
  withoutConnectPackage(draft);
  importOverheadFactors(draft, settings);
  importDriverSizes(draft, driver.main);
  importEventLog(draft, settings);
  completeDynamicAllocation(draft, dynamicSource);
  dropUnwritableIvyDirectory(draft, settings, driver.main);
  copyPod(draft, driver);
  if (executor) {
    importExecutorSizes(draft, executor.main);
    copyPod(draft, executor);
    for (const field of ["command", "args"].map((name) => executor.main.at(name))) {
      if (field.exists) draft.remark("dropped", field, "is set by Spark");
    }
  }
  const origin = settings.take("spark.kubernetes.container.image.pullSecrets");
  addPullSecrets(draft, origin ? listEntries(origin.value).map((name) => ({ name, origin })) : []);
}
