import type { Kind, KubeObject } from "../kube/objects.ts";
import { GROUP } from "./labels.ts";
import type { Status } from "./status.ts";

export const VERSION = "v1alpha1";
/** It has another resource of the same kind and plural, which users mistake for ours. */
export const STACKABLE_GROUP = "spark.stackable.tech";

export interface SparkConnectServer extends KubeObject {
  /** Not to be trusted until `validateSpec` has passed it. */
  spec?: unknown;
  status?: Status;
}

export const SERVERS: Kind<SparkConnectServer> = {
  apiVersion: `${GROUP}/${VERSION}`,
  kind: "SparkConnectServer",
  plural: "sparkconnectservers",
};

/** The resource that children belong to. */
export interface Owner {
  name: string;
  namespace: string;
  /** Undefined when rendering a file. */
  uid?: string;
}
