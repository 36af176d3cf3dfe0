import { test } from "vitest";
import type { Family } from "./play.ts";
import { expectSound, TIMEOUT_MS } from "./sound.ts";

// These reach most common cases twice, so that a small change in the source seldom loses one. To find a seed for
// another case, read the counts that `npm run simulate` prints for a few histories. The slow suite plays more.
const SEEDS: Record<Family, number[]> = {
  "one-driver": [
    252, 253, 255, 257, 260, 261, 262, 264, 265, 266, 267, 268, 270, 273, 278, 280, 283, 286, 288, 292, 304, 306, 310,
    312, 323, 330,
  ],
  "pool-races": [
    1, 2, 7, 8, 14, 19, 23, 25, 33, 37, 48, 57, 58, 61, 63, 65, 67, 69, 71, 79, 101, 105, 118, 119, 129, 135, 140, 142,
    143, 145, 148,
  ],
  pools: [1, 3, 4, 5],
  resume: [1, 2, 3, 4],
};

test.each(Object.entries(SEEDS) as [Family, number[]][])(
  "chosen histories of the family %s keep every invariant, and reach every common case",
  { timeout: TIMEOUT_MS },
  (family, seeds) => expectSound(family, seeds),
);
