import type { ServerHttp2Stream } from "node:http2";
import type { Clock } from "../../kube/clock.ts";
import type { SessionKey } from "../../spark/messages.ts";
import { Refusal } from "../refusal.ts";
import type { RequestReader } from "./request-reader.ts";
import { StallTimer } from "./stall-timer.ts";
import { writePieces } from "./writing.ts";

export const STALL_MS = 30_000;

export interface UploadTarget {
  readonly destroyed: boolean;
  /** Returns whether there is room for more. If not, the upload waits until it is told to `resume`. */
  write(chunk: Buffer): boolean;
  end(): void;
}

/** The request side of a call. It reads until it knows the session, and then only as fast as the driver does. */
export class Upload {
  #head: Buffer[] = [];
  #target: UploadTarget | undefined;
  #onSession: ((session: SessionKey) => void) | undefined;
  #hasEnded = false;
  #isStopped = false;
  readonly #stall: StallTimer;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly reader: RequestReader,
    clock: Clock,
    readonly fail: (error: unknown) => void,
  ) {
    this.#stall = new StallTimer(clock, STALL_MS, () => this.#onStall());
  }

  /** Calls back once the session is known, unless the call fails first. */
  readHead(onSession: (session: SessionKey) => void): void {
    this.#onSession = onSession;
    this.#stall.restart();
    this.stream.on("data", (chunk: Buffer) => this.#guarded(() => this.#take(chunk)));
    this.stream.on("end", () => this.#guarded(() => this.#end()));
  }

  sendTo(target: UploadTarget): void {
    this.#target = target;
    const hasRoom = write(target, this.#head.splice(0));
    if (this.#hasEnded) target.end();
    else if (hasRoom) this.resume();
    else this.#pause();
  }

  resume(): void {
    if (this.#isStopped || this.#hasEnded) return;
    this.#stall.restart();
    this.stream.resume();
  }

  stop(): void {
    this.#isStopped = true;
    this.#head = [];
    this.#stall.stop();
  }

  #take(chunk: Buffer): void {
    const pieces = this.reader.push(chunk);
    if (this.#target) {
      if (write(this.#target, pieces)) this.#stall.restart();
      else this.#pause();
      return;
    }
    // Copied, since a piece keeps the whole of the socket's read buffer alive.
    this.#head = [Buffer.concat([...this.#head, ...pieces])];
    if (!this.reader.session) return;
    this.#onSession?.(this.reader.session);
    if (!this.#target) this.#pause();
  }

  #end(): void {
    // Node also ends the data of a stream that was reset, and the driver must not take that for a whole upload.
    if (this.stream.aborted || this.stream.closed || this.stream.destroyed) return;
    this.reader.end();
    this.#hasEnded = true;
    this.#stall.stop();
    this.#target?.end();
  }

  #pause(): void {
    // The rest of a request that has been answered is read and dropped.
    if (this.#isStopped) return;
    this.#stall.stop();
    this.stream.pause();
  }

  #onStall(): void {
    // A call that streams both ways may be silent between messages.
    if (this.stream.headersSent && this.reader.betweenMessages) return;
    this.fail(new Refusal("stalled", `the request stalled for ${STALL_MS / 1000} s before it was complete`));
  }

  #guarded(action: () => void): void {
    try {
      if (!this.#isStopped) action();
    } catch (error) {
      this.fail(error);
    }
  }
}

/** Whether the target has room for more. */
function write(target: UploadTarget, pieces: Buffer[]): boolean {
  return !target.destroyed && writePieces(target, pieces);
}
