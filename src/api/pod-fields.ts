/** The fields that reach a driver's and its executors' pods. A server has them, and so may each of its pools. */
import * as z from "zod";
import {
  checkedByOperator,
  count,
  cpu,
  duration,
  heapSize,
  matching,
  objectName,
  optional,
  size,
  stringMap,
  text,
  withRules,
} from "./fields.ts";
import { podTemplate } from "./pod-template.ts";

const sizing = {
  cores: optional(count(1, 1024), "Cores that Spark counts on. Default: 1."),
  memory: optional(heapSize, "JVM heap, such as `4g`, `4096m` or `4Gi`, which are all the same size. Default: `1g`."),
  coreRequest: optional(cpu, "The pod's CPU request. Default: `cores`, or `coreLimit` if that is lower."),
  coreLimit: optional(cpu, "The pod's CPU limit. Default: none."),
};

const OVERHEAD = "Memory beside the heap, for the JVM itself and Python workers.";

const server = z.strictObject({
  ...sizing,
  memoryOverhead: optional(
    size,
    `${OVERHEAD} Default: \`512m\` and an eighth of the heap, or \`768m\` and a quarter in \`Local\` mode.`,
  ),
  template: optional(
    podTemplate,
    "A pod template that is merged into the driver pod, where Spark's container is `spark-kubernetes-driver`. Containers, variables, volumes and pull Secrets merge by name, mounts by path and ports by number. Other lists are replaced. Spark's container cannot be given a `command`, `args`, CPU, memory or probes here. It requests 2Gi of `ephemeral-storage` unless you set another amount. A `postStart` hook replaces the operator's own, which ends idle Python daemons and needs `bash` and `pgrep` in the image. The resource's own labels and annotations do not reach its pods, so put those here.",
  ),
});

const executor = z.strictObject({
  instances: optional(count(1, 10_000), "How many executors. With dynamic allocation, how many at first. Default: 2."),
  ...sizing,
  memoryOverhead: optional(size, `${OVERHEAD} Default: a tenth of the heap, and at least \`1g\`.`),
  scratchSize: optional(
    size,
    "The limit of each of an executor's three writable volumes, one of which holds shuffle and spill files. The kubelet evicts an executor that exceeds it. The pod requests this much `ephemeral-storage`, up to 4Gi, so request more in the template for large shuffles. Default: `20Gi`.",
  ),
  template: optional(
    podTemplate,
    "A pod template that is merged into executor pods, in the same way as `server.template`. Spark's container is `spark-kubernetes-executor`. A volume named `spark-local-dir-*` takes the place of the scratch volume. Spark's `spark.decommission.enabled` replaces the hook that ends idle Python daemons.",
  ),
});

export const DEFAULT_MAX_EXECUTORS = 10;
const maxExecutorsCel = `(has(self.maxExecutors) ? self.maxExecutors : ${DEFAULT_MAX_EXECUTORS})`;

const dynamicAllocation = withRules(
  z.strictObject({
    enabled: z.boolean().describe("Whether Spark adds and removes executors with the load."),
    minExecutors: optional(count(0, 10_000), "Executors kept while idle. Default: 0."),
    initialExecutors: optional(count(0, 10_000), "Executors at the start. Default: `minExecutors`."),
    maxExecutors: optional(count(1, 10_000), `The most executors. Default: ${DEFAULT_MAX_EXECUTORS}.`),
  }),
  ...(["minExecutors", "initialExecutors"] as const).map((field) => ({
    field,
    cel: `!has(self.${field}) || self.${field} <= ${maxExecutorsCel}`,
    holds: (value: { minExecutors?: number; initialExecutors?: number; maxExecutors?: number }): boolean =>
      (value[field] ?? 0) <= (value.maxExecutors ?? DEFAULT_MAX_EXECUTORS),
    message: `must not be above maxExecutors (${DEFAULT_MAX_EXECUTORS} by default); lower it or raise maxExecutors`,
  })),
);

const settings = z.record(
  z.string(),
  checkedByOperator(
    z.union([z.string(), z.number(), z.boolean()], {
      error: 'must be text, a number or a boolean; write a key with dots on one line, and an empty value as ""',
    }),
  ),
);

const secretSetting = z.strictObject({
  key: text(512).describe("The Spark key, such as `spark.hadoop.fs.s3a.secret.key`."),
  secretKeyRef: z
    .strictObject({
      name: objectName.describe("A Secret in the server's namespace."),
      key: text(253).describe("The key in that Secret."),
    })
    .describe("Where the value is."),
});

const namedObject = (kind: string): z.ZodObject<{ name: z.ZodString }, z.core.$strict> =>
  z.strictObject({ name: objectName.describe(`A ${kind} in the server's namespace.`) });

const confSource = withRules(
  z.strictObject({
    configMap: optional(namedObject("ConfigMap"), "Each of its keys is a file."),
    secret: optional(namedObject("Secret"), "A Secret, for files that hold passwords. Each of its keys is a file."),
  }),
  {
    cel: "has(self.configMap) != has(self.secret)",
    holds: ({ configMap, secret }) => (configMap === undefined) !== (secret === undefined),
    message: "must have either configMap or secret; give each source an entry of its own",
  },
);

