/** An instance's two objects. Each holds a copy of the other, so drift is repaired from what was stored at first. */
import { gunzipSync, gzipSync } from "node:zlib";
import type { ResolvedSpec } from "../api/conf-files.ts";
import { canonicalJson } from "../api/digest.ts";
import { BACKUP_ANNOTATION } from "../api/labels.ts";
import type { PodTemplate } from "../api/pod-template.ts";
import type { Owner } from "../api/server.ts";
import type { Spec } from "../api/spec.ts";
import { toYaml } from "../api/yaml.ts";
import { driverPod } from "./driver-pod.ts";
import { executorPod } from "./executor-pod.ts";
import { childMetadata, labelsOf, type Manifest, selectorOf } from "./metadata.ts";
import { EXECUTOR_TEMPLATE_FILE, POOLS_FILE, PROPERTIES_FILE } from "./paths.ts";
import { propertiesFile } from "./properties.ts";
import { driverSettings } from "./settings.ts";

/** The data of an instance's ConfigMap. */
export type InstanceFiles = Record<string, string>;

export const RECORD_FILE = "instance.json";
const RECORD_FORMAT = 1;
const MAX_FILES_BYTES = 1024 * 1024;

export interface InstanceRecord {
  /** The spec that it was made from. */
  spec: ResolvedSpec;
  driverPod: PodTemplate;
}

/** Spark's own default pool runs jobs first in, first out, even under the fair scheduler. */
const POOLS = `<?xml version="1.0"?>
<allocations>
  <pool name="default"><schedulingMode>FAIR</schedulingMode><weight>1</weight><minShare>0</minShare></pool>
</allocations>
`;

export function instanceFiles(owner: Owner, spec: Spec, instance: string): InstanceFiles {
  const executor = (): string => toYaml({ apiVersion: "v1", kind: "Pod", ...executorPod(owner, spec, instance) });
  return {
    [PROPERTIES_FILE]: propertiesFile(driverSettings(owner, spec)),
    [POOLS_FILE]: POOLS,
    ...(spec.mode !== "Local" && { [EXECUTOR_TEMPLATE_FILE]: executor() }),
    [RECORD_FILE]: JSON.stringify({ format: RECORD_FORMAT, spec, driverPod: driverPod(owner, spec, instance) }),
  };
}

/** The files of another instance, exactly as they served. */
export function renamedFiles(files: InstanceFiles, from: string, to: string): InstanceFiles {
  return Object.fromEntries(Object.entries(files).map(([file, text]) => [file, text.replaceAll(from, to)]));
}

/** Whether this operator would build other pods from the instance's spec than the one that made it. */
export function hasOtherDefaults(
  owner: Owner,
  instance: string,
  stored: { spec: Spec; files: InstanceFiles } | undefined,
): boolean {
  const storedPod = recordOf(stored?.files)?.driverPod;
  return stored !== undefined && canonicalJson(storedPod) !== canonicalJson(driverPod(owner, stored.spec, instance));
}

/** Undefined unless the files hold a record. */
export function recordOf(files: InstanceFiles | undefined): InstanceRecord | undefined {
  try {
    const record = JSON.parse(files?.[RECORD_FILE] ?? "");
    return record.format === RECORD_FORMAT && record.spec?.sparkVersion && record.driverPod ? record : undefined;
  } catch {
    return undefined;
  }
}

function backupOf(files: InstanceFiles): string {
  return gzipSync(JSON.stringify(files, Object.keys(files).sort())).toString("base64");
}

/** Undefined unless the annotation holds a backup. */
export function filesFromBackup(backup: string | undefined): InstanceFiles | undefined {
  try {
    return JSON.parse(gunzipSync(Buffer.from(backup ?? "", "base64"), { maxOutputLength: MAX_FILES_BYTES }).toString());
  } catch {
    return undefined;
  }
}

export function instanceConfigMap(owner: Owner, instance: string, files: InstanceFiles): Manifest {
  const metadata = childMetadata(owner, instance, labelsOf(owner, "driver", instance));
  // Immutable, since Spark reads the executor template again for every executor.
  return { apiVersion: "v1", kind: "ConfigMap", metadata, immutable: true, data: files };
}

/**
 * Once it has a pod it is paused. The pod is still replaced if it goes, but neither `kubectl rollout restart` nor an
 * edit of the template ends the sessions on it.
 */
export function instanceDeployment(
  owner: Owner,
  instance: string,
  files: InstanceFiles,
  hasPod = false,
  backup = backupOf(files),
): Manifest {
  const annotations = { [BACKUP_ANNOTATION]: backup };
  return {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: childMetadata(owner, instance, labelsOf(owner, "driver", instance), annotations),
    spec: {
      replicas: 1,
      paused: hasPod,
      strategy: { type: "Recreate" },
      selector: { matchLabels: selectorOf(owner, "driver", instance) },
      template: recordOf(files)?.driverPod,
    },
  };
}
