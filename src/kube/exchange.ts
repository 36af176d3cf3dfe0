import http, { type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { TCP_KEEP_ALIVE_MS } from "./agents.ts";
import type { Deadline } from "./deadline.ts";

export interface Exchange {
  options: RequestOptions;
  body: string | undefined;
  deadline: Deadline;
  beforeSend: (() => void) | undefined;
}

/** Sends one HTTP request and resolves on its headers. The deadline also ends the response's body. */
export function exchange({ options, body, deadline, beforeSend }: Exchange): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    deadline.throwIfAborted();
    const request = (options.protocol === "https:" ? https : http).request(options, resolve);
    // A request that waits for a socket emits no error until it gets one, so reject here.
    const fail = (error: Error): void => {
      reject(error);
      request.destroy();
    };
    deadline.onAbort(fail);
    request.on("error", reject);
    request.once("socket", (socket) => {
      socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
      whenConnected(socket, () => {
        try {
          beforeSend?.();
          request.end(body);
        } catch (error) {
          fail(error as Error);
        }
      });
    });
  });
}

function whenConnected(socket: Socket, proceed: () => void): void {
  if (socket instanceof TLSSocket && !socket.getPeerFinished()) socket.once("secureConnect", proceed);
  else if (socket.connecting) socket.once("connect", proceed);
  else proceed();
}

export function readText(response: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    response.on("data", (chunk: Buffer) => chunks.push(chunk));
    response.on("end", () => resolve(Buffer.concat(chunks).toString()));
    response.on("error", reject);
  });
}

/** Hands over each whole line. A last line that was cut short is dropped. */
export async function readLines(response: IncomingMessage, onLine: (line: string) => void): Promise<void> {
  let rest = "";
  for await (const chunk of response.setEncoding("utf8")) {
    const lines = (chunk as string).split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    for (const line of lines) if (line.trim()) onLine(line);
  }
}
