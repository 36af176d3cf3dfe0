/** The operator's gRPC client. docs/architecture.md says why it is not a library's. */
import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  constants,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
} from "node:http2";
import { createConnection, type Socket } from "node:net";
import { unescape as percentDecoded } from "node:querystring";
import type { DriverAddress } from "../api/driver.ts";
import { framed, SERVICE_PATH, type StatusName, statusName, unframed } from "./grpc.ts";
import { hostAndPort, shortText } from "./text.ts";

export interface Reply {
  code: StatusName;
  /** The status in words, safe to show. */
  text: string;
  messages: Uint8Array[];
}

export interface Call {
  method: "AnalyzePlan" | "ExecutePlan" | "ReleaseSession";
  request: Uint8Array;
  token: string | undefined;
  timeoutMs: number;
}

/** One kept-alive gRPC connection to a driver. */
export interface ConnectChannel {
  /** Failures are replies too. */
  call(call: Call): Promise<Reply>;
  /** Ends its calls with CANCELLED, and any later ones. */
  close(): void;
}

interface Connection {
  session: ClientHttp2Session;
  socket: Socket;
  calls: number;
}

const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const CLOSED = failure("CANCELLED", "the connection was closed");

/** What gRPC makes of a proxy's answer that has no status of its own. */
const HTTP_STATUSES: Record<string, StatusName> = {
  401: "UNAUTHENTICATED",
  403: "PERMISSION_DENIED",
  404: "UNIMPLEMENTED",
  429: "UNAVAILABLE",
  502: "UNAVAILABLE",
  503: "UNAVAILABLE",
  504: "UNAVAILABLE",
};

function failure(code: StatusName, detail: string): Reply {
  return { code, text: `${code}: ${detail}`, messages: [] };
}

function headersOf({ method, token }: Call): OutgoingHttpHeaders {
  return {
    ":method": "POST",
    ":path": SERVICE_PATH + method,
    "content-type": "application/grpc",
    te: "trailers",
    // A token that no header can carry is left out. The server answers all the same.
    authorization: token && /^[ -~]+$/.test(token) ? `Bearer ${token.trimEnd()}` : undefined,
  };
}

/** Takes the answer's headers and trailers together. Undefined means that the answer broke off. */
function replyOf(headers: IncomingHttpHeaders, body: Buffer, token: string | undefined): Reply | undefined {
  const httpStatus = String(headers[":status"] ?? 200);
  if (headers["grpc-status"] === undefined) {
    return httpStatus === "200" ? undefined : failure(HTTP_STATUSES[httpStatus] ?? "UNKNOWN", `HTTP ${httpStatus}`);
  }
  const code = statusName(headers["grpc-status"]);
  if (code !== "OK") return failure(code, shortText(percentDecoded(String(headers["grpc-message"] ?? "")), token));
  const messages = unframed(body);
  return messages ? { code, text: code, messages } : failure("INTERNAL", "the reply is not made of gRPC messages");
}

function brokenOff({ session, socket }: Connection, { rstCode }: ClientHttp2Stream): Reply {
  const isLost = session.closed || session.destroyed || socket.destroyed || socket.readableEnded;
  return isLost || rstCode === constants.NGHTTP2_REFUSED_STREAM
    ? failure("UNAVAILABLE", "the connection was lost")
    : failure("INTERNAL", `the call ended without a status (HTTP/2 code ${rstCode})`);
}

function exchange(connection: Connection, call: Call): Promise<Reply> {
  return new Promise((resolve) => {
    const stream = connection.session.request(headersOf(call));
    const giveUp = (reply: Reply): void => {
      resolve(reply);
      stream.close(constants.NGHTTP2_CANCEL);
    };
    const timer = setTimeout(() => giveUp(failure("DEADLINE_EXCEEDED", "no answer in time")), call.timeoutMs);
    const headers: IncomingHttpHeaders = {};
    const chunks: Buffer[] = [];
    let bytes = 0;
    const keep = (received: IncomingHttpHeaders): void => void Object.assign(headers, received);
    stream.on("response", keep).on("trailers", keep);
    stream.on("data", (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= MAX_REPLY_BYTES) chunks.push(chunk);
      else giveUp(failure("RESOURCE_EXHAUSTED", `the reply is larger than ${MAX_REPLY_BYTES} bytes`));
    });
    // "close" follows.
    stream.on("error", () => {});
    stream.on("close", () => {
      clearTimeout(timer);
      resolve(replyOf(headers, Buffer.concat(chunks), call.token) ?? brokenOff(connection, stream));
    });
    stream.end(framed(call.request));
  });
}

export function createConnectChannel({ host, grpcPort }: Pick<DriverAddress, "host" | "grpcPort">): ConnectChannel {
  const connections = new Set<Connection>();
  let current: Connection | undefined;
  let isClosed = false;

  function open(): Connection {
    const socket = createConnection({ host, port: grpcPort, noDelay: true });
    const session = connect(`http://${hostAndPort(host, grpcPort)}`, {
      createConnection: () => socket,
      // Nothing would listen to a pushed stream, so its failure would end the process.
      settings: { enablePush: false },
    });
    // Its calls report the loss.
    session.on("error", () => {});
    const connection = { session, socket, calls: 0 };
    connections.add(connection);
    return connection;
  }

  function drop(connection: Connection): void {
    connections.delete(connection);
    connection.session.destroy();
    // The session alone would wait for a peer that may never answer.
    connection.socket.destroy();
  }

  /** Calls that are under way on the current connection may still finish. */
  function retire(): void {
    if (current?.calls === 0) drop(current);
    current = undefined;
  }

  return {
    async call(call): Promise<Reply> {
      if (isClosed) return CLOSED;
      if (current?.session.closed || current?.session.destroyed) retire();
      current ??= open();
      const connection = current;
      connection.calls++;
      const reply = await exchange(connection, call);
      connection.calls--;
      if (connection !== current && connection.calls === 0) drop(connection);
      // A mute peer never ends the connection, so the next call starts afresh.
      if (connection === current && (reply.code === "UNAVAILABLE" || reply.code === "DEADLINE_EXCEEDED")) retire();
      return isClosed ? CLOSED : reply;
    },
    close(): void {
      isClosed = true;
      current = undefined;
      for (const connection of connections) drop(connection);
    },
  };
}
