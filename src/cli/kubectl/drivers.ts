/** Reads drivers through port-forwards, which no NetworkPolicy stands in the way of. */
import type { Activity, Heap } from "../../api/driver.ts";
import { UI_PORT } from "../../api/labels.ts";
import { messageOf } from "../../api/message-of.ts";
import type { Instance } from "../../api/status.ts";
import { isLive } from "../../lifecycle/observed-state.ts";
import { readActivity } from "../../spark/activity.ts";
import { readApplication } from "../../spark/application.ts";
import { readHeap } from "../../spark/heap.ts";
import { connectUi, type Get } from "../../spark/http.ts";
import { readStatements } from "../../spark/statements.ts";
import { readUsage } from "../../spark/usage.ts";
import type { Context } from "./context.ts";
import type { Reachable } from "./pick-instance.ts";
import { checkPool, isPooled } from "./pool-names.ts";
import { getServer, presentInstances, type Server } from "./servers.ts";
import { type SessionRow, sessionRows } from "./session-rows.ts";
import { LOOPBACK, withTunnel } from "./tunnel.ts";

const READ_TIMEOUT_MS = 60_000;
/** Each takes a kubectl process. */
const MAX_TUNNELS = 8;
const LISTED_PROBLEMS = 10;

export interface Reading<T> {
  instance: Instance;
  value?: T;
  /** Why there is no value. */
  problem?: string;
}

export function readUi<T>(
  context: Context,
  pod: string,
  read: (get: Get) => Promise<T>,
  timeoutMs = READ_TIMEOUT_MS,
): Promise<T> {
  return withTunnel(context.kubectl, pod, UI_PORT, (port) => {
    const ui = connectUi(LOOPBACK, port);
    return read(ui.within(timeoutMs)).finally(() => ui.close());
  });
}

/** Those that can hold a session: not one that has never answered, nor one that is being removed. */
export function readableDrivers(server: Server, pool?: string): Reachable[] {
  checkPool(server, pool);
  return presentInstances(server, pool).filter(
    (each): each is Reachable =>
      isLive(each) && each.pod !== undefined && (each.state !== "Starting" || each.answeredBy !== undefined),
  );
}

export async function readDrivers<T>(
  context: Context,
  server: Server,
  drivers: Reachable[],
  read: (get: Get, instance: Instance) => Promise<T>,
  timeoutMs?: number,
): Promise<Reading<T>[]> {
  const readings: Reading<T>[] = [];
  const queue = drivers.entries();
  async function work(): Promise<void> {
    for (const [index, instance] of queue) {
      readings[index] = await readUi(context, instance.pod, (get) => read(get, instance), timeoutMs).then(
        (value) => ({ instance, value }),
        (error) => ({ instance, problem: messageOf(error) }),
      );
    }
  }
  await Promise.all(Array.from({ length: MAX_TUNNELS }, work));
  return isPooled(server) ? withoutDeparted(context, server, readings) : readings;
}

/** A pool's drivers come and go all day. One that went before its turn has no sessions to miss. */
async function withoutDeparted<T>(context: Context, server: Server, readings: Reading<T>[]): Promise<Reading<T>[]> {
  if (readings.every(({ problem }) => problem === undefined)) return readings;
  const current = await getServer(context, server.metadata.name).catch(() => server);
  const live = new Set(
    presentInstances(current)
      .filter(isLive)
      .map(({ name }) => name),
  );
  return readings.filter(({ instance, problem }) => problem === undefined || live.has(instance.name));
}

export function problemsOf(readings: Reading<unknown>[]): string[] {
  const problems = readings.flatMap(({ instance, problem }) =>
    problem ? `instance ${instance.name}: ${problem}` : [],
  );
  const rest = problems.length - LISTED_PROBLEMS;
  return rest > 0 ? [...problems.slice(0, LISTED_PROBLEMS), `${rest} more that could not be read`] : problems;
}

export interface Overview {
  heap?: Heap;
  activity?: Activity;
  problems: string[];
}

/** Either half is worth showing without the other. */
export async function readOverview(get: Get): Promise<Overview> {
  const problems: string[] = [];
  const skip = (error: unknown): undefined => void problems.push(messageOf(error));
  return { heap: await readHeap(get).catch(skip), activity: await readActivity(get).catch(skip), problems };
}

/** The figures and statements are extras: a page too large to read must not hide the sessions. */
export async function readSessionRows(context: Context, get: Get, instance: Instance): Promise<SessionRow[]> {
  const without =
    (what: string) =>
    (error: unknown): undefined =>
      void context.note(`instance ${instance.name}: no ${what}: ${messageOf(error)}`);
  const application = await readApplication(get);
  const activity = await readActivity(get, { application });
  if (activity.doubt) context.note(`instance ${instance.name}: ${activity.doubt}`);
  const usage = await readUsage(get, application.path).catch(without("usage figures"));
  const statements = activity.requests.length > 0 ? await readStatements(get).catch(without("statements")) : undefined;
  return sessionRows(instance.name, activity, usage, statements);
}
