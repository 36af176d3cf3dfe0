import type { SessionStatus, SparkConnectSession } from "../../api/session.ts";
import { parseAppHistory } from "../../api/stored-app-history.ts";
import { Resume } from "../resume/resume.ts";
import { Arrivals } from "./arrivals.ts";
import { SentCall } from "./call-report.ts";
import type { Placement, PlacementSettings, PlacementWorld } from "./contract.ts";
import { Driver } from "./driver.ts";
import { sessionOf } from "./known-record.ts";
import { RecordApi } from "./record-api.ts";
import { RecordKeeper } from "./record-keeper.ts";
import { RecordRate } from "./record-rate.ts";
import { Router } from "./router.ts";
import type { SearchParts } from "./search.ts";
import { SessionLimits } from "./session-limits.ts";
import { SessionTable } from "./session-table.ts";
import { Survey } from "./survey.ts";
import { Topology } from "./topology.ts";
import { createWaker } from "./waker.ts";

/** All that one replica decides and remembers about where sessions are. */
export function createPlacement<C>(settings: PlacementSettings, world: PlacementWorld<C>): Placement<C> {
  const { clock, log, metrics, wallTime, uniqueId } = world;
  const areUsersVerified = settings.auth !== undefined;
  const table = new SessionTable(clock);
  const survey: Survey = new Survey(table, () => topology.view, clock, log);
  const topology = new Topology(
    (endpoint) => new Driver(endpoint, world.openLine(endpoint), clock),
    clock,
    () => {
      survey.proceed();
      resume.onChange();
      for (const listener of listeners) listener();
    },
  );
  const listeners: (() => void)[] = [];
  const api = new RecordApi(settings, world, topology);
  let history = parseAppHistory(undefined);
  const parts: SearchParts = {
    topology,
    table,
    survey,
    api,
    keeper: new RecordKeeper({ api, table, topology, clock }),
    limits: new SessionLimits(settings, table, clock, log),
    rate: new RecordRate(areUsersVerified, clock),
    history: () => history,
    wallTime,
    uniqueId,
    clock,
    metrics,
  };
  const arrivals = new Arrivals(parts);
  const reportParts = { ...parts, arrivals, areUsersVerified, log };
  const resume: Resume = new Resume(parts, { store: world.store, log, areUsersVerified });
  const router = new Router(
    parts,
    createWaker(() => world.writeWake().then(() => metrics.wakes.inc()), clock, log),
    resume,
  );
  const watchedStatus = (record: SparkConnectSession): SessionStatus | undefined => {
    const session = sessionOf(record);
    return session && table.find(session)?.watched?.status;
  };
  // Without pools, no call waits for a record.
  const announceRecords = (): void => topology.view.routes.pools && topology.changes.announce();

  return {
    setRoutes: (routes, version) => topology.setWatchedRoutes(routes, version),
    setEndpoints(endpoints): void {
      resume.onEndpoints(endpoints);
      topology.setEndpoints(endpoints);
    },
    putRecord(record): void {
      resume.onRecord(watchedStatus(record), record.status);
      table.putWatched(record);
      announceRecords();
    },
    removeRecord(record): void {
      resume.onRecord(watchedStatus(record), undefined);
      table.removeWatched(record);
      announceRecords();
    },
    markRecordsListed(): void {
      table.markListed();
      survey.restart();
      announceRecords();
    },
    setAppHistory(data): void {
      history = parseAppHistory(data);
    },
    routes: () => topology.view.routes,
    onChange: (listener) => void listeners.push(listener),
    servingHost: () => topology.view.running.get(topology.view.routes.serving ?? "")?.endpoint.host,
    route: (request, send) =>
      router.route(request, (target, entry) =>
        send({
          instance: target.driver.instance,
          connection: target.connection as C,
          passage: target.passage,
          sent: () => new SentCall(reportParts, request, target, entry),
        }),
      ),
    routesSeen: () => ({ routes: arrivals.routesInForce() }),
    stop: () => resume.stop(),
  };
}
