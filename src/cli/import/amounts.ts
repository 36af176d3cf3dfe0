/** Amounts as Spark and Kubernetes write them, in the spelling of our fields. What cannot be read is left to validation. */
import { MEBIBYTE, quantity, SIZE_PATTERN } from "../../api/units.ts";

export function sizeText(mebibytes: number): string {
  return mebibytes % 1024 === 0 ? `${mebibytes / 1024}g` : `${mebibytes}m`;
}

/** For memory, Spark reads a bare number as mebibytes. */
export function sparkSize(text: string): string {
  if (/^\d+$/.test(text)) return `${text}m`;
  return /^\d+b$/i.test(text) ? sizeText(Math.ceil(Number.parseInt(text, 10) / MEBIBYTE)) : text;
}

export const isSize = (value: unknown): value is string => new RegExp(SIZE_PATTERN).test(String(value));

/** Undefined under a mebibyte too: `512m` is half a byte to Kubernetes. */
export function quantityMebibytes(text: string): number | undefined {
  const bytes = quantity(text) ?? 0;
  return bytes >= MEBIBYTE && bytes <= Number.MAX_SAFE_INTEGER ? Math.ceil(bytes / MEBIBYTE) : undefined;
}

export const wholeNumber = (text: string): number | string => (/^\d{1,9}$/.test(text) ? Number(text) : text);

export function truthValue(text: string): boolean | string {
  return /^(true|false)$/i.test(text) ? text.toLowerCase() === "true" : text;
}

const SECONDS_PER: Record<string, number> = { us: 1e-6, ms: 1e-3, s: 1, m: 60, min: 60, h: 3600, d: 86_400 };

/** Rounded up to whole seconds. */
export function sparkDuration(text: string, bareUnit: "ms" | "s"): string {
  const [, amount, unit = bareUnit] = /^(\d{1,15})(us|ms|s|m|min|h|d)?$/.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) return text;
  const seconds = Math.ceil(Number(amount) * (SECONDS_PER[unit] ?? 1));
  const [name, length] = (["d", "h", "m"] as const)
    .map((candidate) => [candidate, SECONDS_PER[candidate] ?? 1] as const)
    .find(([, size]) => seconds % size === 0) ?? ["s", 1];
  return `${seconds / length}${name}`;
}
