import * as z from "zod";
import { count, duration, optional, text, withRules } from "./fields.ts";

const CRON_SHAPE = "^ *(@[a-z]+|[0-9A-Za-z*?,/-]+( +[0-9A-Za-z*?,/-]+){4}) *$";

const schedule = withRules(
  text(256),
  {
    cel: "!self.contains('TZ=')",
    holds: (value) => !value.includes("TZ="),
    message: "cannot hold a time zone; remove the prefix, and name the zone in restart.timeZone",
  },
  {
    cel: "!self.startsWith('@every')",
    holds: (value) => !value.startsWith("@every"),
    message: "cannot be an interval; in its place use spec.restart.maxAge, such as 6h",
  },
  {
    cel: `self.matches('${CRON_SHAPE}') && !self.matches('[0-9]{3}')`,
    holds: (value) => new RegExp(CRON_SHAPE).test(value) && !/[0-9]{3}/.test(value),
    message:
      'must be five cron fields, with no seconds and numbers of at most two digits, such as "0 3 * * *", or a macro such as @daily',
  },
);

export const restart = withRules(
  z.strictObject({
    schedule: optional(
      schedule,
      "When a restart becomes due, written as in a CronJob. If both day fields are set, either one matches. A time that daylight saving skips does not occur that day, and one that it repeats occurs twice. Times that pass while the operator is down count as one, and times before the driver or the schedule existed do not count. Default: never.",
    ),
    timeZone: optional(
      text(64),
      "The schedule's IANA time zone, such as `Europe/Berlin`. Avoid abbreviations: `BST` is read as Bangladesh's time. Default: `UTC`.",
    ),
    window: optional(
      duration,
      "How long after each scheduled time the restart may begin. If the server is busy throughout, the restart waits for the next scheduled time. Restarts with other causes ignore the window. Default: until the next scheduled time.",
    ),
    maxAge: optional(duration, "A restart becomes due when the instance is this old. Default: never."),
    heapThresholdPercent: optional(
      count(1, 99),
      "A restart becomes due when the heap stays this full after garbage collection for 5 minutes. `kubectl scs status` shows that figure as `AFTER GC`. Default: never.",
    ),
    memoryThresholdPercent: optional(
      count(1, 99),
      "A restart becomes due when the driver's JVM and Python processes hold this much of the container's memory for 5 minutes. A driver that the first release of the operator started does not report this. Default: never.",
    ),
    ignoreSessionsIdleFor: optional(
      duration,
      "An open session that has been quiet this long no longer blocks a restart. Default: never on 4.x, `1h` on 3.5.",
    ),
    ignoreStalledFor: optional(
      duration,
      "Work that has made no progress for this long no longer blocks a restart, and is lost. Progress means a change in task counts, so one very long task looks stalled. A stream that waits for data is not stalled. Default: never.",
    ),
    forceAfter: optional(
      duration,
      "Once a restart has been due this long, no user blocks it, and their sessions are lost. A scheduled restart still keeps to its `window`. This also ends the sessions of a removed pool, counted from its removal. Default: never.",
    ),
    strategy: optional(
      z.enum(["Surge", "Recreate"]),
      "`Surge` starts the new driver beside the old one. `Recreate` stops the old one first, for tight quotas and single-writer volumes. Default: `Surge`.",
    ),
  }),
  ...(["timeZone", "window"] as const).map((field) => ({
    field,
    cel: `!has(self.${field}) || has(self.schedule)`,
    holds: (value: { schedule?: string; timeZone?: string; window?: string }): boolean =>
      value[field] === undefined || value.schedule !== undefined,
    message: "has no effect without a schedule; set restart.schedule, or remove it",
  })),
);
