import { Agent, type ClientRequest, get as httpGet } from "node:http";

export interface Page {
  status: number;
  body: string;
  /** The Date header, which is the driver's own clock. */
  date?: string;
  location?: string;
}

/** Fetches a path of the Spark UI, such as `/connect/?x=1`, without following redirects. */
export type Get = (path: string) => Promise<Page>;

export interface UiConnection {
  /** All requests made with the returned function share one deadline. */
  within(timeoutMs: number): Get;
  /** Ends its requests, and any later ones. */
  close(): void;
}

export const MAX_PAGE_BYTES = 32 * 1024 * 1024;

export class PageTooLarge extends Error {
  constructor(maxBytes: number) {
    super(`a page of the Spark UI is larger than ${maxBytes / 1024 / 1024} MiB`);
  }
}

/** Keeps a connection to a driver's UI alive. An agent of its own also keeps proxy variables from applying. */
export function connectUi(host: string, port: number, maxPageBytes = MAX_PAGE_BYTES): UiConnection {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 2 });
  let closed = false;

  async function get(path: string, deadline: number, timeoutMs: number): Promise<Page> {
    if (closed) throw new Error("the connection to the Spark UI was closed");
    const request = httpGet({ host, port, path, agent });
    const timer = setTimeout(
      () => request.destroy(new Error(`the Spark UI did not answer in ${timeoutMs / 1000} s`)),
      Math.max(0, deadline - performance.now()),
    );
    try {
      return await receive(request, maxPageBytes);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      // The driver may close an idle connection just as it is used again.
      if (request.reusedSocket && (code === "ECONNRESET" || code === "EPIPE")) return get(path, deadline, timeoutMs);
      throw code ? new Error(`cannot read the Spark UI: ${code}`) : error;
    } finally {
      clearTimeout(timer);
    }
  }

  return {
    within(timeoutMs: number): Get {
      const deadline = performance.now() + timeoutMs;
      return (path) => get(path, deadline, timeoutMs);
    },
    close(): void {
      closed = true;
      agent.destroy();
    },
  };
}

function receive(request: ClientRequest, maxBytes: number): Promise<Page> {
  return new Promise((resolve, reject) => {
    // Without a listener, Node drops such a request with no error, and its deadline can no longer end it.
    request.on("upgrade", (response, socket) => {
      socket.destroy();
      resolve({ status: response.statusCode ?? 0, body: "" });
    });
    request.on("error", reject).on("response", (response) => {
      const chunks: Buffer[] = [];
      let bytes = 0;
      response.on("error", reject).on("data", (chunk: Buffer) => {
        bytes += chunk.length;
        if (bytes <= maxBytes) return void chunks.push(chunk);
        reject(new PageTooLarge(maxBytes));
        request.destroy();
      });
      response.on("end", () => {
        const { date, location } = response.headers;
        resolve({ status: response.statusCode ?? 0, body: Buffer.concat(chunks).toString(), date, location });
      });
    });
  });
}
