/** Spark settings, in three layers: our defaults, the user's keys, and the keys that follow from fields. */

import { bringsOwnSecretFile, settingsOf } from "../api/check-settings.ts";
import type { ResolvedSpec } from "../api/conf-files.ts";
import {
  BLOCK_MANAGER_PORT,
  CONFIG_DIRECTORY,
  DRIVER_CONTAINER,
  DRIVER_RPC_PORT,
  EXECUTOR_CONTAINER,
  GRPC_PORT,
  HISTORY_PORT,
  KEYS_DIRECTORY,
  UI_PORT,
} from "../api/labels.ts";
import { serviceName } from "../api/names.ts";
import { DEFAULT_MAX_EXECUTORS } from "../api/pod-fields.ts";
import { containerIn } from "../api/pod-template.ts";
import type { Owner } from "../api/server.ts";
import { isSpark3, type Spec } from "../api/spec.ts";
import { milliseconds, SECOND } from "../api/units.ts";
import { confDirectoryOf } from "./conf-files.ts";
import { RPC_SECRET_KEY } from "./keys.ts";
import { EXECUTOR_TEMPLATE_FILE, POOLS_FILE } from "./paths.ts";
import { settingText } from "./properties.ts";
import { executorSizingOf, minimumExecutors, resultLimitMiB, sizingOf } from "./sizing.ts";

type Settings = Record<string, string>;
type Layer = Record<string, string | number | boolean | undefined>;

export const POD_NAME_VARIABLE = "SPARK_DRIVER_POD_NAME";
export const HISTORY_PREFIX = "spark.history.";
export const HISTORY_HEAP = "1g";
/** The image's user has no home directory. */
const IVY_DIRECTORY = "/tmp/ivy";
const SPARK_REDACTION = "(?i)secret|password|token|access[.]?key";
/** From here the JVM chooses large enough regions, and a large enough first heap, by itself. */
const LARGE_HEAP_MIB = 8192;

export function imageOf(spec: Spec): string {
  return spec.image ?? `docker.io/apache/spark:${spec.sparkVersion}`;
}

export function usesVolumeClaims(spec: Spec): boolean {
  const prefix = "spark.kubernetes.executor.volumes.persistentVolumeClaim.";
  return Object.entries(spec.sparkConf ?? {}).some(([key, value]) => key.startsWith(prefix) && value === "OnDemand");
}

function flatten(...layers: Layer[]): Settings {
  const entries = layers.flatMap((layer) => Object.entries(layer));
  return Object.fromEntries(
    entries.flatMap(([key, value]) => (value === undefined ? [] : [[key, settingText(value)]])),
  );
}

function userLayer(spec: Spec, isWanted: (key: string) => boolean): Layer {
  return Object.fromEntries(settingsOf(spec).flatMap(({ key, value }) => (isWanted(key) ? [[key, value]] : [])));
}

/** What suits a long-lived server. `sparkConf` overrides any of it. */
function defaults(owner: Owner, spec: ResolvedSpec): Layer {
  const hasOwnPools = spec.confCopy?.files.includes(POOLS_FILE);
  const poolsDirectory = hasOwnPools ? confDirectoryOf(spec.server?.template, DRIVER_CONTAINER) : CONFIG_DIRECTORY;
  return {
    // Executor pods are named after it.
    "spark.app.name": serviceName(owner.name),
    // Sessions share the executors, and Spark's own default pool is first in, first out.
    "spark.scheduler.mode": "FAIR",
    "spark.scheduler.allocation.file": `file://${poolsDirectory}/${POOLS_FILE}`,
    // Interactive queries vary widely.
    "spark.sql.adaptive.enabled": true,
    "spark.sql.adaptive.coalescePartitions.enabled": true,
    "spark.sql.adaptive.skewJoin.enabled": true,
    // A larger result can end the driver. With the limit, that query fails alone.
    "spark.driver.maxResultSize": `${resultLimitMiB(spec)}m`,
    // An event that Spark drops can hide a session from the operator.
    "spark.scheduler.listenerbus.eventqueue.appStatus.capacity": 50_000,
    // restart.memoryThresholdPercent reads these metrics.
    "spark.executor.processTreeMetrics.enabled": true,
    // Spark's own limit, written so that a 4.3 client can read it.
    "spark.sql.session.localRelationSizeLimit": spec.sparkVersion.startsWith("4.1.") ? 3 * 1024 ** 3 : undefined,
    // Logs a cancelled task that goes on. No killTimeout: ending its executor would lose other sessions' checkpoints.
    "spark.task.reaper.enabled": true,
    // A reused worker lingers for a minute after its session. A small task takes 0.29 CPU seconds, against 0.23.
    "spark.python.worker.reuse": false,
    // Session artifacts would fill executors' disks twice.
    "spark.files.useFetchCache": false,
    // The driver's RPC port is on the pod network.
    "spark.authenticate": true,
    "spark.jars.ivy": IVY_DIRECTORY,
    // One file would grow for as long as the driver lives.
    "spark.eventLog.rolling.enabled": spec.eventLog && true,
  };
}

