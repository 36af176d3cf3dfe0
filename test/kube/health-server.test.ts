import { networkInterfaces } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { serveHealth } from "../../src/kube/health-server.ts";

async function setUp() {
  const state = { isReady: false };
  const server = await serveHealth({
    port: 0,
    isReady: () => state.isReady,
    routes: {
      "/page": async () => ({ contentType: "text/csv", body: "a,b" }),
      "/broken": () => Promise.reject(new Error("bug")),
    },
  });
  onTestFinished(() => server.close());
  const get = (path: string, host = "127.0.0.1") => fetch(`http://${host}:${server.port}${path}`);
  const codes = (...paths: string[]) => Promise.all(paths.map(async (path) => (await get(path)).status));
  return { state, server, get, codes };
}

test("it is live from the start, and ready when the process says so", async () => {
  const { state, codes } = await setUp();
  expect(await codes("/healthz?verbose", "/readyz")).toEqual([200, 503]);
  state.isReady = true;
  expect(await codes("/healthz", "/readyz")).toEqual([200, 200]);
});

test("answers on each loopback address that the machine has", async () => {
  const { get } = await setUp();
  const hasIPv6 = Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === "::1"));
  for (const host of hasIPv6 ? ["127.0.0.1", "[::1]"] : ["127.0.0.1"]) {
    expect((await get("/healthz", host)).status).toBe(200);
  }
});

test("serves routes, and survives one that fails", async () => {
  const { get, codes } = await setUp();
  expect(await codes("/broken", "/other")).toEqual([500, 404]);
  const page = await get("/page");
  expect([page.headers.get("content-type"), await page.text()]).toEqual(["text/csv", "a,b"]);
});

test("rejects when the port is taken", async () => {
  const { server } = await setUp();
  await expect(serveHealth({ port: server.port, isReady: () => true })).rejects.toThrow("in use");
});
