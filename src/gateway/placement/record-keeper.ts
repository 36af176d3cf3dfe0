import type { SessionSpec, SessionStatus } from "../../api/session.ts";
import type { Clock } from "../../kube/clock.ts";
import type { SessionKey } from "../../spark/messages.ts";
import type { CallSignal } from "../call-signal.ts";
import type { RouteRequest } from "./contract.ts";
import type { Driver } from "./driver.ts";
import { activeDriverOf, isLive, type KnownRecord } from "./known-record.ts";
import type { NewStatus, RecordApi } from "./record-api.ts";
import type { Entry, SessionTable } from "./session-table.ts";
import { instancesOf, type Topology } from "./topology.ts";

/** How long a replica may start a session after it has written the record and read the routes. */
export const PERMIT_MS = 5000;
/** Far less than the time after which the operator takes a record for abandoned. */
const SLOWEST_PERMIT_MS = 30_000;
/** A server without pools waits this long for the API server, and then leaves records out for a while. */
export const OPTIONAL_RECORD_MS = 1000;
export const SKIP_RECORDS_MS = 15_000;
const TRY_AGAIN_MS = 1000;

export interface KeeperParts {
  api: RecordApi;
  table: SessionTable;
  topology: Topology;
  clock: Clock;
}

/** Whether no replica can have started the session by its current record. */
export function isUnused({ own, record, arriving }: Entry): boolean {
  return own?.isSole === true && own.version === record?.version && !arriving;
}

/** Writes a session's record at each turn of its life. Nothing here rejects. */
export class RecordKeeper {
  #skipUntil = Number.NEGATIVE_INFINITY;

  constructor(private readonly parts: KeeperParts) {}

