/** A server's `SparkConnectSession`s, and what the drivers have shown of each. */

import { isResumable, RECORD_ABANDONED_AFTER_MS, SESSIONS, type SparkConnectSession } from "../../api/session.ts";
import type { Problem } from "../../api/status.ts";
import { MINUTE } from "../../api/units.ts";
import { ApiError } from "../../kube/api.ts";
import { isNewerObject } from "../../kube/resource-version.ts";
import { type InstanceView, since } from "../../lifecycle/observed-state.ts";
import { isArriving, type RecordView, withSighting } from "../../lifecycle/record-view.ts";
import { type RecordUpdate, sessionEvents } from "../../lifecycle/session-events.ts";
import { selectorOf, selectorText } from "../../resources/metadata.ts";
import { cached } from "../children.ts";
import type { ServerMemory } from "../memory.ts";
import type { Pass } from "../pass.ts";

const DELETED_KEPT_FOR_MS = 5 * MINUTE;
const ADVICE = "Apply crds/sparkconnectsessions.yaml and the operator's rights, both of the operator's release";

export const NO_RECORDS_WARNING = `the operator cannot list SparkConnectSessions, so kubectl get scsessions shows nothing. ${ADVICE}`;
export const NO_RECORDS_FAULT: Problem = {
  reason: "SessionRecordsMissing",
  message: `Pools and resume need SparkConnectSessions, which the operator cannot list. ${ADVICE}.`,
};

export function cachedRecords(pass: Pass): SparkConnectSession[] {
  return cached(pass, "SparkConnectSession") as SparkConnectSession[];
}

/** Call it after the routes have been read: a replica reads them after its write, so one always sees the other. */
export async function liveRecords({ context, owner }: Pass): Promise<SparkConnectSession[]> {
  try {
    return await context.api.list(SESSIONS, owner.namespace, selectorText(selectorOf(owner)));
  } catch (error) {
    if (error instanceof ApiError && error.code === 404) return [];
    throw error;
  }
}

function countInto(
  views: ReadonlyMap<string, InstanceView>,
  known: RecordView,
  now: number,
  series: string | undefined,
): void {
  const { spec, status } = known.record;
  const target =
    now - known.seenAt < RECORD_ABANDONED_AFTER_MS && status.mover ? views.get(status.movingTo ?? "") : undefined;
  if (target) target.recordedSessions++;
  if (target) target.arrivingSessions++;
  const view = views.get(status.driver ?? "");
  if (!view || status.phase !== "Active") return;
  view.recordedSessions++;
  if (isArriving(known, view, now)) view.arrivingSessions++;
  if (isResumable(status, series)) view.resumableSessions++;
  if (status.moves && status.openedAt)
    view.openedAt = (view.openedAt ?? new Map()).set(spec.sessionId, status.openedAt);
}

function noteDeleted({ deletedRecords, records }: ServerMemory, known: Map<string, RecordView>, now: number): void {
  for (const [name, { at }] of deletedRecords) if (now - at >= DELETED_KEPT_FOR_MS) deletedRecords.delete(name);
  for (const [name, { record }] of known) {
    if (record.status.phase === "Active" && !records.has(name)) deletedRecords.set(name, { record, at: now });
  }
}

/** Also counts each instance's records into its view, and adds the events for what has changed. */
export function observeRecords(
  { memory, events }: Pass,
  records: SparkConnectSession[],
  views: ReadonlyMap<string, InstanceView>,
  now: number,
  journalSeries: string | undefined,
): RecordView[] {
  const known = memory.records;
  const updates: RecordUpdate[] = [];
  memory.records = new Map();
  for (const listed of records) {
    const before = known.get(listed.metadata.name);
    // The watch may lag behind a live list, or behind the answer to a write.
    const current =
      before && !isNewerObject(listed, before.record) ? before : { record: listed, seenAt: now, wasShown: false };
    // An operator that has just started sees every record for the first time.
    const isNews = before ? current !== before : since(listed.metadata.creationTimestamp, now) < MINUTE;
    if (isNews) updates.push({ before: before?.record, after: listed });
    const seen = withSighting(current, views.get(current.record.status.driver ?? ""));
    memory.records.set(listed.metadata.name, seen);
    countInto(views, seen, now, journalSeries);
  }
  noteDeleted(memory, known, now);
  events.push(...sessionEvents(updates));
  return [...memory.records.values()];
}
