/** The history of apps in its ConfigMap. The operator writes it, and the gateway reads it. */
import * as z from "zod";
import { type AppHistory, type AppRun, newestFirst } from "./app-history.ts";
import { SECOND } from "./units.ts";

export const APPS_KEY = "apps.json";
export const MAX_APPS = 2000;
/** A ConfigMap holds 1 MiB. */
const MAX_STORED_BYTES = 1_000_000;
const FORMAT = 1;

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
