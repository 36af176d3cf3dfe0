import { createServer as createHttpServer } from "node:http";
import { createServer as createHttp2Server, type ServerHttp2Stream } from "node:http2";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { afterEach, describe, expect, test, vi } from "vitest";
import { createDriverClient, type DriverClientOptions } from "../../src/spark/client.ts";
import { createConnectChannel } from "../../src/spark/connect-channel.ts";
import { framed } from "../../src/spark/grpc.ts";
import { FIXED_SESSION_ID, OPERATOR_USER } from "../../src/spark/identity.ts";
import { replayPage } from "./replay.ts";

const TOKEN = "s3cr3t-token";
const cleanups: (() => unknown)[] = [];
afterEach(() => {
  for (const cleanup of cleanups.splice(0)) cleanup();
});

function client(options: DriverClientOptions = { callTimeoutMs: 60_000 }) {
  const made = createDriverClient(options);
  cleanups.push(made.close);
  return made;
}

async function listen(server: Server, host = "127.0.0.1", port = 0) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await new Promise<void>((resolve) => server.listen(port, host, resolve));
  const stop = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  cleanups.push(stop);
  const grpcPort = (server.address() as AddressInfo).port;
  return { address: { host, grpcPort, uiPort: grpcPort, sparkVersion: "4.1.4", token: TOKEN }, sockets, stop };
}

type Answer = { code?: number; message?: string; bytes?: number[] } | "silence";

function decodeSession(frame: Buffer) {
  const reader = new BinaryReader(frame.subarray(5));
  reader.tag();
  const id = reader.string();
  reader.tag();
  const context = new BinaryReader(reader.bytes());
  context.tag();
  return { id, user: context.string() };
}

/** A gRPC server that records calls and fails as told. What real Spark answers is checked by live.ts. */
async function driver(answer: (method: string) => Answer = () => ({}), host?: string, port?: number) {
  const calls: { method: string; id: string; user: string; authorization?: string }[] = [];
  const server = createHttp2Server().on("stream", (stream: ServerHttp2Stream, headers) => {
    const chunks: Buffer[] = [];
    stream.on("error", () => {}).on("data", (chunk: Buffer) => chunks.push(chunk));
    stream.on("end", () => {
      if (stream.closed || chunks.length === 0) return;
      const method = headers[":path"]!.replace("/spark.connect.SparkConnectService/", "");
      calls.push({ method, ...decodeSession(Buffer.concat(chunks)), authorization: headers.authorization });
      const reply = answer(method);
      if (reply === "silence") return;
      const { code = 0, message = "", bytes = [] } = reply;
      stream.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": code, "grpc-message": encodeURI(message) }));
      stream.end(Buffer.from(code === 0 ? [0, 0, 0, 0, bytes.length, ...bytes] : []));
    });
  });
  return { calls, ...(await listen(server, host, port)) };
}

const batchOf = (rows: number) => ({ bytes: [0x12, 2, 0x08, rows] });

