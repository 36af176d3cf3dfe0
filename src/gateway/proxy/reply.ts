import { constants, type OutgoingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import type { Clock } from "../../kube/clock.ts";
import { fitTrailers } from "./long-error.ts";
import { mayRunAhead } from "./run-ahead.ts";

const GRPC_HEADERS = { ":status": 200, "content-type": "application/grpc" };
const LINGER_MS = 1000;

/** Where a driver's answer goes. */
export interface ReplySink {
  begin(metadata: OutgoingHttpHeaders): void;
  /** Returns whether there is room for more. */
  write(chunk: Buffer): boolean;
  onDrain(listener: () => void): void;
  finish(trailers: OutgoingHttpHeaders): void;
}

/** The answer to one call: headers, messages, and exactly one status. */
export class Reply implements ReplySink {
  /** The status that the client was given, once it has been. */
  status: string | undefined;
  #trailers: OutgoingHttpHeaders = {};

  constructor(
    readonly stream: ServerHttp2Stream,
    private readonly clock: Clock,
  ) {}

  get isOpen(): boolean {
    return this.status === undefined && !this.stream.closed && !this.stream.destroyed;
  }

  begin(metadata: OutgoingHttpHeaders): void {
    if (!this.isOpen || this.stream.headersSent) return;
    this.stream.respond({ ...GRPC_HEADERS, ...metadata }, { waitForTrailers: true, sendDate: false } as object);
    this.stream.on("wantTrailers", () => {
      try {
        this.stream.sendTrailers(this.#trailers);
        this.#stopUpload();
      } catch (error) {
        // The client has just left, or HTTP/2 does not allow one of the driver's trailers.
        this.stream.destroy(error as Error);
      }
    });
  }

  write(chunk: Buffer): boolean {
    return !this.isOpen || this.stream.write(chunk) || mayRunAhead(this.stream);
  }

  onDrain(listener: () => void): void {
    this.stream.on("drain", listener);
  }

  /** Does nothing to a call that has ended. */
  finish(given: OutgoingHttpHeaders): void {
    if (!this.isOpen) return;
    const trailers = fitTrailers(given);
    if (this.stream.headersSent) {
      this.#trailers = trailers;
      this.stream.end();
    } else {
      this.stream.respond({ ...GRPC_HEADERS, ...trailers }, { endStream: true, sendDate: false } as object);
      this.#stopUpload();
    }
    this.status = String(trailers["grpc-status"]);
  }

  /** Clients stop sending when they get a status. One that does not is reset, after the status has left. */
  #stopUpload(): void {
    if (this.stream.readableEnded) return;
    this.stream.resume();
    const cancel = this.clock.after(LINGER_MS, () => this.stream.close(constants.NGHTTP2_NO_ERROR));
    this.stream.once("close", cancel);
  }
}
