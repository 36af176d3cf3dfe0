/** What each app's last runs cost, and what follows for its next. The operator writes it, and the gateway reads it. */
import * as z from "zod";
import type { HeavyAppRules } from "./gateway-contract.ts";
import type { SessionCost } from "./session.ts";
import { DAY, formatBytes, formatDuration, SECOND, timestamp } from "./units.ts";

export const APPS_KEY = "apps.json";
export const MAX_APP_NAME_LENGTH = 100;
export const MAX_APPS = 2000;
/** A ConfigMap holds 1 MiB. */
const MAX_STORED_BYTES = 1_000_000;
const FORMAT = 1;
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

const newestFirst = (a: AppRun, b: AppRun): number => b.startedAt - a.startedAt || (a.id < b.id ? -1 : 1);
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

const amount = z.int().min(0);
const flag = z.literal([0, 1]);
/** Up to the year 5000, so that every time can be printed. */
const seconds = amount.max(1e11);
/** Lists and not objects, for their size, and so that no app's name is ever a key. A later operator may add to their ends. */
const storedRun = z.tuple([z.string(), seconds, flag, flag, amount, amount, amount], z.unknown());
const storedApp = z.tuple([z.string(), z.array(storedRun)], z.unknown());
const stored = z.object({ format: z.literal(FORMAT), apps: z.array(z.unknown()) });

function toStored({ id, startedAt, isShared, failed, cost }: AppRun): (string | number)[] {
  const costs = [cost.taskSeconds, cost.shuffleWriteBytes, cost.spillBytes];
  return [id, Math.floor(startedAt / SECOND), Number(isShared), Number(failed), ...costs];
}

function fromStored(run: z.infer<typeof storedRun>): AppRun {
  const [id, started, isShared, failed, taskSeconds, shuffleWriteBytes, spillBytes] = run;
  const cost = { taskSeconds, shuffleWriteBytes, spillBytes };
  return { id, startedAt: started * SECOND, isShared: isShared === 1, failed: failed === 1, cost };
}

/** A ConfigMap's `data`, with one line for each app. The apps that ran longest ago are left out if not all fit. */
export function appHistoryData(history: AppHistory): Record<string, string> {
  const lastRunAt = (runs: readonly AppRun[]): number => runs[0]?.startedAt ?? 0;
  const apps = [...history].sort(([a, aRuns], [b, bRuns]) => lastRunAt(bRuns) - lastRunAt(aRuns) || (a < b ? -1 : 1));
  const lines: string[] = [];
  let bytes = 0;
  for (const [app, runs] of apps.slice(0, MAX_APPS)) {
    const line = `\n${JSON.stringify([app, runs.map(toStored)])}`;
    bytes += Buffer.byteLength(line) + 1;
    if (bytes > MAX_STORED_BYTES) break;
    lines.push(line);
  }
  return { [APPS_KEY]: `{"format":${FORMAT},"apps":[${lines.join(",")}\n]}\n` };
}

/** What cannot be understood counts as no history, which only sends an app to its usual pool. */
export function parseAppHistory(data: Record<string, string> | undefined): AppHistory {
  let json: unknown;
  try {
    json = JSON.parse(data?.[APPS_KEY] ?? "");
  } catch {
    return new Map();
  }
  const history = new Map<string, AppRun[]>();
  for (const entry of stored.safeParse(json).data?.apps ?? []) {
    const app = storedApp.safeParse(entry).data;
    if (app) history.set(app[0], app[1].map(fromStored).sort(newestFirst));
  }
  return history;
}
