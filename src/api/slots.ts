/** When a schedule is due in a time zone. */
import { remembered } from "./remembered.ts";
import type { Schedule } from "./schedule.ts";
import { DAY, HOUR, MINUTE } from "./units.ts";

/** A stretch of time, both ends included, in which a zone's clocks keep one offset from UTC. */
interface Span {
  first: number;
  last: number;
  offset: number;
}

/** Eight years can pass between two leap days. */
const SEARCH_DAYS = 8 * 366 + 2;

function offsetAt(format: Intl.DateTimeFormat, instant: number): number {
  const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(instant)) ?? [];
  return (sign === "-" ? -1 : 1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
}

/** Splits a UTC day where the zone's clocks change, which they do at most once a day. */
function spansOfDay(format: Intl.DateTimeFormat, day: number): Span[] {
  const first = day * DAY;
  const last = first + DAY - MINUTE;
  const before = offsetAt(format, first);
  const after = offsetAt(format, last);
  if (before === after) return [{ first, last, offset: before }];
  let [low, high] = [first, last];
  while (high - low > MINUTE) {
    const middle = Math.floor((low + high) / 2 / MINUTE) * MINUTE;
    if (offsetAt(format, middle) === before) low = middle;
    else high = middle;
  }
  return [
    { first, last: low, offset: before },
    { first: high, last, offset: after },
  ];
}

const zoneNamed = remembered(1024, (timeZone: string): ((day: number) => Span[]) | undefined => {
  try {
    const format = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
    return remembered(128, (day: number) => spansOfDay(format, day));
  } catch {
    return undefined;
  }
});

/** Whether this is an IANA zone name. Offsets such as +01:00 are not, though newer versions of Node accept them. */
export function isTimeZone(name: string): boolean {
  return /^[A-Za-z][\w+/-]{0,63}$/.test(name) && zoneNamed(name) !== undefined;
}

function matchesDay(schedule: Schedule, day: number): boolean {
  const date = new Date(day * DAY);
  if (!schedule.months.has(date.getUTCMonth() + 1)) return false;
  const byDate = schedule.daysOfMonth.has(date.getUTCDate());
  const byWeekday = schedule.weekdays.has(date.getUTCDay());
  return schedule.eitherDay ? byDate || byWeekday : byDate && byWeekday;
}

function searchSpan(schedule: Schedule, span: Span, from: number, direction: 1 | -1): number | undefined {
  let instant = direction > 0 ? Math.max(from, span.first) : Math.min(from, span.last);
  while (instant >= span.first && instant <= span.last) {
    const day = Math.floor((instant + span.offset) / DAY);
    const minuteOfDay = (instant + span.offset - day * DAY) / MINUTE;
    const minute = minuteOfDay % 60;
    if (!schedule.hours.has(Math.floor(minuteOfDay / 60)) || !matchesDay(schedule, day)) {
      instant += (direction > 0 ? 60 - minute : -1 - minute) * MINUTE;
    } else if (schedule.minutes.has(minute)) return instant;
    else instant += direction * MINUTE;
  }
  return undefined;
}

/**
 * A slot is any instant at which the zone's clocks show a matching time: a skipped time has none, a repeated one two.
 * That is a CronJob's rule, though its library can miss or invent a slot where clocks change at midnight or off the hour.
 */
function search(schedule: Schedule, timeZone: string, from: number, direction: 1 | -1): number | undefined {
  const spansOf = isTimeZone(timeZone) ? zoneNamed(timeZone) : undefined;
  if (!spansOf) return undefined;
  for (let step = 0, day = Math.floor(from / DAY); step < SEARCH_DAYS; step++, day += direction) {
    // Local dates are within a day of UTC's, so most days are ruled out without asking Intl, which is slow.
    if (!matchesDay(schedule, day) && !matchesDay(schedule, day - 1) && !matchesDay(schedule, day + 1)) continue;
    for (const span of direction > 0 ? spansOf(day) : spansOf(day).toReversed()) {
      const slot = searchSpan(schedule, span, from, direction);
      if (slot !== undefined) return slot;
    }
  }
  return undefined;
}

/** The first slot strictly after an instant. An unknown zone has none. */
export function nextSlot(schedule: Schedule, timeZone: string, afterMs: number): number | undefined {
  return search(schedule, timeZone, (Math.floor(afterMs / MINUTE) + 1) * MINUTE, 1);
}

/** The last slot at or before an instant. An unknown zone has none. */
export function latestSlot(schedule: Schedule, timeZone: string, atOrBeforeMs: number): number | undefined {
  return search(schedule, timeZone, Math.floor(atOrBeforeMs / MINUTE) * MINUTE, -1);
}
