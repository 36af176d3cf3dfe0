import { readFileSync } from "node:fs";

const FENCE = /^```(\w*)\n(.*?)^```$/gms;

/** A page's fenced blocks, in order. */
export function codeBlocks(page: string) {
  return [...readFileSync(page, "utf8").matchAll(FENCE)].map(([, language, code]) => ({
    language: language!,
    code: code!,
  }));
}

/** A page without its fenced blocks. */
export const prose = (page: string) => readFileSync(page, "utf8").replace(FENCE, "");
