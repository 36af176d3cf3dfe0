/** Whether, and why, an instance should be replaced. */
import { latestSlot, nextSlot } from "../../api/slots.ts";
import type { Instance, RestartReason } from "../../api/status.ts";
import { MINUTE } from "../../api/units.ts";
import { heapPercent } from "../history.ts";
import { type InstanceView, type ObservedState, type State, since } from "../observed-state.ts";
import { NEVER, type Policy } from "../policy.ts";

const SUSTAINED_MS = 5 * MINUTE;
/** A time in status has four digits for its year. The API server refuses the whole status over any other. */
const END_OF_TIME = Date.UTC(10_000, 0);

interface Due {
  reason: RestartReason;
  at: number;
}

/** How an instance differs from one that would be made now. */
export function outdatedBy(instance: Instance, observed: ObservedState): RestartReason | undefined {
  const { desired } = observed;
  if (desired && instance.specHash !== desired.specHash) return "SpecChanged";
  if (desired && instance.secretsHash !== desired.secretsHash) return "SecretChanged";
  const isRequested = (["restartRequest", "poolRestartRequest"] as const).some(
    (request) => observed[request] !== undefined && instance[request] !== observed[request],
  );
  return isRequested ? "Requested" : undefined;
}

/** A slot counts only if both the instance and the schedule are older than it. */
function firstSlot(instance: Instance, { schedule }: Policy, { scheduleSince }: State): number {
  if (!schedule || !scheduleSince) return NEVER;
  const after = Math.max(Date.parse(instance.createdAt), Date.parse(scheduleSince));
  return nextSlot(schedule.slots, schedule.timeZone, after) ?? NEVER;
}

function isHeapFull(instance: Instance, { history }: InstanceView, { policy, now }: ObservedState): boolean {
  if (policy.heapThresholdPercent === undefined) return false;
  // Once due, it stays due across an operator's restart, until a reading says otherwise.
  if (instance.dueReason === "HeapThreshold") return (heapPercent(history?.heap) ?? 100) >= policy.heapThresholdPercent;
  return now - (history?.heapHighSince ?? now) >= SUSTAINED_MS;
}

function isMemoryFull(instance: Instance, { history }: InstanceView, { policy, now }: ObservedState): boolean {
  if (policy.memoryThresholdPercent === undefined) return false;
  if (instance.dueReason === "MemoryThreshold") return !history?.heap || history.memoryHighSince !== undefined;
  return now - (history?.memoryHighSince ?? now) >= SUSTAINED_MS;
}

/** `Scheduled` comes last, because it is the only cause that `window` holds back. */
export function dueOf(instance: Instance, view: InstanceView, observed: ObservedState, state: State): Due | undefined {
  const { now, policy } = observed;
  const outdated = outdatedBy(instance, observed);
  const causes: Due[] = [
    ...(outdated ? [{ reason: outdated, at: now }] : []),
    // One that was started on a cordoned node tolerates that, and so would its successor.
    { reason: "NodeDrain", at: (view.nodeCordonedSince ?? 0) > Date.parse(instance.createdAt) ? now : NEVER },
    { reason: "HeapThreshold", at: isHeapFull(instance, view, observed) ? now : NEVER },
    { reason: "MemoryThreshold", at: isMemoryFull(instance, view, observed) ? now : NEVER },
    // Not back-dated: a maxAge that is set on an old server must leave forceAfter its whole time.
    { reason: "MaxAge", at: since(instance.createdAt, now) >= policy.maxAgeMs ? now : NEVER },
    { reason: "Scheduled", at: firstSlot(instance, policy, state) },
  ];
  return causes.find(({ at }) => at <= now);
}

export function isInWindow({ schedule }: Policy, now: number): boolean {
  const slot = schedule && latestSlot(schedule.slots, schedule.timeZone, now);
  return schedule !== undefined && slot !== undefined && now - slot < schedule.windowMs;
}

/** The next moment at which the clock alone makes a restart due. */
export function nextRestart(
  serving: Instance | undefined,
  { schedule, maxAgeMs }: Policy,
  now: number,
): number | undefined {
  const slot = (schedule && nextSlot(schedule.slots, schedule.timeZone, now)) ?? NEVER;
  const aged = serving ? Date.parse(serving.createdAt) + maxAgeMs : NEVER;
  const next = Math.min(slot, aged > now ? aged : NEVER);
  return next < END_OF_TIME ? next : undefined;
}
