/** Sizes, durations and CPU amounts as users write them. The patterns are valid in both JavaScript and CEL. */

export const SIZE_PATTERN = "^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$";
export const DURATION_PATTERN = "^([0-9]{1,6}[smhd]){1,4}$";
export const CPU_PATTERN = "^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const MEBIBYTE = 2 ** 20;

const MEBIBYTES_PER: Record<string, number> = { k: 1 / 1024, m: 1, g: 1024, t: 1024 * 1024 };
const MILLISECONDS_PER: Record<string, number> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY };

/** Whole mebibytes, rounded up, of a text that matches `SIZE_PATTERN`. Every unit is binary, as in Spark. */
export function mebibytes(size: string): number {
  const unit = /[kmgt]/.exec(size.toLowerCase())?.[0] ?? "";
  return Math.ceil(Number.parseFloat(size) * (MEBIBYTES_PER[unit] ?? Number.NaN));
}

/** The length of a text that matches `DURATION_PATTERN`. */
export function milliseconds(duration: string): number {
  let total = 0;
  for (const [, amount, unit = ""] of duration.matchAll(/(\d+)([smhd])/g)) {
    total += Number(amount) * (MILLISECONDS_PER[unit] ?? Number.NaN);
  }
  return total;
}

export function millicores(cpu: string | number): number {
  const amount = Number.parseFloat(String(cpu));
  return String(cpu).endsWith("m") ? amount : Math.round(amount * 1000);
}

const QUANTITY = /^([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:([KMGTPE])i|([numkMGTPE])|[eE]([-+]?\d+))?$/;

/** The number that a Kubernetes quantity stands for. In one, `G` is decimal and `m` is a thousandth, unlike in Spark. */
export function quantity(value: unknown): number | undefined {
  const [, amount, binary, decimal, exponent = 0] = QUANTITY.exec(String(value)) ?? [];
  // Multiplying by a power of ten would round twice, and tell 700m from 0.7.
  const scaled = Number(`${amount}e${decimal ? 3 * ("num kMGTPE".indexOf(decimal) - 3) : exponent}`);
  const result = scaled * 1024 ** " KMGTPE".indexOf(binary ?? " ");
  return Number.isFinite(result) ? result : undefined;
}

/** The spelling that the API server stores. */
export function cpuQuantity(cpu: string | number): string {
  const amount = millicores(cpu);
  return amount % 1000 === 0 ? String(amount / 1000) : `${amount}m`;
}

/** The spelling that the API server stores. */
export function memoryQuantity(mebibytes: number): string {
  return mebibytes % 1024 === 0 ? `${mebibytes / 1024}Gi` : `${mebibytes}Mi`;
}

const BYTE_UNITS = ["", "Ki", "Mi", "Gi", "Ti", "Pi"];

export function formatBytes(bytes: number): string {
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)}${BYTE_UNITS[power]}`;
}

export function formatDuration(ms: number): string {
  const parts: string[] = [];
  let rest = ms;
  for (const [unit, length] of Object.entries(MILLISECONDS_PER).reverse()) {
    if (rest >= length) parts.push(`${Math.floor(rest / length)}${unit}`);
    rest %= length;
  }
  return parts.slice(0, 2).join("") || "0s";
}

/** RFC 3339 in whole seconds, as Kubernetes writes its own times. */
export function timestamp(ms: number): string {
  return `${new Date(ms).toISOString().slice(0, 19)}Z`;
}
