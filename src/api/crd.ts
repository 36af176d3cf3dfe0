import * as z from "zod";
import type { Kind } from "../kube/objects.ts";
import { CPU_CHECKS_IN_LIST } from "./fields.ts";
import { GROUP } from "./labels.ts";
import { SERVERS, VERSION } from "./server.ts";
import { SESSIONS, sessionSpec, sessionStatus } from "./session.ts";
import { spec } from "./spec.ts";
import { status } from "./status.ts";

export interface SchemaNode {
  type?: string;
  description?: string;
  properties?: Record<string, SchemaNode>;
  items?: SchemaNode;
  additionalProperties?: SchemaNode | boolean;
  required?: string[];
  enum?: string[];
  [keyword: string]: unknown;
}

/** Kubernetes takes a subset of OpenAPI, with its own words for unions and free-form objects. */
function structural(node: SchemaNode, isInList = false): SchemaNode {
  const { allOf, anyOf, properties, items, additionalProperties, required, ...plain } = node;
  if (Array.isArray(allOf)) return structural({ ...allOf[0], ...plain }, isInList);
  if (isInList && node["x-kubernetes-int-or-string"]) return { ...plain, ...CPU_CHECKS_IN_LIST };
  if (node["x-kubernetes-preserve-unknown-fields"] || node["x-kubernetes-int-or-string"]) return plain;
  if (plain.maximum === Number.MAX_SAFE_INTEGER) return { type: "integer", description: plain.description };
  const fields = Object.entries(properties ?? {}).map(([name, field]) => [name, structural(field, isInList)]);
  return {
    ...plain,
    ...(required && { required }),
    ...(properties && { properties: Object.fromEntries(fields) }),
    ...(items && { items: structural(items, true) }),
    ...(typeof additionalProperties === "object" && { additionalProperties: structural(additionalProperties) }),
  };
}

function convert(schema: z.ZodType): SchemaNode {
  return structural(z.toJSONSchema(schema, { target: "openapi-3.0", io: "input" }) as SchemaNode);
}

export function resourceSchema(): SchemaNode {
  return {
    type: "object",
    description: "A Spark Connect server that is restarted only when nobody would lose work.",
    required: ["spec"],
    properties: {
      spec: { description: "The server that is wanted.", ...convert(spec) },
      // With no status at all, kstatus would call a new resource ready.
      status: { description: "What the operator sees.", default: { observedGeneration: -1 }, ...convert(status) },
    },
  };
}

const ready = '.status.conditions[?(@.type=="Ready")]';

const COLUMNS = [
  { name: "Ready", type: "string", jsonPath: `${ready}.status` },
  { name: "Phase", type: "string", jsonPath: ".status.phase" },
  { name: "Sessions", type: "integer", jsonPath: ".status.sessions" },
  { name: "Executors", type: "integer", jsonPath: ".status.executors" },
  // kubectl shows a future time of type date as <invalid>.
  { name: "Next restart", type: "string", jsonPath: ".status.restart.next" },
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Pending", type: "string", jsonPath: ".status.restart.pendingReason", priority: 1 },
  { name: "URL", type: "string", jsonPath: ".status.url", priority: 1 },
  { name: "Message", type: "string", jsonPath: `${ready}.message`, priority: 1 },
];

export function sessionSchema(): SchemaNode {
  return {
    type: "object",
    description:
      "Where one session is. The gateway and the operator write it, and deleting it ends only a session that is parked or moving.",
    required: ["spec", "status"],
    properties: {
      spec: { description: "Whose session it is.", ...convert(sessionSpec) },
      status: { description: "Where it is, or why it ended.", ...convert(sessionStatus) },
    },
  };
}

const SESSION_COLUMNS = [
  { name: "Server", type: "string", jsonPath: ".spec.server" },
  { name: "User", type: "string", jsonPath: ".spec.user" },
  { name: "Pool", type: "string", jsonPath: ".spec.pool" },
  { name: "Driver", type: "string", jsonPath: ".status.driver" },
  { name: "Phase", type: "string", jsonPath: ".status.phase" },
  { name: "Pinned", type: "string", jsonPath: ".status.pinned" },
  { name: "Moves", type: "integer", jsonPath: ".status.moves" },
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Pinned by", type: "string", jsonPath: ".status.pinnedBy", priority: 1 },
  { name: "Session", type: "string", jsonPath: ".spec.sessionId", priority: 1 },
  { name: "App", type: "string", jsonPath: ".spec.app", priority: 1 },
  { name: "Reason", type: "string", jsonPath: ".status.reason", priority: 1 },
];

function definitionOf({ kind, plural }: Kind, shortNames: string[], version: object): object {
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: { kind, listKind: `${kind}List`, plural, singular: kind.toLowerCase(), shortNames },
      versions: [{ name: VERSION, served: true, storage: true, ...version }],
    },
  };
}

export function customResourceDefinition(): object {
  return definitionOf(SERVERS, ["scs"], {
    subresources: { status: {} },
    additionalPrinterColumns: COLUMNS,
    schema: { openAPIV3Schema: resourceSchema() },
  });
}

export function sessionDefinition(): object {
  return definitionOf(SESSIONS, ["scsession", "scsessions"], {
    additionalPrinterColumns: SESSION_COLUMNS,
    schema: { openAPIV3Schema: sessionSchema() },
  });
}
