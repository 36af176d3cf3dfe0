import { isResumable } from "../../api/session.ts";
import type { Driver } from "../placement/driver.ts";
import type { KnownRecord } from "../placement/known-record.ts";
import type { Entry } from "../placement/session-table.ts";
import { CLAIM_DEAD_AFTER_MS } from "./claim.ts";
import type { Caller } from "./contract.ts";
import { Move, type MoveMemory, type MoveResult } from "./move.ts";
import { lineOf, perSession, type ResumeParts } from "./parts.ts";
import { clearUp, rebuild } from "./rebuild.ts";
import { isPlaced } from "./status.ts";
import { chooseTarget } from "./targets.ts";

/** For each replica. Sessions whose calls wait get twice as many places, so the others cannot crowd them out. */
const MOVES_AT_ONCE = 4;
const LOOK_EVERY_MS = 1000;
/** A session that was too busy to move has its calls held again only after this. */
const HOLD_AGAIN_MS = 10_000;
const MAX_PAUSE_MS = 300_000;
const MAX_REBUILD_PAUSE_MS = 5000;

interface State extends MoveMemory {
  isAtWork: boolean;
  /** For a move, and for a rebuild. */
  notBefore: { move: number; resume: number };
  holdsNotBefore: number;
  setbacks: number;
  /** Spark never opens a closed session's id again. */
  closedOn: WeakSet<Driver>;
  claimSeen?: { renewal: string | undefined; at: number };
}

interface Plan {
  record: KnownRecord;
  source: Driver;
  target: Driver | undefined;
}

