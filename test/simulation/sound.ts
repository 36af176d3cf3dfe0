import { expect } from "vitest";
import { COVERAGE, unreached } from "./coverage.ts";
import { loadSimulation } from "./mutants.ts";
import type { Family } from "./play.ts";

/** It only ends a run that hangs. */
export const TIMEOUT_MS = 1_800_000;

export const seedsFrom = (first: number, length: number) => Array.from({ length }, (_, index) => first + index);

let unchanged: ReturnType<typeof loadSimulation> | undefined;

/** The histories keep every invariant, and between them reach every common case of their family. */
export async function expectSound(family: Family, seeds: number[]) {
  unchanged ??= loadSimulation();
  const { playSeeds, explain } = await unchanged;
  const { failures, counts } = await playSeeds(seeds, 1, family);
  if (failures[0]) expect.fail((await explain(failures[0].seed, family)).summary);
  expect(unreached(COVERAGE[family].common, counts)).toEqual([]);
}
