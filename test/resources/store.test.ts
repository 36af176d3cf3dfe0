import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { instanceToken } from "../../src/api/gateway-contract.ts";
import { validateSpec } from "../../src/api/validate.ts";
import { specHash } from "../../src/resources/identity.ts";
import { storeSecret } from "../../src/resources/keys.ts";
import { STORE_IMAGE } from "../../src/resources/store.ts";
import { specOf } from "../api/specs.ts";
import { KEYS, OWNER, render } from "./support.ts";

const MI = 2 ** 20;
const withResume = (resume: object = {}) => ({ gateway: { enabled: true, resume: { enabled: true, ...resume } } });
const valkeyWith = (fields: object) => ({ template: { spec: { containers: [{ name: "valkey", ...fields }] } } });

function rendered(resume: object = {}, fields: object = {}) {
  const { objects, find } = render({ ...withResume(resume), ...fields });
  const pod = find("Deployment", "team-journals")?.spec.template;
  const container = pod?.spec.containers[0];
  const gateway = find("Deployment", "team-gateway").spec.template;
  return {
    ...{ objects, find, pod, container, gateway },
    kinds: objects.filter(({ metadata }) => metadata.name === "team-journals").map(({ kind }) => kind),
    setting: (name: string) => container.args[container.args.indexOf(`--${name}`) + 1],
    settings: JSON.parse(gateway.spec.containers[0].env[1].value).resume,
  };
}

test("resume that is off changes no object, and resume that is on changes no hash", () => {
  const plain = { gateway: { enabled: true }, networkPolicy: { enabled: true } };
  const off = withResume({ enabled: false, storage: { size: "1Gi" } });
  const lessStoredSpec = (fields: object) =>
    render(fields).objects.filter(({ metadata }) => !metadata.labels["sparkconnect.dev/instance"]);
  expect(lessStoredSpec({ ...plain, ...off })).toEqual(lessStoredSpec(plain));
  expect(specHash(specOf(withResume()))).toBe(specHash(specOf(plain)));
});

test("with resume the gateway is rendered for one pool, and every gateway may keep records", () => {
  const routes = (fields: object) => JSON.parse(render(fields).find("ConfigMap", "team-gateway").data["routes.json"]);
  expect(routes(withResume())).toMatchObject({ pools: [{ name: "default" }], records: { server: "team" } });
  expect(routes({ gateway: { enabled: true } })).toMatchObject({ records: { server: "team" } });
});

test("one restricted Valkey has every write on disk, and evicts nothing", () => {
  const { kinds, find, pod, container, setting } = rendered();
  expect(kinds).toEqual(["NetworkPolicy", "Service", "Deployment"]);
  expect(find("Deployment", "team-journals").spec).toMatchObject({ replicas: 1, strategy: { type: "Recreate" } });
  expect(pod.metadata.labels).toMatchObject(find("Service", "team-journals").spec.selector);
  expect(["appendonly", "appendfsync", "maxmemory-policy"].map(setting)).toEqual(["yes", "always", "noeviction"]);
  expect(pod.spec).toMatchObject({
    automountServiceAccountToken: false,
    securityContext: { runAsNonRoot: true, runAsUser: 999, fsGroup: 999, seccompProfile: { type: "RuntimeDefault" } },
    volumes: [{ emptyDir: {} }, { secret: { secretName: "team-journals" } }],
  });
  expect(container.securityContext).toMatchObject({ readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } });
});

test("the test cluster's stand-in has the version that the operator asks for", () => {
  expect(readFileSync("cluster/toolchain", "utf8")).toContain(`valkey-server=${STORE_IMAGE.split(":")[1]} `);
});

test("omitRunAsUser leaves the user and the groups to the cluster", () => {
  const { securityContext } = rendered({}, { omitRunAsUser: true }).pod.spec;
  expect(Object.keys(securityContext)).toEqual(["runAsNonRoot", "seccompProfile"]);
});

test.each([
  [{}, "2Gi", 1024],
  [{ maxSessionSize: "1Mi" }, "512Mi", 256],
  [{ maxSessionSize: "128m" }, "4Gi", 2048],
  [{ storage: { size: "1Gi" } }, "2Gi", 256],
  [{ storage: { size: "50Gi" } }, "2Gi", 1024],
  [valkeyWith({ resources: { limits: { memory: "300Mi" } } }), "300Mi", 150],
])("%j has the limit %s, and holds %i MiB", (resume, limit, mebibytes) => {
  const { container, setting } = rendered(resume);
  expect([container.resources.limits.memory, Number(setting("maxmemory")) / MI]).toEqual([limit, mebibytes]);
});

