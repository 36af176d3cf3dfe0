import type { V1Probe } from "@kubernetes/client-node";
import { BIND_ADDRESS_KEY, TOKEN_VARIABLE } from "../api/conf-keys.ts";
import {
  COMPONENT_LABEL,
  DRIVER_CONTAINER,
  GRPC_PORT,
  KEYS_DIRECTORY,
  KEYS_VOLUME,
  MANAGED_BY_LABEL,
  OPERATOR_NAME,
  UI_PORT,
} from "../api/labels.ts";
import { keysSecretName } from "../api/names.ts";
import type { PodTemplate } from "../api/pod-template.ts";
import type { Owner } from "../api/server.ts";
import type { Spec } from "../api/spec.ts";
import { driverSecretSettings, routingOf } from "./identity.ts";
import { INSTANCE_TOKEN_KEY, RPC_SECRET_KEY } from "./keys.ts";
import { mergeTemplate } from "./merge.ts";
import { CONFIG_MOUNT, fieldVariable, secretVariable, sparkPod, submission } from "./pods.ts";
import { POD_NAME_VARIABLE } from "./settings.ts";
import { resourcesOf, sizingOf } from "./sizing.ts";

export const SERVER_CLASS = "org.apache.spark.sql.connect.service.SparkConnectServer";

const AWAY_FROM_EXECUTORS = {
  weight: 100,
  podAffinityTerm: {
    topologyKey: "kubernetes.io/hostname",
    labelSelector: { matchLabels: { [MANAGED_BY_LABEL]: OPERATOR_NAME, [COMPONENT_LABEL]: "executor" } },
  },
};

/** The loopback address that Spark listens on, when only a sidecar proxy may reach it. */
export function loopbackAddressOf(spec: Spec): string | undefined {
  return spec.sparkConf?.[BIND_ADDRESS_KEY]?.toString();
}

/** It only gates traffic until the port opens. The operator judges health, so that no probe ends a session. */
function readinessProbe(spec: Spec): V1Probe {
  const loopback = loopbackAddressOf(spec);
  const check = loopback
    ? { exec: { command: ["bash", "-c", `: </dev/tcp/${loopback}/${GRPC_PORT}`] } }
    : { tcpSocket: { port: GRPC_PORT } };
  return { ...check, periodSeconds: 1, timeoutSeconds: 3, failureThreshold: 10 };
}

export function driverPod(owner: Owner, spec: Spec, instance: string): PodTemplate {
  const { args, env } = submission(SERVER_CLASS, driverSecretSettings(spec));
  const hasExecutors = spec.mode !== "Local";
  const token =
    routingOf(spec) === "Authenticated" ? [secretVariable(TOKEN_VARIABLE, instance, INSTANCE_TOKEN_KEY)] : [];
  const keysMount = { name: KEYS_VOLUME, mountPath: KEYS_DIRECTORY, readOnly: true };
  const keysVolume = {
    name: keysMount.name,
    secret: { secretName: keysSecretName(owner.name), items: [{ key: RPC_SECRET_KEY, path: RPC_SECRET_KEY }] },
  };
  const base = sparkPod(owner, spec, {
    component: "driver",
    instance,
    container: {
      name: DRIVER_CONTAINER,
      args,
      env: [fieldVariable(POD_NAME_VARIABLE, "metadata.name"), ...env, ...token],
      ports: [
        { name: "grpc", containerPort: GRPC_PORT },
        { name: "ui", containerPort: UI_PORT },
      ],
      resources: resourcesOf(sizingOf(spec.server)),
      readinessProbe: readinessProbe(spec),
      volumeMounts: [CONFIG_MOUNT, ...(hasExecutors ? [keysMount] : [])],
    },
    pod: {
      automountServiceAccountToken: hasExecutors,
      affinity: { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [AWAY_FROM_EXECUTORS] } },
      volumes: [{ name: CONFIG_MOUNT.name, configMap: { name: instance } }, ...(hasExecutors ? [keysVolume] : [])],
    },
  });
  return mergeTemplate(base, spec.server?.template);
}
