import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readActivity } from "../../src/spark/activity.ts";
import { readApplication } from "../../src/spark/application.ts";
import { readHeap } from "../../src/spark/heap.ts";
import type { Get } from "../../src/spark/http.ts";
import { readStatements } from "../../src/spark/statements.ts";
import { readUsage } from "../../src/spark/usage.ts";
import { NUMBER_SLIPS, withTypos } from "../api/typos.ts";
import { replayGet } from "./replay.ts";
import { digest, expected, type Scenario, VERSIONS } from "./scenarios.ts";

const options = { seed: 35, numRuns: 60 };
const place = fc.integer({ min: 0, max: 999_999 }).map((at) => at / 1_000_000);
const page = fc.constantFrom("/connect/", "/StreamingQuery/", "/jobs");
const busy = fc.constantFrom<Scenario>("idle-session", "running-query", "active-stream");
const junk = fc.oneof(
  fc.string(),
  fc.constantFrom("</table>", "<table>", "<!--", "</tr>", "<td>", "</html>", "<script>"),
);

/** The text between two tags, or a number or string that is a value in JSON. */
const VALUES = /(?<=>)\s*[^<\s][^<]*(?=<)|(?<="\s?:\s?)(-?\d+|"[^"\\]*")/g;
const slips = [...NUMBER_SLIPS.filter((slip) => slip !== "\n"), ...":/[_", "&#0;", " days", "9".repeat(400)];
/** They keep JSON whole. */
const suffixes = fc.constantFrom("", ".5", "e9", "e300", "e999");
const pick = (from: fc.Arbitrary<string>, seed: number) => fc.sample(from, { seed, numRuns: 1 })[0];
const readers: ((get: Get) => Promise<unknown>)[] = [
  readActivity,
  readHeap,
  readStatements,
  async (get) => readUsage(get, (await readApplication(get)).path),
];

function numbersIn(value: unknown): number[] {
  if (typeof value !== "object" || value === null) return typeof value === "number" ? [value] : [];
  return (value instanceof Map ? [...value.values()] : Object.values(value)).flatMap(numbersIn);
}

/** NaN unless the text is a JSON list. */
function recordsIn(text: string): number {
  try {
    return JSON.parse(text).length;
  } catch {
    return Number.NaN;
  }
}

describe.each(VERSIONS)("Spark %s", (version) => {
  function read(scenario: Scenario, part: string, change: (body: string) => string) {
    const get = replayGet(version, scenario, (page, path) =>
      path.includes(part) ? { ...page, body: change(page.body) } : page,
    );
    return readActivity(get).catch((error: Error) => error);
  }

  test("a page that is cut short is an error", () =>
    fc.assert(
      fc.asyncProperty(page, place, async (part, at) => {
        const cut = (body: string) => body.slice(0, (body.trimEnd().length - 1) * at);
        expect(await read("active-stream", part, cut)).toHaveProperty(
          "message",
          expect.stringMatching(/cut short|whole/),
        );
      }),
      options,
    ));

  test("a damaged page gives a clear error, or still shows the open sessions and streams", () =>
    fc.assert(
      fc.asyncProperty(busy, page, place, fc.nat(400), junk, async (scenario, part, at, length, text) => {
        const result = await read(scenario, part, (body) => {
          const start = Math.floor(body.length * at);
          const damaged = body.slice(0, start) + text + body.slice(start + length);
          // Two records that are spliced into a well-formed one are a list that Spark could have sent.
          return recordsIn(damaged) < recordsIn(body) ? body : damaged;
        });
        if (result instanceof Error) {
          expect(result.name).toBe("Error");
          expect(result.message).toMatch(/^(the|a row) [ -~]{10,120}$/);
        } else {
          const { open, streams } = expected(version, scenario);
          expect([digest(result).open.length, result.streams.length]).toEqual([open.length, streams.length]);
        }
      }),
      options,
    ));

  test("typos in the values on any page give finite figures, or a clear error", async () => {
    const reader = fc.oneof(fc.constant(readActivity), fc.constantFrom(...readers));
    let errors = 0;
    const property = fc.asyncProperty(reader, busy, fc.noBias(fc.nat()), async (readWith, scenario, start) => {
      let count = start;
      const get = replayGet(version, scenario, (page) => {
        if ((get.paths.length + start) % 3 !== 0) return page;
        // Most of a page is never read, so every twentieth value is hit.
        const body = page.body.replace(VALUES, (text) => {
          if (++count % 20 !== 0) return text;
          const [, quote, inner] = /^("?)(.*)\1$/s.exec(text)!;
          const isNumber = page.body[0] !== "<" && /^-?\d+$/.test(text);
          return isNumber
            ? text + pick(suffixes, count)
            : quote + pick(withTypos(fc.constant(inner), slips), count) + quote;
        });
        return { ...page, body };
      });
      const result = await readWith(get).catch((error: Error) => error);
      if (!(result instanceof Error))
        return void expect(numbersIn(result).filter((n) => !Number.isFinite(n))).toEqual([]);
      errors++;
      expect(result.name).toBe("Error");
      expect(result.message).toMatch(/^(the|a row|streaming queries|open sessions) [ -~]{10,200}$/);
    });
    await fc.assert(property, options);
    expect(errors).toBeGreaterThan(0);
  });
});
