import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseJson, stringifyJson, withoutManagedFields } from "../../src/kube/json.ts";
import { mockApi, until } from "./mock-api.ts";

describe("JSON", () => {
  test.each([
    ["9007199254740991", 9007199254740991],
    ["9007199254740993", "9007199254740993"],
    ["9223372036854775807", "9223372036854775807"],
    ["-9223372036854775808", "-9223372036854775808"],
    ["9223372036854775808", 2 ** 63],
    ["0.12345678901234567", 0.12345678901234566],
    ["10000000000000000e2", 1e18],
  ])("reads %s as %j", (literal, value) => {
    expect(parseJson(`{"a": ${literal} }`)).toEqual({ a: value });
    expect(parseJson(`[${literal},9007199254740993]`)).toEqual([value, "9007199254740993"]);
  });

  test("keeps every int64 exact, and every string as it is", () => {
    const strings = fc.array(fc.constantFrom('"', "\\", ":9007199254740993,", "é")).map((parts) => parts.join(""));
    const property = fc.property(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), strings, (number, string) => {
      const parsed: any = parseJson(`[${JSON.stringify(string)},${number}]`);
      expect([parsed[0], BigInt(parsed[1])]).toEqual([string, number]);
    });
    fc.assert(property, { seed: 1 });
  });

  test("cuts out an object's managedFields, whatever its texts hold, and nothing else", () => {
    const pieces = fc.constantFrom('"', "\\", "[", "]", ',"managedFields":[]', '"spec":', "a");
    const property = fc.property(
      fc.array(pieces).map((parts) => parts.join("")),
      fc.boolean(),
      (text, hasOwn) => {
        const managedFields = [{ manager: text, fieldsV1: { [`k:${text}`]: {} } }, {}];
        const spec = { template: { metadata: { name: text, managedFields } } };
        const metadata = { name: "x", annotations: { managedFields: `${text}.` } };
        const sent = { metadata: { ...metadata, ...(hasOwn && { managedFields }), uid: text }, spec };
        const cut = JSON.parse(withoutManagedFields(JSON.stringify(sent)));
        expect(cut).toEqual({ metadata: { ...metadata, uid: text }, spec });
      },
    );
    fc.assert(property, { seed: 1 });
  });

  test("escapes what YAML would refuse or fold", () => {
    expect(stringifyJson("\x7f\x85\u2028é")).toBe('"\\u007f\\u0085\\u2028é"');
  });
});

