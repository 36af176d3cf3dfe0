import { once } from "node:events";
import { Writable } from "node:stream";
import { expect, test } from "vitest";

// The places are the module's own state, so this test loads a copy that no other test shares.
const { mayRunAhead } = await import("../../src/gateway/proxy/run-ahead.ts?unshared");

test("two stopped readers get half a mebibyte of slack each, and one that goes frees its place", async () => {
  const readers = Array.from({ length: 3 }, () => new Writable({ write() {} }));
  for (const reader of readers) reader.write(Buffer.alloc(512 * 1024));
  expect(readers.map(mayRunAhead)).toEqual([true, true, false]);
  readers[0]!.write("x");
  expect(mayRunAhead(readers[0]!)).toBe(false);
  await once(readers[0]!.destroy(), "close");
  expect(mayRunAhead(readers[2]!)).toBe(true);
});
