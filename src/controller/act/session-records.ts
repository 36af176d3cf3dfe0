/** Writes `SparkConnectSession`s in the background: a pass waits for none, and the watch brings the next. */

import {
  SESSIONS,
  type SparkConnectSession,
  sessionPatch,
  sessionRecord,
  sessionRecordName,
} from "../../api/session.ts";
import { SECOND } from "../../api/units.ts";
import { ApiError } from "../../kube/api.ts";
import { isNewerObject } from "../../kube/resource-version.ts";
import type { Pod } from "../../lifecycle/diagnose.ts";
import { poolNameOf } from "../../lifecycle/observed-server.ts";
import { mayHaveUsers } from "../../lifecycle/observed-state.ts";
import type { Policy } from "../../lifecycle/policy.ts";
import { keptOf, type RecordChange, recordChanges } from "../../lifecycle/session-records.ts";
import type { Decision } from "../decide.ts";
import { KINDS } from "../kinds.ts";
import { runOf } from "../observe/driver.ts";
import type { Pass } from "../pass.ts";

/** Leaves the connections to the API server mostly free for other servers. */
const WRITERS = 4;
const RETRY_AFTER_MS = 5 * SECOND;

function recordOf({ owner, memory }: Pass, change: RecordChange): SparkConnectSession {
  if (change.action !== "create") return change.record;
  const { instance, session, status } = change;
  const spec = { server: owner.name, user: session.user, sessionId: session.id, pool: poolNameOf(instance) };
  const deleted = memory.deletedRecords.get(sessionRecordName(owner.name, session))?.record;
  const earlier = deleted?.status.driver === instance.name ? deleted : undefined;
  const kept = earlier && keptOf(earlier.status);
  return sessionRecord({ namespace: owner.namespace, uid: owner.uid ?? "" }, earlier?.spec ?? spec, {
    ...kept,
    ...status,
  });
}

/** A driver that crashed and came back while the watch on pods lagged shows no sessions, though nobody closed them. */
async function missesCrash({ context, owner, server }: Pass, change: RecordChange): Promise<boolean> {
  if (change.action !== "update" || change.status.phase !== "Ended") return false;
  const { run } = change;
  const { status } = change.record;
  const podName = server.status?.instances?.filter(mayHaveUsers).find(({ name }) => name === status.driver)?.pod;
  const isLossKnown = change.status.reason === "DriverLost" || change.status.reason === "DriverRemoved";
  if (status.phase !== "Active" || isLossKnown || !run || !podName) return false;
  const pod = await context.api.get<Pod>(KINDS.Pod, owner.namespace, podName);
  return !pod || runOf(pod) !== run;
}

/** Each is conditional, so none undoes what a replica has written since. */
async function write(
  { context, owner, memory }: Pass,
  change: RecordChange,
  record: SparkConnectSession,
): Promise<void> {
  const { name, uid, resourceVersion } = record.metadata;
  if (change.action === "delete") return context.api.delete(SESSIONS, owner.namespace, name, { uid, resourceVersion });
  const written = await (change.action === "create"
    ? context.api.create(SESSIONS, record)
    : context.api.mergePatch(SESSIONS, owner.namespace, name, sessionPatch(record, change.status)));
  const { driver = "", phase } = change.status;
  const known = memory.records.get(name);
  if (known && isNewerObject(known.record, written)) return;
  // A record becomes Active because a reading showed its session. One that only gets a pin may be newer than any.
  const isOnlyPinned = change.action === "update" && record.status.phase === "Active" && phase === "Active";
  memory.records.set(name, {
    record: written,
    seenAt: context.clock.now(),
    run: isOnlyPinned ? known?.run : memory.findInstance(driver)?.monitor?.driverId,
    wasShown: isOnlyPinned ? known?.wasShown === true : phase === "Active",
    cost: known?.cost,
  });
}

async function writeAll(pass: Pass, changes: RecordChange[]): Promise<void> {
  const { context, memory, key } = pass;
  const { recordWrites } = memory;
  for (let change = changes.shift(); change; change = changes.shift()) {
    const { action } = change;
    const record = recordOf(pass, change);
    const version = `${record.metadata.name} ${record.metadata.resourceVersion}`;
    // The watch has yet to show what became of it.
    if (context.clock.now() - (recordWrites.sentAt.get(version) ?? Number.NEGATIVE_INFINITY) < RETRY_AFTER_MS) continue;
    recordWrites.sentAt.set(version, context.clock.now());
    try {
      if (await missesCrash(pass, change)) memory.arePodsStale = true;
      else await write(pass, change, record);
    } catch (err) {
      if (err instanceof ApiError && (err.code === 409 || err.code === 404)) continue;
      context.log.warn({ server: key, err }, "cannot write a SparkConnectSession");
      recordWrites.retryAt = context.clock.now() + RETRY_AFTER_MS;
      // A quota that refuses new records must not keep old ones from being ended and deleted.
      changes.splice(0, changes.length, ...changes.filter((other) => other.action !== action));
    }
  }
}

export function syncRecords(pass: Pass, { observation: { observed }, plan }: Decision): void {
  const { records, views, pools, policy, now } = observed;
  const { recordWrites } = pass.memory;
  if (!records || now < recordWrites.retryAt) return;
  for (const [version, at] of recordWrites.sentAt) if (now - at >= RETRY_AFTER_MS) recordWrites.sentAt.delete(version);
  const policyOf = (pool: string): Policy => pools.get(pool)?.policy ?? policy;
  const { instances, journalSeries } = plan.state;
  const changes = recordChanges({ now, records, views, instances, policyOf, resumes: policy.resumes, journalSeries });
  // Writers that are at work go on with the newer list.
  recordWrites.queue.splice(0, recordWrites.queue.length, ...changes);
  while (recordWrites.writers < Math.min(WRITERS, recordWrites.queue.length)) {
    recordWrites.writers++;
    void writeAll(pass, recordWrites.queue).finally(() => recordWrites.writers--);
  }
}
