/**
 * A local port that outlives pods. Like a Service, it sends each new connection to the pod that is right at that
 * moment and leaves open ones where they are; `kubectl port-forward` alone would end with the first restart.
 */
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { messageOf } from "../../api/message-of.ts";
import type { Context } from "./context.ts";
import { LOOPBACK, openTunnel, type Tunnel } from "./tunnel.ts";

export interface Destination {
  pod: string;
  port: number;
  /** The pod speaks HTTP/2 over TLS, which the forwarder adds to its clients' plain connections. */
  tls?: boolean;
}

export interface ForwarderOptions {
  /** Undefined takes `usualPort`, or any other if that is in use. */
  port: number | undefined;
  usualPort: number;
  first: Destination;
  /** Asked for each new connection. */
  locate(): Promise<Destination>;
}

export interface Forwarder {
  port: number;
  close(): void;
}

export async function startForwarder(context: Context, options: ForwarderOptions): Promise<Forwarder> {
  const tunnels = new Map<string, Promise<Tunnel>>();
  const clients = new Set<Socket>();
  let current = options.first;
  let locating: Promise<Destination> | undefined;
  let lastProblem: string | undefined;
  let closed = false;

  function tunnelTo({ pod, port }: Destination): Promise<Tunnel> {
    const known = tunnels.get(pod);
    if (known) return known;
    const tunnel = openTunnel(context.kubectl, pod, port);
    const forget = (): boolean => tunnels.get(pod) === tunnel && tunnels.delete(pod);
    tunnel.then(({ ended }) => ended).then(forget, forget);
    tunnels.set(pod, tunnel);
    return tunnel;
  }

  async function serve(client: Socket): Promise<void> {
    // A browser opens many connections at once.
    locating ??= options.locate().finally(() => {
      locating = undefined;
    });
    const destination = await locating;
    if (closed) return;
    const tunnel = await tunnelTo(destination);
    if (destination.pod !== current.pod) context.note(`New connections now go to pod ${destination.pod}.`);
    current = destination;
    lastProblem = undefined;
    if (!client.destroyed) join(client, dial(tunnel.port, destination));
  }

  function accept(client: Socket): void {
    clients.add(client.on("error", () => {}).on("close", () => clients.delete(client)));
    serve(client).catch((error) => {
      // Clients retry, so the same cause comes many times.
      if (messageOf(error) !== lastProblem) context.note(`Refused a connection: ${messageOf(error)}`);
      lastProblem = messageOf(error);
      client.destroy();
    });
  }

  let listeners: Server[] = [];
  function close(): void {
    closed = true;
    for (const listener of listeners) listener.close();
    for (const client of clients) client.destroy();
    for (const tunnel of tunnels.values()) tunnel.then(({ stop }) => stop()).catch(() => {});
  }

  try {
    // A missing right shows now, rather than as a client that retries for minutes.
    await tunnelTo(current);
    listeners = await listenOnChosenPort(options, accept);
  } catch (error) {
    close();
    throw error;
  }
  return { port: portOf(listeners[0] as Server), close };
}

/**
 * The certificate names the server's public host, and often comes from a private CA. It is not checked, because the
 * API server has already vouched for the pod at the other end of the tunnel.
 */
function dial(port: number, { tls }: Destination): Socket {
  const address = { host: LOOPBACK, port };
  const socket = tls ? connectTls({ ...address, ALPNProtocols: ["h2"], rejectUnauthorized: false }) : connect(address);
  return socket.setNoDelay();
}

function join(client: Socket, upstream: Socket): void {
  client.pipe(upstream).pipe(client);
  upstream.on("error", () => client.destroy());
  client.on("close", () => upstream.destroy());
}

const portOf = (listener: Server): number => (listener.address() as AddressInfo).port;
const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

async function listenOnChosenPort(
  { port, usualPort }: ForwarderOptions,
  accept: (client: Socket) => void,
): Promise<Server[]> {
  try {
    return await listen(port ?? usualPort, accept);
  } catch (error) {
    if (port === undefined) return listen(0, accept);
    throw new Error(`cannot listen on port ${port} (${codeOf(error)}); choose another --port, or 0 for any`);
  }
}

/** On both addresses of `localhost`, or a client could reach another program on the one that was left out. */
async function listen(port: number, accept: (client: Socket) => void): Promise<Server[]> {
  const first = createServer({ noDelay: true }, accept).listen(port, LOOPBACK);
  await once(first, "listening");
  const second = createServer({ noDelay: true }, accept).listen(portOf(first), "::1");
  try {
    await once(second, "listening");
    return [first, second];
  } catch (error) {
    // Any other fault means that the machine has no IPv6.
    if (codeOf(error) !== "EADDRINUSE") return [first];
    first.close();
    throw error;
  }
}
