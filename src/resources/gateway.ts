import type { V1PolicyRule, V1SecretVolumeSource } from "@kubernetes/client-node";
import { GATEWAY_SETTINGS_VARIABLE, ROUTES_KEY, type Routes } from "../api/gateway-contract.ts";
import { GATEWAY_ADMIN_PORT, GATEWAY_CONTAINER, GROUP, GRPC_PORT, RESUME_LABEL, UI_PORT } from "../api/labels.ts";
import { mergeTemplate } from "../api/merge-template.ts";
import { gatewayName, keysSecretName, storeName, wakeName } from "../api/names.ts";
import type { PodTemplate } from "../api/pod-template.ts";
import { resumeOf } from "../api/resume-spec.ts";
import type { Owner } from "../api/server.ts";
import { SESSIONS } from "../api/session.ts";
import type { Spec } from "../api/spec.ts";
import { grant, serviceAccount } from "./access.ts";
import { disruptionBudget } from "./disruption-budget.ts";
import { gatewaySettings, issuerVolume, MOUNTS } from "./gateway-settings.ts";
import { MASTER_KEY, STORE_PASSWORD_KEY } from "./keys.ts";
import { childMetadata, labelsOf, type Manifest, selectorOf } from "./metadata.ts";
import { fieldVariable, restrictedPod } from "./pods.ts";
import type { SecretReference } from "./secret-references.ts";

/** The user's Secrets that gateway pods mount. They are read again when they change, so they restart nothing. */
export function gatewaySecretReferences({ gateway }: Spec): SecretReference[] {
  if (!gateway?.enabled) return [];
  const { tls, auth } = gateway;
  const store = resumeOf({ gateway })?.store;
  const issuers = [auth?.oidc, ...(auth?.additionalIssuers ?? [])];
  return [
    ...(tls ? ["tls.crt", "tls.key"].map((key) => ({ name: tls.secretName, key })) : []),
    ...issuers.flatMap((one) => (one?.caSecretName ? [{ name: one.caSecretName, key: "ca.crt" }] : [])),
    ...(store ? [{ name: store.secretName, key: "url" }] : []),
  ];
}

function secretVolumes(owner: Owner, { gateway }: Spec): { name: string; secret: V1SecretVolumeSource }[] {
  const only = (key: string): V1SecretVolumeSource["items"] => [{ key, path: key }];
  const resume = resumeOf({ gateway });
  const store = resume?.store
    ? { secretName: resume.store.secretName, items: ["url", "ca.crt"].map((key) => ({ key, path: key })) }
    : { secretName: resume && storeName(owner.name), items: only(STORE_PASSWORD_KEY) };
  return [
    { name: "tls", secret: { secretName: gateway?.tls?.secretName } },
    { name: issuerVolume(), secret: { secretName: gateway?.auth?.oidc?.caSecretName, items: only("ca.crt") } },
    ...(gateway?.auth?.additionalIssuers ?? []).map(({ caSecretName }, at) => ({
      name: issuerVolume(at),
      secret: { secretName: caSecretName, items: only("ca.crt") },
    })),
    {
      name: "keys",
      secret: { secretName: (gateway?.auth ?? resume) && keysSecretName(owner.name), items: only(MASTER_KEY) },
    },
    // A gateway without its store still serves, and pins.
    { name: "store", secret: { ...store, optional: true } },
  ].filter(({ secret }) => secret.secretName !== undefined);
}

