import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import type { Pin } from "../../../api/pins.ts";
import type { CallReport } from "../../placement/contract.ts";
import type { DriverConnection } from "../../proxy/driver-line.ts";
import { relay } from "../../proxy/relay.ts";
import type { ReplySink } from "../../proxy/reply.ts";
import { holdForATurn, writeTo } from "../../proxy/writing.ts";
import { classify } from "../classify/classify.ts";
import type { Passage } from "../contract.ts";
import { appending, NO_BYTES, Reframer, type Treatment } from "./reframer.ts";
import type { RequestBody } from "./request-body.ts";
import { stamping } from "./stamping.ts";

/** What an upload keeps in memory, and gives to the store at once. */
export const PART_BYTES = 512 * 1024;
/** Clients send artifacts in chunks of 32 KiB. */
const MAX_STREAMED_MESSAGE_BYTES = 4 * 1024 * 1024;

export type Ending = { trailers: IncomingHttpHeaders } | { error: unknown };

/** Resolves at the driver's status, which the sink is not given. */
export function receive(
  { http2, line }: DriverConnection,
  source: ClientHttp2Stream,
  sink: ReplySink,
  report?: CallReport,
): Promise<Ending> {
  return new Promise((resolve) => {
    const withoutEnd: ReplySink = {
      begin: (metadata) => sink.begin(metadata),
      write: (chunk) => sink.write(chunk),
      onDrain: (listener) => sink.onDrain(listener),
      finish() {},
    };
    relay(http2, source, withoutEnd, {
      onAnswer: () => report?.onAnswer(),
      onStatus(trailers): undefined {
        line.noteStatus(trailers);
        resolve({ trailers });
      },
      onFailure: (error) => resolve({ error }),
    });
  });
}

/** Sends a request to the driver, and one that streams to the journal too. */
export class Sending {
  /** The driver has been given its end, and so may act on it. */
  isWhole = false;
  /** The store's write that is under way. It never rejects. */
  storing: Promise<unknown> | undefined;
  #part: Buffer[] = [];
  #partBytes = 0;
  #isStopped = false;
  #pin: Pin | undefined;

  constructor(
    private readonly method: string,
    private readonly target: ClientHttp2Stream,
    private readonly passage: Passage | undefined,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  start(body: Pick<RequestBody, "whole" | "sendTo">): void {
    const { method, passage, target } = this;
    const isStored = passage?.holdsReply === true && !body.whole;
    const pieces: Buffer[] = [];
    const reframer = passage && new Reframer(stamping(method, passage), (piece) => pieces.push(piece));
    const inspector =
      isStored &&
      new Reframer(
        (length) => this.#inspect(length),
        () => {},
      );
    if (!body.whole) holdForATurn(target);
    body.sendTo({
      write: (chunk) => {
        if (this.#isStopped) return undefined;
        if (reframer) reframer.push(chunk);
        const writing = writeTo(target, reframer ? pieces.splice(0) : [chunk]);
        if (!inspector) return writing;
        inspector.push(chunk);
        this.#part.push(chunk);
        this.#partBytes += chunk.length;
        return this.#partBytes < PART_BYTES ? writing : Promise.all([writing, this.#store()]).then(() => {});
      },
      end: () => {
        if (this.#partBytes === 0 && !this.#pin) this.#end();
        else void this.#store().then(() => this.#end());
      },
    });
  }

  stop(): void {
    this.#isStopped = true;
    this.#part = [];
  }

  /** An artifact's name can make a write of its upload. */
  #inspect(length: number): Treatment {
    const plain = appending(NO_BYTES);
    if (length > MAX_STREAMED_MESSAGE_BYTES) this.#pin ??= { cause: "TooLarge", call: this.method };
    if (this.#pin) return plain;
    const read: Buffer[] = [];
    const suffix = (): Buffer => {
      const kind = classify(this.method, Buffer.concat(read), { hasLastingCatalog: false });
      if (kind.kind === "pin") this.#pin = kind.pin;
      return plain.suffix();
    };
    return { ...plain, take: (bytes) => void read.push(bytes), suffix };
  }

  #end(): void {
    if (this.#isStopped || this.target.destroyed) return;
    this.isWhole = true;
    this.target.end();
  }

  #store(): Promise<unknown> {
    if (this.#isStopped) return Promise.resolve();
    const part = Buffer.concat(this.#part.splice(0));
    this.#partBytes = 0;
    const passage = this.passage as Passage;
    this.storing = (this.#pin ? passage.pin(this.#pin) : passage.addPart(part)).catch((error) => {
      this.stop();
      this.onFailure(error);
    });
    return this.storing;
  }
}
