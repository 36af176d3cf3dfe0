import type { DriverRoute, Routes } from "../../api/gateway-contract.ts";
import type { Clock } from "../../kube/clock.ts";
import { isNewer } from "../../kube/resource-version.ts";
import { Changes } from "../changes.ts";
import type { Driver } from "./driver.ts";
import type { Endpoint } from "./driver-pods.ts";

/** The routes and the drivers that they name, as one value that is replaced on every change. */
export interface View {
  routes: Routes;
  /** When this replica first saw these routes. */
  since: number;
  /** The routes' `drivers`, by instance. */
  listed: Map<string, DriverRoute>;
  /** The drivers that may hold sessions and are running, by instance. */
  running: Map<string, Driver>;
}

/** Newest first. */
export function drainingOf({ draining, alsoDraining = [] }: Routes): string[] {
  return draining === undefined ? alsoDraining : [draining, ...alsoDraining];
}

export function instancesOf(routes: Routes): string[] {
  if (routes.pools) return (routes.drivers ?? []).map(({ instance }) => instance);
  return routes.serving === undefined ? drainingOf(routes) : [routes.serving, ...drainingOf(routes)];
}

/** What this replica knows of the server. */
export class Topology {
  readonly changes: Changes;
  view: View = { routes: {}, since: 0, listed: new Map(), running: new Map() };
  /** The resource version of the routes. */
  version: string | undefined;
  /** The routes come from a live read that the watch has not caught up with. */
  #isAheadOfWatch = false;
  #drivers = new Map<string, Driver>();

  constructor(
    private readonly createDriver: (endpoint: Endpoint) => Driver,
    private readonly clock: Clock,
    private readonly onChange: () => void,
  ) {
    this.changes = new Changes(clock);
  }

  isRunning(driver: Driver): boolean {
    return this.view.running.get(driver.instance) === driver;
  }

  setWatchedRoutes(routes: Routes, version: string | undefined): void {
    if (this.#isAheadOfWatch && this.#isOlder(version)) return;
    this.#isAheadOfWatch = false;
    this.#setRoutes(routes, version);
  }

  /** Versions go back when etcd is restored, so they decide only if other routes arrived during the read. */
  setLiveRoutes(routes: Routes, version: string | undefined, versionBeforeRead: string | undefined): void {
    if (version === this.version || (this.version !== versionBeforeRead && this.#isOlder(version))) return;
    this.#isAheadOfWatch = true;
    this.#setRoutes(routes, version);
  }

  /** A driver that is no longer among them is forgotten with its sessions, and its calls end. */
  setEndpoints(endpoints: Endpoint[]): void {
    const previous = this.#drivers;
    this.#drivers = new Map();
    for (const endpoint of endpoints) {
      const known = previous.get(endpoint.instance);
      const driver = known?.endpoint.run === endpoint.run ? known : this.createDriver(endpoint);
      driver.endpoint = endpoint;
      this.#drivers.set(endpoint.instance, driver);
    }
    for (const [instance, driver] of previous) if (this.#drivers.get(instance) !== driver) driver.line.close();
    this.#publish(this.view.routes, this.view.since);
  }

  #isOlder(version: string | undefined): boolean {
    return version !== undefined && this.version !== undefined && isNewer(this.version, version);
  }

  #setRoutes(routes: Routes, version: string | undefined): void {
    this.version = version;
    if (JSON.stringify(routes) !== JSON.stringify(this.view.routes)) this.#publish(routes, this.clock.now());
  }

  #publish(routes: Routes, since: number): void {
    const running = new Map<string, Driver>();
    for (const instance of instancesOf(routes)) {
      const driver = this.#drivers.get(instance);
      if (driver) running.set(instance, driver);
    }
    const isSame = running.size === this.view.running.size && [...running.values()].every((one) => this.isRunning(one));
    if (routes !== this.view.routes || !isSame) {
      const listed = new Map(routes.drivers?.map((route) => [route.instance, route]));
      this.view = { routes, since, listed, running };
    }
    this.onChange();
    this.changes.announce();
  }
}
