/** What the drivers have shown of each `SparkConnectSession`. */
import { oncePerObject } from "../api/once-per-object.ts";
import { RECORD_ABANDONED_AFTER_MS, type SessionCost, type SparkConnectSession } from "../api/session.ts";
import type { DriverHistory } from "./history.ts";
import type { InstanceView } from "./observed-state.ts";

/** A record, with what this operator has seen since the record was last written. */
export interface RecordView {
  record: SparkConnectSession;
  seenAt: number;
  /** The JVM that its driver ran then, or first ran afterwards. */
  run?: string;
  /** A reading that began afterwards has shown its session. */
  wasShown: boolean;
  /** Kept, since it goes with its driver. */
  cost?: SessionCost;
}

const listedIds = oncePerObject(({ latest }: DriverHistory) => new Set(latest.activity?.sessions.map(({ id }) => id)));

/** By id alone, since Spark's pages drop some characters of a user's name. */
export function isListed(history: DriverHistory | undefined, sessionId: string): boolean {
  if (!history?.latest.activity) return false;
  return listedIds(history).has(sessionId);
}

/** Adds one look at its driver to what is known of a record. */
export function withSighting(known: RecordView, view: InstanceView | undefined): RecordView {
  const { sessionId } = known.record.spec;
  const run = view?.driver?.hasOpened ? view.driver.id : undefined;
  const isShown = (view?.history?.latest.startedAt ?? 0) >= known.seenAt && isListed(view?.history, sessionId);
  const next = {
    run: isShown ? run : (known.run ?? run),
    wasShown: known.wasShown || isShown,
    cost: view?.costs?.get(sessionId)?.cost ?? known.cost,
  };
  const isSame = next.run === known.run && next.wasShown === known.wasShown && next.cost === known.cost;
  return isSame ? known : { ...known, ...next };
}

/** A replica writes a record just before it starts the session, and again for as long as that takes. */
export function isArriving({ record, wasShown, seenAt }: RecordView, view: InstanceView, now: number): boolean {
  return !wasShown && now - seenAt < RECORD_ABANDONED_AFTER_MS && !isListed(view.history, record.spec.sessionId);
}
