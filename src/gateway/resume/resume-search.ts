import type { SessionStatus } from "../../api/session.ts";
import type { Driver } from "../placement/driver.ts";
import type { KnownRecord } from "../placement/known-record.ts";
import { endRefusal } from "../placement/next-step.ts";
import { PooledSearch } from "../placement/pooled-search.ts";
import {
  connect,
  type Outcome,
  placeForClone,
  type RoutedCall,
  SEEN_LATELY_MS,
  type Search,
  type Target,
} from "../placement/search.ts";
import { onlyReleases } from "../proxy/messages.ts";
import type { CallKind } from "./call-kind.ts";
import type { CallContent } from "./contract.ts";
import { enter, type Ledger, reattachLedger, refuseRepeat } from "./journaling.ts";
import { LiveReading } from "./live-reading.ts";
import { openSession, tokenRefusal } from "./opening.ts";
import { lineOf, perSession } from "./parts.ts";
import { CopyPassage, lastSeenOf, notJournaled } from "./passage.ts";
import { MOVING, Recovery, type SearchContext } from "./recovery.ts";
import { Scribe } from "./scribe.ts";
import { isOpening, isPlaced, type Placed, runOf } from "./status.ts";

/** A move waits for these, so they must not wait for it. */
const ENDING_OPERATIONS = ["ReattachExecute", "ReleaseExecute", "Interrupt"];
/** A journal that stays fenced with no mover does not belong with its record. */
const MAX_CLEAR_UPS = 3;
const UNREAD: CallContent = {
  kind: () => ({ kind: "pin", pin: { cause: "Unrecognised", call: "a request that was not read" } }),
  parts: [],
};

const stateOf = perSession((): { opening?: Promise<unknown> } => ({}));

/**
 * Finds a call's driver on a server whose sessions can move. For those, the record decides and Spark checks it: each
 * call names the copy that it means. Any other session is left to the search of pools.
 */
export class ResumeSearch implements Search {
  readonly #pooled: PooledSearch;
  readonly #live: LiveReading;
  readonly #recovery: Recovery;
  #offered: Target | undefined;
  /** A server-side id is never used again, so what a driver said of one stays true. */
  #fate: { serverSideId: string; is: "gone" | "closed" } | undefined;
  #clearUps = 0;

  constructor(
    private readonly context: SearchContext,
    private readonly call: RoutedCall,
  ) {
    this.#pooled = new PooledSearch(context.parts, { ...call, send: (target) => this.#offer(target) });
    this.#live = new LiveReading(context.parts, call.entry);
    this.#recovery = new Recovery(context, call, this.#live);
  }

  async attempt(): Promise<Outcome> {
    const outcome = await this.#attempt();
    if (typeof outcome === "object") this.#live.forget();
    return outcome;
  }

