import type { Pin } from "../../api/pins.ts";
import type { Entry } from "../placement/session-table.ts";
import { pinFor } from "./journal.ts";
import type { Mover } from "./mover.ts";
import { isRefused, type NotDone, perSession, type ResumeParts, sleep } from "./parts.ts";
import { epochOf, isPlaced, type Placed, withPin } from "./status.ts";

const WITNESS_AFTER_MS = 1000;
/** A mover that meets a call under way lets go within seconds, and one that has died is cleared. */
const WAIT_FOR_MOVER_MS = 30_000;
const TRY_AGAIN_MS = 100;

/**
 * `pinned`: the session can no longer move, so the call needs no journal. `fenced`: a mover has the session, or has
 * had it. `failed`: neither the store nor the record could be written.
 */
export type Unwritten = "pinned" | "fenced" | "failed";

const witnessOf = perSession(() => ({ journal: "", entries: 0, isDue: false }));

/** Writes for one copy of a session. Whatever the journal cannot take pins the session instead. */
export class Scribe {
  readonly journal: string;
  readonly epoch: number;

  constructor(
    private readonly parts: ResumeParts,
    private readonly mover: Mover,
    private readonly entry: Entry,
    private readonly status: Placed,
  ) {
    this.journal = status.journal as string;
    this.epoch = epochOf(status);
  }

  async write<T>(request: Promise<T | NotDone>, call?: string): Promise<{ answer: T } | Unwritten> {
    const answer = await this.parts.ask(request);
    if (!isRefused(answer)) return { answer };
    if (answer.refused === "fenced") return "fenced";
    const inRecord = await this.pinRecord(answer.refused === "error" ? { cause: "StoreFailed", call } : pinFor(answer));
    return answer.refused === "pinned" ? "pinned" : inRecord;
  }

  /** A mover must get past both the store and the record, so a pin in either stops it. */
  async pin(pin: Pin): Promise<Unwritten> {
    const refused = await this.parts.ask(this.parts.store.pin(this.journal, this.epoch, pin));
    if (refused?.refused === "fenced") return "fenced";
    const inRecord = await this.pinRecord(pin);
    return refused ? inRecord : "pinned";
  }

  async pinRecord(pin: Pin): Promise<Unwritten> {
    const { api, metrics } = this.parts;
    const result = await api.amend(this.entry, (status) =>
      this.#isCurrent() && !status.mover && !status.pinned ? withPin(status, pin) : undefined,
    );
    if (result === "written") metrics.pins.inc({ cause: pin.cause });
    if (this.#isCurrent() && this.entry.record?.status.pinned) return "pinned";
    return result === "failed" ? "failed" : "fenced";
  }

  /** For a call that has been sent. It resolves to whether its client may see what it did. */
  async persist(write: () => Promise<{ answer: unknown } | Unwritten>): Promise<boolean> {
    const { api, clock } = this.parts;
    const until = clock.now() + WAIT_FOR_MOVER_MS;
    for (let tries = 1; ; tries++) {
      const result = await write();
      if (result !== "fenced") return result !== "failed";
      await api.read(this.entry);
      if (!this.#isCurrent() || clock.now() >= until) return false;
      if (this.entry.record?.status.pinned) return true;
      if (tries % 10 === 0 && !this.entry.record?.status.mover) this.mover.clearUp(this.entry);
      await sleep(this.parts, Math.min(tries, 10) * TRY_AGAIN_MS);
    }
  }

  /** Soon tells the record that this entry is done, so that a store which goes back in time is found out. */
  witness(index: number): void {
    const { api, clock } = this.parts;
    const state = witnessOf(this.entry);
    state.entries = Math.max(state.journal === this.journal ? state.entries : 0, index + 1);
    state.journal = this.journal;
    if (state.isDue) return;
    state.isDue = true;
    clock.after(WITNESS_AFTER_MS, () => {
      state.isDue = false;
      void api.amend(this.entry, (status) => {
        const isNews = status.journal === state.journal && (status.journalEntries ?? 0) < state.entries;
        return isNews && status.phase !== "Ended" ? { ...status, journalEntries: state.entries } : undefined;
      });
    });
  }

  /** The entries that were done before now, as far as this replica knows. */
  get witnessed(): number {
    const { journal, entries } = witnessOf(this.entry);
    return Math.max(this.status.journalEntries ?? 0, journal === this.journal ? entries : 0);
  }

  #isCurrent(): boolean {
    const status = this.entry.record?.status;
    return isPlaced(status) && status.serverSideId === this.status.serverSideId;
  }
}
