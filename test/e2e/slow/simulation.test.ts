import { test } from "vitest";
import type { Family } from "../../simulation/play.ts";
import { expectSound, seedsFrom, TIMEOUT_MS } from "../../simulation/sound.ts";

// `npm test` plays a chosen quarter of these. They need no cluster.
test.each<[number, Family, number]>([
  [80, "one-driver", 251],
  [150, "pool-races", 1],
  [6, "pools", 1],
  [4, "resume", 1],
])(
  "%i histories of the family %s keep every invariant, and reach every common case",
  { timeout: TIMEOUT_MS },
  (histories, family, firstSeed) => expectSound(family, seedsFrom(firstSeed, histories)),
);
