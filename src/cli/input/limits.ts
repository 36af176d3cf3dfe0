import { MEBIBYTE } from "../../api/units.ts";

/** As much as the API server takes in one request. */
export const MAX_FILE_BYTES = 3 * MEBIBYTE;
/** Keys, values and punctuation. Parsing costs by these, and a file can have one in every byte. */
export const MAX_TOKENS = 500_000;
export const MAX_NESTING = 100;
/** What aliases may add to a file, counting a value as its characters plus one. */
export const MAX_ALIASED_SIZE = MEBIBYTE;

export const LIMITS_HELP = `
Files are YAML or JSON in UTF-8 or UTF-16, with any number of documents or lists; - is standard input.
A file may hold ${MAX_FILE_BYTES / MEBIBYTE} MiB, ${MAX_TOKENS} tokens and ${MAX_NESTING} levels of nesting, and its aliases may add ${MAX_ALIASED_SIZE / MEBIBYTE} MiB.
The exit code is 0 on success, 1 for bad input and 2 for a wrong command line.`;

/** Why a file cannot be read at all. */
export class InputError extends Error {
  readonly line: number | undefined;

  constructor(message: string, line?: number) {
    super(message);
    this.line = line;
  }
}