test("storage is a claim that the pod mounts, and the template names another image", () => {
  const { find, pod, container } = rendered({
    storage: { size: "5g", storageClassName: "fast" },
    ...valkeyWith({ image: "mirror.example/valkey:9" }),
  });
  expect(find("PersistentVolumeClaim", "team-journals").spec).toEqual({
    accessModes: ["ReadWriteOnce"],
    storageClassName: "fast",
    resources: { requests: { storage: "5Gi" } },
  });
  expect(pod.spec.volumes[0]).toEqual({ name: "data", persistentVolumeClaim: { claimName: "team-journals" } });
  expect(container.image).toBe("mirror.example/valkey:9");
});

test.each([true, false])("only the gateway is admitted to the store (networkPolicy: %s)", (enabled) => {
  const { objects, pod, gateway } = rendered({}, { networkPolicy: { enabled } });
  const selects = ({ matchLabels, matchExpressions = [] }: any, { metadata: { labels } }: any) =>
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every(({ key, operator, values }: any) => values.includes(labels[key]) === (operator === "In"));
  const rules = objects.flatMap(({ kind, spec }) =>
    kind === "NetworkPolicy" && selects(spec.podSelector, pod) ? spec.ingress : [],
  );
  expect(rules).toMatchObject([{ from: [{}], ports: [{ port: 6379 }] }]);
  const pods = objects.flatMap(({ spec }) => spec?.template ?? []);
  expect(pods.filter((each) => selects(rules[0].from[0].podSelector, each))).toEqual([gateway]);
});

test.each([
  [{}, "team-journals", ["password"], { host: "team-journals.lab.svc", port: 6379 }],
  [{ store: { secretName: "ours" } }, "ours", ["url", "ca.crt"], {}],
])("with %j the gateway mounts every file that its settings name", (resume, secretName, keys, address) => {
  const { gateway, settings, kinds } = rendered(resume);
  const files = gateway.spec.containers[0].volumeMounts.flatMap(({ name, mountPath }: any) =>
    gateway.spec.volumes
      .find((one: any) => one.name === name)
      .secret.items.map(({ path }: any) => `${mountPath}/${path}`),
  );
  const { passwordFile, urlFile, caFile } = settings.store;
  expect(files).toEqual([settings.keyFile, passwordFile, urlFile, caFile].filter(Boolean));
  expect(gateway.spec.volumes[1].secret).toMatchObject({
    secretName,
    optional: true,
    items: keys.map((key) => ({ key })),
  });
  expect(settings).toMatchObject({ store: address, keyPrefix: "sparkconnect:{lab/team}:", maxSessionBytes: 64 * MI });
  expect(kinds.length > 0).toBe(secretName === "team-journals");
});

test("no driver or executor gets the password or the key", () => {
  const { objects } = rendered();
  const ofInstance = objects.filter(({ metadata }) => metadata.labels["sparkconnect.dev/instance"]);
  expect(JSON.stringify(ofInstance)).toContain("rpc-secret");
  expect(JSON.stringify(ofInstance)).not.toMatch(/master-key|team-journals/);
  const passwordOf = (keys: typeof KEYS) => atob((storeSecret(OWNER, keys).data as any).password);
  expect(passwordOf({ ...KEYS, rpcSecret: "other" })).toBe(passwordOf(KEYS));
  const others = [passwordOf({ ...KEYS, masterKey: "other" }), instanceToken(KEYS.masterKey, "team-journals")];
  expect(others).not.toContain(passwordOf(KEYS));
});

test.each([
  [valkeyWith({ args: ["--appendfsync", "no"] }), "template.spec.containers.0.args"],
  [{ template: { spec: { containers: [{ name: "redis" }] } } }, "template.spec.containers.0"],
  [{ template: {}, store: { secretName: "ours" } }, "template"],
  [{ storage: { size: "255Mi" } }, "storage.size"],
])("%j is refused at %s", (resume, path) => {
  const { errors } = validateSpec({ sparkVersion: "4.1.4", ...withResume(resume) }) as any;
  expect(errors.map((error: any) => error.path.join("."))).toEqual([`spec.gateway.resume.${path}`]);
});
