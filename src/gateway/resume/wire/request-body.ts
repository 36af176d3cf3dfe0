import { PREFIX_BYTES } from "../../../spark/grpc.ts";
import type { CallSignal } from "../../call-signal.ts";
import type { Upload } from "../../proxy/upload.ts";
import { Refusal } from "../../refusal.ts";
import { MAX_CLASSIFIED_BYTES } from "../classify/classify.ts";
import type { Turns } from "../turns.ts";
import { type Consumer, Inbox } from "./inbox.ts";

/** A request up to this size needs no room of its own, and is kept so that it can be sent again. */
const SMALL_REQUEST_BYTES = 64 * 1024;
/** For all the larger requests that a replica holds. */
export const ROOM_FOR_REQUESTS_BYTES = MAX_CLASSIFIED_BYTES + PREFIX_BYTES;

/** A call's request: held whole where it has to be read, and otherwise passed on as it comes. */
export class RequestBody {
  /** The one message with its prefix, until a large one has been given up. */
  whole: Buffer | undefined;
  readonly #inbox: Inbox;
  #freeRoom: (() => void) | undefined;
  #isUsedUp = false;

  constructor(
    upload: Upload,
    private readonly signal: CallSignal,
  ) {
    this.#inbox = new Inbox(upload);
    upload.sendTo(this.#inbox);
  }

  get canBeSentAgain(): boolean {
    return !this.#isUsedUp;
  }

  /** Leaves `whole` undefined if the message is too large to be read. */
  hold(room: Turns): Promise<void> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      let held: Buffer | undefined;
      let size = 0;
      const onAbort = (): void => {
        this.#freeRoom?.();
        reject(signal.reason);
      };
      if (signal.aborted) return onAbort();
      signal.addEventListener("abort", onAbort);
      const append = (chunk: Buffer): undefined => {
        if (!held || size + chunk.length > held.length) throw new Refusal("malformed", "the call has two requests");
        size += chunk.copy(held, size);
      };
      this.#inbox.giveTo({
        write: (chunk) => {
          if (held) return append(chunk);
          const length = chunk.readUInt32BE(1);
          const begin = (): undefined => {
            held = Buffer.allocUnsafe(PREFIX_BYTES + length);
            return append(chunk);
          };
          if (length <= SMALL_REQUEST_BYTES) return begin();
          if (length <= MAX_CLASSIFIED_BYTES) return this.#takeRoom(room, PREFIX_BYTES + length).then(begin);
          this.#inbox.putBack(chunk);
          resolve();
          return undefined;
        },
        end: () => {
          this.whole = held;
          held = undefined;
          resolve();
        },
      });
    });
  }

  /** Gives it the request's bytes, each once the last has been taken. */
  sendTo(consumer: Consumer): void {
    const { whole } = this;
    this.#isUsedUp = !whole || whole.length > PREFIX_BYTES + SMALL_REQUEST_BYTES;
    if (!whole) {
      this.#inbox.giveTo(consumer);
      return;
    }
    if (this.#isUsedUp) this.whole = undefined;
    const writing = consumer.write(whole);
    consumer.end();
    if (this.#isUsedUp) void Promise.resolve(writing).finally(this.#freeRoom);
  }

  #takeRoom(room: Turns, bytes: number): Promise<void> {
    return new Promise((resolve) => {
      void room.take(bytes, () => {
        if (this.signal.aborted) return Promise.resolve();
        resolve();
        return new Promise<void>((free) => {
          this.#freeRoom = free;
        });
      });
    });
  }
}
