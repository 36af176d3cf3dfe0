/** Fetches an OIDC issuer's documents. */
import { Agent, get } from "node:https";
import type { Clock } from "../../kube/clock.ts";
import { type Environment, proxyFor, through, withoutProxyPassword } from "../../kube/proxy.ts";

const FETCH_TIMEOUT_MS = 5000;
const MAX_DOCUMENT_BYTES = 1024 * 1024;
const NETWORK_TROUBLE = /^(ECONN\w+|ETIMEDOUT|E(HOST|NET)\w+|EPIPE|EAI_AGAIN|ERR_PROXY_TUNNEL)$/;

/** A failure that is likely to pass, unlike a wrong address or certificate. */
export class Outage extends Error {}

export interface Access {
  ca: string | undefined;
  env: Environment;
  clock: Clock;
}

/** Goes direct when the proxy fails, since a proxy that is injected into every pod may not reach a private issuer. */
export async function getJson(url: string, access: Access): Promise<Record<string, unknown>> {
  if (!url.startsWith("https://") || !URL.canParse(url)) throw new Error(`${url} is not an https URL`);
  const proxy = proxyFor(url, access.env);
  const body = await download(url, proxy, access).catch((first: Error) => {
    if (proxy === undefined) throw first;
    return download(url, undefined, access).catch((second: Error) => {
      const message = `through HTTPS_PROXY, ${first.message}; directly, ${second.message}`;
      throw first instanceof Outage || second instanceof Outage ? new Outage(message) : new Error(message);
    });
  });
  try {
    return { ...JSON.parse(new TextDecoder().decode(body)) };
  } catch {
    throw new Error(`${url} is not JSON`);
  }
}

function download(url: string, proxy: string | undefined, { ca, clock }: Access): Promise<Buffer> {
  // With a partial chain, the CA may be the intermediate that signed the certificate. The timeout ends a hung tunnel.
  const options = { ca, allowPartialTrustChain: true, timeout: 2 * FETCH_TIMEOUT_MS, ...through(proxy) };
  const request = get(url, { agent: new Agent(options), headers: { accept: "application/json" } });
  let cancelTimer = (): void => {};
  return new Promise<Buffer>((resolve, reject) => {
    const fail = (error: Error): void => reject(classified(withoutProxyPassword(error, proxy)));
    cancelTimer = clock.after(FETCH_TIMEOUT_MS, () => reject(new Outage(`${url} did not answer`)));
    request.on("error", fail).on("response", (response) => {
      const { statusCode = 0 } = response;
      const Failure = isPassingStatus(statusCode) ? Outage : Error;
      if (statusCode !== 200) reject(new Failure(`${url} answered ${statusCode}`));
      const chunks: Buffer[] = [];
      let size = 0;
      response.on("error", fail).on("end", () => resolve(Buffer.concat(chunks)));
      response.on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > MAX_DOCUMENT_BYTES) reject(new Error(`${url} is larger than 1 MiB`));
        else chunks.push(chunk);
      });
    });
  }).finally(() => {
    cancelTimer();
    request.destroy();
  });
}

/** `statusCode` is a proxy's answer. */
function classified(error: Error & { code?: string; statusCode?: number }): Error {
  const { code = "", statusCode, message } = error;
  const isOutage = statusCode === undefined ? NETWORK_TROUBLE.test(code) : isPassingStatus(statusCode);
  // An error that stands for several addresses has no message.
  return isOutage ? new Outage(message || code) : error;
}

/** Whether an HTTP server that gave this answer is worth asking again. */
export function isPassingStatus(code: number): boolean {
  return code === 408 || code === 429 || code >= 500;
}
