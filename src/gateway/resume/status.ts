/** What a record says about resume, and the changes that resume makes to it. Pure. */
import { digest } from "../../api/digest.ts";
import { describePin, type Pin } from "../../api/pins.ts";
import { awaitsJournal, type SessionStatus } from "../../api/session.ts";
import { MINUTE, timestamp } from "../../api/units.ts";
import type { Endpoint } from "../placement/driver-pods.ts";

const MAX_CRASHES = 2;
const CRASHES_COUNT_FOR_MS = 10 * MINUTE;

export type Placed = SessionStatus & { driver: string; serverSideId: string };

/** Whether it names the one copy of the session that may be used. */
export function isPlaced(status: SessionStatus | undefined): status is Placed {
  return status?.phase === "Active" && status.serverSideId !== undefined;
}

/** Its driver is chosen, and no client's call has been sent there yet. */
export function isOpening(status: SessionStatus): boolean {
  return status.phase === "Active" && awaitsJournal(status);
}

export const epochOf = ({ moves = 0 }: SessionStatus): number => moves;

export const runOf = ({ run }: Endpoint): string => digest(run, 12);

export function pinOf({ pinned, pinnedBy }: SessionStatus): Pin | undefined {
  return pinned && { cause: pinned, call: pinnedBy };
}

export function withPin<S extends Partial<SessionStatus>>(status: S, pin: Pin | undefined): S {
  return status.pinned || !pin ? status : { ...status, pinned: pin.cause, pinnedBy: pin.call };
}

export function notResumed(status: SessionStatus, pin: Pin): SessionStatus {
  const ending = { phase: "Ended", reason: "NotResumed", message: describePin(pin) } as const;
  return { ...withPin(status, pin), ...ending, mover: undefined, movingTo: undefined };
}

export function parked(status: SessionStatus): SessionStatus {
  return { ...status, phase: "Parked", serverSideId: undefined, driverRun: undefined };
}

/** It ends a session that may itself be what kills its drivers. */
export function afterCrash(status: SessionStatus, now: number): SessionStatus {
  const recent = (status.crashes ?? []).filter((at) => now - Date.parse(at) < CRASHES_COUNT_FOR_MS);
  if (recent.length >= MAX_CRASHES) return notResumed(status, { cause: "ResumedTooOften" });
  return { ...parked(status), reason: "DriverLost", crashes: [...recent, timestamp(now)] };
}