function executorDefaults(spec: Spec): Layer {
  const gracePeriod = spec.executor?.template?.spec?.terminationGracePeriodSeconds;
  return {
    // Lost spot nodes must not add up and end the server.
    "spark.executor.maxNumFailures": 1000,
    "spark.executor.failuresValidityInterval": "1h",
    "spark.authenticate.secret.file": bringsOwnSecretFile(spec) ? undefined : `${KEYS_DIRECTORY}/${RPC_SECRET_KEY}`,
    // From 4.3 Spark would advertise its bind address, without the brackets that an IPv6 one needs.
    "spark.kubernetes.executor.useDriverPodIP": false,
    // These three spare the driver's Role any right to Services and volume claims.
    "spark.kubernetes.driver.service.deleteOnTermination": false,
    "spark.kubernetes.driver.ownPersistentVolumeClaim": usesVolumeClaims(spec),
    "spark.kubernetes.driver.reusePersistentVolumeClaim": usesVolumeClaims(spec),
    // From 4.1 Spark overwrites the template's value with this one.
    "spark.kubernetes.executor.terminationGracePeriodSeconds":
      gracePeriod === undefined ? undefined : `${gracePeriod}s`,
    ...(spec.dynamicAllocation?.enabled && {
      "spark.dynamicAllocation.shuffleTracking.enabled": true,
      // Otherwise executors are never given back. Spark can compute shuffle files again.
      "spark.dynamicAllocation.shuffleTracking.timeout": "5m",
      // Spark frees an ended session's checkpoints only after a collection.
      "spark.cleaner.periodicGC.interval": "5min",
      // Short bursts need no new executors. From zero, the delay would stall the first query.
      "spark.dynamicAllocation.schedulerBacklogTimeout": minimumExecutors(spec) > 0 ? "30s" : undefined,
    }),
  };
}

function executorFields(owner: Owner, spec: Spec): Layer {
  const sizing = executorSizingOf(spec);
  const container = containerIn(spec.executor?.template, EXECUTOR_CONTAINER);
  const dynamic = spec.dynamicAllocation?.enabled ? spec.dynamicAllocation : undefined;
  return {
    "spark.master": "k8s://https://kubernetes.default.svc",
    "spark.kubernetes.namespace": owner.namespace,
    "spark.kubernetes.driver.pod.name": `\${env:${POD_NAME_VARIABLE}}`,
    "spark.kubernetes.container.image": container?.image ?? imageOf(spec),
    "spark.kubernetes.container.image.pullPolicy": container?.imagePullPolicy ?? spec.imagePullPolicy,
    "spark.kubernetes.executor.podTemplateFile": `${CONFIG_DIRECTORY}/${EXECUTOR_TEMPLATE_FILE}`,
    "spark.kubernetes.executor.podTemplateContainerName": EXECUTOR_CONTAINER,
    // Spark would copy the driver's conf directory, secrets and all, into a ConfigMap that outlives a crashed JVM.
    "spark.kubernetes.executor.disableConfigMap": true,
    "spark.kubernetes.executor.request.cores": sizing.cpuRequest,
    "spark.kubernetes.executor.limit.cores": sizing.cpuLimit,
    "spark.executor.instances": dynamic ? spec.executor?.instances : minimumExecutors(spec),
    "spark.executor.cores": sizing.cores,
    "spark.executor.memory": `${sizing.heapMiB}m`,
    "spark.executor.memoryOverhead": `${sizing.overheadMiB}m`,
    ...(dynamic && {
      "spark.dynamicAllocation.enabled": true,
      "spark.dynamicAllocation.minExecutors": minimumExecutors(spec),
      "spark.dynamicAllocation.initialExecutors": dynamic.initialExecutors,
      "spark.dynamicAllocation.maxExecutors": dynamic.maxExecutors ?? DEFAULT_MAX_EXECUTORS,
    }),
  };
}

