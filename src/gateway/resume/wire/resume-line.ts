import { randomUUID } from "node:crypto";
import type { ClientHttp2Session, ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import type { RunningRequest } from "../../../api/driver.ts";
import type { Clock } from "../../../kube/clock.ts";
import { framed, PREFIX_BYTES } from "../../../spark/grpc.ts";
import { encodeFields, type NewField, readFields, textAt, valuesAt } from "../../../spark/protobuf.ts";
import { driverHeaders, refusalOfHeaders } from "../../proxy/headers.ts";
import { idFieldsOf, RESPONSE_ID } from "../../proxy/messages.ts";
import { writeTo } from "../../proxy/writing.ts";
import type { Caller, Copy, ResumeLine, Sighting } from "../contract.ts";
import { type Answer, readAnswer } from "./answer.ts";
import { appending, Reframer } from "./reframer.ts";
import { errorOf, resultOf } from "./result.ts";
import { typeDigest } from "./type-digest.ts";

const FIND_TIMEOUT_MS = 5000;
/** A busy driver is slow to start a session, and to close one that has many artifacts. */
const OPEN_TIMEOUT_MS = 30_000;
/** As long as a client waits for one call. */
const REPLAY_TIMEOUT_MS = 600_000;
const VIEWS_AT_ONCE = 16;
const REQUEST_OPTIONS = 5;
const REATTACHABLE: NewField = [REQUEST_OPTIONS, [[1, [[1, 1]]]]];

interface Way {
  connect(): Promise<{ http2: ClientHttp2Session }>;
  authorization(fromClient: string | undefined): string | undefined;
  noteStatus(trailers: IncomingHttpHeaders): void;
}

/** It rejects to cancel the call. */
type Writer = (stream: ClientHttp2Stream) => Promise<void> | void;

const idsOf = ({ session }: Caller): NewField[] => [
  [1, session.id],
  [2, [[1, session.user]]],
];

/** The gateway's own calls in users' sessions on one driver. */
export class Http2ResumeLine implements ResumeLine {
  #reading: Promise<unknown> = Promise.resolve();
  #nextReading: ReturnType<ResumeLine["openOperations"]> | undefined;

  constructor(
    private readonly line: Way,
    private readonly sessionList: { readOperations?(): Promise<RunningRequest[]> },
    private readonly clock: Clock,
  ) {}

  find(caller: Caller): Promise<Sighting> {
    return this.#sight(caller, "ReleaseExecute", releaseAll(randomUUID()), FIND_TIMEOUT_MS);
  }

  /** It asks for Spark's version. */
  open(caller: Caller): Promise<Sighting> {
    return this.#sight(caller, "AnalyzePlan", [[10, []]], OPEN_TIMEOUT_MS);
  }

  /** With `allow_reconnect`. */
  async release(caller: Caller): Promise<Sighting> {
    const sighting = await this.#sight(caller, "ReleaseSession", [[4, 1]], OPEN_TIMEOUT_MS);
    return typeof sighting === "object" && sighting.serverSideId === "" ? "absent" : sighting;
  }

  async replay(copy: Copy, method: string, parts: AsyncIterable<Buffer>): ReturnType<ResumeLine["replay"]> {
    const isOperation = method === "ExecutePlan";
    // A client that reattaches to its own operation must not find this one, and a clone has another session id.
    const operationId = randomUUID();
    const fields: NewField[] = [[1, copy.session.id], ...observed(method, copy)];
    if (isOperation) fields.push([6, operationId]);
    let isReattachable = false;
    const send: Writer = async (stream) => {
      const pieces: Buffer[] = [];
      let reframer: Reframer | undefined;
      for await (const part of parts) {
        if (stream.destroyed || stream.closed) return;
        if (!reframer && isOperation && isWholeMessage(part)) {
          // Without its options it is not reattachable, and so needs no second call to release it.
          const kept = readFields(part.subarray(PREFIX_BYTES)).filter(({ number }) => number !== REQUEST_OPTIONS);
          stream.end(framed(encodeFields([...kept, ...fields])));
          return;
        }
        if (!reframer) {
          // An option cannot be overridden, so one more makes sure that it ends with result_complete.
          isReattachable = isOperation;
          const suffix = appending(encodeFields(isOperation ? [...fields, REATTACHABLE] : fields));
          reframer = new Reframer(
            () => suffix,
            (piece) => pieces.push(piece),
          );
        }
        reframer.push(part);
        await writeTo(stream, pieces.splice(0));
      }
    };
    try {
      let answer = await this.#call(copy, method, send, REPLAY_TIMEOUT_MS);
      let lastId: string | undefined;
      while (isReattachable && answer.trailers["grpc-status"] === "0" && !answer.isComplete) {
        lastId = (answer.lastMessage && textAt(answer.lastMessage, [RESPONSE_ID])) ?? lastId;
        const from: NewField[] = lastId ? [[5, lastId]] : [];
        const reattach: NewField[] = [[3, operationId], ...from, ...observed("ReattachExecute", copy)];
        answer = await this.#unary(copy, "ReattachExecute", reattach, REPLAY_TIMEOUT_MS);
      }
      const outcome = resultOf(method, answer.trailers, true);
      return outcome === "done" || outcome === "failed" ? outcome : "interrupted";
    } catch {
      return "interrupted";
    } finally {
      if (isReattachable) void this.#sight(copy, "ReleaseExecute", releaseAll(operationId), OPEN_TIMEOUT_MS);
    }
  }

  async viewSchemas(copy: Copy, views: string[]): Promise<string[] | undefined> {
    const digests: string[] = [];
    try {
      for (let at = 0; at < views.length; at += VIEWS_AT_ONCE) {
        digests.push(...(await this.#schemas(copy, views.slice(at, at + VIEWS_AT_ONCE))));
      }
      return digests;
    } catch {
      return undefined;
    }
  }

  /** Callers that arrive during one reading share the next. */
  openOperations(): ReturnType<ResumeLine["openOperations"]> {
    this.#nextReading ??= this.#reading.then(() => {
      this.#nextReading = undefined;
      const reading = this.sessionList.readOperations?.().catch(() => undefined);
      this.#reading = reading ?? this.#reading;
      return reading;
    });
    return this.#nextReading;
  }

  /** One query has a struct for each view. A view that cannot be read spoils it, and is found by halving. */
  async #schemas(copy: Copy, views: string[]): Promise<string[]> {
    const sources = views.map((view, at) => `(SELECT struct(*) AS v${at} FROM \`${view.replaceAll("`", "``")}\`)`);
    const plan: NewField[] = [[1, [[10, [[1, `SELECT * FROM ${sources.join(" CROSS JOIN ")}`]]]]]];
    const fields: NewField[] = [[4, [[1, plan]]], ...observed("AnalyzePlan", copy)];
    const { trailers, lastMessage } = await this.#unary(copy, "AnalyzePlan", fields, REPLAY_TIMEOUT_MS);
    const outcome = resultOf("AnalyzePlan", trailers, true);
    if (outcome !== "done" && outcome !== "failed") throw new Error("the driver did not describe the views");
    // The path is schema, schema, struct, fields, data_type.
    const types = outcome === "done" && lastMessage ? valuesAt(lastMessage, [2, 1, 21, 1, 2]) : [];
    if (types.length === views.length) return types.map(typeDigest);
    if (views.length === 1 && outcome === "failed") return [""];
    if (views.length === 1) throw new Error("a view's schema cannot be read");
    const half = Math.ceil(views.length / 2);
    return [...(await this.#schemas(copy, views.slice(0, half))), ...(await this.#schemas(copy, views.slice(half)))];
  }

  async #sight(caller: Caller, method: string, fields: NewField[], timeoutMs: number): Promise<Sighting> {
    try {
      const { trailers, lastMessage } = await this.#unary(caller, method, fields, timeoutMs);
      const error = errorOf(trailers);
      if (trailers["grpc-status"] === "0" && lastMessage) {
        return { serverSideId: textAt(lastMessage, [idFieldsOf(method).reply as number]) ?? "" };
      }
      if (error.includes("INVALID_HANDLE.SESSION_CLOSED")) return "closed";
      if (error.includes("INVALID_HANDLE.SESSION_NOT_FOUND")) return "absent";
      return trailers["grpc-status"] === "16" ? "unauthenticated" : "unknown";
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === "ECONNREFUSED" ? "refused" : "unknown";
    }
  }

  #unary(caller: Caller, method: string, fields: NewField[], timeoutMs: number): Promise<Answer> {
    const request = framed(encodeFields([...idsOf(caller), ...fields]));
    return this.#call(caller, method, (stream) => void stream.end(request), timeoutMs);
  }

  async #call({ authorization }: Caller, method: string, write: Writer, timeoutMs: number): Promise<Answer> {
    const { http2 } = await this.line.connect();
    const headers = driverHeaders(method, {}, this.line.authorization(authorization), timeoutMs);
    if (refusalOfHeaders(headers, http2)) delete headers.authorization;
    const cancelling = new AbortController();
    const stream = http2.request(headers, { signal: cancelling.signal });
    const cancelTimer = this.clock.after(timeoutMs, () => cancelling.abort());
    try {
      const answer = readAnswer(stream);
      Promise.resolve(write(stream)).then(
        () => stream.destroyed || stream.writableEnded || stream.end(),
        () => cancelling.abort(),
      );
      const { trailers } = await answer;
      this.line.noteStatus(trailers);
      return await answer;
    } finally {
      cancelTimer();
      if (!stream.writableEnded) cancelling.abort();
    }
  }
}

const releaseAll = (operationId: string): NewField[] => [
  [3, operationId],
  [5, []],
];

function isWholeMessage(bytes: Buffer): boolean {
  return bytes.length >= PREFIX_BYTES && bytes.length === PREFIX_BYTES + bytes.readUInt32BE(1);
}

function observed(method: string, { serverSideId }: Copy): NewField[] {
  const { request } = idFieldsOf(method);
  return request === undefined ? [] : [[request, serverSideId]];
}
