import {
  SESSIONS,
  type SessionSpec,
  type SessionStatus,
  type SparkConnectSession,
  sessionPatch,
  sessionRecord,
  sessionRecordName,
} from "../../api/session.ts";
import { timestamp } from "../../api/units.ts";
import { ApiError } from "../../kube/api.ts";
import { isNewer } from "../../kube/resource-version.ts";
import type { PlacementSettings, PlacementWorld } from "./contract.ts";
import { doubtRecord, dropRecord, type KnownRecord, knownRecord, takeRecord } from "./known-record.ts";
import { CONFIG_MAPS, routesIn } from "./parse-routes.ts";
import type { Entry } from "./session-table.ts";
import type { Topology } from "./topology.ts";

const LOG_EVERY_MS = 10_000;
const AMEND_TRIES = 5;

export type NewStatus = Omit<SessionStatus, "since">;
/** After a conflict, the entry has the record as it is now. */
export type WriteResult = "written" | "conflict" | "failed";

/** Placement's requests to the API server. None rejects, and what they learn goes to the entry or the topology. */
export class RecordApi {
  #quietUntil = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly settings: PlacementSettings,
    private readonly world: Omit<PlacementWorld, "openLine">,
    private readonly topology: Topology,
  ) {}

  /** Makes the record, or changes it on condition that `base` is its current version. */
  async write(entry: Entry, base: KnownRecord | undefined, spec: SessionSpec, status: NewStatus): Promise<WriteResult> {
    const result = await this.#write(entry, base, spec, carriedOn(base, status), true);
    this.world.metrics.recordWrites.inc({ result });
    return result;
  }

  /** For resume, which gives the whole status. The session is in use, so the write is never taken back. */
  async replace(entry: Entry, base: KnownRecord, status: SessionStatus): Promise<WriteResult> {
    const result = await this.#write(entry, base, base.spec, status, false);
    this.world.metrics.recordWrites.inc({ result });
    return result;
  }

  /** Replaces the status, and decides again after a conflict. `change` declines with undefined. */
  async amend(
    entry: Entry,
    change: (status: SessionStatus, record: KnownRecord) => SessionStatus | undefined,
  ): Promise<"written" | "declined" | "failed"> {
    for (let tries = 0; tries < AMEND_TRIES; tries++) {
      const { record } = entry;
      const status = record && change(record.status, record);
      if (!record || !status) return "declined";
      const result = await this.replace(entry, record, status);
      if (result !== "conflict") return result;
    }
    return "failed";
  }

  /** What a record begins with when it gets the driver on which its session will start. */
  get opening(): Pick<SessionStatus, "openedAt"> {
    return this.world.store && this.topology.view.routes.pools ? { openedAt: timestamp(this.world.wallTime()) } : {};
  }

  /** Resolves to whether the API server answered. */
  async read(entry: Entry): Promise<boolean> {
    const before = entry.record;
    try {
      const name = sessionRecordName(this.#owner().server, entry.session);
      const object = await this.world.api.get(SESSIONS, this.settings.namespace, name);
      const record = object && knownRecord(object);
      if (entry.record === before) {
        if (before && !record) dropRecord(entry, before);
        // Versions go back when etcd is restored.
        if (before && record && isNewer(before.version, record.version)) doubtRecord(entry);
      }
      if (record) takeRecord(entry, record);
      return true;
    } catch (error) {
      this.#complain(error, "cannot read a session's record");
      return false;
    }
  }

  /** Resolves to whether the topology is now at least as new as the API server was when this was called. */
  async readRoutes(): Promise<boolean> {
    const { namespace, routesConfigMap } = this.settings;
    const before = this.topology.version;
    try {
      const configMap = await this.world.api.get(CONFIG_MAPS, namespace, routesConfigMap);
      this.topology.setLiveRoutes(routesIn(configMap), configMap?.metadata.resourceVersion, before);
      return true;
    } catch (error) {
      this.#complain(error, "cannot read the routes from the API server");
      return false;
    }
  }

  async #write(
    entry: Entry,
    base: KnownRecord | undefined,
    spec: SessionSpec,
    given: NewStatus,
    isPlacing: boolean,
  ): Promise<WriteResult> {
    const { api, clock, wallTime, uniqueId } = this.world;
    const { namespace } = this.settings;
    const isRenewal = base?.isUsable && base.status.phase === given.phase && base.status.driver === given.driver;
    const since = isRenewal ? base.status.since : timestamp(wallTime());
    const status = { ...given, since, renewal: given.phase === "Ended" ? undefined : uniqueId() };
    try {
      const wanted = sessionRecord({ namespace, uid: this.#owner().uid }, spec, status);
      const written = knownRecord(
        base
          ? await api.mergePatch(SESSIONS, namespace, wanted.metadata.name, patchTo(wanted, base))
          : await api.create(SESSIONS, wanted),
      );
      const wasSole = entry.own?.isSole === true && entry.own.version === base?.version;
      const isFirstChoice = base?.status.phase !== "Active" && entry.deleted?.status.driver !== given.driver;
      const isSole = given.phase === "Waiting" || isFirstChoice || wasSole;
      entry.own =
        given.phase === "Ended" || !isPlacing ? undefined : { version: written.version, at: clock.now(), isSole };
      takeRecord(entry, written);
      return "written";
    } catch (error) {
      const isConflict =
        error instanceof ApiError && (error.code === 409 || (error.code === 404 && base !== undefined));
      if (isConflict) return (await this.read(entry)) ? "conflict" : "failed";
      this.#complain(error, "cannot write a session's record");
      return "failed";
    }
  }

  #owner(): { server: string; uid: string } {
    const { records } = this.topology.view.routes;
    if (!records) throw new Error("the cluster does not serve SparkConnectSession");
    return records;
  }

  #complain(error: unknown, message: string): void {
    const { clock, log } = this.world;
    if (clock.now() < this.#quietUntil) return;
    this.#quietUntil = clock.now() + LOG_EVERY_MS;
    log.warn({ problem: (error as Error).message }, message);
  }
}

/** What resume keeps in a record stays while the session does, and after its end. */
function carriedOn(base: KnownRecord | undefined, given: NewStatus): NewStatus {
  if (base?.status.phase !== "Active") return given;
  if (given.phase === "Ended") return { ...base.status, ...given, mover: undefined, movingTo: undefined };
  return base.status.driver === given.driver ? { ...given, ...base.status, openedAt: base.status.openedAt } : given;
}

/** A session that starts under a used id may be in another pool, and a record that someone has edited is mended. */
function patchTo(wanted: SparkConnectSession, base: KnownRecord): object {
  const metadata = { resourceVersion: base.version };
  const patch = sessionPatch({ ...wanted, metadata: { ...wanted.metadata, ...metadata } }, wanted.status);
  if (wanted.spec === base.spec) return patch;
  const { poolReason = null, app = null } = wanted.spec;
  const { labels } = wanted.metadata;
  return { ...patch, metadata: { ...metadata, labels }, spec: { ...wanted.spec, poolReason, app } };
}
