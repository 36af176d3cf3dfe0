/** The first moment at which a restart can have been due, from what the user did. `forceAfter` counts from then. */

import { DEFAULT_POOL } from "../../../src/api/pool-spec.ts";
import { parseSchedule } from "../../../src/api/schedule.ts";
import { nextSlot } from "../../../src/api/slots.ts";
import { poolsOf, specOfPool } from "../../../src/api/spec-of-pool.ts";
import { validateSpec } from "../../../src/api/validate.ts";
import { routingOf, specHash } from "../../../src/resources/identity.ts";
import { durationOr, NEVER } from "./work.ts";

/** The longest that a watch stalls, so that an instance can be born out of date. */
const WATCH_LAG_MS = 151_000;

export interface Version {
  resource: any;
  from: number;
  until: number;
}

function firstSlot(schedule: string | undefined, after: number) {
  const parsed = schedule === undefined ? undefined : parseSchedule(schedule);
  return (parsed?.ok && nextSlot(parsed.schedule, "UTC", after)) || NEVER;
}

/** Pools go on making drivers of the old routing, which are due from the edit that first asked for another. */
export function routingChangedAt({ bornAt, routing }: { bornAt: number; routing: string }, versions: Version[]) {
  let changedAt = NEVER;
  for (const { resource, from } of versions) {
    const validation = validateSpec(resource.spec);
    if (from > bornAt || !validation.ok) continue;
    changedAt = routingOf(validation.spec) === routing ? NEVER : Math.min(changedAt, from);
  }
  return changedAt;
}

export function earliestDue(
  instance: { bornAt: number; specHash: string; pool?: string; heapPercent: number },
  versions: Version[],
  promptedAt: number[],
) {
  const { bornAt } = instance;
  const bySpec = versions.flatMap(({ resource, from, until }) => {
    const validation = validateSpec(resource.spec);
    if (until < bornAt || !validation.ok) return [];
    const { schedule, maxAge, heapThresholdPercent = NEVER } = validation.spec.restart ?? {};
    const start = Math.max(from, bornAt);
    const pool = poolsOf(validation.spec).find(({ name }) => name === (instance.pool ?? DEFAULT_POOL));
    const isDueAtOnce =
      !pool ||
      specHash(specOfPool(validation.spec, pool)) !== instance.specHash ||
      instance.heapPercent >= heapThresholdPercent;
    return isDueAtOnce ? start : [firstSlot(schedule, start), Math.max(start, bornAt + durationOr(maxAge, NEVER))];
  });
  return Math.max(bornAt, Math.min(...bySpec, ...promptedAt.filter((at) => at >= bornAt - WATCH_LAG_MS)));
}
