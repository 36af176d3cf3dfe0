/** Keeps each `SparkConnectSession` true to what the drivers show. */
import { largerCost } from "../api/app-history.ts";
import type { Session } from "../api/driver.ts";
import { describePin } from "../api/pins.ts";
import {
  awaitsJournal,
  type EndReason,
  isResumable,
  RECORD_ABANDONED_AFTER_MS,
  type SessionStatus,
  type SparkConnectSession,
} from "../api/session.ts";
import type { Instance } from "../api/status.ts";
import { HOUR, SECOND, timestamp } from "../api/units.ts";
import { type InstanceView, mayHaveUsers, since } from "./observed-state.ts";
import type { Policy } from "./policy.ts";
import { isListed, type RecordView } from "./record-view.ts";

const KEPT_FOR_MS = HOUR;
/** Spark's pages may list a session for a moment after it has ended. */
const LIST_LAG_MS = 2 * SECOND;
const MAX_MESSAGE_LENGTH = 500;
const COST_FIELDS = ["taskSeconds", "shuffleWriteBytes", "spillBytes"] as const;

export type RecordChange =
  | { action: "create"; instance: Instance; session: Session; status: SessionStatus }
  /** `run` is the JVM that the record's driver was seen to run. */
  | { action: "update"; record: SparkConnectSession; status: SessionStatus; run?: string }
  | { action: "delete"; record: SparkConnectSession };

export interface RecordInputs {
  now: number;
  records: RecordView[];
  /** As planned, so that a session is told of a removal in the same pass. */
  instances: Instance[];
  views: ReadonlyMap<string, InstanceView>;
  policyOf(pool: string): Policy;
  resumes: boolean;
  journalSeries: string | undefined;
}

type Ending = { reason: EndReason; message?: string };

function endingOf(known: RecordView, instance: Instance | undefined, inputs: RecordInputs): Ending | undefined {
  const { record, wasShown, run, seenAt } = known;
  const abandoned: Ending | undefined =
    inputs.now - seenAt >= RECORD_ABANDONED_AFTER_MS ? { reason: "Abandoned" } : undefined;
  if (!instance || !mayHaveUsers(instance)) {
    // A replica whose routes lag may name a driver that has gone, and will choose again.
    if (!wasShown) return abandoned;
    if (instance?.dueReason === "Unhealthy") return { reason: "DriverLost", message: "It stopped answering." };
    return { reason: "DriverRemoved", message: "A forced restart or a setting in spec.restart allowed that." };
  }
  const { driver, history, lastExit } = inputs.views.get(instance.name) ?? {};
  if (isListed(history, record.spec.sessionId)) return undefined;
  const isComplete = history?.latest.activity !== undefined && history.latest.activity.doubt === undefined;
  // If the watch lagged, it may have been the new JVM that showed it, so that one is read first.
  const isGone = (wasShown && history !== undefined) || isComplete || !driver?.hasOpened;
  if (run !== undefined && run !== driver?.id && isGone) {
    return { reason: "DriverLost", message: lastExit?.slice(0, MAX_MESSAGE_LENGTH) };
  }
  if (!driver?.hasOpened) return abandoned;
  if (!isComplete) return undefined;
  if (!wasShown) return abandoned;
  const isAged =
    since(record.status.openedAt ?? record.status.since, inputs.now) + LIST_LAG_MS >=
    inputs.policyOf(record.spec.pool).maxSessionLifetimeMs;
  return { reason: isAged ? "MaxLifetime" : "Closed" };
}

/** A parked session has no driver whose idle clock would end it. */
function endingOfParked({ spec, status }: SparkConnectSession, inputs: RecordInputs): Ending | undefined {
  const { sessionIdleTimeoutMs, maxSessionLifetimeMs } = inputs.policyOf(spec.pool);
  if (!isResumable(status, inputs.journalSeries))
    return { reason: "NotResumed", message: pinMessage({ pinned: "NoJournal", ...status }) };
  if (since(status.openedAt, inputs.now) >= maxSessionLifetimeMs) return { reason: "MaxLifetime" };
  return since(status.since, inputs.now) >= sessionIdleTimeoutMs ? { reason: "Closed" } : undefined;
}

function pinMessage({ pinned, pinnedBy }: SessionStatus): string | undefined {
  return pinned && `It was pinned to its driver, because ${describePin({ cause: pinned, call: pinnedBy })}.`;
}

/** Whether it went with a driver, so that building it again brings back nothing that somebody ended. */
function isInvoluntary({ reason }: Ending, { phase, mover }: SessionStatus, view: InstanceView | undefined): boolean {
  if (reason === "DriverLost" || reason === "DriverRemoved") return true;
  if (mover !== undefined) return reason !== "MaxLifetime";
  const hasLostDriver = !view?.driver?.hasOpened || view.lastExit !== undefined;
  return reason === "Abandoned" && (phase === "Waiting" || hasLostDriver);
}

