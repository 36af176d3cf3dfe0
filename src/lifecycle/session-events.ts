/** The events for what gateway replicas have written into records. */
import { describePin } from "../api/pins.ts";
import type { EventReason } from "../api/reasons.ts";
import type { SparkConnectSession } from "../api/session.ts";
import { describeSessions } from "./activity.ts";
import { groupBy } from "./observed-server.ts";
import type { PlannedEvent } from "./observed-state.ts";

/** `before` is missing for a record that has just been made. */
export type RecordUpdate = { before?: SparkConnectSession; after: SparkConnectSession };

function newsOf(update: RecordUpdate): [EventReason, string] | undefined {
  const after = update.after.status;
  const before = update.before?.status ?? { ...after, pinned: undefined };
  const pin = after.pinned && describePin({ cause: after.pinned, call: after.pinnedBy });
  if (after.reason === "NotResumed" && before.reason !== "NotResumed") {
    return ["SessionsNotResumed", `Could not be built again${pin ? `, because ${pin}` : ""}`];
  }
  // Turning resume on pins every session that was opened without it, which is no news.
  const isNewPin = pin && !before.pinned && (after.journal ?? after.openedAt) !== undefined;
  if (isNewPin) return ["SessionsPinned", `Pinned to ${after.driver}, because ${pin}`];
  if (after.phase === "Parked" && before.phase === "Active") return ["SessionsParked", `Parked from ${before.driver}`];
  if ((after.moves ?? 0) <= (before.moves ?? 0)) return undefined;
  const hasCrashed = before.reason === "DriverLost" || after.crashes?.at(-1) !== before.crashes?.at(-1);
  return hasCrashed
    ? ["SessionsResumed", `Built again on ${after.driver} after losing a driver`]
    : ["SessionsMoved", `Moved to ${after.driver}`];
}

/** One for all the sessions with the same news. */
export function sessionEvents(updates: RecordUpdate[]): PlannedEvent[] {
  const items = updates.flatMap((update) => {
    const [reason, text] = newsOf(update) ?? [];
    return reason ? { reason, text, session: { id: update.after.spec.sessionId, user: update.after.spec.user } } : [];
  });
  return [...groupBy(items, ({ text }) => text)].flatMap(([text, group]): PlannedEvent[] => {
    const reason = group[0]?.reason;
    const message = `${text}: ${describeSessions(group.map(({ session }) => session))}`;
    return reason ? [{ type: reason === "SessionsNotResumed" ? "Warning" : "Normal", reason, message }] : [];
  });
}
