import type { ClientRequestArgs, IncomingMessage } from "node:http";
import { urlToHttpOptions } from "node:url";
import { Agents } from "./agents.ts";
import { ApiError } from "./api.ts";
import type { Connection } from "./connection.ts";
import { Deadline, TimeoutError } from "./deadline.ts";
import { exchange, readLines, readText } from "./exchange.ts";
import { parseJson, stringifyJson, withoutManagedFields } from "./json.ts";
import { withoutProxyPassword } from "./proxy.ts";

export interface TransportOptions {
  /** For a whole request, with its wait for a socket and its retries. Default: 30 s. */
  timeoutMs?: number;
  /** Default: 16. */
  maxSockets?: number;
  /** Called for each attempt. The code is the HTTP status, or "<error>" without one, as in client-go's metrics. */
  onResponse?(method: string, code: string, host: string): void;
}

export interface RequestOptions {
  accept?: string;
  contentType?: string;
  timeoutMs?: number;
  /** Never waits for a socket behind other requests. */
  urgent?: boolean;
  signal?: AbortSignal;
  /** Runs on a connected socket just before each attempt is sent. If it throws, nothing is sent. */
  beforeSend?(): void;
}

export interface WatchOptions {
  accept?: string;
  /** The watch ends, without an error, once it has been silent for this long. */
  idleMs: number;
  signal: AbortSignal;
}

interface Call extends RequestOptions {
  method: string;
  path: string;
  body?: string;
}

const MAX_RETRIES = 10;

/** JSON requests and watches over kept-alive connections. */
export class Transport {
  readonly #connection: Connection;
  readonly #options: TransportOptions;
  readonly #server: URL;
  readonly #address: Pick<ClientRequestArgs, "protocol" | "hostname" | "port" | "auth">;
  readonly #agents: Agents;
  readonly #underWay = new Set<Deadline>();
  #closed: Error | undefined;

  constructor(connection: Connection, options: TransportOptions = {}) {
    this.#connection = connection;
    this.#options = options;
    this.#server = new URL(connection.server);
    this.#agents = new Agents(connection, options.maxSockets ?? 16);
    const { protocol, hostname, port, auth } = urlToHttpOptions(this.#server);
    this.#address = { protocol, hostname, port, auth };
  }

  /** Resolves to the parsed answer, and rejects with an `ApiError` when the server refuses. */
  async request<T = unknown>(method: string, path: string, body?: unknown, options: RequestOptions = {}): Promise<T> {
    const call = { ...options, method, path, body: body === undefined ? undefined : stringifyJson(body) };
    return this.#withDeadline(call, async (deadline) => {
      const text = await readText(await this.#open(call, deadline));
      return (text ? parseAnswer(text, call) : undefined) as T;
    });
  }

  /** Like `request`, for an answer that is plain text, such as a log. */
  async text(path: string, timeoutMs: number): Promise<string> {
    const call = { method: "GET", path, timeoutMs };
    return this.#withDeadline(call, async (deadline) => readText(await this.#open(call, deadline)));
  }

