import { readFile } from "node:fs/promises";
import { get } from "node:https";
import { createLocalJWKSet, errors, type JWTVerifyGetKey } from "jose";
import type { Logger } from "pino";
import type { Clock } from "../kube/clock.ts";
import { Refusal } from "./refusal.ts";

/** After this the keys are fetched again, so that a withdrawn one stops working. */
export const KEYS_FRESH_MS = 300_000;
/** While the issuer is down, the last keys serve this long. */
export const KEYS_USABLE_MS = 3_600_000;
/** Tokens with made-up key ids must not turn into a flood of requests to the issuer. */
export const FETCH_GAP_MS = 1000;
const FETCH_TIMEOUT_MS = 5000;
const MAX_DOCUMENT_BYTES = 1024 * 1024;

/**
 * An issuer's signing keys, found by discovery. jose's own remote key set goes through `fetch`, which takes no CA
 * file, and drops its keys when the issuer is down.
 */
export function issuerKeys(issuer: string, caFile: string | undefined, clock: Clock, log: Logger): JWTVerifyGetKey {
  let keys: { find: JWTVerifyGetKey; at: number } | undefined;
  let fetching: Promise<void> | undefined;
  let nextFetchAt = Number.NEGATIVE_INFINITY;
  let problem: string | undefined;

  async function fetchKeys(): Promise<void> {
    try {
      const ca = caFile === undefined ? undefined : await readFile(caFile);
      const discovery = await getJson(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`, ca, clock);
      if (discovery.issuer !== issuer) {
        throw new Error(`it calls itself ${JSON.stringify(discovery.issuer)}; gateway.auth.oidc.issuer must match`);
      }
      const { keys: list } = await getJson(String(discovery.jwks_uri), ca, clock);
      keys = { find: createLocalJWKSet({ keys: list as [] }), at: clock.now() };
      problem = undefined;
    } catch (err) {
      problem = (err as Error).message.slice(0, 300);
      log.error({ err, issuer }, "cannot fetch the OIDC issuer's keys");
    }
    nextFetchAt = clock.now() + FETCH_GAP_MS;
    fetching = undefined;
  }

  async function refresh(): Promise<void> {
    if (clock.now() >= nextFetchAt) fetching ??= fetchKeys();
    await fetching;
  }

  const age = (): number => (keys ? clock.now() - keys.at : Number.POSITIVE_INFINITY);

  return async (header, token) => {
    if (keys && age() < KEYS_USABLE_MS) {
      if (age() >= KEYS_FRESH_MS) void refresh();
      try {
        return await keys.find(header, token);
      } catch (error) {
        if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      }
    }
    await refresh();
    if (keys && problem === undefined) return keys.find(header, token);
    throw new Refusal("unchecked_token", `the token cannot be checked, for want of the issuer's keys: ${problem}`);
  };
}

async function getJson(url: string, ca: Buffer | undefined, clock: Clock): Promise<Record<string, unknown>> {
  if (!url.startsWith("https://")) throw new Error(`${url} is not an https URL`);
  const request = get(url, { ca, headers: { accept: "application/json" } });
  const cancelTimer = clock.after(FETCH_TIMEOUT_MS, () => request.destroy(new Error(`${url} did not answer`)));
  const body = await new Promise<Buffer>((resolve, reject) => {
    request.on("error", reject).on("response", (response) => {
      if (response.statusCode !== 200) request.destroy(new Error(`${url} answered ${response.statusCode}`));
      const chunks: Buffer[] = [];
      let size = 0;
      response.on("error", reject).on("end", () => resolve(Buffer.concat(chunks)));
      response.on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > MAX_DOCUMENT_BYTES) request.destroy(new Error(`${url} is larger than 1 MiB`));
        else chunks.push(chunk);
      });
    });
  }).finally(cancelTimer);
  try {
    return { ...JSON.parse(new TextDecoder().decode(body)) };
  } catch {
    throw new Error(`${url} is not JSON`);
  }
}
