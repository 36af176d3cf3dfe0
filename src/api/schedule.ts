import { parse } from "node-cron";
import { remembered } from "./remembered.ts";

/** A cron schedule with the meaning that a Kubernetes CronJob gives it. */
export interface Schedule {
  readonly minutes: ReadonlySet<number>;
  readonly hours: ReadonlySet<number>;
  readonly daysOfMonth: ReadonlySet<number>;
  readonly months: ReadonlySet<number>;
  readonly weekdays: ReadonlySet<number>;
  /** Neither day field is a star, so a day that matches one of the two is enough. */
  readonly eitherDay: boolean;
}

export type ParsedSchedule = { ok: true; schedule: Schedule } | { ok: false; message: string };

interface Field {
  label: string;
  min: number;
  max: number;
  names?: string[];
}

const MAX_LENGTH = 512;
const LONGEST_MONTHS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

const FIELDS: Field[] = [
  { label: "minute", min: 0, max: 59 },
  { label: "hour", min: 0, max: 23 },
  { label: "day of month", min: 1, max: 31 },
  { label: "month", min: 1, max: 12, names: "jan feb mar apr may jun jul aug sep oct nov dec".split(" ") },
  { label: "weekday", min: 0, max: 6, names: "sun mon tue wed thu fri sat".split(" ") },
];

const MACROS = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
]);

class Refusal extends Error {}

function readValue(text: string, { label, min, max, names }: Field): number {
  const named = names?.indexOf(text.toLowerCase()) ?? -1;
  const value = named >= 0 ? min + named : /^\d+$/.test(text) ? Number(text) : Number.NaN;
  if (value >= min && value <= max) return value;
  const orName = names ? ` or a name from ${names[0]} to ${names.at(-1)}` : "";
  const sunday = label === "weekday" && value === 7 ? "; Sunday is 0" : "";
  throw new Refusal(
    `${JSON.stringify(text)} is not a valid ${label}; use a number from ${min} to ${max}${orName}${sunday}`,
  );
}

/** node-cron expands a range before checking it, so it only ever gets ranges that are known to be in bounds. */
function boundedRange(item: string, field: Field): string {
  const match = /^(?:[*?]|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item);
  if (!match) {
    throw new Refusal(`${JSON.stringify(item)} is not a valid ${field.label}; use forms such as *, 5, 1-5, 1,3 or */2`);
  }
  const [, from, to, step] = match;
  const start = from === undefined ? field.min : readValue(from, field);
  const openEnded = from === undefined || step !== undefined;
  const end = to !== undefined ? readValue(to, field) : openEnded ? field.max : start;
  if (start > end) {
    const fix = `${start}-${field.max},${field.min}-${end}`;
    throw new Refusal(`the ${field.label} range "${item}" runs backwards; write it as two ranges: ${fix}`);
  }
  if (Number(step) === 0) throw new Refusal(`the ${field.label} "${item}" has a step of 0; use a step of 1 or more`);
  return `${start}-${end}/${Math.min(Number(step ?? 1), field.max + 1)}`;
}

function splitFields(expression: string): string[] {
  if (/^(CRON_)?TZ=/.test(expression)) {
    throw new Refusal("a schedule cannot hold a time zone; remove the prefix and set restart.timeZone");
  }
  if (expression.startsWith("@every")) {
    throw new Refusal("@every is not supported; to restart at an interval, set restart.maxAge");
  }
  if (expression.startsWith("@") && !MACROS.has(expression)) {
    throw new Refusal(`${JSON.stringify(expression)} is not a macro; use one of ${[...MACROS.keys()].join(", ")}`);
  }
  const fields = (MACROS.get(expression) ?? expression).match(/\S+/g) ?? [];
  if (fields.length === FIELDS.length) return fields;
  const fix = fields.length === 6 ? "leave out the seconds or the year" : 'for example "0 3 * * *"';
  throw new Refusal(`expected 5 fields (minute, hour, day of month, month, weekday) but got ${fields.length}; ${fix}`);
}

/** To a CronJob, a star with a step above 1 is a list of days like any other. */
function hasStar(field = ""): boolean {
  return field.split(",").some((item) => /^[*?](\/0*1)?$/.test(item));
}

function readSchedule(expression: string): Schedule {
  const fields = splitFields(expression);
  const [minute, hour, day, month, weekday] = FIELDS.map((field, index) =>
    (fields[index] ?? "")
      .split(",")
      .map((item) => boundedRange(item, field))
      .join(","),
  );
  // The month is parsed apart: node-cron refuses 30 February even where a weekday makes the schedule due.
  const parsed = parse(`${minute} ${hour} ${day} * ${weekday}`);
  const schedule = {
    minutes: new Set(parsed.minute),
    hours: new Set(parsed.hour),
    daysOfMonth: new Set(parsed.dayOfMonth.map(Number)),
    months: new Set(parse(`0 0 1 ${month} *`).month),
    weekdays: new Set(parsed.dayOfWeek.map(Number)),
    eitherDay: !hasStar(fields[2]) && !hasStar(fields[4]),
  };
  const earliestDay = Math.min(...schedule.daysOfMonth);
  const dayExists = LONGEST_MONTHS.some((days, index) => schedule.months.has(index + 1) && earliestDay <= days);
  if (schedule.eitherDay || dayExists) return schedule;
  throw new Refusal(`the schedule is never due, as none of its months has a day ${earliestDay}; choose an earlier day`);
}

const parseOnce = remembered(2048, (expression: string): ParsedSchedule => {
  try {
    return { ok: true, schedule: readSchedule(expression.trim()) };
  } catch (error) {
    if (error instanceof Refusal) return { ok: false, message: error.message };
    throw error;
  }
});

export function parseSchedule(expression: string): ParsedSchedule {
  if (expression.length <= MAX_LENGTH) return parseOnce(expression);
  return {
    ok: false,
    message: `the schedule is longer than ${MAX_LENGTH} characters; shorten it with ranges or steps`,
  };
}
