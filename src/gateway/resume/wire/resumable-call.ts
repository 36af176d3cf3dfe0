import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import type { Clock } from "../../../kube/clock.ts";
import { textAt } from "../../../spark/protobuf.ts";
import { CallEnd, type CallSignal } from "../../call-signal.ts";
import type { CallReport, Destination, Placement, RouteRequest } from "../../placement/contract.ts";
import type { DriverConnection } from "../../proxy/driver-line.ts";
import { metadataOf } from "../../proxy/headers.ts";
import { isKnownMethod } from "../../proxy/messages.ts";
import { outcomeOf } from "../../proxy/outcome.ts";
import type { Reply } from "../../proxy/reply.ts";
import type { Upload } from "../../proxy/upload.ts";
import { Refusal } from "../../refusal.ts";
import type { CallResult, Passage } from "../contract.ts";
import { Turns } from "../turns.ts";
import { type Ending, receive, Sending } from "./exchange.ts";
import { Queries } from "./queries.ts";
import { ReplyFilter } from "./reply-filter.ts";
import { RequestBody, ROOM_FOR_REQUESTS_BYTES } from "./request-body.ts";
import { type Operation, RequestContent } from "./request-content.ts";
import { hasNoOperation, resultOf } from "./result.ts";

const MAX_SENDINGS = 4;
/** A change whose client has left is followed for this long, so that its outcome is known. */
const FOLLOW_CHANGE_MS = 60_000;

/** What the calls of one replica share. */
export interface ResumeMemory {
  room: Turns;
  queries: Queries;
}

export function newResumeMemory(): ResumeMemory {
  return { room: new Turns(ROOM_FOR_REQUESTS_BYTES), queries: new Queries() };
}

export interface ResumableParts {
  request: RouteRequest;
  upload: Upload;
  reply: Reply;
  clock: Clock;
  memory: ResumeMemory | undefined;
  open(connection: DriverConnection, method: string, signal: CallSignal): ClientHttp2Stream;
}

interface Attempt {
  method: string;
  filter: ReplyFilter;
  sending: Sending;
  ending: Promise<Ending>;
}

/** Carries one call of a server with resume: it reads the request, and follows each sending to its outcome. */
export class ResumableCall {
  readonly #body: RequestBody;
  #content: RequestContent | undefined;

  constructor(private readonly parts: ResumableParts) {
    this.#body = new RequestBody(parts.upload, parts.request.signal);
  }

