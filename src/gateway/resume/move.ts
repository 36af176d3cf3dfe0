import type { Pin } from "../../api/pins.ts";
import { isResumable, type SessionStatus } from "../../api/session.ts";
import type { Driver } from "../placement/driver.ts";
import type { KnownRecord } from "../placement/known-record.ts";
import type { Entry } from "../placement/session-table.ts";
import { build, compareSchemas, type Failure, readSchemas, type Setback } from "./build.ts";
import { Claim } from "./claim.ts";
import type { Copy } from "./contract.ts";
import { flawOf, isSame, parkingNote, pendingIn, pinFor, type Schemas, viewsOf, witnessOf } from "./journal.ts";
import type { Journal } from "./journal-store.ts";
import { isRefused, lineOf, type ResumeParts, sleep } from "./parts.ts";
import { epochOf, type Placed, parked, runOf, withPin } from "./status.ts";
import { takesSessions } from "./targets.ts";
import { readToken } from "./token.ts";

/** How long a session's new calls are held for its earlier ones to end. */
const QUIET_WITHIN_MS = 3000;
const ASK_EVERY_MS = 100;
/** Longer than an upload takes, and than Spark keeps an operation whose client has gone. */
const PENDING_FOR_GOOD_MS = 600_000;
const CHECK_TRIES = 4;
const CHECK_AGAIN_MS = 500;

export type MoveResult = "done" | "pinned" | "not claimed" | Setback;

/** What one attempt leaves for the next. */
export interface MoveMemory {
  /** The operations that were in the way. */
  busyWith: string[];
  pending?: { index: number; since: number };
}

/** The fields of a record whose session has been built on this driver. */
export function switchedTo(status: SessionStatus, target: Driver, copy: Copy, journal: Journal): SessionStatus {
  const place = { driver: target.instance, driverRun: runOf(target.endpoint), serverSideId: copy.serverSideId };
  const active = { phase: "Active", reason: undefined, message: undefined } as const;
  return { ...status, ...place, ...witnessOf(journal), ...active, moves: epochOf(status) + 1 };
}

/**
 * Takes a session off a driver that still has it: to `target`, or else into its journal alone. Until the old copy is
 * released, any failure leaves the session whole there. After that, any failure leaves it as a crash would.
 */
export class Move {
  readonly #status: Placed;
  readonly #journalId: string;
  #old: Copy;
  #isFenced = false;

  constructor(
    private readonly parts: ResumeParts,
    private readonly entry: Entry,
    private readonly record: KnownRecord,
    private readonly source: Driver,
    private readonly target: Driver | undefined,
    private readonly memory: MoveMemory,
  ) {
    this.#status = record.status as Placed;
    this.#journalId = record.status.journal as string;
    this.#old = { session: entry.session, authorization: undefined, serverSideId: this.#status.serverSideId };
  }

