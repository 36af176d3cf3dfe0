/** The reference's lists of names that a user may meet: reasons, errors, alerts and metrics. */
import { readFileSync } from "node:fs";
import { Registry } from "prom-client";
import { parse } from "yaml";
import { PIN_CAUSES } from "../../src/api/pins.ts";
import { END_REASONS } from "../../src/api/session.ts";
import { namespaceMetrics } from "../../src/controller/metrics/namespaces.ts";
import { serverMetrics } from "../../src/controller/metrics/servers.ts";
import { Metrics } from "../../src/gateway/metrics.ts";
import { Refusal, type RefusalReason } from "../../src/gateway/refusal.ts";
import { statusName } from "../../src/spark/grpc.ts";
import { REASON_MEANINGS } from "./condition-reasons.ts";
import { REFUSAL_MEANINGS } from "./gateway-errors.ts";
import { CHART } from "./manifests.ts";

interface AlertRule {
  alert: string;
  for: string;
  labels: { severity: string };
  annotations: { summary: string };
}

const code = (name: string): string => `\`${name}\``;

/** The first cell of each row is a name. */
function table(heads: string[], rows: string[][]): string {
  const lines = [heads, heads.map(() => "---"), ...rows.map(([name = "", ...cells]) => [code(name), ...cells])];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

/** These clauses are written for messages, where they follow a mention of the session. */
function clauseTable(head: string, clauses: Record<string, string>, start: string): string {
  return table(
    [head, "Meaning"],
    Object.entries(clauses).map(([name, clause]) => [name, `${start} ${clause}.`]),
  );
}

function conditionReasons(): string[] {
  return [
    "## Condition reasons",
    "When `Ready` or `Serving` is false, it takes a reason that is listed under `Stalled` or `Reconciling`. So can `Reconciling` itself, for a problem that may still pass. With pools, a condition shows only the first of several causes, and `kubectl scs pools` shows the rest.",
    ...Object.entries(REASON_MEANINGS).flatMap(([type, meanings]) => [
      `### ${type}`,
      table(["Reason", "Meaning"], Object.entries(meanings)),
    ]),
  ];
}

function gatewayErrors(): string[] {
  const rows = Object.entries(REFUSAL_MEANINGS).map(([reason, meaning]) => {
    const { trailers } = new Refusal(reason as RefusalReason, "");
    return [reason, code(statusName(trailers["grpc-status"])), meaning];
  });
  return [
    "## Gateway errors",
    "The reason is the label of `sparkconnect_gateway_refusals_total`. Clients retry only the status `UNAVAILABLE`.",
    table(["Reason", "gRPC status", "Meaning"], rows),
  ];
}

function alerts(): string[] {
  const rules: AlertRule[] = parse(readFileSync(`${CHART}/files/alerts.yaml`, "utf8")).groups[0].rules;
  const plain = (summary: string): string =>
    summary
      .replace(/\{\{ with .*?\{\{ end \}\}/, "")
      .replace("{{ $labels.namespace }}/{{ $labels.server }}", "SERVER")
      .replace("{{ $labels.pool }}", "POOL")
      .replace("{{ $labels.watched_namespace }}", "NAME")
      .replace(/\{\{ \$value .*?\}\}/, "over 80%");
  const rows = rules.map((rule) => [rule.alert, rule.labels.severity, rule.for, plain(rule.annotations.summary)]);
  return [
    "## Alerts",
    "With pools, the alerts on heap and executors fire for each driver.",
    table(["Alert", "Severity", "Fires after", "Summary"], rows),
  ];
}

function metricTable(registry: Registry): string {
  const metrics = registry.getMetricsAsArray() as unknown as { name: string; help: string; labelNames: string[] }[];
  const rows = metrics.map(({ name, help, labelNames }) => [name, labelNames.map(code).join(", "), help]);
  return table(["Metric", "Labels", "Meaning"], rows);
}

function metrics(): string[] {
  const operator = new Registry();
  serverMetrics(operator);
  namespaceMetrics(operator, [], () => true);
  return [
    "## Metrics",
    "The leading operator pod reports these, and each new leader counts from zero. Only a server with pools has the series for pools and drivers. A pool with `driverPer: Session` makes new driver series for every session, so drop those when you scrape if they are too many. The operator also has controller-runtime's usual metrics, and Node's.",
    metricTable(operator),
    "Each gateway pod reports these:",
    metricTable(new Metrics().registry),
  ];
}

export function referenceLists(): string[] {
  return [
    ...conditionReasons(),
    "## Why a session ended",
    "A session's record gives this in `status.reason`. The operator deletes the record an hour after the end.",
    clauseTable("Reason", END_REASONS, "The session ended because"),
    "## Why a session is pinned",
    "A session's record gives this in `status.pinned`.",
    clauseTable("Cause", PIN_CAUSES, "The session cannot move because"),
    ...gatewayErrors(),
    ...alerts(),
    ...metrics(),
  ];
}
