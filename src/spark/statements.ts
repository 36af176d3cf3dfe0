/** What running requests are doing. It is users' text: whoever shows it must make it harmless. */
import { UNCLOSED_FIRST, viewPath } from "./connect-tab.ts";
import { expectBody } from "./expect.ts";
import { outline, rowsOf } from "./html.ts";
import type { Get } from "./http.ts";
import { parseJobTag } from "./records.ts";

const PATH = viewPath({ sessionRows: 1, requestRows: 200 }, UNCLOSED_FIRST);
const ESCAPED: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };
/** The parts of a plan that hold its steps, and are none themselves. */
const WRAPPERS = new Set(["input", "left", "right", "left_input", "right_input", "root"]);

/** By request id. */
export async function readStatements(get: Get): Promise<Map<string, string>> {
  const page = outline(expectBody(await get(PATH), "the Connect page"), "the Connect page");
  return new Map(
    rowsOf(page, "sqlstat", ["Statement", "Job Tag"]).flatMap((row) => {
      const tag = parseJobTag(row("Job Tag").trim());
      return tag ? [[tag.requestId, describePlan(row("Statement"))]] : [];
    }),
  );
}

/** Spark shows the start of a plan in protobuf's text form. This gives the SQL in it, or else its steps, last first. */
export function describePlan(plan: string): string {
  const sql = /^ *(?:query|sql): "((?:[^"\\\n]|\\.)*)/m.exec(plan)?.[1];
  if (sql !== undefined) return unquote(sql).replace(/\s+/g, " ").trim();
  const steps: string[] = [];
  let parent = "root";
  for (const [, name = ""] of plan.matchAll(/^ *(\w+) \{$/gm)) {
    if (name === "common") continue;
    if (WRAPPERS.has(parent) && !WRAPPERS.has(name)) steps.push(name);
    parent = name;
  }
  return steps.join(" < ");
}

/** Bytes outside ASCII are written in octal, one by one. */
function unquote(text: string): string {
  return text.replace(/(?:\\[0-7]{3})+|\\(.)/g, (match, character?: string) => {
    if (character !== undefined) return ESCAPED[character] ?? character;
    const digits = match.slice(1).split("\\");
    return Buffer.from(digits.map((byte) => Number.parseInt(byte, 8))).toString();
  });
}
