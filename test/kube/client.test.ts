import { describe, expect, test } from "vitest";
import { createKubeApi, WriteRefusedError } from "../../src/kube/client.ts";
import { type Call, mockApi, WIDGET, widget } from "./mock-api.ts";

async function setUp(handle?: (call: Call) => void) {
  const mock = await mockApi(handle);
  const gate = { isOpen: true };
  const api = createKubeApi(mock.transport({ maxSockets: 1 }), { fieldManager: "me", mayWrite: () => gate.isOpen });
  return { mock, gate, api };
}

test("each write has its verb, path and content type, and returns no managedFields", async () => {
  const { mock, api } = await setUp((call) => call.reply(widget("w", "1", { managedFields: [{}] })));
  const object = widget("w");
  const results = [
    await api.create(WIDGET, object, { dryRun: true }),
    await api.apply(WIDGET, object),
    await api.updateStatus(WIDGET, { ...object, status: {} }),
    await api.mergePatch(WIDGET, "a", "w", {}),
  ];
  await api.delete(WIDGET, "a", "w", { uid: "u" });
  expect(results).toEqual(Array(4).fill(object));
  const base = "/apis/example.org/v1/namespaces/a/widgets";
  expect(mock.calls.map((call) => [call.method, call.path, call.query, call.headers["content-type"]])).toEqual([
    ["POST", base, { fieldManager: "me", dryRun: "All", fieldValidation: "Strict" }, "application/json"],
    [
      "PATCH",
      `${base}/w`,
      { fieldManager: "me", force: "true", fieldValidation: "Ignore" },
      "application/apply-patch+yaml",
    ],
    ["PUT", `${base}/w/status`, { fieldManager: "me" }, "application/json"],
    ["PATCH", `${base}/w`, { fieldManager: "me" }, "application/merge-patch+json"],
    ["DELETE", `${base}/w`, {}, "application/json"],
  ]);
  expect(mock.calls[4]!.body).toEqual({ propagationPolicy: "Background", preconditions: { uid: "u" } });
});

test("a list follows every page and gives its items their type", async () => {
  const { mock, api } = await setUp((call) => {
    const name = call.query.continue ?? "first";
    call.reply({ metadata: name === "first" ? { continue: "a+b" } : {}, items: [{ metadata: { name } }] });
  });
  expect(await api.list({ apiVersion: "v1", kind: "Pod", plural: "pods" }, undefined, "x=y")).toEqual([
    { apiVersion: "v1", kind: "Pod", metadata: { name: "first" } },
    { apiVersion: "v1", kind: "Pod", metadata: { name: "a+b" } },
  ]);
  expect(mock.calls[1]).toMatchObject({ path: "/api/v1/pods", query: { labelSelector: "x=y" } });
});

test("an object that is gone or replaced is no error, but other refusals are", async () => {
  const { api } = await setUp((call) => call.refuse(Number(call.path.slice(-3))));
  expect(await api.get(WIDGET, "a", "404")).toBeUndefined();
  await api.delete(WIDGET, "a", "404");
  await api.delete(WIDGET, "a", "409", { uid: "u" });
  await expect(api.delete(WIDGET, "a", "409")).rejects.toMatchObject({ code: 409 });
  await expect(api.get(WIDGET, "a", "403")).rejects.toMatchObject({ reason: "Refused", message: "refused: 403" });
});

test.each(["", ".", "..", "a/b"])("the name %j cannot widen a delete", async (name) => {
  const { mock, api } = await setUp((call) => call.reply({}));
  await expect(api.delete(WIDGET, "a", name)).rejects.toThrow("not a valid name");
  await expect(api.delete(WIDGET, name, "w")).rejects.toThrow("not a valid namespace");
  expect(mock.calls).toEqual([]);
});

describe("once writing is not allowed", () => {
  test("reads go on and writes reject", async () => {
    const { mock, gate, api } = await setUp((call) => call.reply(widget("w")));
    gate.isOpen = false;
    await expect(api.delete(WIDGET, "a", "w")).rejects.toThrow(WriteRefusedError);
    await api.get(WIDGET, "a", "w");
    expect(mock.calls.map((call) => call.method)).toEqual(["GET"]);
  });

  test("a write that waited for a socket is not sent", async () => {
    const { mock, gate, api } = await setUp();
    const read = api.get(WIDGET, "a", "w");
    const write = api.apply(WIDGET, widget("w"));
    const held = await mock.next();
    gate.isOpen = false;
    held.reply(widget("w"));
    await expect(write).rejects.toThrow(WriteRefusedError);
    await read;
    expect(mock.calls).toHaveLength(1);
  });

  test("a throttled write is not retried", async () => {
    const { mock, gate, api } = await setUp((call) => {
      gate.isOpen = false;
      call.refuse(429, { "Retry-After": "0" });
    });
    await expect(api.apply(WIDGET, widget("w"))).rejects.toThrow(WriteRefusedError);
    expect(mock.calls).toHaveLength(1);
  });
});
