/** Writes the history of apps in the background. Converging makes its ConfigMap, and leaves the data alone. */

import { type AppHistory, withRuns } from "../../api/app-history.ts";
import { appsName } from "../../api/names.ts";
import { oncePerObject } from "../../api/once-per-object.ts";
import { APPS_KEY, appHistoryData, parseAppHistory } from "../../api/stored-app-history.ts";
import { SECOND } from "../../api/units.ts";
import { ApiError } from "../../kube/api.ts";
import { isLaterCopy } from "../../kube/resource-version.ts";
import { appRuns } from "../../lifecycle/app-runs.ts";
import { poolRoutes } from "../../resources/pool.ts";
import { KINDS, type WithData } from "../kinds.ts";
import type { Observation } from "../observe/observe.ts";
import type { Pass } from "../pass.ts";
import { isSameJson } from "../same-json.ts";

/** Each write can be a megabyte, which every gateway replica then reads. */
const BETWEEN_WRITES_MS = 2 * SECOND;
const RETRY_AFTER_MS = 10 * SECOND;

const historyIn = oncePerObject(({ data }: WithData): AppHistory => parseAppHistory(data));

/** It is conditional, so a watch that lags loses no run. */
async function write({ context, owner, memory, key }: Pass, base: WithData, data: WithData["data"]): Promise<void> {
  const { name, resourceVersion } = base.metadata;
  const { api, clock, log, enqueue } = context;
  const { appHistory } = memory;
  let restMs = BETWEEN_WRITES_MS;
  appHistory.isWriting = true;
  try {
    appHistory.latest = await api
      .mergePatch<WithData>(KINDS.ConfigMap, owner.namespace, name, { metadata: { resourceVersion }, data })
      .catch((error) => {
        if (!(error instanceof ApiError) || error.code !== 409) throw error;
        return api.get<WithData>(KINDS.ConfigMap, owner.namespace, name);
      });
  } catch (err) {
    log.warn({ server: key, err }, "cannot write the history of apps");
    restMs = RETRY_AFTER_MS;
  }
  clock.after(restMs, () => {
    appHistory.isWriting = false;
    enqueue(key);
  });
}

export function syncAppHistory(pass: Pass, { observed, desiredSpec, children }: Observation): void {
  const { appHistory } = pass.memory;
  const cached = children.find<WithData>("ConfigMap", appsName(pass.owner.name));
  if (!cached || appHistory.isWriting) return;
  // While the spec is invalid, the gateway goes by the last rules that it was given.
  const { heavyApps: rules } = desiredSpec.valid ? poolRoutes(pass.owner, desiredSpec.valid.spec) : children.routes;
  if (!rules) return;
  const { latest } = appHistory;
  const base = latest && isLaterCopy(latest, cached) ? latest : undefined;
  appHistory.latest = base;
  const stored = historyIn(base ?? cached);
  const runs = appRuns(observed, stored, rules);
  const next = withRuns(stored, runs);
  if ([...new Set(runs.map(([app]) => app))].every((app) => isSameJson(next.get(app), stored.get(app)))) return;
  const data = appHistoryData(next);
  // What differs may be only apps for which there is no room.
  if (data[APPS_KEY] !== (base ?? cached).data?.[APPS_KEY]) void write(pass, base ?? cached, data);
}