  get isInUse(): boolean {
    const { records, pools } = this.parts.topology.view.routes;
    return records !== undefined && (pools !== undefined || this.parts.clock.now() >= this.#skipUntil);
  }

  /** The instance on which this replica may start the session now, if the routes allow it. */
  permitOf({ permit, record }: Entry): string | undefined {
    const isValid = permit && this.parts.clock.now() < permit.until && activeDriverOf(record) === permit.instance;
    return isValid ? permit.instance : undefined;
  }

  /**
   * Writes the record as Active on the instance, or as Waiting, and resolves to whether the API server answered. The
   * operator closes a driver and then lists records, so the routes are read after the write: one sees the other.
   */
  place(entry: Entry, spec: SessionSpec, instance: string | undefined): Promise<boolean> {
    const { api, clock } = this.parts;
    const base = entry.record;
    entry.claim = { instance };
    entry.permit = undefined;
    return this.#inTurn(entry, async () => {
      const startedAt = clock.now();
      const status = instance ? ({ phase: "Active", ...api.opening } as const) : ({ phase: "Waiting" } as const);
      const result = await api.write(entry, base, spec, { ...status, driver: instance });
      entry.claim = undefined;
      if (result !== "written" || instance === undefined) return result !== "failed";
      if (!(await api.readRoutes())) return false;
      entry.permit = { instance, until: Math.min(clock.now() + PERMIT_MS, startedAt + SLOWEST_PERMIT_MS) };
      return true;
    });
  }

  /** For a server without pools, which must not depend on the API server. */
  briefly(work: Promise<boolean>): Promise<void> {
    const { clock } = this.parts;
    return new Promise((resolve) => {
      const finish = (wasAnswered: boolean): void => {
        cancelTimer();
        if (!wasAnswered) this.#skipUntil = clock.now() + SKIP_RECORDS_MS;
        resolve();
      };
      const cancelTimer = clock.after(OPTIONAL_RECORD_MS, () => finish(false));
      void work.then(finish);
    });
  }

  /** Keeps the record of a session that is on its way to the driver from being taken for abandoned. */
  renew(entry: Entry, spec: SessionSpec, { instance }: Driver, more?: Partial<SessionStatus>): Promise<boolean> {
    return this.#inTurn(entry, () => this.#activate(entry, spec, { ...more, phase: "Active", driver: instance }));
  }

  /** Takes back a record that nobody has acted on, once no call needs it. A session that turned up gets its driver. */
  withdraw(entry: Entry): void {
    const { record, shown } = entry;
    if (!record || entry.seekers > 0 || !isUnused(entry) || !this.isInUse) return;
    entry.own = undefined;
    entry.permit = undefined;
    const holder = shown && this.parts.topology.isRunning(shown.driver) ? shown.driver.instance : undefined;
    if (holder !== undefined && holder === activeDriverOf(record)) return;
    const status = holder
      ? ({ phase: "Active", driver: holder } as const)
      : ({ phase: "Ended", driver: record.status.driver, reason: "Abandoned" } as const);
    if (!holder) entry.releasedVersion = record.version;
    void this.#inTurn(entry, async () => {
      const result = await this.parts.api.write(entry, record, record.spec, status);
      entry.own = undefined;
      return result !== "failed";
    });
  }

  /** `before` is the record from before the release. A later one may be that of a new session with the same id. */
  release(entry: Entry, before: KnownRecord | undefined, driver: Driver, { authorization }: RouteRequest): void {
    const { api } = this.parts;
    if (!this.isInUse) return;
    const isThere = (record: KnownRecord | undefined): record is KnownRecord =>
      activeDriverOf(record) === driver.instance;
    const end = (record: KnownRecord): ReturnType<RecordApi["write"]> => {
      entry.releasedVersion = record.version;
      return api.write(entry, record, record.spec, { phase: "Ended", driver: driver.instance, reason: "Released" });
    };
    if (isThere(before)) entry.releasedVersion = before.version;
    void this.#inTurn(entry, async () => {
      const result = isThere(before) ? await end(before) : (await api.read(entry)) ? "conflict" : "failed";
      const { record } = entry;
      if (result !== "conflict" || !isThere(record)) return result !== "failed";
      return (await driver.lookUp(entry.session, authorization)) !== "closed" || (await end(record)) !== "failed";
    });
  }

  /** With pools, only its record tells other replicas where a clone is, so this tries until the client has left. */
  async recordClone(
    clone: SessionKey,
    spec: SessionSpec,
    driver: Driver,
    signal: CallSignal,
    more?: Partial<SessionStatus>,
  ): Promise<void> {
    const { table, topology, clock } = this.parts;
    const entry = table.enter(clone);
    entry.claim = { instance: driver.instance };
    if (topology.view.routes.pools) {
      while (!(await this.renew(entry, spec, driver, more)) && !signal.aborted && topology.isRunning(driver)) {
        await new Promise<void>((resolve) => clock.after(TRY_AGAIN_MS, resolve));
      }
    } else if (this.isInUse) await this.briefly(this.renew(entry, spec, driver));
    entry.claim = undefined;
    table.leave(entry);
  }

  /** It leaves alone a record that is Active on another of the server's drivers. */
  async #activate(entry: Entry, spec: SessionSpec, status: NewStatus, triesLeft = 3): Promise<boolean> {
    const { driver: instance } = status;
    const { api, topology } = this.parts;
    const other = activeDriverOf(entry.record);
    if (other !== undefined && other !== instance) {
      if (!(await api.readRoutes())) return false;
      if (instancesOf(topology.view.routes).includes(other) || activeDriverOf(entry.record) !== other) return true;
    }
    const { record } = entry;
    // That is another session with this id, which only its own calls may bring back.
    if (isLive(record) && record.status.journal && other !== instance) return true;
    const kept = isLive(record) && other === instance ? record.spec : spec;
    const result = await api.write(entry, record, kept, status);
    if (!entry.arriving) entry.own = undefined;
    if (result === "conflict" && triesLeft > 1) return this.#activate(entry, spec, status, triesLeft - 1);
    return result === "written";
  }

  #inTurn(entry: Entry, work: () => Promise<boolean>): Promise<boolean> {
    const { table } = this.parts;
    table.enter(entry.session);
    const turn = (entry.writing?.then(work) ?? work()).finally(() => {
      if (entry.writing === turn) entry.writing = undefined;
      table.leave(entry);
    });
    entry.writing = turn;
    return turn;
  }
}