  /** Resolves once the client has its status. It rejects with the error to give it instead. */
  async run(placement: Placement<DriverConnection>): Promise<void> {
    const { request, memory } = this.parts;
    if (memory && isKnownMethod(request.method) && request.method !== "AddArtifacts")
      await this.#body.hold(memory.room);
    const content = new RequestContent(request, this.#body, memory?.queries);
    this.#content = content;
    for (let sendings = 1; ; sendings++) {
      let sent: Promise<boolean> | undefined;
      await placement.route({ ...request, content }, (destination) => {
        sent = this.#send(destination);
      });
      if (await sent) return;
      if (sendings === MAX_SENDINGS || !this.#body.canBeSentAgain) throw moved();
    }
  }

  /** For a replica without resume, which has routed the call unread. */
  sendOnce(destination: Destination<DriverConnection>): Promise<void> {
    return this.#send(destination).then((isDelivered) => (isDelivered ? undefined : Promise.reject(moved())));
  }

  get #operation(): Operation | undefined {
    return this.#content?.operation;
  }

  /** Throws, with nothing sent, if the stream cannot be opened. Resolves to false if it must be sent elsewhere. */
  #send(destination: Destination<DriverConnection>): Promise<boolean> {
    const { request, memory } = this.parts;
    const { passage } = destination;
    const { whole } = this.#body;
    let report: CallReport | undefined;
    const attempt = this.#begin(destination, request.method, this.#body, () => {
      report = destination.sent();
      return report;
    });
    const operation = this.#operation;
    if (this.#isQuery(passage) && passage && whole && operation && this.#body.canBeSentAgain) {
      memory?.queries.set(operation.key, { request: whole, epoch: passage.epoch, rowless: [] });
    }
    return this.#follow(destination, attempt, report as CallReport).finally(() => report?.onEnd());
  }

  #isQuery(passage: Passage | undefined): boolean {
    const isRead = passage !== undefined && this.#content?.isRead === true;
    return isRead && this.parts.request.method === "ExecutePlan" && this.#operation?.isReattachable === true;
  }

  #begin(
    { connection, passage }: Destination<DriverConnection>,
    method: string,
    body: Pick<RequestBody, "whole" | "sendTo">,
    onOpened: () => CallReport | undefined,
  ): Attempt {
    const { request, reply, clock, memory, open } = this.parts;
    const cancelling = passage?.holdsReply ? new CallEnd() : undefined;
    const source = open(connection, method, cancelling ?? request.signal);
    const key = this.#operation?.key ?? "";
    const isQuery = this.#isQuery(passage) || (request.method === "ReattachExecute" && memory?.queries.has(key));
    const filter = new ReplyFilter(method, reply, passage, {
      holdsEnd: passage !== undefined && (passage.holdsReply || (method === "ReattachExecute" && !isQuery)),
      onRowless: isQuery ? (id) => memory?.queries.noteRowless(key, id) : undefined,
    });
    let fail: (error: unknown) => void = () => {};
    const sending = new Sending(method, source, passage, (error) => fail(error));
    let cancelTimer: (() => void) | undefined;
    const onLeft = (): void => {
      const giveUp = (): void => fail(request.signal.reason);
      if (passage?.holdsReply && sending.isWhole) cancelTimer = clock.after(FOLLOW_CHANGE_MS, giveUp);
      else giveUp();
    };
    request.signal.addEventListener("abort", onLeft);
    const ending = new Promise<Ending>((resolve) => {
      fail = (error) => resolve({ error });
      void receive(connection, source, filter, onOpened()).then(resolve);
      sending.start(body);
    })
      .catch((error): Ending => ({ error }))
      .then((end) => {
        request.signal.removeEventListener("abort", onLeft);
        cancelTimer?.();
        sending.stop();
        if ("error" in end || !sending.isWhole) cancelling?.abort();
        return end;
      });
    return { method, filter, sending, ending };
  }

  async #follow(destination: Destination<DriverConnection>, first: Attempt, report: CallReport): Promise<boolean> {
    const { upload, memory } = this.parts;
    const { passage } = destination;
    let attempt = first;
    let ending = await attempt.ending;
    const rerun = "trailers" in ending && passage && this.#rerun(destination, passage, ending.trailers);
    if (rerun) {
      attempt = rerun;
      ending = await attempt.ending;
    }
    await attempt.sending.storing;
    const result = this.#resultOf(attempt, ending);
    const verdict = passage ? await passage.conclude(result) : "deliver";
    if ("error" in ending) throw ending.error;
    if (verdict === "again") {
      if (attempt.filter.hasPassedBytes) throw moved();
      return false;
    }
    upload.stop();
    if (result.outcome === "failed" && this.#operation) memory?.queries.delete(this.#operation.key);
    await report.onStatus({
      outcome: outcomeOf(ending.trailers),
      cloneId: "clone" in result ? result.clone?.id : undefined,
    });
    attempt.filter.finish(metadataOf(ending.trailers));
    return true;
  }

  /** The id of the client's last response proves that it has taken no rows, whichever replica it asked meanwhile. */
  #rerun(
    destination: Destination<DriverConnection>,
    { epoch }: Passage,
    trailers: IncomingHttpHeaders,
  ): Attempt | undefined {
    const { key = "", lastResponseId = "" } = this.#operation ?? {};
    const query = hasNoOperation(trailers) ? this.parts.memory?.queries.get(key) : undefined;
    if (!query || query.epoch >= epoch || !query.rowless.includes(lastResponseId)) return undefined;
    if (this.parts.request.signal.aborted) return undefined;
    query.epoch = epoch;
    const body: Pick<RequestBody, "whole" | "sendTo"> = {
      whole: query.request,
      sendTo(consumer): void {
        void consumer.write(query.request);
        consumer.end();
      },
    };
    try {
      return this.#begin(destination, "ExecutePlan", body, () => undefined);
    } catch {
      // The connection has just been lost, and the client gets Spark's answer to its reattach.
      return undefined;
    }
  }

  #resultOf({ method, filter, sending }: Attempt, ending: Ending): CallResult {
    if ("error" in ending) return { outcome: sending.isWhole ? "unfinished" : "not run" };
    const outcome = resultOf(method, ending.trailers, filter.isComplete || !this.#operation?.isReattachable);
    const { lastMessage } = filter;
    if (outcome !== "done" || method !== "CloneSession" || !lastMessage) return { outcome };
    const [id, serverSideId] = [textAt(lastMessage, [3]), textAt(lastMessage, [4])];
    return { outcome, clone: id ? { id, serverSideId: serverSideId ?? "" } : undefined };
  }
}

const moved = (): Refusal => new Refusal("session_moved", "the session has just moved to another driver");