function nextStatus(
  known: RecordView,
  instance: Instance | undefined,
  inputs: RecordInputs,
): SessionStatus | undefined {
  const { record, seenAt, cost } = known;
  const { status } = record;
  if (status.phase === "Ended") {
    // The last look at a session's cost comes just after its end.
    const hasGrown = cost && COST_FIELDS.some((field) => cost[field] > (status.cost?.[field] ?? -1));
    return hasGrown ? { ...status, cost: status.cost ? largerCost(cost, status.cost) : cost } : undefined;
  }
  // Its mover ends it on one driver before the record names the other.
  if (status.mover && inputs.now - seenAt < RECORD_ABANDONED_AFTER_MS) return undefined;
  const ending =
    status.phase === "Parked"
      ? endingOfParked(record, inputs)
      : endingOf(known, status.phase === "Active" ? instance : undefined, inputs);
  const canResume = isResumable(status, inputs.journalSeries);
  const isOpening = awaitsJournal(status);
  if (!ending) {
    const isUnexplained = inputs.resumes && status.phase === "Active" && !canResume && !status.pinned && !isOpening;
    return isUnexplained ? { ...status, pinned: "NoJournal" } : undefined;
  }
  const settled = {
    ...status,
    since: timestamp(inputs.now),
    renewal: undefined,
    mover: undefined,
    movingTo: undefined,
  };
  const wentWithDriver = isInvoluntary(ending, status, inputs.views.get(status.driver ?? ""));
  if (canResume && wentWithDriver)
    return { ...settled, phase: "Parked", reason: "DriverLost", message: ending.message };
  // No call of its client has been sent, so it can start anew.
  if (isOpening && wentWithDriver && inputs.journalSeries) return { ...settled, phase: "Ended", reason: "Abandoned" };
  const message = [ending.message, wentWithDriver && pinMessage(status)].filter(Boolean).join(" ") || undefined;
  // A call may start an abandoned session anew, but this one had been opened, and its client expects its state.
  const wasLost = ending.reason === "Abandoned" && wentWithDriver && status.firstServerSideId !== undefined;
  return { ...settled, phase: "Ended", reason: wasLost ? "DriverLost" : ending.reason, message, cost };
}

/** What must outlast a record for the client of a session that has moved to go on. Its journal may have gone. */
export function keptOf(status: SessionStatus): Partial<SessionStatus> {
  const { openedAt, firstServerSideId, serverSideId, moves, lastChanges, lastWrites, journal, pinned, pinnedBy } =
    status;
  return {
    openedAt,
    firstServerSideId,
    serverSideId,
    moves,
    lastChanges,
    lastWrites,
    pinnedBy,
    pinned: pinned ?? (journal ? "JournalLost" : undefined),
  };
}

/** The sessions that a driver shows, and whose record is missing or says that they have ended. */
function unrecordedSessions({ records, instances, views, now }: RecordInputs): RecordChange[] {
  const keyOf = (driver: string | undefined, id: string): string => `${driver} ${id}`;
  const active = new Set(
    records.flatMap(({ record: { spec, status } }) =>
      status.phase === "Active" ? keyOf(status.driver, spec.sessionId) : [],
    ),
  );
  const unmatched = instances
    .filter((instance) => mayHaveUsers(instance) && instance.routing !== "Direct")
    .flatMap((instance) => {
      const { activity, startedAt = 0 } = views.get(instance.name)?.history?.latest ?? {};
      const sessions = (activity?.sessions ?? []).filter(({ id }) => !active.has(keyOf(instance.name, id)));
      return sessions.map((session) => ({ instance, session, startedAt }));
    });
  if (unmatched.length === 0) return [];
  const bySession = new Map(
    records.map((known) => [keyOf(known.record.spec.user, known.record.spec.sessionId), known]),
  );
  return unmatched.flatMap(({ instance, session, startedAt }): RecordChange[] => {
    const status: SessionStatus = {
      phase: "Active",
      since: timestamp(now - (session.ageMs ?? 0)),
      driver: instance.name,
    };
    const known = bySession.get(keyOf(session.user, session.id));
    if (!known) return [{ action: "create", instance, session, status }];
    const { phase, journal, driver, firstServerSideId } = known.record.status;
    // Of a session that could move, any other driver has only what a move left behind.
    if (firstServerSideId !== undefined && driver !== instance.name) return [];
    // What a driver has under the id of a parked session may be half built, or empty.
    const isWrong = (phase === "Ended" || (phase === "Waiting" && !journal)) && startedAt >= known.seenAt + LIST_LAG_MS;
    const kept = driver === instance.name && keptOf(known.record.status);
    return isWrong ? [{ action: "update", record: known.record, status: { ...kept, ...status } }] : [];
  });
}

/** Sessions without a record come first, since a replica could start them again. */
export function recordChanges(inputs: RecordInputs): RecordChange[] {
  const instances = new Map(inputs.instances.map((instance) => [instance.name, instance]));
  const changes = inputs.records.flatMap((known): RecordChange[] => {
    const { record } = known;
    if (record.status.phase === "Ended" && since(record.status.since, inputs.now) >= KEPT_FOR_MS)
      return [{ action: "delete", record }];
    const status = nextStatus(known, instances.get(record.status.driver ?? ""), inputs);
    const run = inputs.views.get(record.status.driver ?? "")?.driver?.id;
    return status ? [{ action: "update", record, status, run }] : [];
  });
  return [...unrecordedSessions(inputs), ...changes];
}
