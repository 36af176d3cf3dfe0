import type { SessionKey } from "../../spark/messages.ts";
import { mayOpenSession, onlyReleases } from "../proxy/messages.ts";
import { Refusal } from "../refusal.ts";
import type { Presence } from "./contract.ts";
import type { Driver } from "./driver.ts";
import { activeDriverOf } from "./known-record.ts";
import { type Obstacle, suspended } from "./obstacle.ts";
import { isUnused, PERMIT_MS } from "./record-keeper.ts";
import {
  askAll,
  connect,
  lookUp,
  type Outcome,
  type RoutedCall,
  SEEN_LATELY_MS,
  type Search,
  type SearchParts,
  sendOrConnect,
  whoSaid,
} from "./search.ts";
import { fitsRecord, plainSpec } from "./session-spec.ts";
import { drainingOf, type View } from "./topology.ts";

export const HANDOVER_MS = 10_000;
/** After so many requests about its record, a call goes on without one. */
const MAX_RECORD_TRIES = 4;

/** Finds a call's driver on a server without pools. The handover keeps that safe, with records or without. */
export class PlainSearch implements Search {
  #isRechecked = false;
  /** The view in which the session was on no draining instance, and whether the handover still applied then. */
  #absent: { view: View; duringHandover: boolean } | undefined;
  /** What the serving driver said when the record named it. */
  #asked: { driver: Driver; presence: Presence } | undefined;
  #recordTries = 0;
  /** The version of the record after which the routes were read. */
  #routesReadAfter: string | undefined;
  #lockedOutSince: number | undefined;

  constructor(
    private readonly parts: SearchParts,
    private readonly call: RoutedCall,
  ) {}

