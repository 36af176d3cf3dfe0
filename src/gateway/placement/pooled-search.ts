import { RENEW_RECORD_EVERY_MS } from "../../api/session.ts";
import { mayOpenSession, onlyReleases } from "../proxy/messages.ts";
import type { Refusal } from "../refusal.ts";
import type { Driver } from "./driver.ts";
import { addHint, isLive, isWatched } from "./known-record.ts";
import { endRefusal, type Facts, nextStep, type Step } from "./next-step.ts";
import { poolQueue } from "./obstacle.ts";
import { isUnused } from "./record-keeper.ts";
import {
  connect,
  type Outcome,
  placeForClone,
  type RoutedCall,
  SEEN_LATELY_MS,
  type Search,
  type SearchParts,
  sendOrConnect,
} from "./search.ts";
import { pooledSpec } from "./session-spec.ts";
import { Suspects } from "./suspects.ts";

/** A driver that has failed to answer is the last choice for new sessions for this long. */
export const SHUN_MS = 30_000;
/** The watch usually gives a new record as soon as its write is answered. Until then, the call is not a held one. */
const ECHO_MS = 1000;

/**
 * Finds a call's driver on a server with pools. Each attempt decides from what is known in one tick, and then sends,
 * or does one thing that takes time and decides again.
 */
export class PooledSearch implements Search {
  readonly #suspects: Suspects;
  /** The record and then the routes have been read from the API server, and this was the record's version. */
  #confirmed: { version: string | undefined } | undefined;

  constructor(
    private readonly parts: SearchParts,
    private readonly call: RoutedCall,
  ) {
    this.#suspects = new Suspects(parts, call);
  }

  async attempt(): Promise<Outcome> {
    const outcome = await this.#attempt();
    if (typeof outcome === "object") {
      this.#suspects.forget();
      this.#confirmed = undefined;
    }
    return outcome;
  }

  async #attempt(): Promise<Outcome> {
    const { entry, request } = this.call;
    const holder = this.#holder();
    if (holder) return this.#sendToHolder(holder);
    if (entry.writing) return (await entry.writing) ? "again" : this.#withoutRecords();
    let finding = this.#suspects.named();
    if (finding && "asking" in finding) return finding.asking.then(() => "again");
    const step = nextStep(this.#facts());
    if (step.action !== "wait") finding ??= this.#suspects.others();
    if (!finding) return this.#take(step);
    if ("asking" in finding) return finding.asking.then(() => "again");
    if ("silent" in finding) return { kind: "driver", instance: finding.silent.instance };
    // Spark says only that the session has closed, and its record may say why.
    const refusal = onlyReleases(request.method) ? undefined : endRefusal(entry.record);
    return refusal ? this.#take({ action: "refuse", refusal }) : sendOrConnect(this.call, { driver: finding.closedOn });
  }

