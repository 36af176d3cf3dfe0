import { beforeAll, describe, expect, test } from "vitest";
import { generatePools } from "./generate-pools.ts";
import { loadSimulation, MUTANTS } from "./mutants.ts";
import type { Family } from "./play.ts";
import { seedsFrom, TIMEOUT_MS } from "./sound.ts";

describe("the simulation can fail", { timeout: TIMEOUT_MS }, () => {
  let simulation: Awaited<ReturnType<typeof loadSimulation>>;
  beforeAll(async () => {
    simulation = await loadSimulation(MUTANTS);
  });

  // The search starts at a seed that is known to catch it, which only saves time.
  test.each<[string, Family, number, string]>([
    ["no-second-look", "one-driver", 24, "second look"],
    ["no-quiet-period", "one-driver", 2, "lost work"],
    ["unknown-is-idle", "one-driver", 88, "second look"],
    ["no-wait-for-replicas", "one-driver", 4, "gateway"],
    ["no-second-witness", "one-driver", 2, "lost work"],
    ["force-counts-from-birth", "one-driver", 111, "second look"],
    ["create-is-no-lock", "pool-races", 206, "two homes"],
    ["no-second-read-of-routes", "pool-races", 2, "lost work"],
    ["no-closing", "pool-races", 2, "lost work"],
    ["records-are-no-users", "pool-races", 6, "lost work"],
    ["no-owner-check", "pool-races", 10, "two owners"],
    ["deleted-is-forgotten", "pool-races", 252, "two homes"],
    ["no-note-of-writes", "resume", 56, "written twice"],
    ["no-id-fence", "resume", 52, "wrong state"],
    ["no-completeness-check", "resume", 80, "wrong state"],
  ])("%s is caught", async (name, family, firstSeed, invariant) => {
    const { playSeeds, switchOn } = simulation;
    switchOn(name);
    expect((await playSeeds(seedsFrom(firstSeed, 500), 1, family)).failures).toMatchObject([{ invariant }]);
  });

  test("a failure is shrunk until no step can go, and replays exactly", async () => {
    const { playSeeds, explain, play, switchOn } = simulation;
    switchOn("no-owner-check");
    const { seed, invariant } = (await playSeeds(seedsFrom(10, 500), 1, "pool-races")).failures[0]!;
    const { history, summary, trace } = await explain(seed, "pool-races");
    expect(summary).toContain(`npm run simulate -- --family pool-races --seed ${seed}`);
    expect(history.steps.length).toBeLessThan(generatePools(seed, "short").steps.length);
    expect((await play(history)).world.trace.join("\n")).toBe(trace);
    for (const index of history.steps.keys()) {
      const { violation } = await play({ ...history, steps: history.steps.toSpliced(index, 1) });
      expect(violation?.invariant).not.toBe(invariant);
    }
  });

  test("a mutant that no longer matches the source is an error", async () => {
    const stale = { file: "src/lifecycle/member/planner.ts", from: /no such text/, to: "true" };
    await expect(loadSimulation({ stale })).rejects.toThrow("update the mutant");
  });
});
