import fc from "fast-check";
import { expect, test } from "vitest";
import { formatFinding } from "../../src/api/finding.ts";
import { parseSchedule } from "../../src/api/schedule.ts";
import { latestSlot, nextSlot } from "../../src/api/slots.ts";
import { cpuQuantity, mebibytes, memoryQuantity, millicores, milliseconds, quantity } from "../../src/api/units.ts";
import { validateSpec } from "../../src/api/validate.ts";
import { SEEDED } from "./specs.ts";
import { NUMBER_SLIPS, withTypos } from "./typos.ts";

const RUNS = { ...SEEDED, numRuns: 400 };
const nearly = (pattern: RegExp, units: string) => withTypos(fc.stringMatching(pattern), [...NUMBER_SLIPS, ...units]);

/** Each text is taken and passes `checkValue`, or is refused with advice. Both must happen often. */
function fuzzField(section: string, field: string, texts: fc.Arbitrary<string>, checkValue: (text: string) => void) {
  const seen = { taken: 0, refused: 0 };
  const property = fc.property(texts, (text) => {
    const result = validateSpec({ sparkVersion: "4.1.4", [section]: { [field]: text } });
    seen[result.ok ? "taken" : "refused"]++;
    if (result.ok) return checkValue(text);
    for (const error of result.errors.map(formatFinding)) {
      expect(error).toMatch(new RegExp(`^spec\\.${section}\\.${field}: (must |.*; )[ -~]{5,200}$`));
    }
  });
  fc.assert(property, RUNS);
  expect(Math.min(seen.taken, seen.refused)).toBeGreaterThan(RUNS.numRuns / 10);
}

test("a size is the mebibytes that it says, rounded up, or a clear error", () => {
  const sizes = nearly(/^\d{1,9}(\.\d{1,3})?([kmgtKMGT]b?|[KMGT]i)$/, "kmGTPbi");
  fuzzField("executor", "memoryOverhead", sizes, (text) => {
    const [, whole, fraction = "", unit] = /^(\d+)(?:\.(\d+))?(.)/.exec(text.toLowerCase())!;
    const bytes = BigInt(whole + fraction) * 1024n ** BigInt(" kmgt".indexOf(unit));
    const divisor = 10n ** BigInt(fraction.length) * 2n ** 20n;
    const exact = Number((bytes + divisor - 1n) / divisor);
    // From a pebibyte on, a double is too coarse for the last mebibyte.
    expect(Math.abs(mebibytes(text) - exact)).toBeLessThanOrEqual(exact < 2 ** 30 ? 0 : 1);
    expect(memoryQuantity(mebibytes(text))).toMatch(/^[1-9]\d*[MG]i$/);
  });
});

test("a CPU amount is whole millicores, or a clear error", () => {
  fuzzField("server", "coreLimit", nearly(/^(\d{1,7}m|\d{1,4}(\.\d{1,3})?)$/, "mMk"), (text) => {
    expect(cpuQuantity(text)).toMatch(/^[1-9]\d*m?$/);
    expect([quantity(cpuQuantity(text)), millicores(text) / 1000]).toEqual([quantity(text), quantity(text)]);
  });
});

test("a duration is the sum of its parts, or a clear error", () => {
  fuzzField("restart", "maxAge", nearly(/^(\d{1,6}[smhd]){1,4}$/, "smhdwH"), (text) => {
    const seconds: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };
    const parts = text.split(/(?<=\D)/).map((part) => Number(part.slice(0, -1)) * seconds[part.at(-1)!]);
    expect(milliseconds(text)).toBe(1000 * parts.reduce((sum, part) => sum + part));
    expect(milliseconds(text)).toBeGreaterThan(0);
  });
});

test("a schedule has slots on both sides of today, or a clear error", () => {
  const field = (value: string) => {
    const item = `(\\*|\\?|(${value})(-(${value}))?)(/[1-9]\\d?)?`;
    return fc.stringMatching(new RegExp(`^(\\*|${value}|${item}(,${item})?)$`));
  };
  const values = ["[1-5]?\\d", "1?\\d", "[1-9]|29|30|31", "[246]|12|feb|DEC", "[0-6]|sun|Fri"];
  const valid = fc.oneof(
    { weight: 9, arbitrary: fc.tuple(...values.map(field)).map((fields) => fields.join(" ")) },
    fc.constantFrom("@daily", "@yearly", "0 0 29 2 *", "0 0 31 2,4 *"),
  );
  fuzzField("restart", "schedule", withTypos(valid, [...NUMBER_SLIPS, ..."*?/@L#", "mon", "TZ="]), (text) => {
    const { schedule } = parseSchedule(text) as any;
    const now = Date.UTC(2027, 0);
    expect(nextSlot(schedule, "Europe/Berlin", now)).toBeGreaterThan(now);
    expect(latestSlot(schedule, "Europe/Berlin", now)).toBeLessThanOrEqual(now);
  });
});

test.each([
  ["700m", "0.7"],
  [".5", "500m"],
  ["+2.", 2],
  ["1.1Gi", "1181116006400m"],
  ["0.001Ki", "1024m"],
  ["1E3", "1k"],
  ["1e-3", "1000u"],
  ["1024Pi", "1Ei"],
])("the quantities %s and %s are the same", (one, other) => {
  expect(quantity(one)).toBeGreaterThan(0);
  expect(quantity(one)).toBe(quantity(other));
});

test.each(["", ".", "Gi", "1g", "1K", "1ki", "1e", "1e3Gi", "1e999", "1 Gi", undefined])(
  "%j is no quantity",
  (text) => {
    expect(quantity(text)).toBeUndefined();
  },
);