function gatewayPod(owner: Owner, spec: Spec, image: string): PodTemplate {
  const volumes = secretVolumes(owner, spec);
  const labelSelector = { matchLabels: selectorOf(owner, "gateway") };
  // The kubelet would expand $(NAME) in a user's name.
  const settings = JSON.stringify(gatewaySettings(owner, spec)).replaceAll("$", "\\u0024");
  const base = restrictedPod(owner, spec, {
    component: "gateway",
    container: {
      name: GATEWAY_CONTAINER,
      image,
      imagePullPolicy: "IfNotPresent",
      args: ["gateway"],
      env: [fieldVariable("POD_NAME", "metadata.name"), { name: GATEWAY_SETTINGS_VARIABLE, value: settings }],
      ports: [
        { name: "grpc", containerPort: GRPC_PORT },
        ...(spec.gateway?.auth ? [] : [{ name: "ui", containerPort: UI_PORT }]),
        { name: "metrics", containerPort: GATEWAY_ADMIN_PORT },
      ],
      // The limit fits a replica whose every call has a reader that has stopped.
      resources: { requests: { cpu: "50m", memory: "128Mi" }, limits: { memory: "512Mi" } },
      readinessProbe: { httpGet: { path: "/readyz", port: GATEWAY_ADMIN_PORT }, periodSeconds: 2, timeoutSeconds: 5 },
      livenessProbe: {
        httpGet: { path: "/healthz", port: GATEWAY_ADMIN_PORT },
        timeoutSeconds: 5,
        failureThreshold: 6,
      },
      volumeMounts: volumes.map(({ name }) => ({ name, mountPath: `${MOUNTS}/${name}`, readOnly: true })),
    },
    pod: {
      serviceAccountName: gatewayName(owner.name),
      automountServiceAccountToken: true,
      terminationGracePeriodSeconds: 60,
      topologySpreadConstraints: [
        { maxSkew: 1, topologyKey: "kubernetes.io/hostname", whenUnsatisfiable: "ScheduleAnyway", labelSelector },
      ],
      volumes,
    },
  });
  const marked = resumeOf(spec) ? mergeTemplate(base, { metadata: { labels: { [RESUME_LABEL]: "true" } } }) : base;
  return mergeTemplate(marked, spec.gateway?.template);
}

export function routesConfigMap(owner: Owner, routes: Routes): Manifest {
  const metadata = childMetadata(owner, gatewayName(owner.name), labelsOf(owner, "gateway"));
  return { apiVersion: "v1", kind: "ConfigMap", metadata, data: { [ROUTES_KEY]: JSON.stringify(routes) } };
}

/** Kubernetes lets the operator grant only what it holds, so the right to records waits until the routes call for it. */
function gatewayRules(owner: Owner, { records, heavyApps }: Routes): V1PolicyRule[] {
  const watched = [gatewayName(owner.name), ...(heavyApps ? [heavyApps.configMap] : [])];
  const toRecords = {
    apiGroups: [GROUP],
    resources: [SESSIONS.plural],
    verbs: ["get", "list", "watch", "create", "patch"],
  };
  return [
    { apiGroups: [""], resources: ["pods"], verbs: ["list", "watch"] },
    { apiGroups: [""], resources: ["configmaps"], resourceNames: watched, verbs: ["get", "list", "watch"] },
    { apiGroups: [""], resources: ["configmaps"], resourceNames: [wakeName(owner.name)], verbs: ["patch"] },
    ...(records ? [toRecords] : []),
  ];
}

/** Everything but the routes themselves. */
export function gatewayObjects(owner: Owner, spec: Spec, image: string, routes: Routes = {}): Manifest[] {
  const name = gatewayName(owner.name);
  const labels = labelsOf(owner, "gateway");
  const selector = { matchLabels: selectorOf(owner, "gateway") };
  return [
    serviceAccount(owner, name),
    ...grant(owner, name, gatewayRules(owner, routes), [name]),
    { apiVersion: "v1", kind: "ConfigMap", metadata: childMetadata(owner, wakeName(owner.name), labels) },
    {
      apiVersion: "apps/v1",
      kind: "Deployment",
      metadata: childMetadata(owner, name, labels),
      spec: {
        replicas: spec.gateway?.replicas ?? 2,
        strategy: { type: "RollingUpdate", rollingUpdate: { maxUnavailable: 0, maxSurge: 1 } },
        selector,
        template: gatewayPod(owner, spec, image),
      },
    },
    disruptionBudget(owner, name, selector, 1),
  ];
}
