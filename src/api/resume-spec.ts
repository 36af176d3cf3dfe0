import * as z from "zod";
import { objectName, optional, size, withRules } from "./fields.ts";
import { podTemplate } from "./pod-template.ts";
import { mebibytes } from "./units.ts";

const DEFAULT_MAX_SESSION_SIZE = "64Mi";
/** Valkey's log grows to twice its data, and is then written anew beside the old one. */
export const DISK_PER_JOURNAL_BYTE = 4;

export const resume = withRules(
  z.strictObject({
    enabled: z.boolean().describe("Whether to keep journals. Sessions that are open when it is turned on stay pinned."),
    storage: optional(
      z.strictObject({
        size: size.describe("The volume's size. It can grow, and cannot shrink."),
        storageClassName: optional(objectName, "Default: the cluster's own default."),
      }),
      "Gives the operator's Valkey a volume. Journals may fill a quarter of it. Removing `storage` or `resume` deletes the volume. Default: an emptyDir, which goes with its pod.",
    ),
    store: optional(
      z.strictObject({
        secretName: objectName.describe(
          "A Secret whose `url` is a `redis://` or `rediss://` URL, with an optional `ca.crt`.",
        ),
      }),
      "Your own Valkey, or Redis 6.2 or later, in place of the operator's. It must allow Lua, and should have `appendfsync always` and `maxmemory-policy noeviction`. Cluster mode and Sentinel are not supported. The journals of a deleted server expire after seven days.",
    ),
    maxSessionSize: optional(
      size,
      `A session whose journal outgrows this is pinned, as is one that sends a request over 32 MiB. The operator's Valkey gets a memory limit of 32 times this size, and journals may fill half of that. Default: \`${DEFAULT_MAX_SESSION_SIZE}\`.`,
    ),
    template: optional(
      podTemplate,
      "Merged into the pod of the operator's Valkey, `<server>-journals`, for example to name a mirror of `docker.io/valkey/valkey:9.1.0`. The container is `valkey`.",
    ),
  }),
  {
    field: "storage",
    cel: "!has(self.storage) || !has(self.store)",
    holds: ({ storage, store }) => storage === undefined || store === undefined,
    message: "is for the operator's own Valkey; remove it, or remove store",
  },
);

export type ResumeSpec = z.infer<typeof resume>;

export function maxSessionMebibytes({ maxSessionSize = DEFAULT_MAX_SESSION_SIZE }: ResumeSpec): number {
  return mebibytes(maxSessionSize);
}

/** Undefined unless it is on. */
export function resumeOf({ gateway }: { gateway?: { enabled: boolean; resume?: ResumeSpec } }): ResumeSpec | undefined {
  return gateway?.enabled && gateway.resume?.enabled ? gateway.resume : undefined;
}

/** Undefined unless the operator runs a Valkey for it. */
export function ownStoreOf(spec: Parameters<typeof resumeOf>[0]): ResumeSpec | undefined {
  const on = resumeOf(spec);
  return on?.store ? undefined : on;
}
