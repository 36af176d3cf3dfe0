/** Judges resume by what clients have seen and what drivers truly hold. */
import { PIN_CAUSES, type PinCause } from "../../../src/api/pins.ts";
import { resumeOf } from "../../../src/api/resume-spec.ts";
import { SERVERS } from "../../../src/api/server.ts";
import { SESSIONS, type SessionStatus } from "../../../src/api/session.ts";
import type { Jvm } from "../model/spark.ts";
import type { World } from "../model/world.ts";
import { PIN } from "./carry.ts";
import type { Copy } from "./copies.ts";
import type { Session } from "./notebook.ts";

/** More than the way to the store and back. */
const NOTE_MS = 5;

export class ResumeJudge {
  readonly sessions = new Map<string, Session>();
  /** `store`: it has failed. `off`: resume has been off. `source`: what views read has changed. */
  readonly excuses = new Set<"store" | "off" | "source">();
  readonly #takeovers = new Map<string, number>();
  /** Sessions whose record someone has deleted. */
  readonly #unrecorded = new Set<string>();
  /** Changes and writes that the store acknowledged and took back, before any record knew of them. */
  readonly #takenBack = new Set<string>();
  /** Sessions that opened while the store was down. */
  readonly #unjournaled = new Set<string>();
  /** Writes that a fault kept between the store and their driver. */
  readonly #heldUp = new Set<string>();
  readonly #writes = new Set<string>();

  constructor(private readonly world: World) {
    world.api.listeners.push((current, previous, actor) => {
      const { kind, spec } = current ?? previous;
      if (kind === SERVERS.kind && current && !resumeOf(spec)) this.excuses.add("off");
      if (kind !== SESSIONS.kind) return;
      if (!current && actor === "user") this.#unrecorded.add(spec.sessionId);
      if (current) this.#onRecord(spec.sessionId, current.status, previous?.status);
    });
  }

  /** `required` is what the client had seen succeed when it made the call. */
  onAnswer({ id, changes, doubtful }: Session, state: string[], required: string[]) {
    const isSure = (change: string) => required.includes(change) && !this.#takenBack.has(change);
    const isWhole = `${state.filter(isSure)}` === `${required.filter(isSure)}`;
    const isOwn = state.every((change) => changes.includes(change) || doubtful.has(change));
    if (!isWhole || !isOwn || new Set(state).size < state.length)
      this.world.judge.fail("wrong state", `${id} was answered from [${state}], and has made [${required}]`);
    if (this.world.resume.copies.all.filter((copy) => copy.id === id && copy.isUsed).length > 1 && required.length > 0)
      this.world.count("answer from rebuilt state");
  }

