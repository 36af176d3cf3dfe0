/** The Valkey that the operator runs for a server's journals. */
import type { V1Probe } from "@kubernetes/client-node";
import { STORE_CONTAINER, STORE_PORT } from "../api/labels.ts";
import { mergeTemplate } from "../api/merge-template.ts";
import { storeName } from "../api/names.ts";
import { containerIn, type PodTemplate } from "../api/pod-template.ts";
import { DISK_PER_JOURNAL_BYTE, maxSessionMebibytes, ownStoreOf, type ResumeSpec } from "../api/resume-spec.ts";
import type { Owner } from "../api/server.ts";
import type { Spec } from "../api/spec.ts";
import { MEBIBYTE, mebibytes, memoryQuantity, quantity } from "../api/units.ts";
import { STORE_CONF_KEY, STORE_PASSWORD_KEY } from "./keys.ts";
import { childMetadata, labelsOf, type Manifest, selectorOf } from "./metadata.ts";
import { storePolicy } from "./network-policy.ts";
import { restrictedPod } from "./pods.ts";

export const STORE_IMAGE = "docker.io/valkey/valkey:9.1.0";
const VALKEY_UID = 999;
const DATA = "/data";
const SECRET = "/var/run/store";
const MIN_LIMIT_MEBIBYTES = 512;
const LARGEST_JOURNALS_HELD = 16;
/** Beside its data, Valkey needs room for the process that rewrites its log, and for the calls under way. */
const MEMORY_PER_JOURNAL_BYTE = 2;

/** A pod that was deleted or evicted runs beside its successor for a while, and the two may share a node and a volume. */
const START = `exec 9>>${DATA}/lock && flock 9 && exec valkey-server "$@"`;
/** With the password as it is now, so that a Valkey that has an earlier one is restarted. */
const PING = `read -r password <${SECRET}/${STORE_PASSWORD_KEY}; REDISCLI_AUTH=$password exec valkey-cli -e ping`;

function probe(periodSeconds: number, failureThreshold: number): V1Probe {
  return { exec: { command: ["sh", "-c", PING] }, periodSeconds, timeoutSeconds: 5, failureThreshold };
}

function defaultLimit(resume: ResumeSpec): string {
  const wanted = MEMORY_PER_JOURNAL_BYTE * LARGEST_JOURNALS_HELD * maxSessionMebibytes(resume);
  return memoryQuantity(Math.max(MIN_LIMIT_MEBIBYTES, wanted));
}

/** A store that is full refuses a journal. One that is out of memory or disk dies, with all of them. */
function capacityBytes(resume: ResumeSpec): number {
  const own = containerIn(resume.template, STORE_CONTAINER)?.resources?.limits?.memory;
  const memory = quantity(own) || Number(quantity(defaultLimit(resume)));
  const disk = resume.storage ? mebibytes(resume.storage.size) * MEBIBYTE : Number.POSITIVE_INFINITY;
  return Math.ceil(Math.min(memory / MEMORY_PER_JOURNAL_BYTE, disk / DISK_PER_JOURNAL_BYTE));
}

function valkeyArguments(resume: ResumeSpec): string[] {
  const capacity = capacityBytes(resume);
  const settings = {
    dir: DATA,
    appendonly: "yes",
    appendfsync: "always",
    save: "",
    maxmemory: capacity,
    "maxmemory-policy": "noeviction",
    "auto-aof-rewrite-min-size": Math.min(capacity, 64 * MEBIBYTE),
  };
  return [
    `${SECRET}/${STORE_CONF_KEY}`,
    ...Object.entries(settings).flatMap(([key, value]) => [`--${key}`, `${value}`]),
  ];
}

function storePod(owner: Owner, spec: Spec, resume: ResumeSpec): PodTemplate {
  const name = storeName(owner.name);
  const base = restrictedPod(owner, spec, {
    component: "store",
    container: {
      name: STORE_CONTAINER,
      image: STORE_IMAGE,
      imagePullPolicy: "IfNotPresent",
      command: ["sh", "-c", START, "valkey-server"],
      args: valkeyArguments(resume),
      ports: [{ name: "valkey", containerPort: STORE_PORT }],
      resources: { requests: { cpu: "50m", memory: "128Mi" }, limits: { memory: defaultLimit(resume) } },
      startupProbe: probe(1, 600),
      readinessProbe: probe(10, 3),
      livenessProbe: probe(10, 6),
      volumeMounts: [
        { name: "data", mountPath: DATA },
        { name: "password", mountPath: SECRET, readOnly: true },
      ],
    },
    pod: {
      volumes: [
        { name: "data", ...(resume.storage ? { persistentVolumeClaim: { claimName: name } } : { emptyDir: {} }) },
        { name: "password", secret: { secretName: name } },
      ],
    },
  });
  // A cluster that assigns the user assigns the volume's group too.
  const user = { runAsUser: VALKEY_UID, runAsGroup: VALKEY_UID, fsGroup: VALKEY_UID };
  const asValkey = spec.omitRunAsUser ? base : mergeTemplate(base, { spec: { securityContext: user } });
  return mergeTemplate(asValkey, resume.template);
}

export function storeClaim(owner: Owner, spec: Spec): Manifest | undefined {
  const storage = ownStoreOf(spec)?.storage;
  return (
    storage && {
      apiVersion: "v1",
      kind: "PersistentVolumeClaim",
      metadata: childMetadata(owner, storeName(owner.name), labelsOf(owner, "store")),
      spec: {
        accessModes: ["ReadWriteOnce"],
        storageClassName: storage.storageClassName,
        resources: { requests: { storage: memoryQuantity(mebibytes(storage.size)) } },
      },
    }
  );
}

/** All but its Secret and its claim. */
export function storeObjects(owner: Owner, spec: Spec): Manifest[] {
  const resume = ownStoreOf(spec);
  if (!resume) return [];
  const metadata = childMetadata(owner, storeName(owner.name), labelsOf(owner, "store"));
  const selector = selectorOf(owner, "store");
  // A mesh must pass it on as it is.
  const ports = [{ name: "tcp-valkey", protocol: "TCP", port: STORE_PORT, targetPort: STORE_PORT }];
  const template = storePod(owner, spec, resume);
  return [
    storePolicy(owner),
    { apiVersion: "v1", kind: "Service", metadata, spec: { selector, ports } },
    {
      apiVersion: "apps/v1",
      kind: "Deployment",
      metadata,
      spec: { replicas: 1, strategy: { type: "Recreate" }, selector: { matchLabels: selector }, template },
    },
  ];
}
