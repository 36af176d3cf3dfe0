import { once } from "node:events";
import { createSecureServer, createServer, type Http2SecureServer, type ServerHttp2Session } from "node:http2";
import { type AddressInfo, createServer as createTcpServer, type Socket } from "node:net";
import { Changes } from "../changes.ts";
import { Refusal } from "../refusal.ts";
import { Call, type CallParts } from "./call.ts";
import type { Certificate } from "./certificate.ts";
import { MAX_HEADER_BYTES } from "./headers.ts";
import { answerProbe, isProbe } from "./probes.ts";

const MAX_CALLS = 512;
export const MAX_CONNECTIONS = 1024;
/** A connection is closed unless it makes an admitted call in this time. */
export const STRANGER_MS = 30_000;
const GOODBYE_MS = 2000;

const SERVER_OPTIONS = {
  settings: {
    maxConcurrentStreams: 256,
    // What each held upload can cost in memory.
    initialWindowSize: 256 * 1024,
    // Twice our own limit, so that most who exceed that get a message and not a bare reset.
    maxHeaderListSize: 2 * MAX_HEADER_BYTES,
  },
  maxSessionMemory: 64,
  handshakeTimeout: 10_000,
};
// Keep-alive holds silent streams open through load balancers, and finds clients that have vanished.
const TCP_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };
const TLS_HANDSHAKE_BYTE = 0x16;
const NEEDS_TLS = "this server requires TLS; add ;token=... or ;use_ssl=true to the connection string";
const CONNECTION_WINDOW_BYTES = 4 * 1024 * 1024;

export interface ListenerParts extends CallParts {
  isReady(): boolean;
  onDrop(client: string | undefined): void;
}

/** The gRPC port. */
export class Listener {
  readonly #server = createTcpServer(TCP_OPTIONS, (socket) => this.#accept(socket));
  readonly #plain = createServer(SERVER_OPTIONS);
  readonly #secure: Http2SecureServer | undefined;
  readonly #sockets = new Set<Socket>();
  readonly #connections = new Set<ServerHttp2Session>();
  readonly #calls = new Set<Call>();
  readonly #changes: Changes;
  #isClosing = false;

  constructor(
    certificate: Certificate | undefined,
    private readonly parts: ListenerParts,
  ) {
    this.#changes = new Changes(parts.clock);
    parts.metrics.countOpenCalls = () => this.#calls.size;
    this.#server.maxConnections = MAX_CONNECTIONS;
    this.#server.on("drop", (socket) => parts.onDrop(socket?.remoteAddress));
    this.#secure =
      certificate && createSecureServer({ ...SERVER_OPTIONS, cert: certificate.cert, key: certificate.key });
    this.#secure?.on("session", (connection) => this.#serve(connection));
    // A client without TLS would take a failed handshake for an outage, and retry for ten minutes.
    const refusal = certificate && new Refusal("needs_tls", NEEDS_TLS);
    this.#plain.on("session", (connection) => this.#serve(connection, refusal));
  }

  /** On IPv6 and IPv4. Resolves to the port. */
  async listen(port: number): Promise<number> {
    await once(this.#server.listen(port), "listening");
    this.#server.on("error", (err) => this.parts.log.error({ err }, "cannot accept a connection"));
    return (this.#server.address() as AddressInfo).port;
  }

  /** For new connections. */
  useCertificate({ cert, key }: Certificate): void {
    this.#secure?.setSecureContext({ cert, key });
  }

  /** Sends clients elsewhere, lets their calls finish, and ends the rest in a way that they retry. */
  async close(patienceMs: number): Promise<void> {
    this.#isClosing = true;
    this.#server.close();
    for (const connection of this.#connections) connection.close();
    await this.#untilEmpty(this.#calls, patienceMs);
    for (const call of this.#calls) call.fail(new Refusal("shutdown", "this replica is stopping"));
    await this.#untilEmpty(this.#sockets, GOODBYE_MS);
    // A lost connection is retried. Destroying the session would reset its streams, which is not.
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(socket: Socket): void {
    this.#track(this.#sockets, socket, socket);
    socket.on("error", () => socket.destroy());
    const secure = this.#secure;
    if (!secure) return void this.#plain.emit("connection", socket);
    const cancelTimer = this.parts.clock.after(STRANGER_MS, () => socket.destroy());
    socket.once("close", cancelTimer).once("data", (first: Buffer) => {
      cancelTimer();
      socket.pause().unshift(first);
      (first[0] === TLS_HANDSHAKE_BYTE ? secure : this.#plain).emit("connection", socket);
    });
  }

  /** With a refusal, every call of the connection gets it. Probes do not: the kubelet's speak no TLS. */
  #serve(connection: ServerHttp2Session, refusal?: Refusal): void {
    const { clock } = this.parts;
    this.#track(this.#connections, connection, connection);
    connection.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    let cancelTimer = clock.after(STRANGER_MS, () => {
      connection.close();
      cancelTimer = clock.after(STRANGER_MS, () => connection.destroy());
    });
    connection.once("close", () => cancelTimer());
    const client = connection.socket.remoteAddress?.replace(/^::ffff:/, "");
    connection.on("stream", (stream, headers) => {
      if (isProbe(headers)) return answerProbe(stream, headers, this.parts.isReady(), clock);
      const call = new Call(stream, headers, client, this.parts);
      if (refusal) return call.fail(refusal);
      if (this.#calls.size >= MAX_CALLS) return call.fail(new Refusal("overloaded", "too many calls are open"));
      this.#track(this.#calls, call, stream);
      void call.start(() => cancelTimer());
    });
    if (this.#isClosing) connection.close();
  }

  #track<T>(set: Set<T>, item: T, source: NodeJS.EventEmitter): void {
    set.add(item);
    source.on("close", () => {
      set.delete(item);
      this.#changes.announce();
    });
  }

  async #untilEmpty(set: Set<unknown>, ms: number): Promise<void> {
    const { clock } = this.parts;
    const deadline = clock.now() + ms;
    while (set.size > 0 && clock.now() < deadline) await this.#changes.next(deadline - clock.now());
  }
}