  onWrite({ id, jvm }: Copy, name: string) {
    if (this.#writes.has(name) && !this.#takenBack.has(name))
      this.world.judge.fail("written twice", `${name} of ${id} ran again, on ${jvm.instance}`);
    this.#writes.add(name);
  }

  /** The store is about to note it, and no hop takes longer than `callMs` without a fault. */
  onNote(name: string) {
    const { clock, pace } = this.world;
    clock.after(pace.callMs + NOTE_MS, () => this.#writes.has(name) || this.#heldUp.add(name));
  }

  /** The session goes on. */
  onFailure(session: Session, error: string, name = "") {
    if (error.startsWith("outcome_unknown") && this.#heldUp.has(name) && !this.#writes.has(name))
      return this.world.count("write overtaken by a move");
    this.world.count(`call failed: ${error.split(":")[0]}`);
    if (!this.#hasLostDriver(session) && !this.#isUnrecorded(session))
      this.world.judge.fail("failed call", `${session.id} has lost no driver, and was told: ${error}`);
  }

  onLost(session: Session, error: string) {
    const { world } = this;
    if (this.#isUnrecorded(session)) return world.count("session lost with its record");
    const cause = Object.entries(PIN_CAUSES).find(([, text]) => error.includes(text))?.[0];
    // As with pools alone, a session that has no journal may hear of its loss from Spark.
    const isUnjournaled = this.excuses.has("off") || this.#unjournaled.has(session.id);
    if (!cause && isUnjournaled && this.#hasLostDriver(session)) return world.count("session lost without a journal");
    world.count(`session lost: ${cause}`);
    if (!cause || (cause === PIN.cause && !error.includes(PIN.call)))
      world.judge.fail("lost untold", `${session.id} was told only: ${error}`);
    if (!this.#hasLostDriver(session) && this.excuses.size === 0)
      world.judge.fail("failed call", `${session.id} has lost no driver, and was told: ${error}`);
  }

  /** For a store that loses what it has acknowledged. */
  whileLosingTail(lose: () => void) {
    const before = this.#unwitnessed();
    lose();
    const after = this.#unwitnessed();
    const lost = before.filter((name) => !after.includes(name));
    for (const name of lost) this.#takenBack.add(name);
    if (lost.length > 0) this.world.count("store took back a change");
  }

  /** Whether it is a copy that no client has used and no record names, so that nothing is lost with it. */
  isLeftover(jvm: Jvm, id: string) {
    const copy = this.world.resume.copies.all.findLast((each) => each.jvm === jvm && each.id === id);
    return copy !== undefined && !copy.isUsed && this.world.record(id)?.status.serverSideId !== copy.serverSideId;
  }

  #unwitnessed() {
    const records = this.world.api.list(SESSIONS.kind);
    return [...this.world.resume.store.journals].flatMap(([journal, { entries, writes }]) => {
      const { journalEntries = 0 } = records.find(({ status }) => status.journal === journal)?.status ?? {};
      const done = entries.slice(journalEntries).filter(({ state }) => state === "done");
      return [...writes.keys(), ...done.map(({ parts }) => JSON.parse(parts.join("")).name)];
    });
  }

  #isUnrecorded({ id, parent }: Session): boolean {
    return this.#unrecorded.has(id) || (parent !== undefined && this.#isUnrecorded(parent));
  }

  #lostDrivers({ id }: Session) {
    const isLost = ({ jvm, isOpen }: Copy) =>
      jvm.illness !== undefined || (isOpen && (!jvm.isRunning || jvm.removal === "excused"));
    return this.world.resume.copies.all.filter((copy) => copy.id === id && isLost(copy)).length;
  }

  #hasLostDriver(session: Session) {
    return this.#lostDrivers(session) > 0;
  }

  #onRecord(id: string, status: SessionStatus, before: SessionStatus | undefined) {
    const { world } = this;
    if ((status.moves ?? 0) > (before?.moves ?? 0))
      world.count(before?.phase === "Active" ? "session moved" : "session brought back");
    if (status.mover && before?.mover && status.mover !== before.mover) {
      world.count("claim taken over");
      this.#takeovers.set(id, (this.#takeovers.get(id) ?? 0) + 1);
    }
    const session = this.sessions.get(id);
    if (!status.pinned || before?.pinned || !session || session.isOver) return;
    world.count(`pinned: ${status.pinned}`);
    if (status.pinned === "NoJournal" && !status.firstServerSideId) this.#unjournaled.add(id);
    if (!this.#isUnrecorded(session) && !this.#mayPin(session, status.pinned))
      world.judge.fail("needless pin", `${id} was pinned as ${status.pinned}`);
  }

  #mayPin(session: Session, cause: PinCause) {
    const { excuses } = this;
    const reasons: Partial<Record<PinCause, boolean>> = {
      [PIN.cause]: session.hasPinned,
      NoJournal: excuses.has("store") || excuses.has("off"),
      StoreFailed: excuses.has("store"),
      JournalLost: excuses.has("store"),
      OrderUnknown: session.hasHadDoubt || excuses.has("store"),
      ReplayFailed: excuses.has("source"),
      SchemaChanged: excuses.has("source"),
      // Spark cannot tie a release to one copy, so that of a stalled mover can end the copy that another has built.
      ResumedTooOften: this.#lostDrivers(session) + (this.#takeovers.get(session.id) ?? 0) > 2,
    };
    return reasons[cause] === true;
  }
}
