/** The least that a gRPC proxy on Node can do: what it costs is Node's, and not the gateway's. */
import { connect, createServer, type IncomingHttpHeaders } from "node:http2";
import type { AddressInfo } from "node:net";

const WINDOW_BYTES = 16 * 1024 * 1024;

const driver = connect(String(process.argv[2]), { settings: { initialWindowSize: WINDOW_BYTES } });
driver.once("connect", () => driver.setLocalWindowSize(WINDOW_BYTES));
const server = createServer().on("stream", (call, headers) => {
  const answer = driver.request(headers);
  let trailers: IncomingHttpHeaders = {};
  answer.on("trailers", (received) => (trailers = received));
  answer.on("response", (received) => {
    if (call.destroyed) return;
    call.respond(received, { waitForTrailers: true });
    call.on("wantTrailers", () => call.sendTrailers(trailers));
    answer.pipe(call);
  });
  call.pipe(answer);
  for (const stream of [call, answer]) stream.on("error", () => {});
});
server.listen(0, "127.0.0.1", () => console.log(JSON.stringify({ port: (server.address() as AddressInfo).port })));
