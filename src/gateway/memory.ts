import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const COLLECT_EVERY_BYTES = 4 * 1024 * 1024;

let collect: ((options: { type: "minor" }) => void) | undefined;
let uncollectedBytes = 0;

/** By default V8 sizes its heap for the node's memory, and a busy gateway would grow to twice its allowance. */
export function keepMemorySmall(): void {
  setFlagsFromString("--optimize-for-size");
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--expose-gc");
  collect = runInNewContext("gc");
}

/** Buffers that were passed on are freed only by a collection, and they make too little garbage to cause one. */
export function notePassedBytes(count: number): void {
  uncollectedBytes += count;
  if (uncollectedBytes < COLLECT_EVERY_BYTES) return;
  uncollectedBytes = 0;
  collect?.({ type: "minor" });
}