describe("requests", () => {
  test("share one connection, keep long integers and are counted", async () => {
    const mock = await mockApi((call) => call.response.end('{"n":9007199254740993}'));
    const seen: unknown[] = [];
    const transport = mock.transport({ onResponse: (...labels) => seen.push(labels) });
    for (let i = 0; i < 3; i++) expect(await transport.request("POST", "/x", {})).toEqual({ n: "9007199254740993" });
    expect(mock.connections()).toBe(1);
    expect(seen).toEqual(Array(3).fill(["POST", "200", new URL(mock.url).host]));
  });

  test("time out on a mute server, on half a body and while waiting for a socket", async () => {
    const mock = await mockApi((call) => call.path === "/half" && call.response.write("{"));
    const transport = mock.transport({ maxSockets: 1, timeoutMs: 40 });
    await expect(transport.request("GET", "/mute")).rejects.toThrow("did not answer GET /mute in 40 ms");
    await expect(transport.request("GET", "/half")).rejects.toThrow("did not answer GET /half");
    const holder = transport.request("GET", "/hold", undefined, { timeoutMs: 60_000 });
    await expect(transport.request("GET", "/queued")).rejects.toThrow("did not answer GET /queued");
    transport.close();
    await expect(holder).rejects.toThrow("is closed");
    await expect(transport.request("GET", "/late")).rejects.toThrow("is closed");
    expect(mock.calls.map((call) => call.path)).not.toContain("/queued");
  });

  test("leave their socket to the next after timing out in the queue", async () => {
    const mock = await mockApi();
    const transport = mock.transport({ maxSockets: 1 });
    const holder = transport.request("GET", "/hold");
    await expect(transport.request("POST", "/queued", {}, { timeoutMs: 5 })).rejects.toThrow("did not answer");
    const last = transport.request("GET", "/last");
    (await mock.next()).reply(1);
    (await mock.next()).reply(2);
    expect(await Promise.all([holder, last])).toEqual([1, 2]);
    expect(mock.calls.map((call) => call.path)).toEqual(["/hold", "/last"]);
  });

  test("follow Retry-After ten times at most, and not past their deadline", async () => {
    const mock = await mockApi((call) => call.refuse(429, { "Retry-After": call.path.slice(1) }));
    await expect(mock.transport().request("POST", "/0", {})).rejects.toMatchObject({ code: 429 });
    expect(mock.calls).toHaveLength(11);
    await expect(mock.transport().request("POST", "/3600", {})).rejects.toMatchObject({ code: 429 });
    expect(mock.calls).toHaveLength(12);
  });

  test("repeat a read after a reset, but never a write", async () => {
    const mock = await mockApi((call) => (mock.calls.length % 2 ? call.response.destroy() : call.reply("fine")));
    const transport = mock.transport();
    expect(await transport.request("GET", "/x")).toBe("fine");
    await expect(transport.request("POST", "/x", {})).rejects.toMatchObject({ code: "ECONNRESET" });
    expect(mock.calls).toHaveLength(3);
  });

  test("fail at once when the connection ends in the middle of a body", async () => {
    const mock = await mockApi((call) => call.response.write("{", () => call.response.destroy()));
    await expect(mock.transport().request("POST", "/x", {})).rejects.toMatchObject({ code: "ECONNRESET" });
  });

  test("stop waiting for Retry-After when their signal is aborted", async () => {
    const mock = await mockApi((call) => call.refuse(429, { "Retry-After": "20" }));
    const stopping = new AbortController();
    const transport = mock.transport({ onResponse: () => setTimeout(() => stopping.abort(new Error("stop")), 5) });
    await expect(transport.request("GET", "/x", undefined, { signal: stopping.signal })).rejects.toThrow("stop");
    expect(mock.calls).toHaveLength(1);
  });

  test("do not quote a body that is not JSON", async () => {
    const mock = await mockApi((call) => call.response.writeHead(Number(call.path.slice(1))).end("hunter2"));
    await expect(mock.transport().request("GET", "/200")).rejects.toThrow(/^the answer to GET \/200 is not JSON$/);
    await expect(mock.transport().request("GET", "/502")).rejects.toThrow(
      /^GET \/502 was answered with 502 Bad Gateway$/,
    );
  });

  test("that are urgent, and watches, pass a full pool", async () => {
    const mock = await mockApi((call) => call.path !== "/hold" && call.response.end("1\n"));
    const transport = mock.transport({ maxSockets: 1 });
    transport.request("GET", "/hold").catch(() => {});
    await mock.next();
    expect(await transport.request("GET", "/lease", undefined, { urgent: true })).toBe(1);
    const events: unknown[] = [];
    await transport.watch("/watch", { idleMs: 60_000, signal: new AbortController().signal }, (e) => events.push(e));
    expect(events).toEqual([1]);
  });
});

test("a watch joins lines and characters split across chunks", async () => {
  const mock = await mockApi();
  const events: unknown[] = [];
  const options = { idleMs: 60_000, signal: new AbortController().signal };
  const watch = mock.transport().watch("/watch", options, (event) => events.push(event));
  const { response } = await mock.next();
  const bytes = Buffer.from('1\n["é",9007199254740993]\n{"cut');
  response.write(bytes.subarray(0, 5));
  await until(() => events.length === 1);
  response.end(bytes.subarray(5));
  await watch;
  expect(events).toEqual([1, ["é", "9007199254740993"]]);
});
