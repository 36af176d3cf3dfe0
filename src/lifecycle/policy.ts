import { resumeOf } from "../api/resume-spec.ts";
import { parseSchedule, type Schedule } from "../api/schedule.ts";
import { isSpark3, type Spec } from "../api/spec.ts";
import type { Recovery } from "../api/status.ts";
import { HOUR, milliseconds, SECOND, timestamp } from "../api/units.ts";

export const NEVER = Number.POSITIVE_INFINITY;

interface RestartSchedule {
  slots: Schedule;
  timeZone: string;
  /** Changes whenever the slots do. */
  text: string;
  windowMs: number;
}

/** The parts of a spec that steer the operator and reach no pod, with defaults filled in. */
export interface Policy {
  schedule?: RestartSchedule;
  maxAgeMs: number;
  heapThresholdPercent?: number;
  memoryThresholdPercent?: number;
  /** Undefined means the default of each instance's own Spark version. */
  ignoreSessionsIdleForMs?: number;
  ignoreStalledForMs: number;
  forceAfterMs: number;
  recreate: boolean;
  suspend: boolean;
  autoStopAfterMs: number;
  maxSessionLifetimeMs: number;
  sessionIdleTimeoutMs: number;
  resumes: boolean;
  /** Only a store that outlives its pod may hold the one copy of a session. */
  parksSessions: boolean;
  unhealthyAfterMs: number;
  startupTimeoutMs: number;
}

const orDefault = (duration: string | undefined, ms: number): number =>
  duration === undefined ? ms : milliseconds(duration);
const orNever = (duration: string | undefined): number => orDefault(duration, NEVER);

export function sessionIdleTimeoutMs({ sessions }: Pick<Spec, "sessions"> = {}): number {
  return orDefault(sessions?.idleTimeout, HOUR);
}

function scheduleOf({ schedule, timeZone = "UTC", window }: Spec["restart"] = {}): RestartSchedule | undefined {
  const parsed = schedule === undefined ? undefined : parseSchedule(schedule);
  if (!parsed?.ok) return undefined;
  return { slots: parsed.schedule, timeZone, text: `${schedule} ${timeZone}`, windowMs: orNever(window) };
}

export function policyOf({ restart = {}, health = {}, sessions, gateway, suspend = false }: Partial<Spec>): Policy {
  const resume = resumeOf({ gateway });
  return {
    schedule: scheduleOf(restart),
    maxAgeMs: orNever(restart.maxAge),
    heapThresholdPercent: restart.heapThresholdPercent,
    memoryThresholdPercent: restart.memoryThresholdPercent,
    ignoreSessionsIdleForMs:
      restart.ignoreSessionsIdleFor === undefined ? undefined : milliseconds(restart.ignoreSessionsIdleFor),
    ignoreStalledForMs: orNever(restart.ignoreStalledFor),
    forceAfterMs: orNever(restart.forceAfter),
    recreate: restart.strategy === "Recreate",
    suspend,
    autoStopAfterMs: orNever(gateway?.enabled ? gateway.autoStop?.idleTimeout : undefined),
    maxSessionLifetimeMs: orNever(sessions?.maxLifetime),
    sessionIdleTimeoutMs: sessionIdleTimeoutMs({ sessions }),
    resumes: resume !== undefined,
    parksSessions: (resume?.storage ?? resume?.store) !== undefined,
    unhealthyAfterMs: milliseconds(health.unhealthyAfter ?? "90s"),
    startupTimeoutMs: milliseconds(health.startupTimeout ?? "10m"),
  };
}

function recoveryOf({ unhealthyAfterMs, startupTimeoutMs, recreate }: Policy): Recovery {
  return {
    unhealthyAfterSeconds: unhealthyAfterMs / SECOND,
    startupTimeoutSeconds: startupTimeoutMs / SECOND,
    recreate,
  };
}

interface ScheduleState {
  recovery?: Recovery;
  schedule?: string;
  scheduleSince?: string;
}

/** What status keeps of a valid spec's policy. */
export function scheduleStateOf(stored: ScheduleState, policy: Policy, now: number): ScheduleState {
  const schedule = policy.schedule?.text;
  const scheduleSince = stored.schedule === schedule ? stored.scheduleSince : schedule && timestamp(now);
  return { recovery: recoveryOf(policy), schedule, scheduleSince };
}

/** For a server whose spec is invalid: it heals as it last did, and no setting that could end a session applies. */
export function cautiousPolicy(recovery: Recovery | undefined, suspend: boolean): Policy {
  const kept = recovery && {
    unhealthyAfterMs: recovery.unhealthyAfterSeconds * SECOND,
    startupTimeoutMs: recovery.startupTimeoutSeconds * SECOND,
    recreate: recovery.recreate,
  };
  return { ...policyOf({ suspend }), ...kept, ignoreSessionsIdleForMs: NEVER, sessionIdleTimeoutMs: NEVER };
}

/** Spark 4 ends idle sessions itself. On 3.5 even `stop()` leaves them listed. */
export function sessionPatienceMs(policy: Policy, sparkVersion: string): number {
  return policy.ignoreSessionsIdleForMs ?? (isSpark3(sparkVersion) ? HOUR : NEVER);
}
