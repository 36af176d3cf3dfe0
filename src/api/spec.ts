/**
 * What users write. No field has a default in the schema: a stored default would look like the user's own choice,
 * and changing it in a later version would restart servers.
 */
import * as z from "zod";
import { checkedByOperator, duration, optional, withRules } from "./fields.ts";
import { gateway } from "./gateway-spec.ts";
import { eventLog, podFields, sessions } from "./pod-fields.ts";
import { podTemplate } from "./pod-template.ts";
import { heavyApps, POOL_RULES, pools } from "./pool-spec.ts";
import { restart } from "./restart-spec.ts";
import { service } from "./service-spec.ts";

const health = z.strictObject({
  unhealthyAfter: optional(
    duration,
    "A driver that fails the operator's probes for this long is replaced, if the kubelet's probe fails too or Spark says that it has stopped. The kubelet cannot tell that a driver is frozen if its UI has TLS or a filter, or if the first release of the operator started it. Default: `90s`.",
  ),
  startupTimeout: optional(
    duration,
    "How long a driver may take to start and warm up, also after a crash. A new driver that waits this long for the old one's users is removed, and started again later. Default: `10m`.",
  ),
});

const historyServer = z.strictObject({
  enabled: z.boolean().describe("Whether to run it."),
  template: optional(podTemplate, "Merged into its pod. Spark's container is `spark-history-server`."),
});

const peer = z.strictObject({
  podSelector: z.looseObject({}).optional(),
  namespaceSelector: z.looseObject({}).optional(),
  ipBlock: z.looseObject({}).optional(),
});

const networkPolicy = z.strictObject({
  enabled: z.boolean().describe("Whether to admit only the clients in `from`, the operator and the server's own pods."),
  from: optional(
    z.array(checkedByOperator(peer)).max(100),
    "Clients, written as in a NetworkPolicy's `from`. They can reach the Service's ports, the history server and the gateway's metrics. With a gateway, they cannot reach the drivers. Any pod in the namespace with the server's label counts as one of the server's own. Default: every pod in the server's namespace.",
  ),
});

const fields = z.strictObject({
  ...podFields,
  disruptionBudget: optional(
    z.strictObject({
      enabled: z
        .boolean()
        .describe("Whether drivers have a budget. Without one, a node drain ends sessions. Default: `true`."),
    }),
    "The PodDisruptionBudget that keeps node drains away from a busy driver. Changing it restarts nothing.",
  ),
  service: optional(
    service,
    "The Service that clients connect to. It has the server's name, with a digest added if that is not a valid Service name. Changing it restarts nothing.",
  ),
  sessions: optional(sessions, "When sessions end. Spark 4 only."),
  health: optional(health, "When a driver counts as failed. Changing it restarts nothing."),
  restart: optional(restart, "When the driver is replaced. Changing it restarts nothing."),
  suspend: optional(
    z.boolean(),
    "Stops the server once it is idle, and keeps its address. `restart.forceAfter` does not apply to this. The gateway refuses new sessions meanwhile. Default: `false`.",
  ),
  eventLog: optional(eventLog, "Writes Spark's event log, in rolling files."),
  historyServer: optional(
    historyServer,
    "A Spark history server that shows `eventLog.dir`. It gets the server's image, ServiceAccount, `deps`, Hadoop settings and `spark.history.*` keys. Changing it or those keys restarts no driver. Old logs are deleted only if you set `spark.history.fs.cleaner.enabled`.",
  ),
  networkPolicy: optional(networkPolicy, "Who may reach the server's pods. Changing it restarts nothing."),
  gateway: optional(
    gateway,
    "A proxy in front of the drivers: restarts under load, TLS, authentication, scale to zero.",
  ),
  pools: optional(
    pools,
    "Groups of drivers behind the gateway. A server can have 20 pools, whose `drivers.max` add up to at most 200. Default: the pool `default`, with one shared driver.",
  ),
  heavyApps: optional(
    heavyApps,
    "Sends applications that were heavy, or failed, to a pool of their own. A client names its application with `;app=NAME`, in at most 100 characters. A changed threshold also applies to past runs. The operator counts only the stages and requests that Spark still lists when it reads them.",
  ),
});

export type Spec = z.infer<typeof fields>;

export function isSpark3(sparkVersion: string): boolean {
  return sparkVersion.startsWith("3.");
}

export const spec = withRules(
  fields,
  ...(["executor", "dynamicAllocation"] as const).map((field) => ({
    field,
    cel: `!has(self.mode) || self.mode != 'Local' || !has(self.${field})`,
    holds: (value: Spec): boolean => value.mode !== "Local" || value[field] === undefined,
    message: "has no effect in Local mode; remove it, or set mode to Kubernetes",
  })),
  {
    field: "sessions",
    cel: "!self.sparkVersion.startsWith('3.') || !has(self.sessions)",
    holds: (value) => !isSpark3(value.sparkVersion) || value.sessions === undefined,
    message: "needs Spark 4; remove it, and on 3.5 see restart.ignoreSessionsIdleFor",
  },
  {
    field: "gateway",
    cel: "!self.sparkVersion.startsWith('3.') || !has(self.gateway) || !self.gateway.enabled",
    holds: (value) => !isSpark3(value.sparkVersion) || !value.gateway?.enabled,
    message: "needs Spark 4; raise sparkVersion or remove gateway",
  },
  {
    field: "historyServer",
    cel: "!has(self.historyServer) || !self.historyServer.enabled || has(self.eventLog)",
    holds: (value) => !value.historyServer?.enabled || value.eventLog !== undefined,
    message: "has nothing to show; set eventLog.dir",
  },
  ...POOL_RULES,
);
