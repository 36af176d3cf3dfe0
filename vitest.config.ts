import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const SMALL_BUT_SLOW = /test\/(simulation\/|cli\/main\.)/;

/** A fresh checkout runs its smallest files last, and a slow one would then keep one core busy while the others idle. */
class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const isSlow = ({ moduleId }: TestSpecification) => Number(SMALL_BUT_SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["test/e2e/**"],
    // By default one core is left free, which is half of a small machine.
    maxWorkers: "100%",
    sequence: { sequencer: SlowFirst },
    // Loading and compiling the source anew for each file would cost as much as the tests do. So files share their
    // process and its modules, and a test puts back whatever it changes in them.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    execArgv: [
      // The simulation makes much short-lived garbage.
      "--max-semi-space-size=64",
      // Every core has a worker, so V8's background threads only take time from the tests.
      "--single-threaded-gc",
      "--no-turbo-inlining",
    ],
    setupFiles: "test/seed.ts",
    // No test measures speed; the limit only ends one that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
