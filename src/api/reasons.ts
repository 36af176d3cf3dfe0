/** Every reason that the operator gives. They are public API, and scripts/generate/condition-reasons.ts explains each. */

/** Why Kubernetes does not run a pod. */
const POD = [
  "QuotaExceeded",
  "PodRefused",
  "ImagePullFailed",
  "Unschedulable",
  "ContainerCannotStart",
  "ContainerCrashing",
] as const;
const EXECUTORS = ["ExecutorsMissing", "ExecutorsFailing"] as const;
const SPEC = [
  "InvalidSpec",
  "SecretMissing",
  "ConfigMapMissing",
  "ServiceAccountMissing",
  "SessionRecordsMissing",
] as const;
/** What keeps a driver from serving. */
const DRIVER = [
  "DriverCrashing",
  "DriverNotAnswering",
  "DriverUnreachable",
  "PodNotReady",
  "WarmUpFailed",
  "GatewayNotReady",
] as const;

/** By the condition whose own they are. `Ready` and `Serving`, when false, take theirs from the others. */
export const CONDITION_REASONS = {
  Ready: ["Serving", "Asleep", "WaitingToSuspend", "Suspended"],
  Serving: ["DriverAnswers"],
  Stalled: [
    ...SPEC,
    ...POD,
    ...DRIVER,
    ...EXECUTORS,
    "NameTaken",
    "ChildRefused",
    "StartupTimeout",
    "PodStuck",
    "KeepsFailing",
    "Paused",
  ],
  Reconciling: [
    "NoInstance",
    "DriverStarting",
    "WarmingUp",
    "Replacing",
    "Suspending",
    "GatewayUpdating",
    "WaitingForTurn",
  ],
  RestartPending: [
    "NotDue",
    "WaitingForUsers",
    "ActivityUnknown",
    "OutsideWindow",
    "StillDraining",
    "BackingOff",
    "WaitingForTurn",
    "SpecUnusable",
    "Replacing",
    "Paused",
  ],
  Degraded: [
    "AsExpected",
    "ActivityUnknown",
    "WorkStalled",
    "RestartOverdue",
    "PoolFull",
    "DriverDown",
    ...EXECUTORS,
    ...POD,
  ],
  DataOnDriver: ["DataOnDriver"],
} as const;

export type ConditionType = keyof typeof CONDITION_REASONS;
export type ConditionReason = (typeof CONDITION_REASONS)[ConditionType][number];

/** Those of `status.restart.failure`. */
export type FailureReason = ConditionReason | "Unhealthy" | "Postponed";

/** A condition that turns true gives an event with its reason too. */
export type EventReason =
  | ConditionReason
  | "InstanceStarting"
  | "InstanceDiscarded"
  | "InstanceFailed"
  | "InstanceRemoved"
  | "Started"
  | "Ready"
  | "NotServing"
  | "RestartDue"
  | "RestartPostponed"
  | "Recreating"
  | "Restarted"
  | "SwitchedBack"
  | "FallingBack"
  | "FallingAsleep"
  | "Waking"
  | "Unhealthy"
  | "DriverExited"
  | "SessionsEnded"
  | "DataLost"
  | "PoolGrowing"
  | "PoolShrinking"
  | "DriverBound"
  | "SessionsMoved"
  | "SessionsResumed"
  | "SessionsParked"
  | "SessionsPinned"
  | "SessionsNotResumed"
  | "SpecWarning";
