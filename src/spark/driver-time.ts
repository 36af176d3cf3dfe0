/** Reads the times and durations on Spark's pages. Every rounding makes things younger, never older. */
import { DAY, HOUR, MINUTE, SECOND } from "../api/units.ts";
import { expectMatch } from "./expect.ts";

/** Turns a printed time into the latest moment, in epoch milliseconds, that it can stand for. */
export type ToEpoch = (printed: string) => number | undefined;

const UNITS = { ms: 1, second: SECOND, minute: MINUTE, hour: HOUR, day: DAY, week: 7 * DAY, year: 365 * DAY };
const MAX_REMEMBERED_HOURS = 10_000;

/** Such as "2 minutes 3 seconds 40 ms". Undefined for the negative ones that a clock set back gives. */
export function parseDuration(text: string): number | undefined {
  const words = text.trim().split(/\s+/);
  let total = 0;
  for (let index = 0; index < words.length; index += 2) {
    const unit = /^(?:ms$|(second|minute|hour|day|week|year)s?$)/.exec(words[index + 1] ?? "");
    if (!unit || !/^\d{1,4}$/.test(words[index] ?? "")) return undefined;
    total += Number(words[index]) * UNITS[(unit[1] ?? "ms") as keyof typeof UNITS];
  }
  return total;
}

function parseWallTime(printed: string): number {
  const [, year, month, day, hour, minute, second] = expectMatch(
    printed,
    /^(\d{4})\/(\d\d)\/(\d\d) (\d\d):(\d\d):(\d\d)$/,
    "a time",
  );
  return Date.UTC(Number(year), Number(month) - 1, Number(day), Number(hour), Number(minute), Number(second));
}

function parseOffset(name: string): number | undefined {
  const match = /^GMT(?:([+-])(\d\d):(\d\d))?$/.exec(name);
  if (!match) return undefined;
  return (match[1] === "-" ? -1 : 1) * (Number(match[2] ?? 0) * HOUR + Number(match[3] ?? 0) * MINUTE);
}

type OffsetAt = (epoch: number) => number;

// Intl is slow and its formatters are large, so all drivers in a zone share one.
const zones = new Map<string, OffsetAt>();

function offsetsOf(zone: string): OffsetAt | undefined {
  const fixed = parseOffset(zone);
  if (fixed !== undefined) return () => fixed;
  const known = zones.get(zone.toLowerCase());
  if (known) return known;
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
  } catch {
    return undefined;
  }
  const exact: OffsetAt = (epoch) => parseOffset(format.format(epoch).split(/\s/).at(-1) ?? "") ?? Number.NaN;
  const byHour = new Map<number, number>();
  const atHour = (hour: number): number => {
    if (byHour.size > MAX_REMEMBERED_HOURS) byHour.clear();
    const offset = byHour.get(hour) ?? exact(hour * HOUR);
    byHour.set(hour, offset);
    return offset;
  };
  const offsetAt: OffsetAt = (epoch) => {
    const hour = Math.floor(epoch / HOUR);
    return atHour(hour) === atHour(hour + 1) ? atHour(hour) : exact(epoch);
  };
  zones.set(zone.toLowerCase(), offsetAt);
  return offsetAt;
}

/** For a zone that is not known here, printed times are still checked, and give undefined. */
export function readerForZone(zone: string | undefined): ToEpoch {
  const offsetAt = zone ? offsetsOf(zone) : undefined;
  return (printed) => {
    const wall = parseWallTime(printed);
    if (!offsetAt) return undefined;
    // When clocks go back, an hour is printed twice.
    const moments = [wall - offsetAt(wall - DAY), wall - offsetAt(wall + DAY)];
    const possible = moments.filter((moment) => moment + offsetAt(moment) === wall);
    return possible.length > 0 ? Math.max(...possible) + 999 : undefined;
  };
}

export function parseDateHeader(date: string | undefined): number | undefined {
  return Date.parse(date ?? "") || undefined;
}
