import {
  type Component,
  DRIVER_CONTAINER,
  EXECUTOR_CONTAINER,
  GATEWAY_CONTAINER,
  HISTORY_CONTAINER,
  STORE_CONTAINER,
} from "../../api/labels.ts";
import { messageOf } from "../../api/message-of.ts";
import type { Context } from "./context.ts";
import { type InstanceOptions, pickInstanceAloud } from "./pick-instance.ts";
import { listPods } from "./pods.ts";
import type { Server } from "./servers.ts";

export const CONTAINERS: Record<Component, string> = {
  driver: DRIVER_CONTAINER,
  executor: EXECUTOR_CONTAINER,
  gateway: GATEWAY_CONTAINER,
  history: HISTORY_CONTAINER,
  store: STORE_CONTAINER,
};

/** Each followed pod takes a kubectl process. */
const MAX_FOLLOWED_PODS = 20;

export interface LogOptions extends InstanceOptions {
  component: Component;
  follow?: boolean;
  previous?: boolean;
  tail?: number;
  /** In milliseconds. */
  since?: number;
}

export async function logs(context: Context, server: Server, options: LogOptions): Promise<void> {
  const { component, follow, previous, tail, since } = options;
  const pods = await podsOf(context, server, options);
  if (follow && pods.length > MAX_FOLLOWED_PODS) {
    throw new Error(`${pods.length} pods are more than the ${MAX_FOLLOWED_PODS} that --follow takes; leave it out`);
  }
  const flags = [
    `--container=${CONTAINERS[component]}`,
    ...(follow ? ["--follow"] : []),
    ...(previous ? ["--previous"] : []),
    ...(tail === undefined ? [] : [`--tail=${tail}`]),
    ...(since === undefined ? [] : [`--since=${since}ms`]),
  ];
  const problems: string[] = [];
  const show = (pod: string): Promise<unknown> => {
    const prefix = pods.length > 1 ? `[${pod}] ` : "";
    const print = (line: string): void => context.printRecord({ pod, line }, prefix + line.replace(/\r$/, ""));
    const { ended } = context.kubectl.start(["logs", `pod/${pod}`, ...flags], `read the log of pod ${pod}`, print);
    return ended.catch((error) => problems.push(messageOf(error)));
  };
  if (follow) await Promise.all(pods.map(show));
  else for (const pod of pods) await show(pod);
  if (problems.length > 0) throw new Error(problems.join("\n"));
}

async function podsOf(context: Context, server: Server, { component, instance, pool }: LogOptions): Promise<string[]> {
  if (component === "driver") return [pickInstanceAloud(context, server, { instance, pool }).pod];
  if (component !== "executor" && instance !== undefined) {
    throw new Error(`${component} pods belong to no instance; leave out --instance`);
  }
  if (component !== "executor" && pool !== undefined) {
    throw new Error(`${component} pods belong to no pool; leave out --pool`);
  }
  const owner = component === "executor" ? pickInstanceAloud(context, server, { instance, pool }).name : undefined;
  const pods = (await listPods(context, server, component, owner)).filter((pod) => pod.status?.phase !== "Pending");
  if (pods.length === 0) throw new Error(`server ${server.metadata.name} has no ${component} pod that has started`);
  return pods.map((pod) => pod.metadata.name);
}
