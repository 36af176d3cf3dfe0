import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { OPERATOR_NAME } from "../../src/api/labels.ts";
import { MONITORING, render } from "../chart/helm.ts";
import { freePort } from "./support/free-port.ts";
import { eventually, kubectlJson, type PysparkClient, smallServer, useNamespace } from "./support/index.ts";

const namespace = useNamespace("monitoring");
const folder = mkdtempSync(join(tmpdir(), "prometheus-"));
const own = `namespace="${namespace.name}", server="watched"`;
let prometheus: ChildProcess | undefined;
let address: string;
let client: PysparkClient;
let rules: any;
let dashboard: any;

/** Does with a PodMonitor what the Prometheus Operator would, for the pods that exist now. */
async function scrapeConfig({ metadata, spec }: any) {
  const [endpoint] = spec.podMetricsEndpoints;
  const selector = Object.entries(spec.selector.matchLabels).map((label) => label.join("="));
  const scope = spec.namespaceSelector?.any ? namespace.name : metadata.namespace;
  const pods = await kubectlJson(["get", "pods", `--namespace=${scope}`, `--selector=${selector}`]);
  const target = (pod: any) => {
    const { containerPort } = pod.spec.containers[0].ports.find(({ name }: any) => name === endpoint.port);
    const discovered = Object.entries(pod.metadata.labels).map(([key, value]) => [
      `__meta_kubernetes_pod_label_${key.replace(/\W/g, "_")}`,
      value,
    ]);
    const labels = { namespace: scope, pod: pod.metadata.name, ...Object.fromEntries(discovered) };
    return { targets: [`${pod.status.podIP}:${containerPort}`], labels };
  };
  return {
    job_name: `${metadata.namespace}/${metadata.name}`,
    honor_labels: endpoint.honorLabels,
    static_configs: pods.items.filter((pod: any) => !pod.metadata.deletionTimestamp).map(target),
    relabel_configs: endpoint.relabelings?.map(({ action, sourceLabels, targetLabel }: any) => ({
      action,
      source_labels: sourceLabels,
      target_label: targetLabel,
    })),
  };
}

async function startPrometheus(monitors: any[]) {
  const configuration = {
    global: { scrape_interval: "1s", evaluation_interval: "1s" },
    rule_files: ["rules.yaml"],
    scrape_configs: await Promise.all(monitors.map(scrapeConfig)),
  };
  writeFileSync(join(folder, "prometheus.yaml"), JSON.stringify(configuration));
  writeFileSync(join(folder, "rules.yaml"), JSON.stringify(rules));
  address = `127.0.0.1:${await freePort()}`;
  const flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  prometheus = spawn("prometheus", [...flags, "--log.level=warn"], { cwd: folder, stdio: "inherit" });
  await once(prometheus, "spawn");
}

async function api(path: string, parameters: Record<string, string> = {}): Promise<any> {
  const answer: any = await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
  expect(answer.status, JSON.stringify({ parameters, answer })).toBe("success");
  return answer.data;
}

async function values(query: string): Promise<number[]> {
  return (await api("query", { query })).result.map(({ value }: any) => Number(value[1]));
}

/** Fills in the variables as Grafana does. */
function filled(query: string): string {
  return query.replaceAll("$namespace", namespace.name).replaceAll("$server", ".*").replace("$__rate_interval", "1m");
}

/** Waits until each query gives a number. */
function expectData(queries: string[]) {
  const check = async () => {
    const results = await Promise.all(queries.map(values));
    expect(queries.filter((_, index) => !results[index]!.some(Number.isFinite))).toEqual([]);
  };
  return eventually(check, { timeoutMs: 90_000 });
}

beforeAll(async () => {
  const pooled = { gateway: { enabled: true, replicas: 1 }, pools: [{ name: "default" }] };
  await namespace.apply(smallServer("watched", { mode: "Local", ...pooled }));
  const objects = await render(MONITORING, { namespace: OPERATOR_NAME });
  rules = objects.find(({ kind }) => kind === "PrometheusRule").spec;
  dashboard = JSON.parse(objects.find(({ kind }) => kind === "ConfigMap").data["spark-connect.json"]);
  await namespace.waitForCondition("watched", "Ready");
  await startPrometheus(objects.filter(({ kind }) => kind === "PodMonitor"));
  client = await namespace.connect("watched");
  // The heap after garbage collection is unknown until the old generation has been collected once.
  await client.run(`spark.sql("SELECT reflect('java.lang.System', 'gc')").collect()`);
});

afterAll(async () => {
  if (prometheus?.kill("SIGKILL")) await once(prometheus, "exit");
  rmSync(folder, { recursive: true, force: true });
});

test("the PodMonitors find every pod, and one operator pod reports the server under its own namespace", async () => {
  await eventually(
    async () => {
      expect(await values("up")).toEqual([1, 1, 1]);
      expect((await values("leader_election_master_status")).sort()).toEqual([0, 1]);
      expect(await values(`sparkconnect_server_sessions{${own}}`)).toEqual([1]);
    },
    { timeoutMs: 60_000 },
  );
});

test("every query of the dashboard returns data", async () => {
  const queries = dashboard.panels.flatMap((panel: any) => panel.targets ?? []).map(({ expr }: any) => filled(expr));
  expect(queries.length).toBeGreaterThan(20);
  await expectData(queries);

  const choices = [];
  for (const { query } of dashboard.templating.list.filter(({ type }: any) => type === "query")) {
    const [, series = "", label] = /^label_values\((.*), (\w+)\)$/.exec(filled(query))!;
    choices.push(await api(`label/${label}/values`, { "match[]": series }));
  }
  expect(choices).toEqual([expect.arrayContaining([namespace.name]), ["watched"]]);
});

test("every series that an alert reads exists, and a healthy server raises none", async () => {
  const selectors: string[] = rules.groups[0].rules.flatMap(({ expr }: any) => expr.match(/\w+\{.*?\}/g));
  // This operator watches the whole cluster, and so names no namespace.
  const reported = selectors.filter((text) => !text.startsWith("sparkconnect_operator_namespace_served"));
  await expectData(reported.map((text) => text.replace(/^(sparkconnect_\w+\{)/, `$1${own}, `)));
  await eventually(
    async () => {
      const [{ rules: loaded }] = (await api("rules")).groups;
      expect(new Set(loaded.map(({ health }: any) => health))).toEqual(new Set(["ok"]));
      expect(await values(`ALERTS{${own}} or ALERTS{alertname="SparkConnectOperatorDown"}`)).toEqual([]);
    },
    { timeoutMs: 30_000 },
  );
});

test("a deleted server's series go", async () => {
  await client.stop();
  await namespace.delete("sparkconnectserver", "watched");
  // A failed scrape would end the series too, so the leader's own must be there in the same answer.
  const query = `leader_election_master_status == 1 or count({__name__=~"sparkconnect_(server|pool|driver)_.*", ${own}}) * 0`;
  await eventually(async () => expect(await values(query)).toEqual([1]));
});
