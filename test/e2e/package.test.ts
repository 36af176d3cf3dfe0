import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { OPERATOR_VERSION } from "../../src/api/version.ts";
import { toYaml } from "../../src/api/yaml.ts";
import { parseJson } from "../../src/kube/json.ts";
import { REFUSED_BY_OPERATOR, REFUSED_BY_SCHEMA } from "../api/specs.ts";
import { fixture, run, SCALARS, server } from "../cli/support.ts";
import { RICH_SPECS } from "../resources/support.ts";
import { CLUSTER_CACHE, eventually, useNamespace } from "./support/index.ts";

/** prepare.d/npm-package makes these. */
const INSTALLATIONS = {
  "npm pack": "pack-local/node_modules/.bin",
  "npm pack, with -g": "pack-global/bin",
  "a git URL": "git-local/node_modules/.bin",
  "a git URL, with -g": "git-global/bin",
};
const SERVER = `{apiVersion: sparkconnect.dev/v1alpha1, kind: SparkConnectServer, metadata: {name: one}, spec: {sparkVersion: 4.1.4}}`;

const namespace = useNamespace("package");

describe.each(Object.entries(INSTALLATIONS))("installed from %s", (_name, directory) => {
  const path = (command: string) => join(CLUSTER_CACHE, "npm-package", directory, command);

  async function output(command: string, args: string[], input = "") {
    const running = promisify(execFile)(path(command), args, { cwd: tmpdir() });
    running.child.stdin!.end(input);
    return (await running).stdout;
  }

  test("both commands work", async () => {
    expect(await output("spark-connect-operator", ["--version"])).toBe(`${OPERATOR_VERSION}\n`);
    expect(await output("spark-connect-operator", ["render", "-"], SERVER)).toContain("kind: Deployment");
    expect(await output("kubectl-scs", ["--help"])).toContain("restart");
  });

  test("the licence notices lie beside the commands", () => {
    const notices = join(dirname(realpathSync(path("kubectl-scs"))), "THIRD-PARTY-NOTICES.txt");
    expect(readFileSync(notices, "utf8")).toMatch(/^@grpc\/grpc-js \S+\nLicence: Apache-2.0$/m);
  });

  test("the operator becomes ready, leads, and stops cleanly", async () => {
    const args = ["run", "--namespaces", namespace.name, "--operator-namespace", namespace.name, "--port", "0"];
    const operator = spawn(path("spark-connect-operator"), args, { cwd: tmpdir() });
    const exit = once(operator, "exit");
    onTestFinished(() => void operator.kill("SIGKILL"));
    let log = "";
    for (const stream of [operator.stdout, operator.stderr]) stream.on("data", (chunk) => (log += chunk));
    const holders = async () => (await namespace.list("leases")).flatMap(({ spec }) => spec.holderIdentity || []);

    await eventually(
      async () => {
        const port = /"port":(\d+)/.exec(log)?.[1];
        expect(port, log).toBeDefined();
        expect((await fetch(`http://127.0.0.1:${port}/readyz`)).status, log).toBe(200);
        expect(await holders(), log).toHaveLength(1);
      },
      { timeoutMs: 60_000, intervalMs: 250 },
    );

    operator.kill("SIGTERM");
    expect(await exit, log).toEqual([0, null]);
    expect(await holders()).toEqual([]);
  });
});

describe("the commands agree with kubectl and the API server", () => {
  const dryRun = (text: string, ...args: string[]) =>
    namespace.kubectl(["apply", "--dry-run=server", "--filename=-", ...args], text);
  const resource = (name: string, fields: object) =>
    toYaml({
      apiVersion: "sparkconnect.dev/v1alpha1",
      kind: "SparkConnectServer",
      metadata: { name },
      spec: { sparkVersion: "4.1.4", ...fields },
    });
  const storedSettings = async (text: string) => (parseJson(await dryRun(text, "--output=json")) as any).spec.sparkConf;

  /** The names of those that the API server takes. kubectl goes on after a refusal. */
  async function accepted(documents: string[]) {
    const applying = promisify(execFile)("kubectl", [
      "apply",
      "-n",
      namespace.name,
      "--dry-run=server",
      "-o=name",
      "-f=-",
    ]);
    applying.child.stdin!.end(documents.join("\n---\n"));
    const { stdout } = await applying.catch((error) => error);
    return stdout.match(/(?<=\/)\S+/g) ?? [];
  }

  test("on unquoted values", async () => {
    const text = server(`  sparkConf:\n${SCALARS.map(([written], index) => `    k${index}: ${written}\n`).join("")}`);
    expect(await storedSettings(text)).toEqual(
      Object.fromEntries(SCALARS.map(([, value], index) => [`k${index}`, value])),
    );
  });

  test("on text that they write", async () => {
    const values = [
      ...SCALARS.map(([written]) => written),
      "<<",
      "0_x1",
      "1_e3",
      " a\n\n",
      "a\n b",
      "\u0085\u007f\u2028\ufeff",
    ];
    const sparkConf = Object.fromEntries(values.map((value) => [value, value]));
    expect(await storedSettings(resource("a", { sparkConf }))).toEqual(sparkConf);
  });

  test("on which specs the CRD refuses", async () => {
    const cases = [...REFUSED_BY_SCHEMA, ...REFUSED_BY_OPERATOR].map(([fields], index) =>
      resource(`case-${index}`, fields),
    );
    expect(await accepted(cases)).toEqual(
      REFUSED_BY_OPERATOR.map((_, index) => `case-${REFUSED_BY_SCHEMA.length + index}`),
    );
  });

  test("on what stands around the spec", async () => {
    const cases = [
      server("", "{name: 7.team, labels: {a: ''}, annotations: {Example.com/A: b}}"),
      server("  server:\n  sparkConf: {spark.a: }", "{name: nulls, labels: }"),
      server("  typo:", "{name: null-typo}"),
      server("", "{name: Upper}"),
      server("", "{name: a..b}"),
      server("", "{name: label, labels: {a: b c}}"),
      server("", "{name: label-key, labels: {Example.com/a: b}}"),
      server("", "{name: typo, label: {a: b}}"),
      server("restart: {}", "{name: outside}"),
      server("  image: 9007199254740993", "{name: number}"),
      ...["arguments", "script", "kubeflow"].map((name) =>
        fixture(`${name}.imported.yaml`).replace(/ {2}namespace: .*\n/, ""),
      ),
    ];
    const valid = cases.flatMap((text) => /(\S+) is valid/.exec(run("validate", text).output)?.[1] ?? []);
    expect(await accepted(cases)).toEqual(valid);
  });

  test("on rendered objects, which pass the restricted level", async () => {
    const servers = Object.entries(RICH_SPECS).map(([name, fields]) => resource(name, fields));
    const { output } = run("render", servers.join("---\n"), { namespace: namespace.name });
    await namespace.kubectl(["label", "namespace", namespace.name, "pod-security.kubernetes.io/warn=restricted"]);
    expect((await dryRun(output, "--warnings-as-errors")).match(/created/g)).toHaveLength(
      output.split("\n---\n").length,
    );
  });
});
