import type { SessionStatus } from "../../api/session.ts";
import type { KnownRecord } from "../placement/known-record.ts";
import type { Entry } from "../placement/session-table.ts";
import { type ResumeParts, sleep } from "./parts.ts";

const RENEW_CLAIM_EVERY_MS = 4000;
/** On the observer's own clock. Taking over a claim that is still alive costs time, and never an answer. */
export const CLAIM_DEAD_AFTER_MS = 15_000;
const WRITE_TRIES = 5;
const WRITE_AGAIN_MS = 500;

type Change = (status: SessionStatus) => SessionStatus;

/** One replica's right to move a session. Each write is conditional, so it fails once another has taken over. */
export class Claim {
  isLost = false;
  #turn: Promise<unknown> = Promise.resolve();
  #cancelRenewal: (() => void) | undefined;
  #isOver = false;
  #writtenAt: number;

  private constructor(
    private readonly parts: ResumeParts,
    private readonly entry: Entry,
    readonly name: string,
    takenAt: number,
  ) {
    this.#writtenAt = takenAt;
    this.#renewLater();
  }

  /** Undefined unless `base` was the current record. */
  static async take(
    parts: ResumeParts,
    entry: Entry,
    base: KnownRecord,
    status: SessionStatus,
  ): Promise<Claim | undefined> {
    const name = parts.uniqueId();
    const now = parts.clock.now();
    // A write may take effect and lose its answer.
    if ((await parts.api.replace(entry, base, { ...status, mover: name })) === "failed") await parts.api.read(entry);
    return entry.record?.status.mover === name ? new Claim(parts, entry, name, now) : undefined;
  }

  /** Nobody can have taken it for dead yet. A release is not fenced, and a late one would end another's copy. */
  get isFresh(): boolean {
    return !this.isLost && this.parts.clock.now() - this.#writtenAt < CLAIM_DEAD_AFTER_MS - RENEW_CLAIM_EVERY_MS;
  }

  /** Resolves to whether nobody else has had the session since it was taken. */
  confirm(): Promise<boolean> {
    return this.#write((status) => status);
  }

  /** False also where the write may have taken effect. */
  async end(change: Change = (status) => status): Promise<boolean> {
    if (this.#isOver) return false;
    this.#isOver = true;
    this.#cancelRenewal?.();
    return this.#write((status) => ({ ...change(status), mover: undefined, movingTo: undefined }));
  }

  #renewLater(): void {
    this.#cancelRenewal = this.parts.clock.after(RENEW_CLAIM_EVERY_MS, async () => {
      await this.confirm();
      if (!this.#isOver && !this.isLost) this.#renewLater();
    });
  }

  #write(change: Change): Promise<boolean> {
    const turn = this.#turn.then(async () => {
      for (let tries = 1; !this.isLost; tries++) {
        const now = this.parts.clock.now();
        const result = await this.parts.api.amend(this.entry, (status) =>
          status.mover === this.name && status.phase !== "Ended" ? change(status) : undefined,
        );
        if (result === "written") this.#writtenAt = now;
        if (result === "declined") this.isLost = true;
        else if (result === "written" || tries === WRITE_TRIES) return result === "written";
        else await sleep(this.parts, WRITE_AGAIN_MS);
      }
      return false;
    });
    this.#turn = turn;
    return turn;
  }
}
