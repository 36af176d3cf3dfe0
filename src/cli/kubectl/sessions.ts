import type { SessionSpec, SparkConnectSession } from "../../api/session.ts";
import type { Instance } from "../../api/status.ts";
import { formatBytes, formatDuration, SECOND } from "../../api/units.ts";
import { isShownAs } from "../../spark/usage.ts";
import type { Context } from "./context.ts";
import { problemsOf, readableDrivers, readDrivers, readSessionRows } from "./drivers.ts";
import { appLabel, capitalized, clipped, counted, formatSpan, table, UNKNOWN, userLabel } from "./format.ts";
import { isPooled, poolOf, subjectOf } from "./pool-names.ts";
import { poolRows } from "./pool-rows.ts";
import { readRecords } from "./records.ts";
import { presentInstances, type Server } from "./servers.ts";
import { describeWork, type SessionRow } from "./session-rows.ts";

const STATEMENT_LENGTH = 60;

export async function sessions(context: Context, server: Server, { pool }: { pool?: string }): Promise<void> {
  const drivers = readableDrivers(server, pool);
  const readings = await readDrivers(context, server, drivers, (get, each) => readSessionRows(context, get, each));
  const { records, problem } = await readRecords(context, server);
  const withPool = isPooled(server) ? poolAndAppAdder(records) : (row: SessionRow): SessionRow => row;
  const problems = problemsOf(readings);
  const rows = readings
    .flatMap(({ instance, value = [] }) => value.map((row) => withPool(row, instance)))
    .sort((a, b) => (b.usage?.taskTimeMs ?? 0) - (a.usage?.taskTimeMs ?? 0) || (b.ageMs ?? 0) - (a.ageMs ?? 0));
  // An empty list beside a driver that could not be read would pass for an idle server.
  if (rows.length > 0 || problems.length === 0) context.print({ sessions: rows }, sessionTable(server, rows));
  if (problem) context.note(`Apps are not shown: ${problem}`);
  if (problems.length > 0) throw new Error(problems.join("\n"));
  if (rows.length === 0) context.note(`${capitalized(subjectOf(server, pool))} has no open sessions.`);
  const waiting = poolRows(server).reduce((sum, row) => sum + ((pool ?? row.name) === row.name ? row.waiting : 0), 0);
  if (waiting > 0) context.note(`Waiting for a driver: ${counted({ session: waiting })}. See: kubectl scs pools`);
  if (rows.some((row) => row.usage?.complete === false)) {
    context.note("Spark has dropped its oldest jobs or stages, so task time, shuffle and spill are lower bounds.");
  }
}

function poolAndAppAdder(records: SparkConnectSession[]): (row: SessionRow, instance: Instance) => SessionRow {
  const byId = new Map<string, SessionSpec[]>();
  for (const { spec } of records) byId.set(spec.sessionId, [...(byId.get(spec.sessionId) ?? []), spec]);
  return (row, instance) => {
    // Spark's page drops the control characters that a record keeps.
    const record = byId.get(row.id)?.find(({ user }) => isShownAs(user, row.user));
    return { ...row, pool: poolOf(instance), app: record?.app };
  };
}

function sessionTable(server: Server, rows: SessionRow[]): string[] {
  if (rows.length === 0) return [];
  const states = new Map(presentInstances(server).map(({ name, state }) => [name, state]));
  const ifSeveral = (cell: string): string[] => (states.size > 1 ? [cell] : []);
  const ifPooled = (...cells: string[]): string[] => (isPooled(server) ? cells : []);
  const figures = ["TASK TIME", "SHUFFLE READ", "SHUFFLE WRITE", "SPILL"];
  return table([
    ["SESSION", "USER", ...ifPooled("POOL", "APP"), ...ifSeveral("INSTANCE"), "AGE", "IDLE", ...figures, "RUNNING"],
    ...rows.map(({ id, user, pool = UNKNOWN, app, instance, ageMs, idleMs, usage, running }) => [
      id,
      userLabel(user),
      ...ifPooled(pool, appLabel(app)),
      ...ifSeveral(`${instance} (${states.get(instance)})`),
      formatSpan(ageMs),
      formatSpan(idleMs),
      ...(usage ? usageCells(usage) : figures.map(() => UNKNOWN)),
      [describeWork(running) || UNKNOWN, ...running.statements.slice(0, 1)]
        .map((text) => clipped(text, STATEMENT_LENGTH))
        .join(": "),
    ]),
  ]);
}

function usageCells(usage: NonNullable<SessionRow["usage"]>): string[] {
  const { taskTimeMs: ms } = usage;
  const time = ms > 0 && ms < SECOND ? `${ms}ms` : formatDuration(ms);
  return [time, ...[usage.shuffleReadBytes, usage.shuffleWriteBytes, usage.spillBytes].map(formatBytes)];
}
