/** Which sessions count as runs of their apps, and with what outcome. */
import { type AppHistory, type AppRun, appNameRefusal, excessOf, largerCost, NO_COST } from "../api/app-history.ts";
import { digest } from "../api/digest.ts";
import { sessionKey } from "../api/driver.ts";
import type { HeavyAppRules } from "../api/gateway-contract.ts";
import { oncePerObject } from "../api/once-per-object.ts";
import type { SparkConnectSession } from "../api/session.ts";
import { MINUTE } from "../api/units.ts";
import { groupBy, type ObservedServer } from "./observed-server.ts";
import { since } from "./observed-state.ts";

/** A client that exits without `stop()` leaves its session open, for an hour by default. */
const OVER_WHEN_QUIET_FOR_MS = 2 * MINUTE;
/** Well short of how long a record is kept, so that the others of its driver are still there to compare it with. */
const LOSS_COUNTS_FOR_MS = 30 * MINUTE;

type Observed = Pick<ObservedServer, "now" | "state" | "views" | "pools" | "records">;

/** A client with a fixed session id can come back under the same record, on another driver. */
const runIdOf = oncePerObject(({ metadata, status }: SparkConnectSession): string =>
  digest([metadata.uid, status.driver], 10),
);

const startOf = ({ metadata, status }: SparkConnectSession): number =>
  Date.parse(metadata.creationTimestamp ?? status.since);

/** One death is one failure, however many sessions the app had left open on that driver: the newest bears it. */
function bearsLoss(record: SparkConnectSession, siblings: SparkConnectSession[], now: number): boolean {
  const { reason, since: endedAt } = record.status;
  if (reason !== "DriverLost" || since(endedAt, now) >= LOSS_COUNTS_FOR_MS) return false;
  const isNewer = (other: SparkConnectSession): boolean =>
    startOf(other) === startOf(record) ? runIdOf(other) < runIdOf(record) : startOf(other) > startOf(record);
  const wasThere = (other: SparkConnectSession): boolean =>
    startOf(other) < Date.parse(endedAt) && (other.status.phase === "Active" || other.status.reason === "DriverLost");
  return !siblings.some((other) => isNewer(other) && wasThere(other));
}

/** What each session that counts adds to the history, or now says of a run that is there. */
export function appRuns(observed: Observed, history: AppHistory, rules: HeavyAppRules): [string, AppRun][] {
  const { now, state, views, pools } = observed;
  const records = (observed.records ?? []).flatMap(({ record }) =>
    record.status.driver && appNameRefusal(record.spec.app ?? "") === undefined ? record : [],
  );
  const members = new Map(state.members?.map((member) => [member.name, member]));
  const memberOf = new Map(state.instances.map(({ name, member = "" }) => [name, members.get(member)]));

  function runOf(record: SparkConnectSession, isLost: boolean, stored: AppRun | undefined): AppRun | undefined {
    const { sessionId, user, pool } = record.spec;
    const { phase, reason, driver = "" } = record.status;
    const view = views.get(driver);
    const read = view?.costs?.get(sessionId);
    const cost = [read?.cost, record.status.cost, stored?.cost].reduce<AppRun["cost"]>(
      (most, each) => largerCost(most, each ?? NO_COST),
      NO_COST,
    );
    const failed = isLost || (read?.failed ?? stored?.failed ?? false);
    const hasWorked = read?.failed !== undefined || Object.values(cost).some((amount) => amount > 0);
    const quietSince = view?.history?.sessions.get(sessionKey({ id: sessionId, user }))?.quietSince ?? now;
    const isOver = phase === "Ended" ? reason !== "DriverLost" : now - quietSince >= OVER_WHEN_QUIET_FOR_MS;
    // A run that has only begun looks light, and must not push a heavy one out of the last three.
    if (!stored && !failed && !(hasWorked && isOver) && !excessOf(cost, rules)) return undefined;
    const kind = memberOf.get(driver) ?? pools.get(pool)?.size;
    const isShared = stored?.isShared ?? (kind !== undefined && kind.driverPer === undefined);
    // A driver that has stopped answering still has its last figures, in which all was well.
    const hasFailed = failed || (reason === "DriverLost" && stored?.failed === true);
    return { id: runIdOf(record), startedAt: startOf(record), isShared, failed: hasFailed, cost };
  }

  const groups = groupBy(records, ({ spec, status }) => `${status.driver} ${spec.app}`);
  return [...groups.values()].flatMap((siblings) =>
    siblings.flatMap((record): [string, AppRun][] => {
      const app = record.spec.app ?? "";
      const stored = history.get(app)?.find(({ id }) => id === runIdOf(record));
      const run = runOf(record, bearsLoss(record, siblings, now), stored);
      return run ? [[app, run]] : [];
    }),
  );
}
