import { messagePrefix } from "../../spark/grpc.ts";
import type { SessionKey } from "../../spark/messages.ts";
import { Refusal } from "../refusal.ts";
import { FieldScanner } from "./field-scanner.ts";
import { userContextField } from "./messages.ts";
import { PrefixReader } from "./prefix-reader.ts";

/** The ids must come this early in a call's first message. Every protobuf library writes them first. */
export const HEAD_BYTES = 16 * 1024;

/** As lenient as Java's `UUID.fromString`, which is Spark's test. */
const SESSION_ID = /^(?=.{9,36}$)[0-9a-f]+(-[0-9a-f]+){4}$/i;

/**
 * Checks the request bytes of one call, finds its session, and gives the bytes for the driver. It keeps none of them.
 *
 * A verified user is written as one more `user_context` at the end of each message. Protobuf merges repeated
 * messages and the last value wins, so this overrides every claim while extensions survive. The end of a message is
 * given only once all of it has passed, so a driver never acts on one that is refused.
 */
export class RequestReader {
  /** Set after the first message, or its first `HEAD_BYTES`. */
  session: SessionKey | undefined;

  readonly #identity: Buffer | undefined;
  readonly #prefix = new PrefixReader();
  #message: FieldScanner | undefined;
  #headLeft = HEAD_BYTES;

  constructor(
    private readonly maxMessageBytes: number,
    private readonly verifiedUser?: string,
  ) {
    this.#identity = verifiedUser === undefined ? undefined : userContextField(verifiedUser);
  }

  get betweenMessages(): boolean {
    return this.#message === undefined && !this.#prefix.isMidway;
  }

  /** Throws a `Refusal`, after which the reader must not be used. */
  push(chunk: Buffer): Buffer[] {
    const output: Buffer[] = [];
    let offset = 0;
    while (offset < chunk.length) {
      if (this.#message) {
        const count = Math.min(this.#message.remaining, this.session ? Number.POSITIVE_INFINITY : this.#headLeft);
        const bytes = chunk.subarray(offset, offset + count);
        offset += bytes.length;
        this.#headLeft -= bytes.length;
        this.#message.push(bytes);
        output.push(bytes);
      } else {
        if (!this.#prefix.take(chunk[offset++] as number)) continue;
        this.#message = this.#startMessage(output);
      }
      if (this.#message.remaining === 0) this.#endMessage(this.#message, output);
      else if (this.#headLeft === 0) this.session ??= this.#sessionOf(this.#message);
    }
    return output;
  }

  /** The client has sent everything. Throws a `Refusal` if that was not a whole request. */
  end(): void {
    if (!this.betweenMessages) throw new Refusal("malformed", "the request ends inside a message");
    if (!this.session) throw new Refusal("malformed", "the call has no request message");
  }

  #startMessage(output: Buffer[]): FieldScanner {
    const { flag, length } = this.#prefix;
    if (flag === 1) {
      throw new Refusal("unsupported", "compressed requests are not supported; turn gRPC compression off");
    }
    if (flag !== 0) throw new Refusal("malformed", "the request is not a gRPC message");
    const total = length + (this.#identity?.length ?? 0);
    if (total > this.maxMessageBytes) {
      throw new Refusal(
        "too_large",
        `a message of ${total} bytes exceeds the limit of ${this.maxMessageBytes} ` +
          "(spark.connect.grpc.maxInboundMessageSize)",
      );
    }
    output.push(messagePrefix(total));
    return new FieldScanner(length);
  }

  #endMessage(message: FieldScanner, output: Buffer[]): void {
    const session = this.#sessionOf(message);
    this.session ??= session;
    if (session.id !== this.session.id || session.user !== this.session.user) {
      throw new Refusal("malformed", "session_id and user_id must come first in a request, and not change in a call");
    }
    if (this.#identity) output.push(this.#identity);
    this.#message = undefined;
  }

  #sessionOf(message: FieldScanner): SessionKey {
    if (!SESSION_ID.test(message.sessionId)) {
      throw new Refusal("malformed", "a request must begin with a session_id that is a UUID");
    }
    return { id: message.sessionId, user: this.verifiedUser ?? message.userId };
  }
}
