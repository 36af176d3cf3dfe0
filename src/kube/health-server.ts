import { once } from "node:events";
import { createServer, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import type { AddressInfo } from "node:net";

export interface HealthOptions {
  /** 0 picks a free port. */
  port: number;
  isReady(): boolean;
  /** Further pages by path, such as `/metrics`. */
  routes?: Record<string, () => Promise<{ contentType: string; body: string }>>;
}

export interface HealthServer {
  port: number;
  close(): Promise<void>;
}

interface Answer {
  code: number;
  body: string;
  headers?: OutgoingHttpHeaders;
}

const OK: Answer = { code: 200, body: "ok\n" };

/** Serves `/healthz`, `/readyz` and the given routes. */
export async function serveHealth(options: HealthOptions): Promise<HealthServer> {
  const server = createServer(async (request, response) => {
    const { code, body, headers } = await answer(request, options).catch(
      (): Answer => ({ code: 500, body: "internal error\n" }),
    );
    response.writeHead(code, { "Content-Type": "text/plain; charset=utf-8", ...headers }).end(body);
  });
  // Given no host, Node listens on IPv6 and IPv4, or on IPv4 alone where the kernel has no IPv6.
  await once(server.listen(options.port), "listening");
  return {
    port: (server.address() as AddressInfo).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

async function answer({ method, url = "" }: IncomingMessage, options: HealthOptions): Promise<Answer> {
  if (method !== "GET" && method !== "HEAD") return { code: 405, body: "use GET\n", headers: { Allow: "GET, HEAD" } };
  const [path = ""] = url.split("?");
  if (path === "/healthz") return OK;
  if (path === "/readyz") return options.isReady() ? OK : { code: 503, body: "not ready\n" };
  const route = options.routes?.[path];
  if (!route) return { code: 404, body: "not found\n" };
  const { contentType, body } = await route();
  return { code: 200, body, headers: { "Content-Type": contentType } };
}
