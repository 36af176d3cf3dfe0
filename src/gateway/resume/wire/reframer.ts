import { messagePrefix } from "../../../spark/grpc.ts";
import { PrefixReader } from "../../proxy/prefix-reader.ts";

export const NO_BYTES = Buffer.alloc(0);

/** What is done with one message. */
export interface Treatment {
  suffixBytes: number;
  /** Sees each of its bytes once, in order. */
  take?(bytes: Buffer): void;
  /** Called at its end. */
  suffix(): Buffer;
}

/** Adds fields to the end of each gRPC message of a stream, where they override earlier ones. It copies no bytes. */
export class Reframer {
  readonly #prefix = new PrefixReader();
  #left = 0;
  #treatment: Treatment | undefined;

  constructor(
    private readonly treat: (length: number) => Treatment,
    private readonly emit: (piece: Buffer) => void,
    private readonly onMessageEnd?: () => void,
  ) {}

  /** Every byte that it was given has been emitted. */
  get holdsNothing(): boolean {
    return !this.#prefix.isMidway;
  }

  push(chunk: Buffer): void {
    for (let offset = 0; offset < chunk.length; ) {
      if (this.#treatment) {
        const bytes = chunk.subarray(offset, offset + this.#left);
        offset += bytes.length;
        this.#left -= bytes.length;
        this.#treatment.take?.(bytes);
        this.emit(bytes);
      } else {
        if (!this.#prefix.take(chunk[offset++] as number)) continue;
        if (this.#prefix.flag !== 0) throw new Error("a gRPC message is compressed");
        this.#left = this.#prefix.length;
        this.#treatment = this.treat(this.#left);
        this.emit(messagePrefix(this.#left + this.#treatment.suffixBytes));
      }
      if (this.#left > 0) continue;
      const suffix = this.#treatment.suffix();
      this.#treatment = undefined;
      if (suffix.length > 0) this.emit(suffix);
      this.onMessageEnd?.();
    }
  }
}

export function appending(suffix: Buffer): Treatment {
  return { suffixBytes: suffix.length, suffix: () => suffix };
}
