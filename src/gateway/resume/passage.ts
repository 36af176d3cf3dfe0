import type { Pin } from "../../api/pins.ts";
import type { SessionStatus } from "../../api/session.ts";
import { timestamp } from "../../api/units.ts";
import type { Driver } from "../placement/driver.ts";
import type { RoutedCall, SearchParts } from "../placement/search.ts";
import { Refusal } from "../refusal.ts";
import type { CallResult, Passage } from "./contract.ts";
import type { Ledger } from "./journaling.ts";
import { releaseLeftover } from "./leftovers.ts";
import { lineOf, perSession } from "./parts.ts";
import { epochOf, type Placed, pinOf, runOf, withPin } from "./status.ts";

/** When a driver last proved to have the copy with this id. */
export const lastSeenOf = perSession((): { driver?: Driver; serverSideId?: string; at: number } => ({
  at: Number.NEGATIVE_INFINITY,
}));

export const notJournaled = (): Refusal =>
  new Refusal("not_journaled", "the session's journal cannot be written at the moment, and neither can its record");

/** One sending of a call to the copy of its session that the record names. */
export class CopyPassage implements Passage {
  readonly serverSideId: string;
  readonly shownId: string;
  readonly epoch: number;
  readonly holdsReply: boolean;
  /** Once it has concluded: how the record of the clone that it made begins. */
  clone: Partial<SessionStatus> | undefined;

  constructor(
    private readonly parts: SearchParts,
    private readonly call: RoutedCall,
    private readonly status: Placed,
    private readonly driver: Driver,
    private readonly ledger: Ledger,
    private readonly isKnownClosed = false,
  ) {
    this.serverSideId = status.serverSideId;
    this.shownId = status.firstServerSideId ?? status.serverSideId;
    this.epoch = epochOf(status);
    this.holdsReply = ledger.holdsReply === true;
  }

  async addPart(part: Buffer): Promise<void> {
    if (this.ledger.addPart && !(await this.ledger.addPart(part))) throw notJournaled();
  }

  async pin(pin: Pin): Promise<void> {
    if (this.ledger.pin && !(await this.ledger.pin(pin))) throw notJournaled();
  }

  async conclude(result: CallResult): Promise<"deliver" | "again"> {
    const { outcome } = result;
    if (outcome === "done" && this.call.request.method !== "ReleaseSession") {
      const seen = { driver: this.driver, serverSideId: this.serverSideId, at: this.parts.clock.now() };
      Object.assign(lastSeenOf(this.call.entry), seen);
    }
    // A move ends the queries that a lagging replica started too late for the mover to see.
    const isLeaving = this.parts.topology.view.listed.get(this.driver.instance)?.evacuate !== undefined;
    const isSuspect = outcome === "elsewhere" || outcome === "unknown" || (outcome === "failed" && isLeaving);
    const isGone = isSuspect && !this.isKnownClosed && (await this.#isGone(outcome === "elsewhere"));
    if (this.ledger.settle && !(await this.ledger.settle(isGone ? { outcome: "elsewhere" } : result))) {
      throw notJournaled();
    }
    if (result.outcome === "done" && result.clone) this.clone = this.#beginningOf(result.clone.serverSideId);
    return isGone ? "again" : "deliver";
  }

  /** The driver is asked, since an error's text can be of the user's making. */
  async #isGone(hasSaidSo: boolean): Promise<boolean> {
    const { entry, request } = this.call;
    const sighting = await lineOf(this.driver).find(request);
    const isOther = typeof sighting === "object" && sighting.serverSideId !== this.serverSideId;
    const isGone = isOther || sighting === "absent" || (hasSaidSo && typeof sighting === "string");
    if (isGone) lastSeenOf(entry).at = Number.NEGATIVE_INFINITY;
    // Spark starts an empty session before it looks at the id.
    if (isOther) void releaseLeftover(this.parts, entry, this.driver, request.authorization);
    return isGone;
  }

  #beginningOf(serverSideId: string): Partial<SessionStatus> {
    const clone: Partial<SessionStatus> =
      this.ledger.clone ?? withPin({}, pinOf(this.status) ?? { cause: "NoJournal" });
    if (clone.pinned) this.parts.metrics.pins.inc({ cause: clone.pinned });
    const ids = { firstServerSideId: serverSideId, serverSideId, driverRun: runOf(this.driver.endpoint) };
    return { openedAt: timestamp(this.parts.wallTime()), ...clone, ...(serverSideId !== "" && ids) };
  }
}