  async run(): Promise<MoveResult> {
    const { parts, entry, target } = this;
    const claim = await Claim.take(parts, entry, this.record, { ...this.#status, movingTo: target?.instance });
    if (!claim) return "not claimed";
    try {
      const failure = await this.#move(claim);
      if (!failure) return "done";
      const pin = typeof failure === "object" ? failure.pin : undefined;
      if (this.#isFenced) await parts.ask(parts.store.unfence(this.#journalId, claim.name, epochOf(this.#status)));
      const isWritten = await claim.end((status) => withPin(status, pin));
      if (this.#isFenced) parts.noteLeftover(entry, target, this.#old.authorization);
      // Another replica has moved it meanwhile, so a late request may have started an empty session on the old driver.
      if (epochOf(entry.record?.status ?? this.#status) > epochOf(this.#status))
        parts.noteLeftover(entry, this.source, this.#old.authorization);
      if (typeof failure === "string") return failure;
      if (isWritten) parts.metrics.pins.inc({ cause: failure.pin.cause });
      return "pinned";
    } finally {
      await claim.end();
    }
  }

  async #move(claim: Claim): Promise<Failure | undefined> {
    const { parts, source, target } = this;
    if (!(await parts.api.readRoutes()) || !this.#isWanted()) return "interrupted";
    const journal = await this.#fenceWhenQuiet(claim);
    if (typeof journal === "string" || !("entries" in journal)) return journal;
    const token = await readToken(parts, this.#journalId, journal);
    if (!token) return "interrupted";
    this.#old = { ...this.#old, ...token };
    const views = viewsOf(journal);
    const [schemas, copy] = await Promise.all([
      readSchemas(source, this.#old, views),
      target && build(parts, { claim, caller: this.#old, target, journalId: this.#journalId, journal }),
    ]);
    if (typeof copy === "string" || (copy && "pin" in copy)) return copy;
    if (!schemas) return "interrupted";
    const difference = target && copy && compareSchemas(schemas, await readSchemas(target, copy, views));
    if (difference) return difference;
    // A replica whose watch lags may have started a query meanwhile.
    const unrest = await this.#untilQuiet(parts.clock.now() + QUIET_WITHIN_MS);
    if (unrest) return unrest;
    if (!(await claim.confirm()) || !claim.isFresh || !this.#isWanted()) return "interrupted";
    const released = await lineOf(source).release(this.#old);
    if (released === "unauthenticated") return released;
    // Its client may have ended it. If it is lost instead, its next call finds that out.
    if (typeof released === "string" || released.serverSideId !== this.#old.serverSideId) return "interrupted";
    return this.#finish(claim, journal, schemas, copy);
  }

  async #finish(
    claim: Claim,
    journal: Journal,
    schemas: Schemas,
    copy: Copy | undefined,
  ): Promise<Failure | undefined> {
    const { parts, target } = this;
    const check = await this.#checkAgain(claim, journal);
    const epoch = epochOf(this.#status) + 1;
    const note = target || check === "changed" ? undefined : parkingNote(epoch, schemas);
    // Before the switch, so that the session's next change finds the journal ready.
    const unfenced = await parts.ask(parts.store.unfence(this.#journalId, claim.name, epoch, note));
    if (check === "changed") {
      await claim.end(parked);
      return "interrupted";
    }
    if (target && copy) {
      const isSwitched = await claim.end((status) => withPin(switchedTo(status, target, copy, journal), check));
      if (isSwitched && check) parts.metrics.pins.inc({ cause: check.cause });
      return isSwitched ? undefined : "interrupted";
    }
    // Without its note, a parked session would come back with no look at its views.
    const pin: Pin | undefined =
      isRefused(unfenced) && !(await this.#leaveNote(claim, epoch, note)) ? { cause: "StoreFailed" } : undefined;
    const isParked = await claim.end((status) => withPin({ ...parked(status), ...witnessOf(journal) }, pin));
    return isParked ? undefined : "interrupted";
  }

  async #leaveNote(claim: Claim, epoch: number, note: string | undefined): Promise<boolean> {
    const { parts } = this;
    const until = parts.clock.now() + PENDING_FOR_GOOD_MS;
    while (!claim.isLost && parts.clock.now() < until) {
      await sleep(parts, CHECK_AGAIN_MS);
      if (!isRefused(await parts.ask(parts.store.unfence(this.#journalId, claim.name, epoch, note)))) return true;
    }
    return false;
  }

  /** A stalled mover can lift the fence. No change can succeed any more, so this shows whether one got in. */
  async #checkAgain(claim: Claim, built: Journal): Promise<"changed" | Pin | undefined> {
    const { parts } = this;
    for (let tries = 1; ; tries++) {
      const journal = await parts.ask(parts.store.fence(this.#journalId, claim.name));
      if (!isRefused(journal)) return isSame(journal, built) ? undefined : "changed";
      if (journal.refused !== "error") return pinFor(journal);
      if (tries === CHECK_TRIES) return { cause: "StoreFailed" };
      await sleep(parts, CHECK_AGAIN_MS);
    }
  }

  /** The claim is written before the routes are read, so the operator sees one or this replica the other. */
  #isWanted(): boolean {
    const { topology } = this.parts;
    const { listed, routes } = topology.view;
    const { target } = this;
    const status = this.entry.record?.status;
    if (!status || !isResumable(status, routes.journalSeries)) return false;
    if (!target) return listed.get(this.source.instance)?.evacuate === "park";
    return topology.isRunning(target) && takesSessions(listed.get(target.instance));
  }

  /** The fence comes second, since it would keep a change that is under way from ending. */
  async #fenceWhenQuiet(claim: Claim): Promise<Journal | Failure> {
    const { parts, memory } = this;
    const { clock, store } = parts;
    const until = clock.now() + QUIET_WITHIN_MS;
    for (;;) {
      const unrest = await this.#untilQuiet(until);
      if (unrest) return unrest;
      if (claim.isLost) return "interrupted";
      this.#isFenced = true;
      const journal = await parts.ask(store.fence(this.#journalId, claim.name));
      if (isRefused(journal)) return journal.refused === "error" ? "interrupted" : { pin: pinFor(journal) };
      const pin = flawOf(journal, this.#status);
      if (pin) return { pin };
      const index = pendingIn(journal);
      if (index === undefined) return journal;
      if (memory.pending?.index !== index) memory.pending = { index, since: clock.now() };
      if (clock.now() - memory.pending.since >= PENDING_FOR_GOOD_MS) return { pin: { cause: "OrderUnknown" } };
      if (clock.now() >= until) return "busy";
      await parts.ask(store.unfence(this.#journalId, claim.name, epochOf(this.#status)));
      await sleep(parts, 3 * ASK_EVERY_MS);
    }
  }

  async #untilQuiet(until: number): Promise<Setback | undefined> {
    for (;;) {
      const open = await lineOf(this.source).openOperations();
      if (!open) return "interrupted";
      this.memory.busyWith = open.flatMap(({ sessionId, id }) => (sessionId === this.entry.session.id ? id : []));
      if (this.memory.busyWith.length === 0) return undefined;
      if (this.parts.clock.now() >= until) return "busy";
      await sleep(this.parts, ASK_EVERY_MS);
    }
  }
}
