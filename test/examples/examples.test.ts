import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { validateSpec } from "../../src/api/validate.ts";
import { renderServer } from "../../src/resources/render.ts";
import { EXAMPLE_FILES, examplePath, isServer, readExample } from "./files.ts";

test.each(EXAMPLE_FILES)("%s is valid, with no warning", (file) => {
  const servers = readExample(file).filter(isServer);
  expect(servers).not.toEqual([]);
  for (const { spec } of servers) expect(validateSpec(spec)).toEqual({ ok: true, spec, warnings: [] });
});

test.each([
  ["ingress.yaml", ({ rules }: any) => rules[0].http.paths[0].backend.service],
  ["grpc-route.yaml", ({ rules }: any) => rules[0].backendRefs[0]],
])("%s leads to the Service's gRPC port, where tokens are checked", (file, backendOf) => {
  const [{ metadata, spec }, route] = readExample(file);
  const { name, port } = backendOf(route.spec);
  const children = renderServer({ name: metadata.name, namespace: "lab" }, spec, { namespace: "operator", image: "i" });
  const service: any = children.find((child) => child.kind === "Service" && child.metadata.name === name);
  expect(service.spec.ports).toMatchObject([{ name: "grpc", port: port.number ?? port }]);
  expect(spec.gateway.auth).toBeDefined();
});

test("the examples, the image and the JVM client are for one Spark version", () => {
  const servers = EXAMPLE_FILES.flatMap(readExample).filter(isServer);
  const versionIn = (file: string, pattern: RegExp) => pattern.exec(readFileSync(examplePath(file), "utf8"))?.[1];
  const versions = [
    ...servers.flatMap(({ spec }) => [spec.sparkVersion, ...(spec.image?.split(":").slice(1) ?? [])]),
    versionIn("spark-image/Dockerfile", /apache\/spark:(\S+)/),
    versionIn("jvm-client/pom.xml", /<spark.version>(.*)</),
  ];
  expect([...new Set(versions)]).toHaveLength(1);
});

test("docs/examples.md links to every example", () => {
  const page = readFileSync(examplePath("../docs/examples.md"), "utf8");
  const linked = [...page.matchAll(/\]\(\.\.\/examples\/([^/)]+)/g)].map(([, name]) => name);
  expect(new Set(linked)).toEqual(new Set(readdirSync(examplePath(""))));
});