/** Decides when this replica moves which session. */
export class Mover {
  readonly #stateOf = perSession(
    (): State => ({
      isAtWork: false,
      notBefore: { move: Number.NEGATIVE_INFINITY, resume: Number.NEGATIVE_INFINITY },
      holdsNotBefore: Number.NEGATIVE_INFINITY,
      setbacks: 0,
      closedOn: new WeakSet(),
      busyWith: [],
    }),
  );
  readonly #tasks = new Set<Promise<unknown>>();
  readonly #beingRead = new Set<Driver>();
  #cancelLook: (() => void) | undefined;
  #isStopping = false;

  constructor(private readonly parts: ResumeParts) {}

  /** For after each change of records. */
  nudge(): void {
    if (this.#isStopping) return;
    this.#cancelLook ??= this.parts.clock.after(LOOK_EVERY_MS, () => this.#look());
  }

  /** For after a change of routes, which may ask for moves. */
  hurry(): void {
    if (this.#isStopping) return;
    this.#cancelLook?.();
    this.#cancelLook = this.parts.clock.after(0, () => this.#look());
  }

  /** Starts no more moves, except for calls that need a session back. It resolves when none is under way. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    this.#cancelLook?.();
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
  }

  isAtWork(entry: Entry): boolean {
    return this.#stateOf(entry).isAtWork;
  }

  /** Whether the record has a claim that nobody renews. If so, it is being cleared. */
  clearsDeadClaim(entry: Entry): boolean {
    const state = this.#stateOf(entry);
    const now = this.parts.clock.now();
    const { mover, renewal, phase } = entry.record?.status ?? {};
    if (mover === undefined || phase === "Ended") return false;
    if (!state.claimSeen || state.claimSeen.renewal !== renewal) state.claimSeen = { renewal, at: now };
    if (now - state.claimSeen.at < CLAIM_DEAD_AFTER_MS) return false;
    this.clearUp(entry);
    return true;
  }

  clearUp(entry: Entry): void {
    const { record } = entry;
    if (record && !this.isAtWork(entry)) void this.#start(entry, () => clearUp(this.parts, entry, record));
  }

  /** A session that queries back to back is quiet only when its next call arrives. Returns whether that must wait. */
  movesBeforeCall(entry: Entry): boolean {
    const state = this.#stateOf(entry);
    const { clock } = this.parts;
    if (clock.now() < state.holdsNotBefore || this.#tasks.size >= 2 * MOVES_AT_ONCE) return false;
    const plan = this.#planFor(entry);
    if (!plan?.target) return false;
    state.holdsNotBefore = clock.now() + HOLD_AGAIN_MS;
    void this.#start(entry, async () => {
      const open = state.busyWith.length > 0 ? await lineOf(plan.source).openOperations() : [];
      const current = this.#planFor(entry, true);
      if (current?.target && open?.every(({ id }) => !state.busyWith.includes(id))) await this.#move(entry, current);
    });
    return true;
  }

  targetForRebuild(entry: Entry, { spec }: KnownRecord): Driver | undefined {
    const { closedOn } = this.#stateOf(entry);
    return chooseTarget(this.parts, spec, (_route, driver) => !closedOn.has(driver));
  }

  /** Undefined if it must wait for its turn. */
  rebuild(
    entry: Entry,
    record: KnownRecord,
    target: Driver,
    caller: Caller,
  ): Promise<MoveResult | undefined> | undefined {
    const { isAtWork, notBefore } = this.#stateOf(entry);
    if (isAtWork || this.parts.clock.now() < notBefore.resume || this.#tasks.size >= 3 * MOVES_AT_ONCE)
      return undefined;
    const work = (): Promise<MoveResult> => rebuild(this.parts, entry, record, target, caller);
    return this.#start(entry, () => this.#measured("resume", entry, record, target, work));
  }

  #look(): void {
    const { table, topology } = this.parts;
    this.#cancelLook?.();
    this.#cancelLook = undefined;
    const due = new Map<Driver, Entry[]>();
    for (const entry of table.entries()) {
      const status = entry.record?.status;
      if (!status || status.phase === "Ended") continue;
      const isLeaving = isPlaced(status) && !status.pinned && topology.view.listed.get(status.driver)?.evacuate;
      if (status.mover || isLeaving) this.nudge();
      this.clearsDeadClaim(entry);
      const source = isLeaving && this.#planFor(entry)?.source;
      if (source) due.set(source, [...(due.get(source) ?? []), entry]);
    }
    for (const [source, entries] of due) void this.#moveQuietOnes(source, entries);
  }

  async #moveQuietOnes(source: Driver, entries: Entry[]): Promise<void> {
    if (this.#beingRead.has(source) || this.#tasks.size >= MOVES_AT_ONCE) return;
    this.#beingRead.add(source);
    const open = await lineOf(source).openOperations();
    this.#beingRead.delete(source);
    const busy = new Set(open?.map(({ sessionId }) => sessionId));
    for (const entry of open ? entries : []) {
      const plan = this.#tasks.size < MOVES_AT_ONCE && !busy.has(entry.session.id) && this.#planFor(entry);
      if (!plan) continue;
      void this.#start(entry, () => this.#move(entry, plan)).then((result) => {
        if (result === "done" && !this.#isStopping) this.#look();
      });
    }
  }

  #planFor(entry: Entry, isOwnTurn = false): Plan | undefined {
    const { clock, topology } = this.parts;
    const { listed, running, routes } = topology.view;
    const { record } = entry;
    if (!record || !isPlaced(record.status) || record.status.mover || this.#isStopping) return undefined;
    const evacuate = listed.get(record.status.driver)?.evacuate;
    const source = running.get(record.status.driver);
    if (!evacuate || !source || !isResumable(record.status, routes.journalSeries)) return undefined;
    const { isAtWork, notBefore, closedOn } = this.#stateOf(entry);
    if ((isAtWork && !isOwnTurn) || clock.now() < notBefore.move) return undefined;
    const target = chooseTarget(this.parts, record.spec, (route, driver) => !route.evacuate && !closedOn.has(driver));
    return target || (evacuate === "park" && entry.seekers === 0) ? { record, source, target } : undefined;
  }

  #move(entry: Entry, { record, source, target }: Plan): Promise<MoveResult> {
    const move = new Move(this.parts, entry, record, source, target, this.#stateOf(entry));
    return this.#measured(target ? "move" : "park", entry, record, target, () => move.run());
  }

  async #measured(
    kind: "move" | "park" | "resume",
    entry: Entry,
    { spec, status }: KnownRecord,
    target: Driver | undefined,
    work: () => Promise<MoveResult>,
  ): Promise<MoveResult> {
    const { clock, metrics, log } = this.parts;
    const startedAt = clock.now();
    const result = await work();
    this.#pauseAfter(this.#stateOf(entry), kind === "resume" ? kind : "move", result, target);
    if (result === "not claimed") return result;
    const seconds = (clock.now() - startedAt) / 1000;
    const about = { kind, user: spec.user, session: spec.sessionId, pool: spec.pool, from: status.driver };
    metrics.moves.inc({ kind, result: ["done", "pinned", "busy"].includes(result) ? result : "failed" });
    if (result === "done") {
      metrics.moveSeconds.observe({ kind }, seconds);
      log.info({ audit: true, ...about, instance: target?.instance, seconds }, "session moved");
    } else if (result !== "busy") {
      const problem = result === "pinned" ? entry.record?.status.pinned : result;
      log.warn({ ...about, instance: target?.instance, problem }, "a session did not move");
    }
    return result;
  }

  #pauseAfter(state: State, kind: "move" | "resume", result: MoveResult, target: Driver | undefined): void {
    const now = this.parts.clock.now();
    if (result === "closed" && target) state.closedOn.add(target);
    if (result === "done") state.setbacks = 0;
    else if (result === "busy") state.holdsNotBefore = state.notBefore.move = now + HOLD_AGAIN_MS;
    else if (result === "not claimed") state.notBefore[kind] = now + LOOK_EVERY_MS / 4;
    else {
      const pauseMs = (LOOK_EVERY_MS / 2) * 2 ** state.setbacks++;
      state.notBefore[kind] = now + Math.min(pauseMs, kind === "move" ? MAX_PAUSE_MS : MAX_REBUILD_PAUSE_MS);
    }
  }

  #start<T>(entry: Entry, work: () => Promise<T>): Promise<T | undefined> {
    const { table, topology, log } = this.parts;
    const state = this.#stateOf(entry);
    state.isAtWork = true;
    table.enter(entry.session);
    const task = work()
      .catch((err) => void log.error({ err }, "a move failed"))
      .finally(() => {
        state.isAtWork = false;
        this.#tasks.delete(task);
        table.leave(entry);
        topology.changes.announce();
        this.nudge();
      });
    this.#tasks.add(task);
    return task;
  }
}