describe("the probe", () => {
  test.each(["127.0.0.1", "::1"])("releases an unused session over one connection to %s", async (host) => {
    const { address, calls, sockets } = await driver(undefined, host);
    const spark = client();
    expect(await spark.probe(address)).toEqual({ outcome: "answered" });
    expect(await spark.probe(address)).toEqual({ outcome: "answered" });
    const call = { method: "ReleaseSession", user: OPERATOR_USER, authorization: `Bearer ${TOKEN}` };
    expect(calls).toMatchObject([call, call]);
    expect(calls[0].id).not.toBe(calls[1].id);
    expect(sockets.size).toBe(1);
  });

  test("ends the fresh session that it opens", async () => {
    const { address, calls } = await driver();
    expect(await client().probe(address, { freshSession: true })).toEqual({ outcome: "answered" });
    expect(calls).toMatchObject([{ method: "AnalyzePlan" }, { method: "ReleaseSession", id: calls[0].id }]);
  });

  test("never makes a second session on 3.5, where it would evict a user's", async () => {
    const fake = await driver(() => batchOf(10));
    const address = { ...fake.address, sparkVersion: "3.5.7" };
    const spark = client();
    await spark.probe(address);
    await spark.probe(address, { freshSession: true });
    await spark.warmUp(address, 60_000);
    await expect(spark.endSession(address, { id: "a", user: "b" })).rejects.toThrow("needs Spark 4");
    expect(fake.calls.map(({ id }) => id)).toEqual([FIXED_SESSION_ID, FIXED_SESSION_ID, FIXED_SESSION_ID]);
  });

  test("ignores proxy variables", async () => {
    const proxy = await listen(createServer((socket) => socket.destroy()));
    for (const name of ["grpc_proxy", "https_proxy"]) vi.stubEnv(name, `http://127.0.0.1:${proxy.address.grpcPort}`);
    for (const name of ["no_proxy", "no_grpc_proxy"]) vi.stubEnv(name, "");
    expect(await client().probe((await driver()).address)).toEqual({ outcome: "answered" });
    expect(proxy.sockets.size).toBe(0);
  });

  test("calls a peer hung that accepts and stays mute", async () => {
    const { address } = await listen(createServer());
    expect(await client({ callTimeoutMs: 600 }).probe(address)).toMatchObject({ outcome: "hung" });
  });

  test.each([
    ["hung", undefined],
    ["unreachable", "the connection attempt timed out"],
  ])("calls silence on an open connection %s, by what a new connection meets", async (outcome, tcpFailure) => {
    let answer: Answer = batchOf(10);
    const { address } = await driver(() => answer);
    const spark = client({ callTimeoutMs: 100, checkTcp: async () => tcpFailure });
    await spark.warmUp(address, 60_000);
    answer = "silence";
    expect(await spark.probe(address)).toMatchObject({ outcome });
  });

  test("is unreachable while the port is closed, and answered as soon as it opens again", async () => {
    const { address, stop } = await driver();
    const spark = client();
    await spark.probe(address);
    await stop();
    expect(await spark.probe(address)).toEqual({
      outcome: "unreachable",
      message: `cannot connect to 127.0.0.1:${address.grpcPort}: ECONNREFUSED`,
    });
    await driver(undefined, address.host, address.grpcPort);
    expect(await spark.probe(address)).toEqual({ outcome: "answered" });
  });

  test("takes a proxy that accepts and hangs up, or answers 503, for a driver that cannot be reached", async () => {
    const unavailable = createHttp2Server().on("stream", (stream) =>
      stream.resume().respond({ ":status": 503 }, { endStream: true }),
    );
    for (const proxy of [createServer((socket) => socket.destroy()), unavailable]) {
      const { address } = await listen(proxy);
      expect(await client().probe(address)).toMatchObject({ outcome: "unreachable" });
    }
  });

  const MEBIBYTE = framed(Buffer.alloc(1024 * 1024));
  const withStatus = (body: Buffer) => (stream: ServerHttp2Stream) => {
    stream.respond({ ":status": 200 }, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": 0 })).end(body);
  };
  test.each<[string, (stream: ServerHttp2Stream) => void]>([
    ["UNKNOWN: Received HTTP status code 500", (stream) => stream.respond({ ":status": 500 }, { endStream: true })],
    ["UNKNOWN: 100%", (stream) => stream.respond({ "grpc-status": "x", "grpc-message": "100%" }, { endStream: true })],
    ["INTERNAL: Received RST_STREAM with code 0", (stream) => stream.end(Buffer.alloc(5))],
    ["INTERNAL: Received RST_STREAM with code 2", (stream) => stream.close(2)],
    ["no reply", withStatus(Buffer.from([0, 0, 0, 0, 9, 1]))],
    ["larger than", withStatus(Buffer.concat([MEBIBYTE, MEBIBYTE, MEBIBYTE, MEBIBYTE, MEBIBYTE]))],
    ["larger than", withStatus(framed(Buffer.alloc(5 * 1024 * 1024)))],
    ["no reply", withStatus(Buffer.alloc(0))],
  ])("calls a peer broken whose answer comes to %j", async (text, answer) => {
    const server = createHttp2Server().on("stream", (stream) => answer(stream.on("error", () => {}).resume()));
    const { address } = await listen(server);
    expect(await client().probe(address)).toEqual({ outcome: "broken", message: expect.stringContaining(text) });
  });

  test("lets no peer push a stream, whose failure would end the process", async () => {
    const server = createHttp2Server().on("stream", (stream: ServerHttp2Stream) => {
      const answer = () => withStatus(Buffer.alloc(5))(stream.resume());
      if (!stream.pushAllowed) return answer();
      stream.pushStream({ ":path": "/" }, (_, pushed) => pushed.on("error", answer).destroy(new Error("reset")));
    });
    const { address } = await listen(server);
    expect(await client().probe(address)).toEqual({ outcome: "answered" });
  });

  test("does not take a missing address for this machine", async () => {
    const { address, sockets } = await driver();
    expect(await client().probe({ ...address, host: "" })).toMatchObject({ outcome: "unreachable" });
    expect(sockets.size).toBe(0);
  });
});

describe("a peer that accepts a connection", () => {
  const SETTINGS = Buffer.from([0, 0, 0, 4, 0, 0, 0, 0, 0]);
  const moments: Record<string, (socket: Socket, end: () => void) => unknown> = {
    "at once": (_, end) => end(),
    "on the first bytes": (socket, end) => socket.once("data", end),
    "after its settings": (socket, end) => socket.write(SETTINGS, end),
    "during the call": (socket, end) =>
      socket.on("data", (bytes) => bytes.includes("request") && end()).write(SETTINGS),
  };
  const cases = Object.keys(moments).flatMap((when) =>
    (["resetAndDestroy", "destroy", "end"] as const).map((how) => [how, when] as const),
  );
  test.each(cases)("and drops it with %s %s is UNAVAILABLE", async (how, when) => {
    const { address } = await listen(createServer((socket) => moments[when](socket, () => socket[how]())));
    const channel = createConnectChannel(address);
    cleanups.push(channel.close);
    const call = { method: "AnalyzePlan", request: Buffer.from("request"), token: TOKEN, timeoutMs: 10_000 } as const;
    // What the client sees first is a race.
    for (let round = 0; round < 20; round++) expect((await channel.call(call)).text).toMatch(/^UNAVAILABLE: /);
  });

  test("and stays mute is left with no connection after the deadline", async () => {
    const { address, sockets } = await listen(createServer((socket) => socket.resume()));
    const channel = createConnectChannel(address);
    const call = { method: "AnalyzePlan", request: Buffer.alloc(0), token: TOKEN, timeoutMs: 200 } as const;
    while (sockets.size < 2) expect((await channel.call(call)).code).toBe("DEADLINE_EXCEEDED");
    await expect.poll(() => [...sockets].filter(({ closed }) => !closed).length, { timeout: 10_000 }).toBe(0);
  });
});

describe("the token", () => {
  test("is cut out of errors, which are one short line", async () => {
    const { address } = await driver(() => ({ code: 13, message: `bad\n\u001b${TOKEN} ${"x".repeat(999)}` }));
    const spark = client();
    const safe = /failed with INTERNAL: bad \[token\] x{1,200}…$/;
    expect(await spark.probe(address)).toEqual({ outcome: "broken", message: expect.stringMatching(safe) });
    await expect(spark.warmUp(address, 60_000)).rejects.toThrow(safe);
    await expect(spark.endSession(address, { id: "a", user: "b" })).rejects.toThrow(safe);
  });

  test.each([TOKEN, `${TOKEN}\n`, "tøken"])("%j being refused shows a live server", async (token) => {
    const { address } = await driver(() => ({ code: 16 }));
    expect(await client().probe({ ...address, token })).toEqual({ outcome: "unauthenticated" });
    expect(await client().warmUp({ ...address, token }, 60_000)).toBe("unauthenticated");
  });
});

describe("the warm-up", () => {
  test("needs its rows, and releases its session either way", async () => {
    let rows = 10;
    const { address, calls } = await driver(() => batchOf(rows));
    expect(await client().warmUp(address, 60_000)).toBe("warmed");
    rows = 0;
    await expect(client().warmUp(address, 60_000)).rejects.toThrow("gave 0 rows");
    expect(calls.map(({ method }) => method)).toEqual([
      "ExecutePlan",
      "ReleaseSession",
      "ExecutePlan",
      "ReleaseSession",
    ]);
    expect(calls[3].id).toBe(calls[2].id);
  });

  test("has a deadline, after which its query is ended", async () => {
    const { address, calls } = await driver((method) => (method === "ExecutePlan" ? "silence" : {}));
    await expect(client().warmUp(address, 50)).rejects.toThrow("did not finish in 0.05 s");
    await expect.poll(() => calls.at(-1)?.method, { timeout: 60_000 }).toBe("ReleaseSession");
  });

  test("outlives a probe that times out, and ends when its driver is forgotten", async () => {
    const { address, calls } = await driver(() => "silence");
    const spark = client({ callTimeoutMs: 50, checkTcp: async () => undefined });
    const ended = vi.fn((error: Error) => error.message);
    const warming = spark.warmUp(address, 600_000).catch(ended);
    await expect.poll(() => calls.length, { timeout: 60_000 }).toBe(1);
    expect(await spark.probe(address)).toMatchObject({ outcome: "hung" });
    expect(await spark.probe(address)).toMatchObject({ outcome: "hung" });
    expect(ended).not.toHaveBeenCalled();
    spark.forget(address);
    expect(await warming).toContain("CANCELLED");
  });
});

test("a session is ended under its own user", async () => {
  const { address, calls } = await driver();
  await client().endSession(address, { id: "some-id", user: " zoë " });
  expect(calls).toMatchObject([{ method: "ReleaseSession", id: "some-id", user: " zoë " }]);
});

describe("a session that was read from Spark's page", () => {
  /** Ends alice's session twice at once. Without a `jobUser`, the list of jobs cannot be read. */
  async function end(jobUser: string | undefined) {
    let jobs = "";
    let jobReads = 0;
    const ui = createHttpServer(({ url = "" }, response) => {
      if (url.endsWith("/jobs")) {
        jobReads++;
        // Late, so that both endings are waiting for it.
        return void vi.waitUntil(() => calls.length === 2).then(() => setTimeout(() => response.end(jobs), 100));
      }
      const { status, body, ...headers } = replayPage("4.1.4", "idle-session", url);
      response.writeHead(status, headers).end(body);
    });
    const { calls, ...fake } = await driver();
    const address = { ...fake.address, uiPort: (await listen(ui)).address.uiPort };
    const spark = client();
    const session = (await spark.readActivity(address)).sessions.find(({ open }) => open)!;
    const jobTags = [`SparkConnect_OperationTag_User_${jobUser}_Session_${session.id}_Operation_1`];
    if (jobUser) jobs = JSON.stringify([{ jobId: 0, jobTags, stageIds: [] }]);
    await Promise.all([spark.endSession(address, session), spark.endSession(address, session)]);
    expect(jobReads).toBe(1);
    return [...new Set(calls.map(({ user }) => user))];
  }

  test("is also ended under the user id that its jobs show, with its control characters", async () => {
    expect(await end("ali\x1bce")).toEqual(["alice", "ali\x1bce"]);
  });

  test.each(["alice", "bob", undefined])("is ended only as shown when its jobs show %s", async (jobUser) => {
    expect(await end(jobUser)).toEqual(["alice"]);
  });
});