function dependencies({ deps = {} }: Spec, packages = deps.packages): Layer {
  const list = (entries: string[] | undefined): string | undefined => entries?.join(",") || undefined;
  return {
    "spark.jars": list(deps.jars),
    "spark.jars.packages": list(packages),
    "spark.jars.repositories": list(deps.repositories),
    "spark.jars.excludes": list(deps.excludePackages),
  };
}

/** Spark 3.5 ships without its Connect server. */
function driverPackages({ sparkVersion, deps: { packages = [], jars = [] } = {} }: Spec): string[] {
  const hasConnect = !isSpark3(sparkVersion) || [...packages, ...jars].some((name) => name.includes("spark-connect_"));
  return hasConnect ? packages : [`org.apache.spark:spark-connect_2.12:${sparkVersion}`, ...packages];
}

/** The user's own options come last, so they win. */
function javaOptions(spec: Spec): string {
  const isSmall = sizingOf(spec.server).heapMiB < LARGE_HEAP_MIB;
  const options = [
    // Otherwise a driver that is out of memory stays up and does nothing.
    "-XX:+ExitOnOutOfMemoryError",
    // Gives a small pod G1, under which all of the heap can hold a result. Naming G1 would clash with a user's choice.
    "-XX:+AlwaysActAsServerClassMachine",
    // Spark holds results in pieces of 1 MiB. In smaller regions each would take twice its size.
    isSmall && "-XX:G1HeapRegionSize=4m",
    // Room for the first query: growing to it takes four times the collections. -Xms could clash with a user's sizes.
    // Java 8 needs the decimal point.
    isSmall && "-XX:InitialRAMPercentage=15.0",
    "-XX:MetaspaceSize=160m",
    spec.sparkConf?.["spark.driver.defaultJavaOptions"],
  ];
  return options.filter(Boolean).join(" ");
}

/** Keeps values from Secrets off the Spark UI and out of event logs, whatever their keys are called. */
function redaction(spec: Spec): Layer {
  if (!spec.sparkConfFrom?.length) return {};
  const keys = spec.sparkConfFrom.map(({ key }) => key.replace(/\W/g, "\\$&"));
  return { "spark.redaction.regex": [spec.sparkConf?.["spark.redaction.regex"] ?? SPARK_REDACTION, ...keys].join("|") };
}

export function driverSettings(owner: Owner, spec: Spec): Settings {
  const sizing = sizingOf(spec.server);
  const isLocal = spec.mode === "Local";
  const idleTimeout = spec.sessions?.idleTimeout;
  return flatten(
    defaults(owner, spec),
    isLocal ? {} : executorDefaults(spec),
    userLayer(spec, (key) => !key.startsWith(HISTORY_PREFIX)),
    isLocal ? { "spark.master": `local[${sizing.cores}]` } : executorFields(owner, spec),
    dependencies(spec, driverPackages(spec)),
    redaction(spec),
    {
      "spark.driver.cores": sizing.cores,
      "spark.driver.memory": `${sizing.heapMiB}m`,
      "spark.driver.defaultJavaOptions": javaOptions(spec),
      "spark.driver.port": DRIVER_RPC_PORT,
      "spark.blockManager.port": BLOCK_MANAGER_PORT,
      "spark.connect.grpc.binding.port": GRPC_PORT,
      "spark.ui.enabled": true,
      "spark.ui.port": UI_PORT,
      "spark.metrics.conf.driver.source.jvm.class": "org.apache.spark.metrics.source.JvmSource",
      "spark.connect.session.manager.defaultSessionTimeout": idleTimeout && `${milliseconds(idleTimeout) / SECOND}s`,
      "spark.eventLog.enabled": spec.eventLog && true,
      "spark.eventLog.dir": spec.eventLog?.dir,
    },
  );
}

export function isHistoryKey(key: string): boolean {
  return key.startsWith(HISTORY_PREFIX) || key.startsWith("spark.hadoop.") || key.startsWith("spark.jars.");
}

export function historySettings(spec: Spec): Settings {
  return flatten(
    { "spark.jars.ivy": IVY_DIRECTORY },
    userLayer(spec, isHistoryKey),
    dependencies(spec),
    redaction(spec),
    {
      "spark.master": "local",
      "spark.driver.memory": HISTORY_HEAP,
      "spark.history.fs.logDirectory": spec.eventLog?.dir,
      "spark.history.ui.port": HISTORY_PORT,
    },
  );
}