  #holder(): Driver | undefined {
    const driver = this.call.entry.shown?.driver;
    return driver && this.parts.topology.isRunning(driver) ? driver : undefined;
  }

  async #sendToHolder(driver: Driver): Promise<Outcome> {
    const { clock } = this.parts;
    const { entry, request } = this.call;
    const { shown } = entry;
    if (driver.connection === undefined) return connect(driver);
    // A session that has gone meanwhile would start again there, without a record.
    if (shown && mayOpenSession(request.method) && clock.now() - shown.at >= SEEN_LATELY_MS) {
      await this.#suspects.ask([driver]);
      if (entry.shown !== shown) return "again";
      const presence = this.#suspects.answerOf(driver);
      if (presence === "unknown") return { kind: "driver", instance: driver.instance };
      if (presence === "closed") addHint(entry, driver.instance);
      entry.shown = undefined;
      return "again";
    }
    return sendOrConnect(this.call, { driver, clone: placeForClone(this.parts, request) });
  }

  async #take(step: Step): Promise<Outcome> {
    const { table, topology, keeper } = this.parts;
    if (step.action === "wait") return step.obstacle.kind === "records" ? this.#withoutRecords() : step.obstacle;
    // A watch that lags must neither refuse a session that exists, nor take a new driver for one that has gone.
    const needsConfirming = step.action === "refuse" || (step.action === "write" && step.isMove);
    if (needsConfirming && (!this.#confirmed || this.#confirmed.version !== this.call.entry.record?.version)) {
      if (await this.#confirm()) return "again";
      if (step.action === "refuse" && (await this.#suspects.sweep())) throw step.refusal;
      return this.#withoutRecords();
    }
    if (step.action === "refuse") return this.#refuseUnlessFound(step.refusal);
    if (!table.isListed || !keeper.isInUse) return this.#withoutRecords();
    const driver = topology.view.running.get(step.instance ?? "");
    if (step.action === "start") return sendOrConnect(this.call, { driver: driver as Driver, newSession: step.spec });
    // A record cannot be moved, so it names only a driver that answers.
    if (driver && driver.connection === undefined) return connect(driver);
    return this.#write(step);
  }

  /** A record can come and go before the watch has shown it. A first call waits for the watch, and no other does. */
  async #refuseUnlessFound(refusal: Refusal): Promise<Outcome> {
    const { entry, request } = this.call;
    if (entry.record || mayOpenSession(request.method) || this.parts.rate.take(request)) throw refusal;
    await this.#suspects.sweep();
    if (!this.#holder()) throw refusal;
    return "again";
  }

  async #write({ spec, instance }: Extract<Step, { action: "write" }>): Promise<Outcome> {
    const { clock, keeper, rate, topology } = this.parts;
    const { entry, request, hold } = this.call;
    request.signal.throwIfAborted();
    if (instance === undefined) hold.join(poolQueue(spec.pool));
    const refusal = isLive(entry.record) ? undefined : rate.take(request);
    if (refusal) throw refusal;
    if (!(await keeper.place(entry, spec, instance))) return this.#withoutRecords();
    const until = clock.now() + ECHO_MS;
    while (isLive(entry.record) && !isWatched(entry) && clock.now() < until && !request.signal.aborted) {
      await topology.changes.next(until - clock.now(), request.signal);
    }
    return "again";
  }

  async #confirm(): Promise<boolean> {
    const { api } = this.parts;
    if (!(await api.read(this.call.entry))) return false;
    const version = this.call.entry.record?.version;
    if (!(await api.readRoutes())) return false;
    this.#confirmed = { version };
    return true;
  }

  async #withoutRecords(): Promise<Outcome> {
    await this.#suspects.sweep();
    return this.#holder() ? "again" : { kind: "records" };
  }

  #facts(): Facts {
    const { clock, topology, table, keeper, limits, history, wallTime } = this.parts;
    const { entry, request } = this.call;
    const { routes, listed, running } = topology.view;
    return {
      method: request.method,
      routes,
      listed,
      record: entry.record,
      deleted: entry.deleted,
      isWatched: isWatched(entry),
      isUnused: isUnused(entry),
      isRenewalDue: !entry.own || clock.now() - entry.own.at >= RENEW_RECORD_EVERY_MS,
      permit: keeper.permitOf(entry),
      healthOf(instance) {
        const driver = running.get(instance);
        if (!driver?.endpoint.ready) return driver ? "unready" : "down";
        return driver.failedAt !== undefined && clock.now() - driver.failedAt < SHUN_MS ? "failing" : "ready";
      },
      loads() {
        const loads = new Map<string | undefined, number>();
        for (const { instance } of table.recorded()) loads.set(instance, (loads.get(instance) ?? 0) + 1);
        return loads;
      },
      newSpec: () => pooledSpec(request, routes, history(), wallTime()),
      limitRefusal: () => limits.refusalAmong(request.session, () => table.recorded()),
    };
  }
}
