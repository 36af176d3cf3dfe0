import type { OutgoingHttpHeaders } from "node:http2";
import { readFields, textAt } from "../../../spark/protobuf.ts";
import { idField, idFieldsOf, RESPONSE_ID, RESULT_COMPLETE } from "../../proxy/messages.ts";
import type { Reply, ReplySink } from "../../proxy/reply.ts";
import { writePieces } from "../../proxy/writing.ts";
import type { Passage } from "../contract.ts";
import { appending, NO_BYTES, Reframer, type Treatment } from "./reframer.ts";

/** The ids, and the schema and the progress of a query, which a client can take twice. */
const ROWLESS_FIELDS = [1, 15, 12, RESPONSE_ID, 7, 18];
/** A larger message is taken for rows, and is not looked into. */
const READ_UP_TO_BYTES = 64 * 1024;
/** `result_complete` comes alone, with the ids. */
const LAST_MESSAGE_BYTES = 512;
/** A change's reply is far smaller. Past this, all but its end is passed on. */
const HOLD_UP_TO_BYTES = 256 * 1024;

export interface ReplyWatch {
  /** The client must not hear of success before the call has concluded. */
  holdsEnd: boolean;
  /** Called for each response before the first with rows, and then once with undefined. */
  onRowless?(responseId: string | undefined): void;
}

/** Shows the client the server-side id that it knows, and keeps back what it may not see yet. */
export class ReplyFilter implements ReplySink {
  /** `result_complete` has come. It is looked for only where the end is held. */
  isComplete = false;
  /** The one message of a `CloneSession`. */
  lastMessage: Buffer | undefined;
  hasPassedBytes = false;
  readonly #reframer: Reframer;
  readonly #suffix: Buffer;
  readonly #isStream: boolean;
  #metadata: OutgoingHttpHeaders | undefined;
  #onRowless: ReplyWatch["onRowless"];
  #holdsAll: boolean;
  #pieces: Buffer[] = [];
  #bytes = 0;
  /** How many of the pieces may be passed on. Those of a message that is being read may not. */
  #ready = 0;
  #isReading = false;

  constructor(
    private readonly method: string,
    private readonly reply: Reply,
    passage: Passage | undefined,
    private readonly watch: ReplyWatch,
  ) {
    const { reply: field } = idFieldsOf(method);
    const isHidden = passage && field !== undefined && passage.shownId !== passage.serverSideId;
    this.#suffix = isHidden ? idField(field, passage.shownId) : NO_BYTES;
    this.#isStream = method === "ExecutePlan" || method === "ReattachExecute";
    this.#holdsAll = passage?.holdsReply === true || method === "CloneSession";
    this.#onRowless = watch.onRowless;
    this.#reframer = new Reframer(
      (length) => this.#treat(length),
      (piece) => this.#take(piece),
      () => this.#endMessage(),
    );
  }

  /** Headers wait for the first bytes, so that the call can still be sent elsewhere. */
  begin(metadata: OutgoingHttpHeaders): void {
    this.#metadata = metadata;
  }

  write(chunk: Buffer): boolean {
    const isUntouched = this.#suffix.length === 0 && !this.#holdsAll && !this.watch.holdsEnd && !this.#onRowless;
    if (isUntouched && this.#pieces.length === 0 && this.#reframer.holdsNothing) return this.#pass([chunk]);
    this.#reframer.push(chunk);
    if (this.#bytes > HOLD_UP_TO_BYTES && this.#isStream) this.#holdsAll = false;
    if (this.#holdsAll || this.#ready === 0) return true;
    const pieces = this.#pieces.splice(0, this.#ready);
    this.#ready = 0;
    this.#bytes = 0;
    return this.#pass(pieces);
  }

  onDrain(listener: () => void): void {
    this.reply.onDrain(listener);
  }

  finish(trailers: OutgoingHttpHeaders): void {
    if (this.#metadata) this.#pass(this.#pieces.splice(0));
    this.reply.finish(trailers);
  }

  #treat(length: number): Treatment {
    const treatment = appending(this.#suffix);
    const isWanted = this.#onRowless !== undefined || this.method === "CloneSession";
    const limit = isWanted ? READ_UP_TO_BYTES : this.#isStream && this.watch.holdsEnd ? LAST_MESSAGE_BYTES : -1;
    this.#isReading = length <= limit;
    if (!this.#isReading) {
      this.#noteRows();
      return treatment;
    }
    const read: Buffer[] = [];
    return {
      suffixBytes: treatment.suffixBytes,
      take: (bytes) => void read.push(bytes),
      suffix: () => {
        this.#read(Buffer.concat(read));
        return this.#suffix;
      },
    };
  }

  #read(message: Buffer): void {
    this.lastMessage = message;
    if (!this.#isStream) return;
    const numbers = readFields(message).map(({ number }) => number);
    if (numbers.includes(RESULT_COMPLETE) && this.watch.holdsEnd) this.isComplete = true;
    if (numbers.every((number) => ROWLESS_FIELDS.includes(number)))
      this.#onRowless?.(textAt(message, [RESPONSE_ID]) ?? "");
    else this.#noteRows();
  }

  #noteRows(): void {
    this.#onRowless?.(undefined);
    this.#onRowless = undefined;
  }

  #take(piece: Buffer): void {
    this.#pieces.push(piece);
    this.#bytes += piece.length;
    if (!this.#isReading && !this.isComplete) this.#ready = this.#pieces.length;
  }

  #endMessage(): void {
    this.#isReading = false;
    if (!this.isComplete) this.#ready = this.#pieces.length;
  }

  #pass(pieces: Buffer[]): boolean {
    this.reply.begin(this.#metadata ?? {});
    this.hasPassedBytes ||= pieces.length > 0;
    if (pieces.length <= 1) return writePieces(this.reply, pieces);
    this.reply.stream.cork();
    const hasRoom = writePieces(this.reply, pieces);
    this.reply.stream.uncork();
    return hasRoom;
  }
}
