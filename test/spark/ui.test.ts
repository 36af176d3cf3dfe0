import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { createDriverClient } from "../../src/spark/client.ts";
import { readHeap } from "../../src/spark/heap.ts";
import { MAX_PAGE_BYTES } from "../../src/spark/http.ts";
import { replayGet, startReplayServer } from "./replay.ts";
import { digest, expected, VERSIONS } from "./scenarios.ts";

const at = (port: number, host = "127.0.0.1") => ({ host, grpcPort: port, uiPort: port, sparkVersion: "4.1.4" });

function client(readTimeoutMs = 60_000) {
  const made = createDriverClient({ readTimeoutMs });
  onTestFinished(made.close);
  return made;
}

async function serve(listener: RequestListener) {
  const server = createServer(listener);
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => server.close().closeAllConnections());
  return at((server.address() as AddressInfo).port);
}

test.each(["127.0.0.1", "::1"])("follows drivers that restart at %s, over one connection each", async (host) => {
  const server = await startReplayServer("4.1.4", "fresh", host);
  onTestFinished(server.close);
  const spark = client();
  for (const version of ["4.1.4", "4.3.0", "3.5.7"] as const) {
    server.dropConnections();
    for (const scenario of ["fresh", "active-stream"] as const) {
      server.show(scenario, version);
      expect(digest(await spark.readActivity(at(server.port, host)))).toEqual(expected(version, scenario));
    }
  }
  expect(server.connections).toBe(3);
});

test("a page that never ends meets the deadline", async () => {
  const address = await serve((_, response) => response.write("["));
  await expect(client(50).readActivity(address)).rejects.toThrow("did not answer in 0.05 s");
});

test("a page that breaks off is an error", async () => {
  const address = await serve((_, response) => response.write("[]", () => response.destroy()));
  await expect(client().readActivity(address)).rejects.toThrow("cannot read the Spark UI: ECONNRESET");
});

test("a switch of protocols is an error", async () => {
  const address = await serve((_, response) =>
    response.writeHead(101, { connection: "upgrade", upgrade: "h2c" }).end(),
  );
  await expect(client().readHeap(address)).rejects.toThrow("answered with HTTP 101");
});

test("a huge page is refused", async () => {
  const address = await serve((_, response) => response.write(Buffer.alloc(MAX_PAGE_BYTES + 1)));
  await expect(client().readHeap(address)).rejects.toThrow("larger than 32 MiB");
});

test("forgetting a driver ends a reading", async () => {
  const spark = client(600_000);
  const address = await serve(() => spark.forget(address));
  await expect(spark.readActivity(address)).rejects.toThrow("Spark UI");
});

// The captures ran under Serial, G1 and Parallel, in that order, with Spark's default heap of 1 GiB.
test.each(VERSIONS)("reads the heap of Spark %s", async (version) => {
  const heap = await readHeap(replayGet(version, "many-sessions"));
  expect(heap.maxBytes / 2 ** 30).toBeCloseTo(0.95, 0);
  expect(heap.usedBytes).toBeLessThan(heap.maxBytes);
  // G1 reports nothing until it has collected the old generation, which it had not yet done.
  if (version === "4.1.4") expect(heap.afterGcBytes).toBeUndefined();
  else expect(heap.afterGcBytes).toBeLessThanOrEqual(heap.usedBytes);
});

test.each([
  ["ZHeap", 7, 7],
  ["ZGC-Old-Generation", 7, 7],
  ["G1-Old-Gen", 7, 7],
  ["G1-Old-Gen", 0, undefined],
  ["G1-Survivor-Space", 7, undefined],
])("the pool %s at %i gives %s after collection", async (pool, value, afterGcBytes) => {
  const gauges = { "heap.used": 8, "heap.max": 9, [`pools.${pool}.used-after-gc`]: value };
  const entries = Object.entries(gauges).map(([name, value]) => [`my.app.driver.jvm.${name}`, { value }]);
  const body = JSON.stringify({ gauges: Object.fromEntries(entries) });
  expect(await readHeap(async () => ({ status: 200, body }))).toEqual({ usedBytes: 8, maxBytes: 9, afterGcBytes });
});

test("metrics without the JVM's are an error", async () => {
  await expect(readHeap(async () => ({ status: 200, body: '{"gauges":{}}' }))).rejects.toThrow("JvmSource");
});
