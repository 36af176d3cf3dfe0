/** What each app's last runs cost, and what follows for its next. */
import type { HeavyAppRules } from "./gateway-contract.ts";
import type { SessionCost } from "./session.ts";
import { DAY, formatBytes, formatDuration, SECOND, timestamp } from "./units.ts";

export const MAX_APP_NAME_LENGTH = 100;
/** How many runs are compared with the thresholds, and how many failures in a row keep an app apart. */
export const RUNS_KEPT = 3;
const NEW_TRY_AFTER_MS = 60 * DAY;

export interface AppRun {
  id: string;
  /** In milliseconds, and stored in whole seconds. */
  startedAt: number;
  /** It ran on a shared driver. */
  isShared: boolean;
  /** Its last request ended in an error, or it lost its driver. */
  failed: boolean;
  cost: SessionCost;
}

/** Each app's last three runs, and then what is left of its last three on shared drivers. The newest come first. */
export type AppHistory = ReadonlyMap<string, readonly AppRun[]>;

export const NO_COST: SessionCost = { taskSeconds: 0, shuffleWriteBytes: 0, spillBytes: 0 };

export function appNameRefusal(name: string): string | undefined {
  const advice = `give ;app= a name of 1 to ${MAX_APP_NAME_LENGTH} characters`;
  if (name === "") return `the app's name is empty; ${advice}`;
  if (name.length > MAX_APP_NAME_LENGTH) return `the app's name has ${name.length} characters; ${advice}`;
  return /\p{Cc}/u.test(name) ? "the app's name has a control character; remove it from ;app=" : undefined;
}

/** A driver forgets old stages, so a later figure can be lower than an earlier one. */
export function largerCost(a: SessionCost, b: SessionCost): SessionCost {
  return {
    taskSeconds: Math.max(a.taskSeconds, b.taskSeconds),
    shuffleWriteBytes: Math.max(a.shuffleWriteBytes, b.shuffleWriteBytes),
    spillBytes: Math.max(a.spillBytes, b.spillBytes),
  };
}

export const newestFirst = (a: AppRun, b: AppRun): number => b.startedAt - a.startedAt || (a.id < b.id ? -1 : 1);
const lastShared = (runs: readonly AppRun[]): AppRun[] => runs.filter((run) => run.isShared).slice(0, RUNS_KEPT);

/** A run takes the place of the one with its id. The order of adding makes no difference, and neither does a repeat. */
export function withRuns(history: AppHistory, added: Iterable<readonly [app: string, run: AppRun]>): AppHistory {
  const next = new Map(history);
  for (const [app, run] of added) {
    const runs = [run, ...(next.get(app) ?? []).filter(({ id }) => id !== run.id)].sort(newestFirst);
    const older = lastShared(runs).filter((each) => runs.indexOf(each) >= RUNS_KEPT);
    next.set(app, [...runs.slice(0, RUNS_KEPT), ...older.map((each) => ({ ...each, cost: NO_COST }))]);
  }
  return next;
}

const MEASURES: [keyof SessionCost, string, (amount: number) => string][] = [
  ["taskSeconds", "taskTime", (seconds) => formatDuration(seconds * SECOND)],
  ["shuffleWriteBytes", "shuffleWrite", formatBytes],
  ["spillBytes", "spill", formatBytes],
];

/** The first threshold that a cost is over, in words. */
export function excessOf(cost: SessionCost, rules: Partial<SessionCost>): string | undefined {
  for (const [measure, field, format] of MEASURES) {
    const limit = rules[measure];
    if (limit !== undefined && cost[measure] > limit) {
      return `${format(cost[measure])}, over the ${format(limit)} of heavyApps.${field}`;
    }
  }
  return undefined;
}

/** Why the app's next run belongs in the pool of heavy apps, if it does. The text holds nothing that a client wrote. */
export function heavyReason(history: AppHistory, app: string, rules: HeavyAppRules, now: number): string | undefined {
  const runs = history.get(app) ?? [];
  for (const run of runs.slice(0, RUNS_KEPT)) {
    const excess = excessOf(run.cost, rules);
    if (excess) return `the app's run of ${timestamp(run.startedAt)} reached ${excess}`;
  }
  const failures = lastShared(runs).filter((run) => run.failed);
  const newTryAt = (failures[0]?.startedAt ?? 0) + NEW_TRY_AFTER_MS;
  if (failures.length === RUNS_KEPT && now < newTryAt) {
    return `the app's last three runs on a shared driver failed, and it gets a new try there after ${timestamp(newTryAt)}`;
  }
  return runs[0]?.isShared && runs[0].failed ? "the app's last run failed on a shared driver" : undefined;
}
