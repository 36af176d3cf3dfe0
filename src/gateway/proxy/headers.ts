import {
  type ClientHttp2Session,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  sensitiveHeaders,
} from "node:http2";
import { SERVICE_PATH } from "../../spark/grpc.ts";
import { Refusal } from "../refusal.ts";

/** Room for a token with many groups. */
export const MAX_HEADER_BYTES = 32 * 1024;

/** HTTP/2 counts this much for each header, beside its name and value. */
const HEADER_OVERHEAD_BYTES = 32;
/** For `:scheme` and `:authority`, which Node adds. */
const ADDED_HEADER_BYTES = 144;

const TIMEOUT_UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
const MAX_TIMEOUT_DIGITS = 99_999_999;

export interface CallHeaders {
  method: string;
  timeoutMs?: number;
}

/** Throws a `Refusal` unless these are the headers of a Spark Connect call. */
export function readCallHeaders(headers: IncomingHttpHeaders): CallHeaders {
  let size = 0;
  for (const name of Object.keys(headers)) size += name.length + String(headers[name]).length;
  if (size > MAX_HEADER_BYTES) {
    throw new Refusal("too_large", `headers of ${size} bytes exceed the limit of ${MAX_HEADER_BYTES}`);
  }
  if (headers[":method"] !== "POST" || !/^application\/grpc(\+proto)?(;|$)/.test(headers["content-type"] ?? "")) {
    throw new Refusal("malformed", "this port speaks only gRPC; connect with a Spark Connect client");
  }
  const path = headers[":path"] ?? "";
  const method = path.slice(SERVICE_PATH.length);
  if (!path.startsWith(SERVICE_PATH) || !/^\w{1,100}$/.test(method)) {
    throw new Refusal("unsupported", "only spark.connect.SparkConnectService is served");
  }
  const timeout = headers["grpc-timeout"];
  if (timeout === undefined) return { method };
  const [, digits, unit = ""] = /^(\d{1,9})(.)$/.exec(String(timeout)) ?? [];
  const unitMs = TIMEOUT_UNIT_MS[unit];
  if (unitMs === undefined) throw new Refusal("malformed", "grpc-timeout is not a number with a unit");
  return { method, timeoutMs: Number(digits) * unitMs };
}

/** What a proxy passes on: everything but pseudo-headers, and what describes one hop's bytes. */
export function metadataOf(headers: IncomingHttpHeaders): OutgoingHttpHeaders {
  return addMetadata({}, headers);
}

function addMetadata(metadata: OutgoingHttpHeaders, headers: IncomingHttpHeaders): OutgoingHttpHeaders {
  for (const name of Object.keys(headers)) {
    if (name.startsWith(":") || name === "host" || name === "content-length") continue;
    const value = headers[name];
    // Node joins repeated headers with a comma and a space, and the space would spoil Base64.
    metadata[name] = name.endsWith("-bin") && typeof value === "string" ? value.split(", ") : value;
  }
  return metadata;
}

export function driverHeaders(
  method: string,
  fromClient: IncomingHttpHeaders,
  authorization: string | undefined,
  timeoutMs?: number,
): OutgoingHttpHeaders {
  const own = { ":method": "POST", ":path": SERVICE_PATH + method, "content-type": "application/grpc", te: "trailers" };
  const headers = addMetadata(own, fromClient);
  headers["grpc-timeout"] = timeoutMs === undefined ? undefined : formatTimeout(timeoutMs);
  headers.authorization = authorization;
  // Users share the connection, so their tokens stay out of its compression table.
  return authorization === undefined ? headers : Object.assign(headers, { [sensitiveHeaders]: ["authorization"] });
}

/** The size that limits on headers apply to. */
export function headerListBytes(headers: OutgoingHttpHeaders): number {
  let bytes = 0;
  for (const name of Object.keys(headers)) {
    const values = headers[name] ?? [];
    for (const value of Array.isArray(values) ? values : [values]) {
      bytes += name.length + String(value).length + HEADER_OVERHEAD_BYTES;
    }
  }
  return bytes;
}

/** A driver answers headers far above its limit by closing the connection, which all users share. */
export function refusalOfHeaders(headers: OutgoingHttpHeaders, connection: ClientHttp2Session): Refusal | undefined {
  const limit = connection.remoteSettings.maxHeaderListSize ?? Number.POSITIVE_INFINITY;
  const bytes = headerListBytes(headers) + ADDED_HEADER_BYTES;
  if (bytes <= limit) return undefined;
  const [largest] = Object.keys(headers).sort((a, b) => String(headers[b]).length - String(headers[a]).length);
  const problem = `headers of ${bytes} bytes exceed the driver's limit of ${limit}`;
  return new Refusal("too_large", `${problem}; the largest is ${largest?.slice(0, 100)}`);
}

function formatTimeout(ms: number): string {
  if (ms <= MAX_TIMEOUT_DIGITS) return `${Math.max(1, Math.ceil(ms))}m`;
  return `${Math.min(MAX_TIMEOUT_DIGITS, Math.ceil(ms / 1000))}S`;
}
