import type { Heap } from "../../api/driver.ts";
import { PAUSED_ANNOTATION } from "../../api/labels.ts";
import { DEFAULT_POOL } from "../../api/pool-spec.ts";
import type { Instance, Status } from "../../api/status.ts";
import { formatBytes, SECOND } from "../../api/units.ts";
import { describeBlockers } from "../../lifecycle/activity.ts";
import { policyOf, sessionPatienceMs } from "../../lifecycle/policy.ts";
import type { Context } from "./context.ts";
import { type Overview, problemsOf, readableDrivers, readDrivers, readOverview } from "./drivers.ts";
import { formatSpan, formatTime, labelled, sections, table, UNKNOWN, userLabel } from "./format.ts";
import { isPooled } from "./pool-names.ts";
import { poolRows, poolTable } from "./pool-rows.ts";
import { noteIfUnreported, presentInstances, type Server } from "./servers.ts";
import { describeWork, type SessionRow, sessionRows } from "./session-rows.ts";

const LISTED_SESSIONS = 10;
/** So that status stays quick on a server with hundreds. */
const READ_DRIVERS = 16;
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
  const drivers = readableDrivers(server);
  const chosen = drivers.length > READ_DRIVERS ? drivers.toSorted(byInterest).slice(0, READ_DRIVERS) : drivers;
  const readings = await readDrivers(context, server, chosen, readOverview, READ_TIMEOUT_MS);
  const overviews = new Map(readings.map(({ instance, value }) => [instance.name, value]));
  const report: Report = {
    name: server.metadata.name,
    namespace: server.metadata.namespace,
    ...server.status,
    instances: presentInstances(server).map((each) => instanceReport(server, each, overviews.get(each.name))),
    problems: problemsOf(readings.map((each) => ({ ...each, problem: each.problem ?? each.value?.problems[0] }))),
  };
  if (chosen.length < drivers.length) {
    report.problems.push(
      `${drivers.length - chosen.length} of ${drivers.length} drivers; kubectl scs sessions reads all`,
    );
  }
  const now = context.now();
  const pools = isPooled(server) ? poolTable(poolRows(server)) : [];
  const instances = instanceTable(report, isPooled(server), now);
  context.print(report, sections(summary(server, now), pools, instances, holderTable(report), conditionTable(report)));
  for (const problem of report.problems) context.note(`Heap or users are not shown for ${problem}`);
  noteIfUnreported(context, server);
}

/** First the drivers whose users hold a restart back, and then the fullest. */
function byInterest(a: Instance, b: Instance): number {
  const isLeaving = ({ state, dueReason }: Instance): number => Number(state === "Draining" || dueReason !== undefined);
  return isLeaving(b) - isLeaving(a) || (b.sessions ?? 0) - (a.sessions ?? 0);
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
  return labelled(rows);
}

function instanceTable({ instances }: Report, showsPools: boolean, now: number): string[] {
  if (instances.length === 0) return [];
  const ifPooled = (cell: string): string[] => (showsPools ? [cell] : []);
  return table([
    ["INSTANCE", ...ifPooled("POOL"), "STATE", "SPARK", "AGE", "HEAP", "AFTER GC", "EXECUTORS", "SESSIONS", "POD"],
    ...instances.map(
      ({ name, pool = DEFAULT_POOL, state, downSince, sparkVersion, createdAt, heap, executors, sessions, pod }) => [
        name,
        ...ifPooled(pool),
        downSince ? `${state} (down)` : state,
        sparkVersion,
        formatSpan(now - Date.parse(createdAt)),
        heap ? `${formatBytes(heap.usedBytes)}/${formatBytes(heap.maxBytes)}` : UNKNOWN,
        heap?.afterGcBytes ? `${Math.round((100 * heap.afterGcBytes) / heap.maxBytes)}%` : UNKNOWN,
        String(executors ?? UNKNOWN),
        String(sessions ?? UNKNOWN),
        pod ?? UNKNOWN,
      ],
    ),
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
