import { PREFIX_BYTES } from "../../spark/grpc.ts";

/** Reads the prefix of each gRPC message, which may be split between chunks. */
export class PrefixReader {
  /** 0 for a plain message, and 1 for a compressed one. */
  flag = 0;
  length = 0;
  #count = 0;

  get isMidway(): boolean {
    return this.#count > 0;
  }

  /** Returns whether the prefix is now whole. The next byte then begins another. */
  take(byte: number): boolean {
    if (this.#count === 0) this.flag = byte;
    this.length = this.#count === 0 ? 0 : this.length * 256 + byte;
    this.#count = (this.#count + 1) % PREFIX_BYTES;
    return this.#count === 0;
  }
}
