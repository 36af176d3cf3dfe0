import * as z from "zod";
import { count, duration, matching, optional, type Rule, size, text, withRules } from "./fields.ts";
import type { GatewaySpec } from "./gateway-spec.ts";
import { eventLog, podFields, sessions } from "./pod-fields.ts";

export const DEFAULT_POOL = "default";
export const MAX_POOL_NAME_LENGTH = 30;
export const MAX_DRIVERS = 200;
const MAX_POOLS = 20;
export const DEFAULT_SESSIONS_EACH = 20;
export const DEFAULT_POOL_IDLE_TIMEOUT = "10m";

const poolName = withRules(
  text(MAX_POOL_NAME_LENGTH),
  matching("^[a-z0-9]([-a-z0-9]*[a-z0-9])?$", "must be lower-case letters, digits and -, such as notebooks"),
);

export const driverPer = z.enum(["User", "Session"]);
export type DriverPer = z.infer<typeof driverPer>;

const drivers = withRules(
  z.strictObject({
    min: optional(
      count(0, MAX_DRIVERS),
      "Shared drivers that run even without sessions. With 0, the first session waits for a driver to start. Default: 1.",
    ),
    max: count(1, MAX_DRIVERS).describe(
      "The most drivers, spares included. Those that start or drain beside one are not counted.",
    ),
    sessionsEach: optional(
      count(1, 10_000),
      `How many sessions a shared driver should have. The pool grows when only a fifth of one driver's places are free, so with 20 the second driver starts at 16 sessions and the third at 36. No session is refused for exceeding this. Default: ${DEFAULT_SESSIONS_EACH}.`,
    ),
    spare: optional(count(0, MAX_DRIVERS), "With `driverPer`, how many warm drivers wait for an owner. Default: 0."),
    idleTimeout: optional(
      duration,
      `How long a user's driver, or a shared one that is no longer needed, stays once it is empty. Default: \`${DEFAULT_POOL_IDLE_TIMEOUT}\`.`,
    ),
  }),
  ...(["min", "spare"] as const).map((field) => ({
    field,
    cel: `!has(self.${field}) || self.${field} <= self.max`,
    holds: (value: { min?: number; spare?: number; max: number }): boolean => !((value[field] ?? 0) > value.max),
    message: "must not be above max; lower it or raise max",
  })),
);

const names = z.array(text(512)).max(500);
const people = withRules(
  z.strictObject({
    users: optional(names, "User names, as in `gateway.auth.allow`."),
    groups: optional(names, "Group names. They need `gateway.auth`."),
  }),
  {
    cel: "has(self.users) && size(self.users) > 0 || has(self.groups) && size(self.groups) > 0",
    holds: ({ users = [], groups = [] }) => users.length + groups.length > 0,
    message: "names nobody; list users or groups, or remove it",
  },
);

const OVERRIDES = {
  ...podFields,
  sparkVersion: podFields.sparkVersion.optional(),
  sessions: sessions.optional(),
  eventLog: eventLog.optional(),
};

/** The fields of a pool that are merged over the server's. */
export const POOL_OVERRIDES = Object.keys(OVERRIDES) as (keyof typeof OVERRIDES)[];

/** Says what `specOfPool` does with the field. */
function describeOverride(name: string): string {
  const own = `the server's \`${name}\``;
  if (["server", "executor"].includes(name))
    return `Each field that is set here replaces that field of ${own}, except that the templates are merged.`;
  if (["deps", "sessions"].includes(name)) return `Each field that is set here replaces that field of ${own}.`;
  if (["sparkConf", "hadoopConf", "sparkConfFrom"].includes(name))
    return "Each setting here replaces the server's setting of that name. The server's other settings still apply.";
  if (name === "mode") return `Replaces ${own}. A \`Local\` pool ignores the server's executor fields.`;
  if (name === "serviceAccount")
    return `Replaces ${own}. With \`annotations\`, the operator makes the ServiceAccount \`<server>-pool-<pool>\`.`;
  if (name === "eventLog") return `Replaces ${own}. The history server shows only the server's own directory.`;
  return `Replaces ${own}.`;
}

const poolFields = z.strictObject({
  name: poolName.describe(
    "Clients choose the pool with `;pool=NAME`. The pool `default` exists even if it is not listed.",
  ),
  driverPer: optional(
    driverPer,
    "Gives each user, or each session, a driver of its own. A cloned session stays with its parent. Changing this drains the pool's drivers. Default: drivers are shared.",
  ),
  drivers: optional(drivers, "How many drivers. Default: one shared driver."),
  defaultFor: optional(
    people,
    "Who gets this pool without asking for it. The first pool that matches counts. Use this for clients that cannot add `;pool=`, such as Airflow's hook.",
  ),
  allow: optional(
    people,
    "Who may use this pool. Anyone else is refused if they ask for it, and is never sent to it by `defaultFor` or `heavyApps`. It needs `gateway.auth`. Default: everyone who gets in.",
  ),
  ...(Object.fromEntries(
    Object.entries(OVERRIDES).map(([name, field]) => [name, field.describe(describeOverride(name))]),
  ) as typeof OVERRIDES),
});

export type PoolSpec = z.infer<typeof poolFields>;

