/** `SparkConnectSession`: the record of where a session is. The gateway and the operator write it, and users read it. */
import * as z from "zod";
import type { Kind, KubeObject } from "../kube/objects.ts";
import { digest } from "./digest.ts";
import type { Session } from "./driver.ts";
import { optional } from "./fields.ts";
import { GROUP, MANAGED_BY_LABEL, OPERATOR_NAME, SERVER_LABEL } from "./labels.ts";
import { serverLabel } from "./names.ts";
import { PIN_CAUSES, type PinCause } from "./pins.ts";
import type { DriverPer } from "./pool-spec.ts";
import { SERVERS, VERSION } from "./server.ts";
import { MINUTE, SECOND } from "./units.ts";

/** A replica writes a record again this often, while its session waits for a driver or is on its way to one. */
export const RENEW_RECORD_EVERY_MS = 30 * SECOND;
/** The operator ends a record that no driver shows, and that nobody has written for this long. */
export const RECORD_ABANDONED_AFTER_MS = 2 * MINUTE;

export const END_REASONS = {
  Released: "its client ended it",
  Abandoned: "no driver has it",
  Closed: "Spark closed it, after sessions.idleTimeout or at someone's request",
  MaxLifetime: "it reached sessions.maxLifetime",
  DriverLost: "its driver ended",
  NotResumed: "it could not be built again on another driver",
  DriverRemoved: "the operator removed its driver",
} as const;
export type EndReason = keyof typeof END_REASONS;

const time = z.string().meta({ format: "date-time" });

export const sessionSpec = z.object({
  server: z.string().describe("The `SparkConnectServer` that it belongs to."),
  user: z.string().describe("Its user. Without `gateway.auth`, clients name themselves."),
  sessionId: z.string().describe("Its Spark session id."),
  pool: z.string().describe("The pool that its first call chose."),
  poolReason: optional(z.string(), "Why that pool."),
  app: optional(z.string(), "The application that its client named with `;app=NAME`."),
});

const cost = z.object({
  taskSeconds: z.int().describe("The time that its tasks took together."),
  shuffleWriteBytes: z.int().describe("The shuffle data that it wrote."),
  spillBytes: z.int().describe("What it spilled to disk."),
});

export const sessionStatus = z.object({
  // No enums, so that a CRD stays valid for the values of a later operator.
  phase: (z.string() as z.ZodType as z.ZodType<"Waiting" | "Active" | "Parked" | "Ended">).describe(
    "`Waiting` for a driver, `Active`, `Parked` with no driver until its next call, or `Ended`.",
  ),
  since: time.describe("When it entered that phase."),
  driver: optional(z.string(), "The instance that has it, or had it."),
  renewal: optional(z.string(), "Changes whenever a gateway replica says that it is still placing the session."),
  reason: optional(
    z.string() as z.ZodType as z.ZodType<EndReason>,
    `Why it ended: ${Object.keys(END_REASONS)
      .map((reason) => `\`${reason}\``)
      .join(", ")}.`,
  ),
  message: optional(z.string(), "More on why it ended."),
  cost: optional(cost, "What it has cost, once it has ended."),
  openedAt: optional(time, "Under `gateway.resume`, when it opened on its first driver."),
  journal: optional(z.string(), "The id of its journal in the store."),
  journalEntries: optional(z.int(), "Its journal has at least this many entries."),
  pinned: optional(
    z.string() as z.ZodType as z.ZodType<PinCause>,
    `Why it cannot move: ${Object.keys(PIN_CAUSES)
      .map((cause) => `\`${cause}\``)
      .join(", ")}.`,
  ),
  pinnedBy: optional(z.string(), "The call that pinned it."),
  firstServerSideId: optional(z.string(), "The id that its first driver gave it, which its client goes on seeing."),
  serverSideId: optional(z.string(), "The id that its present driver gave it."),
  driverRun: optional(z.string(), "Tells the JVM that has it from a later one of the same instance."),
  lastChanges: optional(z.array(z.string()), "The last operations that were sent again when it moved."),
  lastWrites: optional(z.array(z.string()), "Digests of its last writes before it moved, which must not run again."),
  mover: optional(z.string(), "The claim of the gateway replica that is moving it."),
  movingTo: optional(z.string(), "The instance on which it is being built."),
  moves: optional(z.int(), "How often it has been built again."),
  crashes: optional(z.array(time), "When it was last built again after losing its driver."),
});

export type SessionSpec = z.infer<typeof sessionSpec>;
export type SessionStatus = z.infer<typeof sessionStatus>;
export type SessionCost = z.infer<typeof cost>;

/** Status is no subresource, so one write makes a record with its driver, and one version guards both. */
export interface SparkConnectSession extends KubeObject {
  spec: SessionSpec;
  status: SessionStatus;
}

export const SESSIONS: Kind<SparkConnectSession> = {
  apiVersion: `${GROUP}/${VERSION}`,
  kind: "SparkConnectSession",
  plural: "sparkconnectsessions",
};

/** A replica names the journal a moment after it has opened the session. */
export function awaitsJournal({ openedAt, journal, pinned }: SessionStatus): boolean {
  return openedAt !== undefined && journal === undefined && pinned === undefined;
}

/** Whether it could be built again on another driver, as far as its record knows. */
export function isResumable({ journal, pinned, phase }: SessionStatus, journalSeries: string | undefined): boolean {
  return (
    journalSeries !== undefined &&
    journal?.startsWith(journalSeries) === true &&
    pinned === undefined &&
    phase !== "Ended"
  );
}

export function sessionRecordName(server: string, { id, user }: Pick<Session, "id" | "user">): string {
  return digest([server, user, id], 24);
}

/** Whose a driver is, in a pool with `driverPer`. */
export function driverOwnerOf(
  driverPer: DriverPer,
  { user, sessionId }: Pick<SessionSpec, "user" | "sessionId">,
): string {
  return digest(driverPer === "User" ? [user] : [user, sessionId], 24);
}

export function sessionRecord(
  { namespace, uid }: { namespace: string; uid: string },
  spec: SessionSpec,
  status: SessionStatus,
): SparkConnectSession {
  const metadata = {
    name: sessionRecordName(spec.server, { id: spec.sessionId, user: spec.user }),
    namespace,
    labels: { [MANAGED_BY_LABEL]: OPERATOR_NAME, [SERVER_LABEL]: serverLabel(spec.server) },
    ownerReferences: [{ apiVersion: SERVERS.apiVersion, kind: SERVERS.kind, name: spec.server, uid, controller: true }],
  };
  return { apiVersion: SESSIONS.apiVersion, kind: SESSIONS.kind, metadata, spec, status };
}

/** A merge patch that puts `status` in the place of the record's, and is refused unless the record is current. */
export function sessionPatch({ metadata }: SparkConnectSession, status: SessionStatus): object {
  const cleared = Object.fromEntries(Object.keys(sessionStatus.shape).map((field) => [field, null]));
  const fields = Object.entries(status).filter(([, value]) => value !== undefined);
  return {
    metadata: { resourceVersion: metadata.resourceVersion },
    status: { ...cleared, ...Object.fromEntries(fields) },
  };
}
