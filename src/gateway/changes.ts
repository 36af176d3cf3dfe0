import type { Clock } from "../kube/clock.ts";
import type { CallSignal } from "./call-signal.ts";

/** Lets tasks sleep until something has changed. */
export class Changes {
  readonly #sleepers = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  announce(): void {
    if (this.#sleepers.size === 0) return;
    for (const wake of [...this.#sleepers]) wake();
  }

  /** Resolves at the next announcement, after the delay or when the signal aborts, whichever is first. */
  next(ms: number, signal?: CallSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.#sleepers.delete(wake);
        signal?.removeEventListener("abort", wake);
        resolve();
      };
      const cancel = this.clock.after(signal?.aborted ? 0 : ms, wake);
      this.#sleepers.add(wake);
      signal?.addEventListener("abort", wake);
    });
  }
}
