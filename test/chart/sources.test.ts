import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { chartValues } from "../../scripts/generate/chart-values.ts";
import { validateSpec } from "../../src/api/validate.ts";
import { renderServer } from "../../src/resources/render.ts";
import { CHART, readDocuments } from "./helm.ts";

const text = (path: string) => readFileSync(path, "utf8");
const [values] = readDocuments(`${CHART}/values.yaml`);

function rights(rules: any[]): string[] {
  return rules.flatMap(({ apiGroups, resources, verbs }) =>
    resources.flatMap((resource: string) => verbs.map((verb: string) => `${verb} ${apiGroups[0]}/${resource}`)),
  );
}

test("the chart has the package's version", () => {
  const { version } = JSON.parse(text("package.json"));
  expect(readDocuments(`${CHART}/Chart.yaml`)[0]).toMatchObject({ version, appVersion: version });
});

test("every value has a valid default in values.yaml", () => {
  expect(chartValues.parse(values)).toEqual(values);
  expect([...Object.keys(values), "global"]).toEqual(Object.keys(chartValues.shape));
});

test("the operator may write every kind of child, and holds every right that it grants", () => {
  const volume = "spark.kubernetes.executor.volumes.persistentVolumeClaim.data";
  const checked = validateSpec({
    sparkVersion: "4.1.4",
    sparkConf: { [`${volume}.options.claimName`]: "OnDemand", [`${volume}.mount.path`]: "/data" },
    gateway: { enabled: true, resume: { enabled: true, storage: { size: "1Gi" } } },
    networkPolicy: { enabled: true },
  });
  if (!checked.ok) throw new Error(JSON.stringify(checked.errors));
  const children: any[] = renderServer({ name: "a", namespace: "b" }, checked.spec, { namespace: "c", image: "d" });
  const writes = children.map(({ apiVersion, kind }) => ({
    apiGroups: [apiVersion.replace(/\/?v1$/, "")],
    resources: [`${kind.toLowerCase().replace(/y$/, "ie")}s`],
    verbs: ["create", "patch", "delete"],
  }));
  const needed = rights([...writes, ...children.flatMap((child) => child.rules ?? [])]);
  const held = rights(readDocuments(`${CHART}/files/rules.yaml`)[0]);

  expect(needed).toContain("create /persistentvolumeclaims");
  expect(needed.filter((right) => !held.includes(right))).toEqual([]);
});

test("the GitOps examples hold a valid server, and chart values that exist", () => {
  expect(validateSpec(readDocuments("examples/gitops/servers/analytics.yaml")[0].spec)).toMatchObject({ ok: true });
  const flux = readDocuments("examples/gitops/flux/operator.yaml").at(-1).spec;
  const argo = readDocuments("examples/gitops/argocd/applications.yaml")[0].spec.source;
  expect([flux.chart.spec.chart, argo.path]).toEqual([CHART, CHART]);
  for (const own of [flux.values, argo.helm.valuesObject]) {
    expect(
      chartValues.safeParse({ ...values, ...own, image: { ...values.image, ...own.image } }).error,
    ).toBeUndefined();
  }
});
