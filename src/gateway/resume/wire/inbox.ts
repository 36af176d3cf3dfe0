import type { Upload, UploadTarget } from "../../proxy/upload.ts";

/** With this much waiting, the client has to wait too. */
const FULL_AT_BYTES = 64 * 1024;

export interface Consumer {
  /** The next chunk comes once the promise, if there is one, has resolved. */
  write(chunk: Buffer): Promise<void> | undefined;
  end(): void;
}

/** Keeps a request's chunks until there is a consumer that is ready for them. A consumer's error fails the call. */
export class Inbox implements UploadTarget {
  destroyed = false;
  readonly #chunks: Buffer[] = [];
  /** With the chunk that the consumer is busy with. */
  #bytes = 0;
  #consumer: Consumer | undefined;
  #isBusy = false;
  #isFull = false;
  #isEndDue = false;

  constructor(private readonly upload: Pick<Upload, "resume" | "fail">) {}

  write(chunk: Buffer): boolean {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    this.#deliver();
    this.#isFull ||= this.#bytes >= FULL_AT_BYTES;
    return !this.#isFull;
  }

  end(): void {
    this.#isEndDue = true;
    this.#deliver();
  }

  giveTo(consumer: Consumer): void {
    this.#consumer = consumer;
    this.#deliver();
  }

  /** For a consumer that leaves the chunk which it was just given, and all the rest, to the next. */
  putBack(chunk: Buffer): void {
    this.#consumer = undefined;
    this.#chunks.unshift(chunk);
    this.#bytes += chunk.length;
  }

  #deliver(): void {
    try {
      while (this.#consumer && !this.#isBusy && !this.destroyed) {
        const chunk = this.#chunks.shift();
        if (!chunk) {
          this.#onEmpty(this.#consumer);
          return;
        }
        const taking = this.#consumer.write(chunk);
        if (taking) void this.#waitFor(taking, chunk.length);
        else this.#bytes -= chunk.length;
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  async #waitFor(taking: Promise<void>, bytes: number): Promise<void> {
    this.#isBusy = true;
    await taking.catch((error) => this.#fail(error));
    this.#isBusy = false;
    this.#bytes -= bytes;
    this.#deliver();
  }

  #onEmpty(consumer: Consumer): void {
    if (this.#isEndDue) {
      this.#isEndDue = false;
      consumer.end();
    } else if (this.#isFull) {
      this.#isFull = false;
      this.upload.resume();
    }
  }

  #fail(error: unknown): void {
    this.destroyed = true;
    this.upload.fail(error);
  }
}
