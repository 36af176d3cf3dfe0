import type { ClientHttp2Stream, IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Logger } from "pino";
import type { Clock } from "../../kube/clock.ts";
import { statusName } from "../../spark/grpc.ts";
import { OPERATOR_USER } from "../../spark/identity.ts";
import type { SessionKey } from "../../spark/messages.ts";
import type { Authenticator } from "../auth/authenticator.ts";
import { CallEnd, type CallSignal } from "../call-signal.ts";
import type { Metrics } from "../metrics.ts";
import type { Destination, Placement } from "../placement/contract.ts";
import { Refusal } from "../refusal.ts";
import { ResumableCall, type ResumeMemory } from "../resume/wire/resumable-call.ts";
import type { DriverConnection } from "./driver-line.ts";
import { openDriverStream } from "./driver-stream.ts";
import { driverHeaders, readCallHeaders } from "./headers.ts";
import { clonedSessionId, isKnownMethod, mayOpenSession, releaseSessionReply } from "./messages.ts";
import { outcomeOf } from "./outcome.ts";
import { relay } from "./relay.ts";
import { Reply } from "./reply.ts";
import { RequestReader } from "./request-reader.ts";
import { Upload } from "./upload.ts";
import { holdForATurn } from "./writing.ts";

const MAX_CLONE_REPLY_BYTES = 4096;

export interface CallParts {
  maxMessageBytes: number;
  authenticator: Authenticator | undefined;
  placement: Placement<DriverConnection>;
  /** Set under `gateway.resume`. */
  resume?: ResumeMemory;
  clock: Clock;
  metrics: Metrics;
  log: Logger;
  onRefusal(refusal: Refusal, client: string | undefined): void;
}

/** One gRPC call, from its headers to its status. */
export class Call {
  readonly #reply: Reply;
  readonly #ending = new CallEnd();
  #method = "";
  #deadline = Number.POSITIVE_INFINITY;
  #upload: Upload | undefined;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly headers: IncomingHttpHeaders,
    private readonly client: string | undefined,
    private readonly parts: CallParts,
  ) {
    this.#reply = new Reply(stream, parts.clock);
    // "close" follows, and cancels the call at the driver.
    stream.on("error", () => {});
    stream.on("aborted", () => stream.destroy());
    stream.on("close", () => {
      this.#stop();
      const method = isKnownMethod(this.#method) ? this.#method : "other";
      parts.metrics.calls.inc({ method, code: statusName(this.#reply.status ?? 1) });
    });
  }

  /** Never rejects. `onAdmitted` is called once the caller has proved to be allowed in. */
  async start(onAdmitted: () => void): Promise<void> {
    const { authenticator, clock, maxMessageBytes } = this.parts;
    try {
      const { method, timeoutMs = Number.POSITIVE_INFINITY } = readCallHeaders(this.headers);
      this.#method = method;
      this.#deadline = clock.now() + timeoutMs;
      const identity = authenticator && (await authenticator.identityOf(this.headers.authorization));
      if (!this.#reply.isOpen) return;
      onAdmitted();
      const upload = new Upload(this.stream, new RequestReader(maxMessageBytes, identity?.user), clock, (e) =>
        this.fail(e),
      );
      this.#upload = upload;
      upload.readHead((session) => void this.#route(session, identity?.groups ?? [], upload));
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends the call with an error, here and at the driver. */
  fail(error: unknown): void {
    if (this.#reply.isOpen) {
      if (!(error instanceof Refusal)) this.parts.log.error({ err: error }, "a call failed");
      const refusal = error instanceof Refusal ? error : new Refusal("internal", "the call failed; see its log");
      this.parts.onRefusal(refusal, this.client);
      this.#reply.finish(refusal.trailers);
    }
    this.#stop();
  }

  #stop(): void {
    this.#upload?.stop();
    this.#ending.abort();
  }

  async #route(session: SessionKey, groups: string[], upload: Upload): Promise<void> {
    const method = this.#method;
    const { authorization } = this.headers;
    try {
      // Such a session would not count as activity, and would be lost in a restart.
      if (session.user === OPERATOR_USER && mayOpenSession(method)) {
        throw new Refusal("not_allowed", `the user id ${OPERATOR_USER} is the operator's own`);
      }
      const request = {
        method,
        session,
        groups,
        pool: this.headers.pool?.toString(),
        app: this.headers.app?.toString(),
        authorization,
        client: this.client,
        deadline: this.#deadline,
        signal: this.#ending,
      };
      const { placement, resume, clock } = this.parts;
      const newResumable = (): ResumableCall =>
        new ResumableCall({
          request,
          upload,
          clock,
          reply: this.#reply,
          memory: resume,
          open: (connection, name, signal) => this.#open(connection, name, signal),
        });
      if (resume) return await newResumable().run(placement);
      await placement.route(request, (destination) => {
        if (!destination.passage) return this.#send(upload, destination);
        newResumable()
          .sendOnce(destination)
          .catch((error) => this.fail(error));
      });
    } catch (error) {
      const hasNoSession = error instanceof Refusal && error.reason === "no_session";
      if (!hasNoSession || method !== "ReleaseSession" || !this.#reply.isOpen) return this.fail(error);
      // Waking a server only to end a session that it never had would make spark.stop() slow and costly.
      this.#stop();
      this.#reply.begin({});
      this.stream.write(releaseSessionReply(session.id));
      this.#reply.finish({ "grpc-status": "0" });
    }
  }

  #send(upload: Upload, destination: Destination<DriverConnection>): void {
    const { http2, line } = destination.connection;
    const source = this.#open(destination.connection);
    const report = destination.sent();
    source.on("close", () => report.onEnd());
    let cloneReply = this.#method === "CloneSession" ? Buffer.alloc(0) : undefined;
    relay(http2, source, this.#reply, {
      onAnswer: () => report.onAnswer(),
      onData: (chunk) => {
        if (cloneReply && cloneReply.length < MAX_CLONE_REPLY_BYTES) cloneReply = Buffer.concat([cloneReply, chunk]);
      },
      onStatus: (trailers) => {
        upload.stop();
        line.noteStatus(trailers);
        return report.onStatus({ outcome: outcomeOf(trailers), cloneId: cloneReply && clonedSessionId(cloneReply) });
      },
      onFailure: (error) => this.fail(error),
    });
    source.on("drain", () => upload.resume());
    holdForATurn(source);
    upload.sendTo(source);
  }

  #open(
    { line, http2: connection }: DriverConnection,
    method = this.#method,
    signal: CallSignal = this.#ending,
  ): ClientHttp2Stream {
    const timeoutMs = Number.isFinite(this.#deadline) ? this.#deadline - this.parts.clock.now() : undefined;
    const authorization = line.authorization(this.headers.authorization);
    const headers = driverHeaders(method, this.headers, authorization, timeoutMs);
    return openDriverStream(connection, headers, signal);
  }
}
