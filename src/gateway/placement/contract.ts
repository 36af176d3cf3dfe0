/** What placement needs of the world, and what it offers to a call. Nothing here knows HTTP/2. */
import type { Logger } from "pino";
import type { Session } from "../../api/driver.ts";
import type { GatewaySettings, Routes, RoutesSeen } from "../../api/gateway-contract.ts";
import type { SparkConnectSession } from "../../api/session.ts";
import type { KubeApi } from "../../kube/api.ts";
import type { Clock } from "../../kube/clock.ts";
import type { SessionKey } from "../../spark/messages.ts";
import type { CallSignal } from "../call-signal.ts";
import type { Metrics } from "../metrics.ts";
import type { CallContent, Passage, ResumeLine } from "../resume/contract.ts";
import type { JournalStore } from "../resume/journal-store.ts";
import type { Endpoint } from "./driver-pods.ts";

/** `closed`: it was there and has ended. `unknown`: the driver did not say. */
export type Presence = "open" | "closed" | "absent" | "unknown";

/** The way to one run of a driver. `C` is what a call is sent on. Every promise settles within seconds. */
export interface DriverLine<C = unknown> {
  /** Rejects unless the driver answers. */
  connect(): Promise<C>;
  isUsable(connection: C): boolean;
  /** Never rejects. `refused` means that nothing took the connection. It resets the session's idle clock. */
  lookUp(session: SessionKey, authorization: string | undefined): Promise<Presence | "refused">;
  listSessions(): Promise<Session[]>;
  /** Needed once a server has `gateway.resume`. */
  resume?: ResumeLine;
  /** Ends every call to the driver. */
  close(): void;
}

export type PlacementSettings = Pick<
  GatewaySettings,
  "namespace" | "routesConfigMap" | "maxSessions" | "maxSessionsPerUser" | "auth"
>;

export interface PlacementWorld<C = unknown> {
  /** Every timer is on it. */
  clock: Clock;
  /** Milliseconds since 1970, for times that are stored. */
  wallTime(): number;
  log: Logger;
  metrics: Metrics;
  api: Pick<KubeApi, "get" | "create" | "mergePatch">;
  /** No replica ever gets the same one. */
  uniqueId(): string;
  writeWake(): Promise<unknown>;
  openLine(endpoint: Endpoint): DriverLine<C>;
  /** It turns resume on. */
  store?: JournalStore;
}

export interface RouteRequest {
  method: string;
  session: SessionKey;
  /** The user's groups, which only a token gives. */
  groups: string[];
  /** From `;pool=` and `;app=`, as the client sent them. */
  pool?: string;
  app?: string;
  authorization: string | undefined;
  /** The client's address. */
  client: string | undefined;
  /** On the clock. */
  deadline: number;
  /** Aborted once the call has ended. */
  signal: CallSignal;
  /** Without it, the call pins a session that has a journal. */
  content?: CallContent;
}

export interface CallStatus {
  /**
   * `session error` is one of Spark's own errors, which proves that the session is there. `unauthenticated` is the
   * driver's refusal of the token. `failed` is any other error, such as SESSION_NOT_FOUND and SESSION_CLOSED.
   */
  outcome: "ok" | "session error" | "unauthenticated" | "failed";
  /** The new session in the reply to a `CloneSession`. */
  cloneId?: string;
}

/** How a call that has been sent tells of its fate. */
export interface CallReport {
  /** The driver has begun an answer with messages in it. */
  onAnswer(): void;
  /** The client gets the status only once the promise, if there is one, has resolved. It never rejects. */
  onStatus(status: CallStatus): Promise<void> | undefined;
  /** The call is over at the driver, with or without a status. */
  onEnd(): void;
}

export interface Destination<C = unknown> {
  instance: string;
  connection: C;
  /** For a session that can move, or has. Unless `send` throws, the call must conclude it. */
  passage?: Passage;
  /** To be called once, within `send`, when the call has left. Without it the call counts as never sent. */
  sent(): CallReport;
}

export interface Placement<C = unknown> {
  /** From the watch. They are ignored if a live read has given a newer `resourceVersion`. */
  setRoutes(routes: Routes, resourceVersion?: string): void;
  /** A driver that is no longer among them is forgotten with its sessions, and its calls end. */
  setEndpoints(endpoints: Endpoint[]): void;
  putRecord(record: SparkConnectSession): void;
  /** Takes the record as it last was. */
  removeRecord(record: SparkConnectSession): void;
  /** After each complete list. A server with pools starts a session only once the watch has given its record. */
  markRecordsListed(): void;
  /** The data of the ConfigMap `routes.heavyApps.configMap`, or undefined if there is none. */
  setAppHistory(data: Record<string, string> | undefined): void;
  /** The newest routes, from the watch or from a live read. */
  routes(): Routes;
  /** The listener is called after each change of routes or drivers. */
  onChange(listener: () => void): void;
  /** Where the serving driver runs. */
  servingHost(): string | undefined;
  /**
   * Calls `send` in the very tick in which the destination is certain, so no change of routes can come between.
   * Rejects with a `Refusal`, with the signal's reason, or with what `send` throws.
   */
  route(request: RouteRequest, send: (destination: Destination<C>) => void): Promise<void>;
  routesSeen(): RoutesSeen;
  /** Starts no more moves of its own accord, and resolves once those under way have ended. */
  stop(): Promise<void>;
}
