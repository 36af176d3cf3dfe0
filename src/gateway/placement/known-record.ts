/** What a replica keeps of a session's record, from a watch that lags and from its own requests, in any order. */
import { SERVER_LABEL } from "../../api/labels.ts";
import {
  type SessionSpec,
  type SessionStatus,
  type SparkConnectSession,
  sessionRecordName,
} from "../../api/session.ts";
import { isNewer } from "../../kube/resource-version.ts";
import type { SessionKey } from "../../spark/messages.ts";

const MAX_HINTS = 4;

export interface KnownRecord {
  uid: string | undefined;
  version: string;
  spec: SessionSpec;
  status: SessionStatus;
  /** One that is not says nothing of where its session is, and reads as abandoned. */
  isUsable: boolean;
}

export interface RecordState {
  /** The newest version. */
  record?: KnownRecord;
  /** Once the watch has given a record, it has also given the deletion of every earlier one of that name. */
  watched?: KnownRecord;
  /** No version up to this one exists any more. */
  goneVersion?: string;
  /** A record that was deleted while it was Active. Its driver keeps the session. */
  deleted?: KnownRecord;
  /** Other instances that may hold the session, by their lists or by earlier records. */
  hints?: string[];
}

/** Undefined for a record whose name is not that of its session, which no replica would ever look for. */
export function sessionOf({ metadata, spec }: SparkConnectSession): SessionKey | undefined {
  if (typeof spec?.user !== "string" || typeof spec.sessionId !== "string") return undefined;
  const session = { id: spec.sessionId, user: spec.user };
  return metadata.name === sessionRecordName(spec.server, session) ? session : undefined;
}

export function knownRecord(object: SparkConnectSession): KnownRecord {
  const { metadata, spec, status } = object;
  const identity = { uid: metadata.uid, version: metadata.resourceVersion ?? "" };
  const hasPhase =
    status?.phase === "Active"
      ? typeof status.driver === "string"
      : ["Waiting", "Parked", "Ended"].includes(status?.phase);
  if (hasPhase && sessionOf(object) && metadata.labels?.[SERVER_LABEL])
    return { ...identity, spec, status, isUsable: true };
  return { ...identity, spec, status: { phase: "Ended", since: "", reason: "Abandoned" }, isUsable: false };
}

export function isLive(
  record: KnownRecord | undefined,
): record is KnownRecord & { status: { phase: "Waiting" | "Active" | "Parked" } } {
  return record !== undefined && record.status.phase !== "Ended";
}

export function activeDriverOf(record: KnownRecord | undefined): string | undefined {
  return record?.status.phase === "Active" ? record.status.driver : undefined;
}

export function isWatched({ record, watched }: RecordState): boolean {
  return watched !== undefined && watched.uid === record?.uid;
}

export function addHint(state: RecordState, instance: string | undefined): void {
  if (instance === undefined || state.hints?.includes(instance)) return;
  state.hints = [...(state.hints ?? []), instance].slice(-MAX_HINTS);
}

/** Returns whether it was news. */
export function takeRecord(state: RecordState, record: KnownRecord): boolean {
  const { record: previous, deleted } = state;
  const isNews = isNewer(record.version, state.goneVersion) && isNewer(record.version, previous?.version);
  if (isNews) {
    state.record = record;
    if (previous && (previous.uid !== record.uid || !record.isUsable)) noteDeleted(state, previous);
    else if (previous?.status.driver !== record.status.driver) addHint(state, previous?.status.driver);
  }
  const hasEndedThere = record.status.phase === "Ended" && record.status.driver === deleted?.status.driver;
  if (deleted && hasEndedThere && isNewer(record.version, deleted.version)) state.deleted = undefined;
  return isNews;
}

/** `gone` is the record as it last was, which may be an older one than that which is known. */
export function dropRecord(state: RecordState, gone: KnownRecord): void {
  const { record } = state;
  const last = record && record.uid === gone.uid && isNewer(record.version, gone.version) ? record : gone;
  if (record && !isNewer(record.version, last.version)) state.record = undefined;
  if (state.watched?.uid === gone.uid) state.watched = undefined;
  if (isNewer(last.version, state.goneVersion)) state.goneVersion = last.version;
  noteDeleted(state, last);
}

/** For a record that may or may not exist still: whatever comes next counts. */
export function doubtRecord(state: RecordState): void {
  if (state.record) noteDeleted(state, state.record);
  state.record = undefined;
  state.goneVersion = undefined;
}

function noteDeleted(state: RecordState, record: KnownRecord): void {
  if (record.status.phase !== "Active") return void addHint(state, record.status.driver);
  addHint(state, state.deleted?.status.driver);
  state.deleted = record;
}
