import type { Clock } from "../../kube/clock.ts";

/** A timeout that is set only at the end of the turn, by when most requests are whole and need none. */
export class StallTimer {
  #isWanted = false;
  #isScheduled = false;
  #cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly ms: number,
    private readonly onStall: () => void,
  ) {}

  restart(): void {
    this.stop();
    this.#isWanted = true;
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      if (this.#isWanted) this.#cancel = this.clock.after(this.ms, this.onStall);
    });
  }

  stop(): void {
    this.#isWanted = false;
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
