/** What the searches for a call's driver have in common, with pools and without. */
import type { AppHistory } from "../../api/app-history.ts";
import type { SessionSpec, SessionStatus } from "../../api/session.ts";
import type { Clock } from "../../kube/clock.ts";
import type { SessionKey } from "../../spark/messages.ts";
import type { Metrics } from "../metrics.ts";
import type { Passage } from "../resume/contract.ts";
import type { Presence, RouteRequest } from "./contract.ts";
import type { Driver } from "./driver.ts";
import type { Hold } from "./held-calls.ts";
import type { Obstacle } from "./obstacle.ts";
import type { RecordApi } from "./record-api.ts";
import type { RecordKeeper } from "./record-keeper.ts";
import type { RecordRate } from "./record-rate.ts";
import type { SessionLimits } from "./session-limits.ts";
import type { Entry, SessionTable } from "./session-table.ts";
import type { Survey } from "./survey.ts";
import type { Topology } from "./topology.ts";

/** A session that a driver showed this recently is taken to be there still. */
export const SEEN_LATELY_MS = 500;

export interface SearchParts {
  topology: Topology;
  table: SessionTable;
  limits: SessionLimits;
  api: RecordApi;
  keeper: RecordKeeper;
  rate: RecordRate;
  survey: Survey;
  history(): AppHistory;
  wallTime(): number;
  uniqueId(): string;
  clock: Clock;
  metrics: Metrics;
}

export interface Target {
  driver: Driver;
  connection: unknown;
  /** Set if the call may start its session here. */
  newSession?: SessionSpec;
  /** Stands in the count of sessions for the clone that the call asks for. */
  clone?: SessionKey;
  /** `clone` is how the record of the clone that the call has made begins. */
  passage?: Passage & { clone?: Partial<SessionStatus> };
}

export interface RoutedCall {
  request: RouteRequest;
  entry: Entry;
  hold: Hold;
  /** Throws if the call has ended. */
  send(target: Target): void;
}

/** `again`: something has been learned or has changed, so the next attempt need not wait. */
export type Outcome = Obstacle | "sent" | "again";

export interface Search {
  /** Throws a `Refusal` where waiting is pointless. */
  attempt(): Promise<Outcome>;
}

export async function lookUp(
  { table, metrics }: SearchParts,
  driver: Driver,
  request: RouteRequest,
): Promise<Presence> {
  const presence = await driver.lookUp(request.session, request.authorization);
  metrics.lookUps.inc({ result: presence });
  if (presence === "open") table.show(request.session, driver);
  return presence;
}

/** Asks all at once. It resolves as soon as one has the session open, so that a hung one does not hold that up. */
export function askAll(parts: SearchParts, drivers: Driver[], request: RouteRequest): Promise<Map<Driver, Presence>> {
  const answers = new Map<Driver, Presence>();
  return new Promise((resolve, reject) => {
    const asking = drivers.map(async (driver) => {
      const presence = await lookUp(parts, driver, request);
      answers.set(driver, presence);
      if (presence === "open") resolve(answers);
    });
    Promise.all(asking).then(() => resolve(answers), reject);
  });
}

export function whoSaid(answers: Map<Driver, Presence>, wanted: Presence): Driver | undefined {
  for (const [driver, presence] of answers) if (presence === wanted) return driver;
  return undefined;
}

/** Undefined unless the call asks for a clone. Throws a `Refusal` if a server with pools has no room for one. */
export function placeForClone({ limits, rate, table, uniqueId }: SearchParts, request: RouteRequest): Target["clone"] {
  if (request.method !== "CloneSession") return undefined;
  const clone = { id: uniqueId(), user: request.session.user };
  const refusal = limits.refusalAmong(clone, () => table.recorded()) ?? rate.take(request);
  if (refusal) throw refusal;
  return clone;
}

export async function connect(driver: Driver): Promise<Outcome> {
  return (await driver.connect()) ? "again" : { kind: "driver", instance: driver.instance };
}

/** Sends in this very tick, or else only connects, since everything must be decided again after that. */
export function sendOrConnect(call: RoutedCall, target: Omit<Target, "connection">): Promise<Outcome> | "sent" {
  const { connection } = target.driver;
  if (connection === undefined) return connect(target.driver);
  call.send({ ...target, connection });
  return "sent";
}