const pool = withRules(
  poolFields,
  {
    field: "drivers",
    cel: "!has(self.driverPer) || has(self.drivers)",
    holds: (value) => value.driverPer === undefined || value.drivers !== undefined,
    message: "is needed with driverPer; set drivers.max to the most drivers that may run",
  },
  ...(["min", "sessionsEach"] as const).map((field) => ({
    field: `drivers.${field}`,
    cel: `!has(self.driverPer) || !has(self.drivers) || !has(self.drivers.${field})`,
    holds: (value: PoolSpec): boolean => value.driverPer === undefined || value.drivers?.[field] === undefined,
    message: "is for shared drivers; remove it, and see drivers.spare",
  })),
  {
    field: "drivers.spare",
    cel: "has(self.driverPer) || !has(self.drivers) || !has(self.drivers.spare)",
    holds: (value) => value.driverPer !== undefined || value.drivers?.spare === undefined,
    message: "needs driverPer; set that, or use drivers.min for shared drivers",
  },
  {
    field: "drivers.idleTimeout",
    cel: "!has(self.driverPer) || self.driverPer != 'Session' || !has(self.drivers) || !has(self.drivers.idleTimeout)",
    holds: (value) => value.driverPer !== "Session" || value.drivers?.idleTimeout === undefined,
    message: "has no effect, since a session's driver goes with it; remove it, and see sessions.idleTimeout",
  },
  {
    field: "sparkVersion",
    cel: "!has(self.sparkVersion) || !self.sparkVersion.startsWith('3.')",
    holds: (value) => !value.sparkVersion?.startsWith("3."),
    message: "must be Spark 4, which the gateway needs; raise it",
  },
);

/** The unlisted default pool has one driver. */
function mostDrivers(list: PoolSpec[]): number {
  const unlisted = list.some(({ name }) => name === DEFAULT_POOL) ? 0 : 1;
  return list.reduce((sum, each) => sum + (each.drivers?.max ?? 1), unlisted);
}

export const pools = withRules(
  z.array(pool).max(MAX_POOLS),
  {
    cel: "self.all(a, self.exists_one(b, a.name == b.name))",
    holds: (list) => new Set(list.map(({ name }) => name)).size === list.length,
    message: "repeats a name; give each pool a name of its own",
  },
  {
    cel: `self.map(p, has(p.drivers) ? p.drivers.max : 1).sum() + (self.exists(p, p.name == '${DEFAULT_POOL}') ? 0 : 1) <= ${MAX_DRIVERS}`,
    holds: (list) => mostDrivers(list) <= MAX_DRIVERS,
    message: `allow more than ${MAX_DRIVERS} drivers together, counting the pool default; lower drivers.max, or use a second server`,
  },
);

export const heavyApps = z.strictObject({
  pool: poolName.describe("The pool for them, which has `driverPer: Session`."),
  taskTime: optional(
    duration,
    "A run whose tasks took longer than this together is heavy. Eight cores that work for 15 minutes make `2h`. Default: no limit.",
  ),
  shuffleWrite: optional(size, "A run that wrote more shuffle data is heavy. Default: no limit."),
  spill: optional(size, "A run that spilled more to disk is heavy. Default: no limit."),
});

interface WithPools {
  image?: string;
  gateway?: GatewaySpec;
  pools?: PoolSpec[];
  heavyApps?: z.infer<typeof heavyApps>;
}

const hasAuthCel = "has(self.gateway) && has(self.gateway.auth)";

/** The rules that tie pools to the rest of a spec. */
export const POOL_RULES: Rule<WithPools>[] = [
  {
    field: "pools",
    cel: "!has(self.pools) || size(self.pools) == 0 || has(self.gateway) && self.gateway.enabled",
    holds: (value) => !value.pools?.length || value.gateway?.enabled === true,
    message: "need the gateway; set gateway.enabled to true",
  },
  {
    field: "pools",
    cel: `!has(self.pools) || ${hasAuthCel} || self.pools.all(p, !has(p.allow))`,
    holds: (value) => value.gateway?.auth !== undefined || !value.pools?.some(({ allow }) => allow),
    message: "has a pool with allow, which needs proven names; set gateway.auth, or remove allow",
  },
  {
    field: "pools",
    cel: `!has(self.pools) || ${hasAuthCel} || self.pools.all(p, !has(p.defaultFor) || !has(p.defaultFor.groups) || size(p.defaultFor.groups) == 0)`,
    holds: (value) =>
      value.gateway?.auth !== undefined || !value.pools?.some((each) => each.defaultFor?.groups?.length),
    message: "has a pool with defaultFor.groups, and only tokens name groups; set gateway.auth, or list users",
  },
  {
    field: "pools",
    cel: "!has(self.pools) || !has(self.image) || self.pools.all(p, !has(p.sparkVersion) || has(p.image))",
    holds: (value) => value.image === undefined || !value.pools?.some((each) => each.sparkVersion && !each.image),
    message: "has a pool with its own sparkVersion and the server's image; give that pool an image too",
  },
  {
    field: "heavyApps.pool",
    cel: "!has(self.heavyApps) || has(self.pools) && self.pools.exists(p, p.name == self.heavyApps.pool && has(p.driverPer) && p.driverPer == 'Session')",
    holds: ({ heavyApps: heavy, pools: list = [] }) =>
      heavy?.pool === undefined || list.some((each) => each.name === heavy.pool && each.driverPer === "Session"),
    message: "must name a pool that has driverPer: Session; add one to spec.pools, or correct the name",
  },
];
