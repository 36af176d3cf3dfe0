import http from "node:http";
import https from "node:https";
import type { Connection } from "./connection.ts";
import { through } from "./proxy.ts";

// Below the 90 s after which the API server closes an idle connection.
const IDLE_SOCKET_MS = 60_000;
export const TCP_KEEP_ALIVE_MS = 15_000;

/** One way to the API server: direct, or through a proxy. */
export interface Route {
  proxy: string | undefined;
  pool: http.Agent;
  uncapped: http.Agent;
}

/**
 * The sockets to the API server. Proxy variables are often injected into every pod of a cluster, with a NO_PROXY that
 * misses its API server, so the direct route is always kept as well, and is never left once it has worked.
 */
export class Agents {
  readonly #all: Route[];
  #routes: Route[];

  constructor({ server, proxy }: Connection, maxSockets: number) {
    const { Agent } = new URL(server).protocol === "https:" ? https : http;
    const proxies = !proxy ? [undefined] : proxy.isFallback ? [undefined, proxy.url] : [proxy.url, undefined];
    this.#all = proxies.map((url) => {
      const options = { keepAlive: true, keepAliveMsecs: TCP_KEEP_ALIVE_MS, timeout: IDLE_SOCKET_MS, ...through(url) };
      return { proxy: url, pool: new Agent({ ...options, maxSockets }), uncapped: new Agent(options) };
    });
    this.#routes = this.#all;
  }

  get current(): Route {
    return this.#routes[0] as Route;
  }

  noteConnected(route: Route): void {
    if (route.proxy === undefined) this.#routes = [route];
  }

  noteUnreachable(route: Route): void {
    if (route === this.current) this.#routes = this.#routes.toReversed();
  }

  /** When one connection has gone silent its idle neighbours probably have too, and each would cost a timeout. */
  dropIdleSockets(): void {
    for (const agent of this.#agents()) {
      for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
    }
  }

  destroy(): void {
    for (const agent of this.#agents()) agent.destroy();
  }

  #agents(): http.Agent[] {
    return this.#all.flatMap(({ pool, uncapped }) => [pool, uncapped]);
  }
}
