import { expect, test } from "vitest";
import { covers } from "../../src/resources/drift.ts";

test.each([
  [0.7, "700m", true],
  [".5", "500m", true],
  ["1.1Gi", "1181116006400m", true],
  ["0.7", "701m", false],
  ["1G", "1Gi", false],
])("a limit written as %s and stored as %s is in order: %s", (written, stored, expected) => {
  expect(covers({ limits: { a: stored } }, { limits: { a: written } })).toBe(expected);
});
