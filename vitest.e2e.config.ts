import { defineConfig } from "vitest/config";

const serial = "test/e2e/*.serial.test.ts";
// No test measures speed; the limits only end one that hangs.
const limits = { testTimeout: 600_000, hookTimeout: 600_000 };

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/e2e/support/maven-server.ts",
    reporters: "verbose",
    projects:
      mode === "slow"
        ? [{ test: { ...limits, name: "slow", include: ["test/e2e/slow/*.test.ts"], maxWorkers: 1 } }]
        : [
            // Tests mostly wait, so three files share the cluster.
            { test: { ...limits, name: "shared", include: ["test/e2e/*.test.ts"], exclude: [serial], maxWorkers: 3 } },
            // These stop or replace the operator, so each runs alone, after the others.
            { test: { ...limits, name: "serial", include: [serial], maxWorkers: 1, sequence: { groupOrder: 1 } } },
          ],
  },
}));
