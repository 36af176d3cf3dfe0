import { resourceSchema, type SchemaNode, sessionSchema } from "../../src/api/crd.ts";
import { POOL_OVERRIDES } from "../../src/api/pool-spec.ts";
import { MAX_SPEC_BYTES } from "../../src/api/validate.ts";
import { referenceLists } from "./reference-lists.ts";

function typeName(node: SchemaNode): string {
  if (node.enum) return node.enum.map((value) => `\`${value}\``).join(", ");
  if (node["x-kubernetes-int-or-string"]) return "integer or string";
  if (node.items) return `list of ${node.items.type}s`;
  if (node.additionalProperties) return "map";
  if (node.format === "date-time") return "time";
  return node.minimum === undefined ? String(node.type) : `integer, ${node.minimum} to ${node.maximum}`;
}

function rows(node: SchemaNode, prefix: string): string[] {
  return Object.entries(node.properties ?? {}).flatMap(([name, field]) => {
    const required = node.required?.includes(name) ? ", required" : "";
    // A pool's own sizes and settings have the fields of the server's.
    const isRepeated = prefix === "pools[]." && POOL_OVERRIDES.some((override) => override === name);
    return [
      `| \`${prefix}${name}\` | ${typeName(field)}${required} | ${field.description} |`,
      ...(isRepeated ? [] : rows(field.items ?? field, `${prefix}${name}${field.items ? "[]" : ""}.`)),
    ];
  });
}

function section(title: string, node: SchemaNode): string {
  return [`## ${title}`, "", "| Field | Type | Meaning |", "| --- | --- | --- |", ...rows(node, "")].join("\n");
}

export function fieldReference(): string {
  const sections = [
    ...Object.entries(resourceSchema().properties ?? {}).map(([name, node]) => section(name, node)),
    section("SparkConnectSession", sessionSchema()),
    ...referenceLists(),
  ];
  return `<!-- Generated from src and scripts/generate by \`npm run generate\`. -->
# Reference

Use this page to look up a name. It lists the [spec](#spec) and [status](#status) of a \`SparkConnectServer\`, the fields of a
[session record](#sparkconnectsession), the [reasons of conditions](#condition-reasons), why a session
[ended](#why-a-session-ended) or [is pinned](#why-a-session-is-pinned), the [gateway's errors](#gateway-errors), the
[alerts](#alerts) and the [metrics](#metrics). \`kubectl explain scs.spec\` shows the same text for fields.

Both resources are in \`sparkconnect.dev/v1alpha1\`. Durations are written like \`90s\`, \`1h30m\` or \`7d\`. Sizes need a unit,
and every unit is binary. A spec can hold ${MAX_SPEC_BYTES / 1024} KiB, nested up to 32 levels deep.

${sections.join("\n\n")}
`;
}
