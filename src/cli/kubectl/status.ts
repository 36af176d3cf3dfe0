import type { Heap } from "../../api/driver.ts";
import { PAUSED_ANNOTATION } from "../../api/labels.ts";
import type { Instance, Status } from "../../api/status.ts";
import { SECOND } from "../../api/units.ts";
import { describeBlockers } from "../../lifecycle/activity.ts";
import { policyOf, sessionPatienceMs } from "../../lifecycle/policy.ts";
import type { Context } from "./context.ts";
import { type Overview, problemsOf, readDrivers, readOverview } from "./drivers.ts";
import { formatBytes, formatSpan, formatTime, table, UNKNOWN, userLabel } from "./format.ts";
import { presentInstances, type Server } from "./servers.ts";
import { describeWork, type SessionRow, sessionRows } from "./session-rows.ts";

const LISTED_SESSIONS = 10;
/** Short, because people ask for status most when a driver hangs. */
const READ_TIMEOUT_MS = 15 * SECOND;

interface InstanceReport extends Instance {
  heap?: Heap;
  /** The sessions that it cannot be removed with. Undefined where its driver could not be read. */
  heldBy?: SessionRow[];
}

/** The resource's status, with what only the drivers know. */
interface Report extends Status {
  name: string;
  namespace?: string;
  instances: InstanceReport[];
  /** Why something is missing. */
  problems: string[];
}

export async function status(context: Context, server: Server): Promise<void> {
  const readings = await readDrivers(context, server, readOverview, READ_TIMEOUT_MS);
  const overviews = new Map(readings.map(({ instance, value }) => [instance.name, value]));
  const report: Report = {
    name: server.metadata.name,
    namespace: server.metadata.namespace,
    ...server.status,
    instances: presentInstances(server).map((each) => instanceReport(server, each, overviews.get(each.name))),
    problems: problemsOf(readings.map((each) => ({ ...each, problem: each.problem ?? each.value?.problems[0] }))),
  };
  const now = context.now();
  const sections = [summary(server, now), instanceTable(report, now), holderTable(report), conditionTable(report)];
  context.print(report, sections.flatMap((lines) => (lines.length > 0 ? ["", ...lines] : [])).slice(1));
  for (const problem of report.problems) context.note(`Heap or users are not shown for ${problem}`);
  if (server.status?.observedGeneration !== server.metadata.generation) {
    context.note("The operator has not yet reported on the latest spec. If that lasts, check that it is running.");
  }
}

function instanceReport(server: Server, instance: Instance, overview: Overview | undefined): InstanceReport {
  const ignoredAfter = sessionPatienceMs(policyOf(server.spec), instance.sparkVersion);
  const rows = overview?.activity && sessionRows(instance.name, overview.activity);
  return { ...instance, heap: overview?.heap, heldBy: rows?.filter(({ idleMs = 0 }) => idleMs < ignoredAfter) };
}

function summary({ metadata, spec, status = {} }: Server, now: number): string[] {
  const { next, last, lastReason, pendingReason, pendingSince, overdue, blockedBy, failure } = status.restart ?? {};
  const due = pendingSince && `${pendingReason}, since ${formatTime(pendingSince, now)}${overdue ? ", overdue" : ""}`;
  const rows = {
    Server: `${metadata.namespace}/${metadata.name}`,
    Phase: status.phase ?? UNKNOWN,
    Paused: metadata.annotations?.[PAUSED_ANNOTATION] === "true" && `by the annotation ${PAUSED_ANNOTATION}`,
    Suspend: spec.suspend && status.phase !== "Suspended" && "requested",
    Address: status.url,
    "Last restart": last && `${formatTime(last, now)}, ${lastReason}`,
    "Restart due": due,
    "Next restart": next ? formatTime(next, now) : !due && !spec.suspend && "none scheduled",
    [due || spec.suspend ? "Blocked by" : "Would wait for"]: blockedBy && describeBlockers(blockedBy),
    "Failed start": failure && `${failure.reason}: ${failure.message} Next try: ${formatTime(failure.retryAt, now)}`,
  };
  return table(Object.entries(rows).flatMap(([label, value]) => (value ? [[`${label}:`, value]] : [])));
}

function instanceTable({ instances }: Report, now: number): string[] {
  if (instances.length === 0) return [];
  return table([
    ["INSTANCE", "STATE", "SPARK", "AGE", "HEAP", "AFTER GC", "EXECUTORS", "SESSIONS", "POD"],
    ...instances.map(({ name, state, downSince, sparkVersion, createdAt, heap, executors, sessions, pod }) => [
      name,
      downSince ? `${state} (down)` : state,
      sparkVersion,
      formatSpan(now - Date.parse(createdAt)),
      heap ? `${formatBytes(heap.usedBytes)}/${formatBytes(heap.maxBytes)}` : UNKNOWN,
      heap?.afterGcBytes ? `${Math.round((100 * heap.afterGcBytes) / heap.maxBytes)}%` : UNKNOWN,
      String(executors ?? UNKNOWN),
      String(sessions ?? UNKNOWN),
      pod ?? UNKNOWN,
    ]),
  ]);
}

function holderTable({ instances }: Report): string[] {
  // The users of an instance that is on its way out matter most.
  const rows = instances
    .toSorted((a, b) => Number(a.state === "Serving") - Number(b.state === "Serving"))
    .flatMap(({ heldBy = [] }) => heldBy.toSorted((a, b) => (a.idleMs ?? 0) - (b.idleMs ?? 0)));
  if (rows.length === 0) return [];
  const cells = rows.slice(0, LISTED_SESSIONS).map(({ user, id, instance, idleMs, running }) => {
    const quiet = idleMs === undefined ? "idle" : `idle for ${formatSpan(idleMs)}`;
    return [userLabel(user), id, instance, describeWork(running) || quiet];
  });
  const rest = rows.length > LISTED_SESSIONS ? [`and ${rows.length - LISTED_SESSIONS} more: kubectl scs sessions`] : [];
  return [...table([["IN USE BY", "SESSION", "INSTANCE", "ACTIVITY"], ...cells]), ...rest];
}

function conditionTable({ conditions = [] }: Report): string[] {
  if (conditions.length === 0) return [];
  return table([
    ["CONDITION", "STATUS", "REASON", "MESSAGE"],
    ...conditions.map(({ type, status, reason, message }) => [type, status, reason, message]),
  ]);
}
