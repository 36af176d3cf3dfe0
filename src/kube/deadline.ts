export class TimeoutError extends Error {
  override name = "TimeoutError";
}

/** Ends one request or watch early. It does the job of an AbortController, which costs far more to make and listen to. */
export class Deadline {
  readonly #onTimeout: (ms: number) => TimeoutError;
  readonly #listeners: ((reason: Error) => void)[] = [];
  #reason: Error | undefined;
  #timer: NodeJS.Timeout | undefined;
  #ms = 0;
  #startedAt = 0;

  constructor(onTimeout: (ms: number) => TimeoutError) {
    this.#onTimeout = onTimeout;
  }

  get isAborted(): boolean {
    return this.#reason !== undefined;
  }

  get remainingMs(): number {
    return this.#startedAt + this.#ms - performance.now();
  }

  restart(ms: number): void {
    this.#startedAt = performance.now();
    if (this.#timer && ms === this.#ms) return void this.#timer.refresh();
    this.clear();
    this.#ms = ms;
    this.#timer = setTimeout(() => this.abort(this.#onTimeout(ms)), ms);
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  onAbort(listener: (reason: Error) => void): void {
    this.#listeners.push(listener);
  }

  abort(reason: Error): void {
    if (this.#reason) return;
    this.#reason = reason;
    for (const listener of this.#listeners) listener(reason);
  }

  throwIfAborted(): void {
    if (this.#reason) throw this.#reason;
  }

  /** Resolves after the delay, or as soon as it is aborted. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#reason) return resolve();
      const timer = setTimeout(resolve, ms);
      this.onAbort(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