  async attempt(): Promise<Outcome> {
    const { limits, topology, uniqueId } = this.parts;
    const { request } = this.call;
    const { method, session } = request;
    const { view } = topology;
    const rechecking = this.#recheck();
    if (rechecking) await rechecking;
    const known = this.#knownHolder();
    const holder = known ?? (await this.#find(view));
    if (holder && "kind" in holder) return holder;
    if (view !== topology.view) return "again";
    const driver = holder ?? view.running.get(view.routes.serving ?? "");
    if (!driver) return obstacleToNewSessions(view, method);
    if (driver.connection === undefined) return connect(driver);

    const clone: SessionKey | undefined =
      method === "CloneSession" ? { id: uniqueId(), user: session.user } : undefined;
    const isNew = !holder && mayOpenSession(method);
    const arrival = isNew ? session : clone;
    if (arrival && limits.areSet) {
      const drivers = [...view.running.values()];
      await limits.refresh(drivers);
      const refusal = limits.refusal(arrival, drivers);
      if (refusal && clone) throw refusal;
      if (refusal) return this.#refuseUnlessPresent(driver, refusal);
    }

    if (view !== topology.view || (known && known !== this.#knownHolder())) return "again";
    if (!isNew) return sendOrConnect(this.call, { driver, clone });
    return this.#lock(driver) ?? sendOrConnect(this.call, { driver, newSession: plainSpec(request, view.routes) });
  }

  /**
   * A session that another replica released with `allow_reconnect` would start again, unseen by the limits and the audit
   * log. A look-up shows that for less than the driver's list would cost, and without its lag.
   */
  #recheck(): Promise<void> | undefined {
    const { clock, topology, limits } = this.parts;
    const { entry, request } = this.call;
    const { shown } = entry;
    if (this.#isRechecked) return undefined;
    this.#isRechecked = true;
    if (!shown || !topology.isRunning(shown.driver) || !mayOpenSession(request.method)) return undefined;
    if (clock.now() - shown.at < SEEN_LATELY_MS) return undefined;
    return lookUp(this.parts, shown.driver, request).then((presence) => {
      // A call beside this one may have started it again meanwhile.
      if (presence !== "absent" || entry.shown !== shown) return;
      entry.shown = undefined;
      limits.count(shown.driver, request.session, false);
    });
  }

  #knownHolder(): Driver | undefined {
    const { shown, arriving } = this.call.entry;
    return [shown?.driver, arriving].find((driver) => driver && this.parts.topology.isRunning(driver));
  }

  /** The driver that has or had the session. Undefined means that it is safe to use the serving one. */
  async #find(view: View): Promise<Driver | Obstacle | undefined> {
    const { running, routes, since } = view;
    const { request } = this.call;
    const serving = running.get(routes.serving ?? "");
    // A driver that is not running holds no sessions.
    const draining = drainingOf(routes).flatMap((instance) => running.get(instance) ?? []);
    if (draining.length === 0) return undefined;
    // Settled before asking: only an answer from after the handover shows that no replica sent the session there.
    const duringHandover = routes.handover === true && this.parts.clock.now() < since + HANDOVER_MS;
    if (this.#absent?.view !== view || this.#absent.duringHandover !== duringHandover) {
      const answers = await askAll(this.parts, draining, request);
      const holder = whoSaid(answers, "open") ?? whoSaid(answers, "closed");
      if (holder) return holder;
      const silent = whoSaid(answers, "unknown");
      if ((duringHandover || silent) && serving && isThere(await lookUp(this.parts, serving, request))) return serving;
      if (silent) return { kind: "driver", instance: silent.instance };
      this.#absent = { view, duringHandover };
    }
    return duringHandover && serving ? { kind: "handover" } : undefined;
  }

  /** Takes the session's record for the serving driver. Undefined means that the call may go there now. */
  #lock(driver: Driver): Promise<Outcome> | Outcome | undefined {
    const { api, clock, keeper, rate, topology } = this.parts;
    const { entry, request } = this.call;
    const { routes } = topology.view;
    if (!keeper.isInUse || !fitsRecord(request) || this.#recordTries >= MAX_RECORD_TRIES) return undefined;
    if (keeper.permitOf(entry) === driver.instance || entry.arriving === driver) return undefined;
    const again = (work: Promise<boolean>): Promise<Outcome> => {
      this.#recordTries++;
      return keeper.briefly(work).then(() => "again");
    };
    if (entry.writing) return again(entry.writing);
    if (entry.record?.status.driver === driver.instance) {
      if (this.#asked?.driver !== driver) return this.#ask(driver);
      if (isThere(this.#asked.presence)) return sendOrConnect(this.call, { driver });
    }
    const other = activeDriverOf(entry.record);
    if (other !== undefined && other !== driver.instance && !isUnused(entry)) {
      if (this.#routesReadAfter !== entry.record?.version) {
        this.#routesReadAfter = entry.record?.version;
        return again(api.readRoutes());
      }
      // Another replica may be about to start the session there.
      this.#lockedOutSince ??= clock.now();
      if (drainingOf(routes).includes(other) && clock.now() - this.#lockedOutSince < PERMIT_MS) {
        this.#absent = undefined;
        return { kind: "handover" };
      }
    }
    request.signal.throwIfAborted();
    if (rate.take(request)) return undefined;
    const spec = entry.record && other === driver.instance ? entry.record.spec : plainSpec(request, routes);
    return again(keeper.place(entry, spec, driver.instance));
  }

  async #ask(driver: Driver): Promise<Outcome> {
    this.#asked = { driver, presence: await lookUp(this.parts, driver, this.call.request) };
    return "again";
  }

  /** A driver's list lags and can be unreadable, and a session that exists is never refused. */
  async #refuseUnlessPresent(driver: Driver, refusal: Refusal): Promise<Outcome> {
    const presence = await lookUp(this.parts, driver, this.call.request);
    if (presence === "absent") throw refusal;
    if (presence === "unknown") return { kind: "driver", instance: driver.instance };
    return presence === "open" ? "again" : sendOrConnect(this.call, { driver });
  }
}

function isThere(presence: Presence): boolean {
  return presence === "open" || presence === "closed";
}

/** For a session that is on no running driver, while none is serving. Throws where waiting is pointless. */
function obstacleToNewSessions({ routes }: View, method: string): Obstacle {
  if (onlyReleases(method)) throw new Refusal("no_session", "the session ended with its driver");
  if (routes.serving !== undefined) return { kind: "driver", instance: routes.serving };
  if (routes.idle !== "suspended") return { kind: "start" };
  throw suspended();
}
