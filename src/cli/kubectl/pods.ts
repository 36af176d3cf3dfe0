import type { Component } from "../../api/labels.ts";
import type { Pod } from "../../lifecycle/diagnose.ts";
import { selectorOf, selectorText } from "../../resources/metadata.ts";
import type { Context } from "./context.ts";
import { kubectlJson } from "./kubectl.ts";
import type { Server } from "./servers.ts";

export async function listPods(
  { kubectl }: Context,
  { metadata: { name, namespace = "" } }: Server,
  component: Component,
  instance?: string,
): Promise<Pod[]> {
  const args = ["get", "pods", `--selector=${selectorText(selectorOf({ name, namespace }, component, instance))}`];
  return (await kubectlJson<{ items: Pod[] }>(kubectl, args, `find the ${component} pods`)).items;
}