  /** Hands over each event until the watch ends. If `onEvent` throws, the watch rejects with that error. */
  async watch<T>(path: string, options: WatchOptions, onEvent: (event: T) => void): Promise<void> {
    const call = { method: "GET", path, accept: options.accept, signal: options.signal, urgent: true };
    let isOpen = false;
    try {
      await this.#withDeadline(call, async (deadline) => {
        const response = await this.#open(call, deadline);
        isOpen = true;
        deadline.throwIfAborted();
        deadline.restart(options.idleMs);
        await readLines(response, (line) => {
          deadline.throwIfAborted();
          deadline.restart(options.idleMs);
          onEvent(parseAnswer(line, call) as T);
        });
      });
    } catch (error) {
      if (!(isOpen && error instanceof TimeoutError)) throw error;
    }
  }

  /** Ends every request and watch, and refuses new ones. */
  close(): void {
    this.#closed ??= new Error("the connection to the Kubernetes API is closed");
    for (const deadline of this.#underWay) deadline.abort(this.#closed);
    this.#agents.destroy();
  }

  async #withDeadline<T>(call: Call, run: (deadline: Deadline) => Promise<T>): Promise<T> {
    const { signal } = call;
    if (this.#closed) throw this.#closed;
    signal?.throwIfAborted();
    const deadline = new Deadline((ms) => {
      this.#agents.dropIdleSockets();
      return new TimeoutError(`${this.#server.host} did not answer ${describe(call)} in ${ms} ms`);
    });
    const abort = (): void => deadline.abort(signal?.reason);
    signal?.addEventListener("abort", abort);
    this.#underWay.add(deadline);
    deadline.restart(Math.ceil(call.timeoutMs ?? this.#options.timeoutMs ?? 30_000));
    try {
      return await new Promise<T>((resolve, reject) => {
        deadline.onAbort(reject);
        run(deadline).then(resolve, reject);
      });
    } finally {
      deadline.clear();
      this.#underWay.delete(deadline);
      signal?.removeEventListener("abort", abort);
    }
  }

  /** Retries only what is safe to repeat: a read, or a request that the server turned away unprocessed. */
  async #open(call: Call, deadline: Deadline): Promise<IncomingMessage> {
    let hasReconnected = false;
    let hasReauthenticated = false;
    for (let retries = 0; ; retries++) {
      let response: IncomingMessage;
      try {
        response = await this.#attempt(call, deadline);
      } catch (error) {
        const wasReset = ["ECONNRESET", "EPIPE"].includes((error as NodeJS.ErrnoException).code ?? "");
        if (!wasReset || call.method !== "GET" || hasReconnected) throw error;
        hasReconnected = true;
        continue;
      }
      const code = response.statusCode ?? 0;
      if (code >= 200 && code < 300) return response;
      const refusal = toApiError(response, await readText(response), call);
      const waitMs = retryAfterMs(response);
      if (code === 401 && !hasReauthenticated) {
        hasReauthenticated = true;
        this.#connection.forgetCredentials();
      } else if (code === 429 && retries < MAX_RETRIES && waitMs < deadline.remainingMs) {
        await deadline.sleep(waitMs);
      } else {
        throw refusal;
      }
    }
  }

  /** Where no connection can be made, nothing has been sent, so the other route is tried if there is one. */
  async #attempt(call: Call, deadline: Deadline, mayReroute = true): Promise<IncomingMessage> {
    const { method, body } = call;
    const credentials = await this.#connection.credentials();
    deadline.throwIfAborted();
    const headers = {
      ...credentials.headers,
      Accept: call.accept ?? "application/json",
      "User-Agent": "spark-connect-operator",
      ...(body && {
        "Content-Type": call.contentType ?? "application/json",
        "Content-Length": Buffer.byteLength(body),
      }),
    };
    const route = this.#agents.current;
    let isConnected = false;
    const beforeSend = (): void => {
      isConnected = true;
      this.#agents.noteConnected(route);
      call.beforeSend?.();
    };
    const agent = credentials.agent ?? (call.urgent ? route.uncapped : route.pool);
    const path = this.#server.pathname.replace(/\/$/, "") + call.path;
    const options = { ...this.#address, ...credentials, agent, method, path, headers };
    let code = "<error>";
    try {
      const response = await exchange({ options, body, deadline, beforeSend });
      code = String(response.statusCode);
      return response;
    } catch (error) {
      if (!isConnected) this.#agents.noteUnreachable(route);
      const canReroute = mayReroute && !isConnected && !deadline.isAborted && this.#agents.current !== route;
      if (!canReroute) throw withoutProxyPassword(error, route.proxy);
    } finally {
      this.#options.onResponse?.(method, code, this.#server.host);
    }
    return this.#attempt(call, deadline, false);
  }
}

function describe({ method, path }: Call): string {
  return `${method} ${path.split("?")[0]}`;
}

function parseAnswer(text: string, call: Call): unknown {
  try {
    return parseJson(withoutManagedFields(text));
  } catch {
    // The parser's own message quotes the text, which may be a Secret.
    throw new SyntaxError(`the answer to ${describe(call)} is not JSON`);
  }
}

function retryAfterMs(response: IncomingMessage): number {
  const seconds = response.headers["retry-after"] ?? "";
  return /^\d+$/.test(seconds) ? Number(seconds) * 1000 : 1000;
}

function toApiError(response: IncomingMessage, text: string, call: Call): ApiError {
  const code = response.statusCode ?? 0;
  try {
    const { reason, message } = JSON.parse(text);
    if (typeof message === "string") return new ApiError(code, typeof reason === "string" ? reason : "", message);
  } catch {
    // A proxy's error page is not worth quoting.
  }
  return new ApiError(code, "", `${describe(call)} was answered with ${code} ${response.statusMessage}`);
}
