const MAY_HOLD_LONG_INTEGER = /[:,[]\s*-?\d{16,19}\s*[,}\]]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const LONG_INTEGER = /^-?\d{16,19}$/;
/** The list holds no other list, so it ends at the first bracket outside a string. */
const MANAGED_FIELDS = /,"managedFields":\[[^"[\]]*(?:"[^"\\]*(?:\\.[^"\\]*)*"[^"[\]]*)*\]/;
const UNSAFE_IN_YAML = /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;

/** Like `JSON.parse`, but an int64 that a double would round becomes its decimal string. */
export function parseJson(text: string): unknown {
  return JSON.parse(MAY_HOLD_LONG_INTEGER.test(text) ? text.replace(STRING_OR_NUMBER, quoteIfInexact) : text);
}

/** Cuts them from an object's text before it is parsed, since they are up to half of it. A spec is never touched. */
export function withoutManagedFields(text: string): string {
  const found = MANAGED_FIELDS.exec(text);
  if (!found || text.lastIndexOf('"spec":', found.index) >= 0) return text;
  return text.slice(0, found.index) + text.slice(found.index + found[0].length);
}

function quoteIfInexact(token: string): string {
  if (!LONG_INTEGER.test(token) || Number.isSafeInteger(Number(token))) return token;
  const value = BigInt(token);
  return BigInt.asIntN(64, value) === value ? `"${token}"` : token;
}

/** Server-side apply reads its body as YAML, which refuses or folds some characters that JSON leaves bare. */
export function stringifyJson(value: unknown): string {
  return JSON.stringify(value).replace(
    UNSAFE_IN_YAML,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
