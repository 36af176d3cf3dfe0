import { setImmediate as turn } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { Inbox } from "../../src/gateway/resume/wire/inbox.ts";

const chunk = (text: string, bytes = 1) => Buffer.alloc(bytes, text);

function rig() {
  const events: string[] = [];
  const inbox = new Inbox({ resume: () => void events.push("resume"), fail: (e) => void events.push(String(e)) });
  const consumer = (take: (bytes: Buffer) => Promise<void> | undefined = () => undefined) => ({
    write(bytes: Buffer) {
      events.push(bytes.toString("latin1", 0, 1));
      return take(bytes);
    },
    end: () => void events.push("end"),
  });
  return { events, inbox, consumer };
}

describe("a request's inbox", () => {
  it("holds the client up while its consumer is busy, and keeps the order", async () => {
    const { events, inbox, consumer } = rig();
    const waiting: (() => void)[] = [];
    inbox.giveTo(consumer(() => new Promise((go) => waiting.push(go))));
    expect([inbox.write(chunk("a", 40_000)), inbox.write(chunk("b", 40_000))]).toEqual([true, false]);
    waiting.shift()!();
    await turn();
    expect(events).toEqual(["a", "b"]);
    waiting.shift()!();
    await turn();
    expect(inbox.write(chunk("c"))).toBe(true);
    inbox.end();
    expect(events).toEqual(["a", "b", "resume", "c"]);
    waiting.shift()!();
    await turn();
    expect(events.slice(4)).toEqual(["end"]);
  });

  it("gives a chunk that was put back to the next consumer", () => {
    const { events, inbox, consumer } = rig();
    inbox.write(chunk("a"));
    inbox.write(chunk("b"));
    inbox.end();
    inbox.giveTo(consumer((bytes) => void inbox.putBack(bytes)));
    inbox.giveTo(consumer());
    expect(events).toEqual(["a", "a", "b", "end"]);
  });

  it.each([
    ["rejects", () => Promise.reject(new Error("no"))],
    ["throws", () => expect.unreachable("no")],
  ])("never ends the request for a consumer that %s", async (_name, take) => {
    const { events, inbox, consumer } = rig();
    inbox.write(chunk("a"));
    inbox.write(chunk("b"));
    inbox.end();
    inbox.giveTo(consumer(take));
    await turn();
    expect(events).toEqual(["a", expect.stringContaining("no")]);
  });
});
