/** What each reason of a condition means. The type admits no reason too few or too many. */
import type { CONDITION_REASONS, ConditionType } from "../../src/api/reasons.ts";

const POD = {
  QuotaExceeded:
    "A ResourceQuota refuses a pod or another object. Raise the quota. If only a second driver lacks room, you can set `restart.strategy: Recreate` instead.",
  PodRefused:
    "Validation or admission, such as Pod Security, refuses a pod. Change the template or field that the message names.",
  ImagePullFailed: "A node cannot pull an image. Check `image` and `imagePullSecrets`.",
  Unschedulable: "No node fits a pod. Lower the sizes, or check selectors and tolerations.",
  ContainerCannotStart: "A container refers to something that does not exist. Read the pod's events.",
  ContainerCrashing: "A container, such as a sidecar or an init container, keeps failing. Read its log.",
};

const EXECUTORS = {
  ExecutorsMissing: "Too few executors are running, for no visible cause. Read the driver's log.",
  ExecutorsFailing:
    "Executors end with errors. If they are `OOMKilled`, raise `executor.memoryOverhead`. To keep their pods for inspection, set `spark.kubernetes.executor.deleteOnTermination: false`.",
};

const WaitingForTurn = "The operator is already replacing as many drivers as it may at once.";

export const REASON_MEANINGS: { [Type in ConditionType]: Record<(typeof CONDITION_REASONS)[Type][number], string> } = {
  Ready: {
    Serving: "Clients can connect.",
    Asleep: "The server has no driver because nobody is using it. The next call starts one.",
    WaitingToSuspend: "`spec.suspend` is true, and the server still has users.",
    Suspended: "The server has stopped, as `spec.suspend` asks.",
  },
  Serving: {
    DriverAnswers:
      "Clients can connect. With pools, this needs the gateway, and a driver in each shared pool whose `min` is above 0.",
  },
  Stalled: {
    InvalidSpec: "Correct the field that the message names. Until then, a running driver is replaced only if it fails.",
    SecretMissing: "The spec names a Secret that does not exist. Create it in the server's namespace.",
    ConfigMapMissing: "The spec names a ConfigMap that does not exist. Create it in the server's namespace.",
    ServiceAccountMissing: "The spec names a ServiceAccount that does not exist. Create it in the server's namespace.",
    SessionRecordsMissing:
      "The server has pools or resume, and the operator cannot list session records. [Apply their CRD and the operator's rights](production.md#upgrades).",
    NameTaken:
      "An object that the operator did not create has a name that the server needs. Delete that object, or rename the server.",
    ChildRefused:
      "Kubernetes refuses one of the server's objects, for example because a webhook is down. The message gives its reason.",
    ...POD,
    DriverCrashing: "The driver ends before it answers. The message quotes its log.",
    StartupTimeout:
      "A new driver was not ready within `health.startupTimeout`. Look for volumes that do not mount, or raise the timeout if images are slow to pull.",
    DriverNotAnswering: "The driver does not answer the operator's calls. Read its log.",
    DriverUnreachable:
      "The kubelet reaches the driver, but the operator does not. Let the operator reach ports 15002 and 4040. If clients get no answer either, force a restart.",
    PodNotReady: "The driver answers, but its pod is not ready. Check the readiness probes of its sidecars.",
    WarmUpFailed: "The new driver answers, but cannot run a query. Read its log and those of its executors.",
    GatewayNotReady: "No gateway pod is ready. Read the events of the gateway's pods.",
    ...EXECUTORS,
    PodStuck:
      "The old driver's pod has not ended in five minutes. If its node is lost, delete the node, or delete the pod with `--force`.",
    KeepsFailing: "Several drivers in a row have become unhealthy. See `lastExit` in `status.instances`.",
    Paused: "There is work to do, but the server is paused. Remove the annotation `sparkconnect.dev/paused`.",
  },
  Reconciling: {
    NoInstance: "No driver is serving yet.",
    DriverStarting: "A new driver is starting.",
    WarmingUp: "A new driver is running its warm-up query.",
    Replacing: "The operator is switching to the new spec.",
    Suspending: "The operator is stopping the server.",
    GatewayUpdating: "Gateway pods with the old settings are still serving.",
    WaitingForTurn,
  },
  RestartPending: {
    NotDue: "No restart is due.",
    WaitingForUsers: "Someone is using the driver. `kubectl scs sessions` shows who.",
    ActivityUnknown: "The operator cannot tell whether the driver is in use, so it waits. See `Degraded`.",
    OutsideWindow: "`restart.window` has closed, so the restart waits for the next scheduled time.",
    StillDraining:
      "Earlier drivers still have sessions. Three may drain at once with a gateway. Without one, under `Recreate`, or while gateway pods roll over, a restart waits for even one.",
    BackingOff: "The last attempt failed or was postponed. `status.restart.failure` says when the next is.",
    WaitingForTurn,
    SpecUnusable: "The spec cannot be used. See `Stalled`.",
    Replacing: "The restart is under way.",
    Paused: "The server is paused.",
  },
  Degraded: {
    AsExpected: "Nothing is wrong.",
    ActivityUnknown:
      "The operator cannot read the driver's UI, or Spark has dropped events. Check port 4040, and settings that put TLS, a filter or a path prefix on the UI. After dropped events, raise the capacity that the message names. Only a forced restart goes ahead.",
    WorkStalled:
      "A job or request has made no progress for 30 minutes. End its session with `kubectl scs terminate`, or set `restart.ignoreStalledFor`.",
    RestartOverdue:
      "A restart has been due for 24 hours. Use the gateway, or [a setting that ends sessions](restarts.md#settings-that-end-sessions).",
    PoolFull:
      "Sessions are waiting because a pool is at `drivers.max`. Raise that limit, or free drivers sooner with `drivers.idleTimeout` and `sessions.idleTimeout`.",
    DriverDown:
      "One of a pool's drivers is down, and the operator will replace it. If this recurs, see `lastExit` in `status.instances`.",
    ...EXECUTORS,
    ...POD,
  },
  DataOnDriver: {
    DataOnDriver:
      "The message names tables, global views or files that [the next restart will lose](production.md#a-catalog-that-lasts). The operator looks in the first 20 databases, and for `part-*` files under `/tmp` and `/opt/spark/work-dir`. It does not see permanent functions, files that a UDF writes, or a directory with a volume mounted below it.",
  },
};