  async #attempt(): Promise<Outcome> {
    const { entry } = this.call;
    const { record } = entry;
    const { opening } = stateOf(entry);
    if (opening) return opening.then(() => "again");
    if (record && this.#isOurs(record.status)) {
      if (record.status.phase !== "Ended") return this.#seekLive(record);
      const outcome = this.#seekEnded(record);
      if (outcome) return outcome;
    }
    this.#offered = undefined;
    const outcome = await this.#pooled.attempt();
    return this.#offered ? this.#consider(this.#offered) : outcome;
  }

  #isOurs({ firstServerSideId, moves, phase }: SessionStatus): boolean {
    if (firstServerSideId === undefined) return false;
    return this.context.journals !== undefined || moves !== undefined || phase === "Parked" || phase === "Waiting";
  }

  /** A call goes unjournaled only where the record says that it may. */
  #offer(target: Target): void {
    const { record, shown } = this.call.entry;
    const status = record?.status;
    const isClosedThere = !target.newSession && shown?.driver !== target.driver;
    const isThere = status?.phase === "Active" && status.driver === target.driver.instance;
    const isSettled = isThere ? !isOpening(status) : this.#live.isCurrent;
    if (!this.context.journals || isClosedThere || isSettled) this.call.send(target);
    else this.#offered = target;
  }

  async #consider({ driver }: Target): Promise<Outcome> {
    const { journals } = this.context;
    const { entry, request } = this.call;
    const state = stateOf(entry);
    const status = entry.record?.status;
    if (!journals || !status || !isOpening(status) || status.driver !== driver.instance) return this.#live.read();
    if (state.opening) return "again";
    const opening = openSession(journals.parts, entry, driver, request).finally(() => {
      state.opening = undefined;
    });
    state.opening = opening.catch(() => {});
    return opening;
  }

  /** The operator ends a record by a list that can be wrong, so the driver has the last word. */
  #seekEnded(record: KnownRecord): Promise<Outcome> | Outcome | undefined {
    const { status } = record;
    const driver = this.context.parts.topology.view.running.get(status.driver ?? "");
    if (driver && status.serverSideId !== undefined && this.#fate?.serverSideId !== status.serverSideId) {
      const placed = status as Placed;
      return this.#look(placed, driver).then((sighting) => {
        if (sighting === "there") return this.#send(placed, driver, {});
        this.#fate = { serverSideId: placed.serverSideId, is: "gone" };
        return "again";
      });
    }
    const refusal = onlyReleases(this.call.request.method) ? undefined : endRefusal(record);
    if (!refusal) return undefined;
    if (this.#live.isCurrent) throw refusal;
    return this.#live.read().then((outcome) => (outcome === "again" ? outcome : Promise.reject(refusal)));
  }

  async #seekLive(record: KnownRecord): Promise<Outcome> {
    const { parts, journals } = this.context;
    const { entry, request } = this.call;
    const { status } = record;
    // Spark confirms a release without a look at the id, so it must not go to a driver that the session has left.
    if (request.method === "ReleaseSession" && !this.#live.isCurrent && (await this.#live.read()) === "again")
      return "again";
    if (entry.record !== record) return "again";
    if (this.#mustWaitForMove(status)) return MOVING;
    const isLost = !isPlaced(status) || this.#hasRunEnded(status) || this.#fateOf(status) === "gone";
    if (isLost) return status.mover && journals ? MOVING : this.#recovery.attempt(record);
    const { listed, running } = parts.topology.view;
    if (!listed.has(status.driver)) {
      if (!this.#live.isCurrent) return this.#live.read();
      this.#fate = { serverSideId: status.serverSideId, is: "gone" };
      return "again";
    }
    const driver = running.get(status.driver);
    if (!driver) return { kind: "driver", instance: status.driver };
    if (this.#fateOf(status) === "closed") {
      if (!this.#live.isCurrent && (await this.#live.read()) === "again") return "again";
      return this.#send(status, driver, {}, true);
    }
    const seen = lastSeenOf(entry);
    const isSeen = seen.driver === driver && seen.serverSideId === status.serverSideId;
    if (!isSeen || parts.clock.now() - seen.at >= SEEN_LATELY_MS) {
      const sighting = await this.#look(status, driver);
      if (sighting === "silent") return { kind: "driver", instance: driver.instance };
      if (sighting !== "there" || entry.record !== record) return "again";
    }
    if (driver.connection === undefined) return connect(driver);
    // A client that has had a word of progress does not send its call again, and would not hear why it failed.
    refuseRepeat(status, request.content?.reattachesTo);
    if (journals && !status.pinned) return this.#journal(journals, record, driver);
    refuseRepeat(status, request.content?.operationId);
    return this.#send(status, driver, {});
  }

  /** A replica whose pods lag may have named an earlier run, so a driver that is ready is asked instead. */
  #hasRunEnded({ driver, driverRun }: Placed): boolean {
    return this.context.hasEnded(driverRun) && !this.context.parts.topology.view.running.get(driver)?.endpoint.ready;
  }

  #mustWaitForMove(status: SessionStatus): boolean {
    const { entry, request } = this.call;
    const mover = this.context.journals?.mover;
    if (!mover || ENDING_OPERATIONS.includes(request.method)) return false;
    if (status.mover === undefined) {
      return mover.isAtWork(entry) || (request.method !== "ReleaseSession" && mover.movesBeforeCall(entry));
    }
    // Queries go on while the API server is down, and so nobody can clear the claim.
    const isQuery = this.#kind(status).kind === "read" && !["ReleaseSession", "CloneSession"].includes(request.method);
    return !(mover.clearsDeadClaim(entry) && isQuery);
  }

  async #look(status: Placed, driver: Driver): Promise<"there" | "not there" | "silent"> {
    const { clock, metrics, table } = this.context.parts;
    const { entry, request } = this.call;
    const { serverSideId } = status;
    const sighting = await lineOf(driver).find(request);
    if (sighting === "unauthenticated") throw tokenRefusal();
    // A network policy may refuse connections too, so the kubelet must agree that nothing listens.
    const isDead = sighting === "refused" && !driver.endpoint.ready && runOf(driver.endpoint) === status.driverRun;
    const isSilent = sighting === "unknown" || (sighting === "refused" && !isDead);
    const isThere = typeof sighting === "object" && sighting.serverSideId === serverSideId;
    metrics.lookUps.inc({
      result: isSilent ? "unknown" : isThere ? "open" : sighting === "closed" ? sighting : "absent",
    });
    driver.failedAt = isSilent ? clock.now() : undefined;
    if (isSilent) return "silent";
    if (!isThere) {
      this.#fate = { serverSideId, is: sighting === "closed" ? "closed" : "gone" };
      return "not there";
    }
    Object.assign(lastSeenOf(entry), { driver, serverSideId, at: clock.now() });
    table.show(entry.session, driver);
    return "there";
  }

  async #journal(
    { parts, mover }: NonNullable<SearchContext["journals"]>,
    record: KnownRecord,
    driver: Driver,
  ): Promise<Outcome> {
    const { entry, request } = this.call;
    const { content = UNREAD } = request;
    const status = record.status as Placed;
    const scribe = new Scribe(parts, mover, entry, status);
    const call = { parts, scribe, entry, status, request, content };
    if (content.reattachesTo !== undefined)
      return this.#send(status, driver, reattachLedger(call, content.reattachesTo));
    const entering = enter(call, this.#kind(status));
    const entered = entering ? await entering : {};
    if (entered === "failed") throw notJournaled();
    if (entered === "pinned") return this.#send(status, driver, {});
    if (entered !== "fenced") return this.#send(status, driver, entered);
    lastSeenOf(entry).at = Number.NEGATIVE_INFINITY;
    if (!(await parts.api.read(entry))) throw notJournaled();
    if (entry.record?.version !== record.version) return "again";
    if (this.#clearUps++ < MAX_CLEAR_UPS) mover.clearUp(entry);
    else await scribe.pinRecord({ cause: "JournalLost" });
    return MOVING;
  }

  async #send(status: Placed, driver: Driver, ledger: Ledger, isKnownClosed = false): Promise<Outcome> {
    const { parts } = this.context;
    const { connection } = driver;
    let isSent = false;
    try {
      if (connection === undefined) return await connect(driver);
      const passage = new CopyPassage(parts, this.call, status, driver, ledger, isKnownClosed);
      this.call.send({ driver, connection, passage, clone: placeForClone(parts, this.call.request) });
      isSent = true;
      return "sent";
    } finally {
      if (!isSent) await ledger.settle?.({ outcome: "not run" });
    }
  }

  #kind({ driver = "" }: SessionStatus): CallKind {
    const hasLastingCatalog = this.context.parts.topology.view.listed.get(driver)?.hasLastingCatalog === true;
    return (this.call.request.content ?? UNREAD).kind({ hasLastingCatalog });
  }

  #fateOf({ serverSideId }: SessionStatus): "gone" | "closed" | undefined {
    return this.#fate?.serverSideId === serverSideId ? this.#fate?.is : undefined;
  }
}
