/** Decides as the gateway does, from what the gateway reads. */

import { type AppRun, excessOf, heavyReason, RUNS_KEPT } from "../../api/app-history.ts";
import { choosePool } from "../../api/choose-pool.ts";
import { type HeavyAppRules, type PoolRoute, ROUTES_KEY, type Routes } from "../../api/gateway-contract.ts";
import { gatewayName } from "../../api/names.ts";
import { DEFAULT_POOL } from "../../api/pool-spec.ts";
import type { SessionCost } from "../../api/session.ts";
import { hasPools } from "../../api/spec-of-pool.ts";
import { parseAppHistory } from "../../api/stored-app-history.ts";
import { formatBytes, formatDuration, SECOND, timestamp } from "../../api/units.ts";
import type { Context } from "./context.ts";
import { failedAs } from "./failure.ts";
import { formatTime, labelled, sections, table } from "./format.ts";
import { kubectlJson } from "./kubectl.ts";
import { isPooled } from "./pool-names.ts";
import { noteIfUnreported, type Server } from "./servers.ts";
import { accountGroups } from "./token.ts";

export interface WhereOptions {
  app?: string;
  user?: string;
  group?: string[];
  pool?: string;
}

interface RunRow extends SessionCost {
  startedAt: string;
  shared: boolean;
  failed: boolean;
  /** The threshold that it is over. */
  excess?: string;
}

interface Answer {
  pool: PoolRoute;
  reason: string;
  /** Why the app counts as heavy, even where that does not decide. */
  heavy?: string;
  runs: RunRow[];
}

export async function where(context: Context, server: Server, options: WhereOptions): Promise<void> {
  const { app, user } = options;
  const groups = [...new Set([...(options.group ?? []), ...accountGroups(user ?? "")])];
  const { pool, reason, heavy, runs } = await answerFor(context, server, options, groups);
  const { driverPer, isFull: full = false } = pool;
  const rows = {
    Pool: pool.name,
    Reason: reason,
    Driver: driverPer ? `the ${driverPer.toLowerCase()}'s own` : "shared",
    Full: full && `it has reached drivers.max, ${pool.max}, so a session that needs a new driver waits`,
    "Heavy, but sent here": heavy !== reason && heavy,
  };
  context.print(
    { name: server.metadata.name, app, user, groups, pool: pool.name, reason, driverPer, full, heavy, runs },
    sections(labelled(rows), runTable(runs, context.now())),
  );
  if (server.spec.suspend) context.note(`Server ${server.metadata.name} is suspended, or about to be.`);
  noteIfUnreported(context, server);
}

async function answerFor(context: Context, server: Server, options: WhereOptions, groups: string[]): Promise<Answer> {
  const { app, user, pool } = options;
  const { pools, heavyApps: rules } = isPooled(server) ? await readRoutes(context, server) : ({} as Routes);
  if (!pools && hasPools(server.spec)) {
    throw new Error(`the operator has not yet given the gateway these pools; see: kubectl scs status`);
  }
  if (!pools) {
    if ((pool ?? DEFAULT_POOL) !== DEFAULT_POOL) context.note("A server without pools ignores ;pool=.");
    return { pool: { name: DEFAULT_POOL, max: 1 }, reason: "the server has no pools", runs: [] };
  }
  if (user === undefined && groups.length === 0 && pools.some((each) => each.allow || each.defaultFor)) {
    context.note("This is for a user whom no allow or defaultFor names. Add --user and --group for someone else.");
  }
  if (app !== undefined && !rules) context.note("The server has no heavyApps, so an app's name changes nothing.");
  const { heavy, runs = [] } = app !== undefined && rules ? await readApp(context, app, rules) : {};
  const request = { user: user ?? "", groups, pool };
  const choice = choosePool(pools, {
    ...request,
    heavy: rules && heavy ? { pool: rules.pool, reason: heavy } : undefined,
  });
  if ("refusal" in choice) throw new Error(`the gateway would refuse the session: ${choice.refusal}`);
  return { ...choice, heavy, runs };
}

/** Undefined where there is none. */
async function readConfigMap(
  { kubectl }: Context,
  name: string,
  what: string,
): Promise<Record<string, string> | undefined> {
  const args = ["get", `configmap/${name}`];
  try {
    return (await kubectlJson<{ data?: Record<string, string> }>(kubectl, args, `read ${what} in ConfigMap ${name}`))
      .data;
  } catch (error) {
    if (failedAs(error, "not-found")) return undefined;
    throw error;
  }
}

async function readRoutes(context: Context, server: Server): Promise<Routes> {
  const name = gatewayName(server.metadata.name);
  const data = await readConfigMap(context, name, "the gateway's routes");
  try {
    return JSON.parse(data?.[ROUTES_KEY] ?? "{}") ?? {};
  } catch {
    throw new Error(`${ROUTES_KEY} in ConfigMap ${name} is not JSON; check that the operator runs, which repairs it`);
  }
}

async function readApp(context: Context, app: string, rules: HeavyAppRules): Promise<Partial<Answer>> {
  const history = parseAppHistory(await readConfigMap(context, rules.configMap, "the history of apps"));
  if (!history.has(app)) context.note("No run of this app is on record.");
  const rowOf = ({ startedAt, isShared, failed, cost }: AppRun): RunRow => {
    return { startedAt: timestamp(startedAt), shared: isShared, failed, ...cost, excess: excessOf(cost, rules) };
  };
  const runs = (history.get(app) ?? []).slice(0, RUNS_KEPT).map(rowOf);
  return { heavy: heavyReason(history, app, rules, context.now()), runs };
}

function runTable(runs: RunRow[], now: number): string[] {
  if (runs.length === 0) return [];
  return table([
    ["RUN STARTED", "DRIVER", "FAILED", "HEAVY", "TASK TIME", "SHUFFLE WRITE", "SPILL"],
    ...runs.map(({ startedAt, shared, failed, excess, taskSeconds, shuffleWriteBytes, spillBytes }) => [
      formatTime(startedAt, now),
      shared ? "shared" : "own",
      failed ? "yes" : "no",
      excess ? "yes" : "no",
      formatDuration(taskSeconds * SECOND),
      formatBytes(shuffleWriteBytes),
      formatBytes(spillBytes),
    ]),
  ]);
}
