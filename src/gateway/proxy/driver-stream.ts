import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders } from "node:http2";
import { addAbortSignal } from "node:stream";
import type { CallSignal } from "../call-signal.ts";
import { Refusal } from "../refusal.ts";
import { isUsable } from "./driver-link.ts";
import { refusalOfHeaders } from "./headers.ts";

/** Begins a client's call at a driver, until the signal cancels it. It throws with nothing sent. */
export function openDriverStream(
  connection: ClientHttp2Session,
  headers: OutgoingHttpHeaders,
  signal: CallSignal,
): ClientHttp2Stream {
  const refusal = refusalOfHeaders(headers, connection);
  if (refusal) throw refusal;
  signal.throwIfAborted();
  try {
    const stream = connection.request(headers);
    signal.addEventListener("abort", () => cancel(stream));
    return stream;
  } catch {
    if (isUsable(connection)) throw new Refusal("malformed", "the call has a header that HTTP/2 does not allow");
    throw new Refusal("driver_lost", "the connection to the driver was lost");
  }
}

/** Unlike close(), an AbortSignal resets the stream without first ending the upload as if it were whole. */
function cancel(stream: ClientHttp2Stream): void {
  if (!stream.destroyed) addAbortSignal(AbortSignal.abort(), stream);
}