const commaFree = withRules(text(1024), matching("^[^, ]+$", "must be one entry, with no comma or space"));
const entries = z.array(commaFree).max(100);

const deps = z.strictObject({
  packages: optional(entries, "Maven coordinates, `group:artifact:version`. The driver fetches them at each start."),
  jars: optional(entries, "URLs of jars. `local:///path` names one in the image."),
  repositories: optional(entries, "Further Maven repositories."),
  excludePackages: optional(entries, "Dependencies to leave out, as `group:artifact`."),
});

const serviceAccount = withRules(
  z.strictObject({
    name: optional(objectName, "An existing ServiceAccount. Default: the operator makes one, named like the Service."),
    annotations: optional(
      stringMap,
      "Annotations of the ServiceAccount that the operator makes, such as a cloud role.",
    ),
  }),
  {
    field: "annotations",
    cel: "!has(self.name) || !has(self.annotations)",
    holds: ({ name, annotations }) => name === undefined || annotations === undefined,
    message: "cannot be used with name; annotate that ServiceAccount itself, or remove name",
  },
);

export const sessions = z.strictObject({
  idleTimeout: optional(
    duration,
    "Spark ends a session that makes no call for this long, and runs no query or stream. The operator renews sessions that are working, so keep this at 30 seconds or more, and well above any outage of the operator. Default: `1h`.",
  ),
  maxLifetime: optional(
    duration,
    "The operator ends a session at this age, even a busy one. A session that has moved keeps its age. Changing this restarts nothing. Before Spark 4.3, a session whose `user_id` has control characters can be ended only once it has run a job. Default: no limit.",
  ),
});

export const eventLog = z.strictObject({
  dir: text(1024).describe("A directory that exists and outlives the driver, such as `s3a://logs/spark`."),
});

export const podFields = {
  sparkVersion: withRules(
    z
      .string({
        error: ({ input }) => `${input === undefined ? "is required: the" : "must be the"} full version, such as 4.1.4`,
      })
      .max(32),
    matching(
      "^(3[.]5|4[.][0-9]{1,2})[.][0-9]{1,3}(-[a-zA-Z0-9.]+)?$",
      "must be a full Spark 3.5 or 4.x version, such as 4.1.4",
    ),
  ).describe("The Spark version in the image: 3.5 or 4.x, in full, such as `4.1.4`."),
  image: optional(
    withRules(text(1024), matching("^[!-~]+$", "must be an image reference with no spaces")),
    "The image of the driver and executors. Default: `docker.io/apache/spark:<sparkVersion>`.",
  ),
  imagePullPolicy: optional(z.enum(["Always", "IfNotPresent", "Never"]), "Default: `IfNotPresent`."),
  imagePullSecrets: optional(
    z.array(z.strictObject({ name: objectName.describe("The Secret's name.") })).max(20),
    "Secrets for pulling images, including the operator's own image for gateway pods.",
  ),
  mode: optional(
    z.enum(["Kubernetes", "Local"]),
    "`Kubernetes` runs tasks on executor pods. `Local` runs them on the driver's own cores, and gives the driver no Kubernetes rights. Default: `Kubernetes`.",
  ),
  server: optional(server, "The driver, which holds every session."),
  executor: optional(executor, "The executor pods."),
  dynamicAllocation: optional(
    dynamicAllocation,
    "Lets Spark add executors under load and remove them afterwards. An executor that holds cached or checkpointed data stays. Checkpoints are freed within five minutes of their session's end. The operator drops all cached data after five quiet minutes, unless a session that is still open has used any of it.",
  ),
  sparkConf: optional(
    settings,
    "Spark settings, whose keys start with `spark.`. Values reach Spark exactly as written, and may not start or end with a blank. The operator refuses keys that have a field, keys that it depends on, such as addresses, ports and those that turn off the UI, and `-Xmx` in Java options. TLS or a filter on the Spark UI hides the driver's activity from the operator.",
  ),
  hadoopConf: optional(settings, "Hadoop settings, without the `spark.hadoop.` prefix."),
  sparkConfFrom: optional(
    z.array(secretSetting).max(100),
    "Spark settings whose values are in Secrets. A value is used byte for byte, including any final line break. It is hidden on the Spark UI, but clients can still read it. Keys that Spark copies into pod specs or logs, such as `spark.executorEnv.*`, are refused; use `env` in a template for those.",
  ),
  confFiles: optional(
    z.array(confSource).max(20),
    "Files for Spark's conf directory on the driver, the executors and the history server, such as `log4j2.properties`. Editing a file makes a restart due, and running pods keep the copy that they started with. The files may total 900 KiB, and need distinct names. The settings in a `spark-defaults.conf` are checked like `sparkConf`, which overrides them. If the image's directory is not `/opt/spark/conf`, set `SPARK_CONF_DIR` in the templates.",
  ),
  deps: optional(deps, "Jars for the driver and executors."),
  serviceAccount: optional(
    serviceAccount,
    "The identity of the server's pods. Except in `Local` mode, the operator lets it manage pods in the namespace, and volume claims if executors use on-demand ones. Executors and the history server share its cloud role, but get no API token.",
  ),
  omitRunAsUser: optional(
    z.boolean(),
    "Leaves `runAsUser` out of every pod, for a cluster that assigns one, as OpenShift does. Default: `false`, which runs them as 185.",
  ),
};
