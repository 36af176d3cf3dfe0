import { type DriverRoute, ROUTES_KEY, type Routes } from "../api/gateway-contract.ts";
import {
  APPLIED_ANNOTATION,
  BACKUP_ANNOTATION,
  COMPONENT_LABEL,
  type Component,
  INSTANCE_LABEL,
  SERVER_LABEL,
} from "../api/labels.ts";
import { gatewayName, isChildName, serverLabel } from "../api/names.ts";
import { oncePerObject } from "../api/once-per-object.ts";
import type { Owner } from "../api/server.ts";
import type { KubeObject } from "../kube/objects.ts";
import type { Pod } from "../lifecycle/diagnose.ts";
import { filesFromBackup, type InstanceFiles, type InstanceRecord, recordOf } from "../resources/instance.ts";
import { selectorOf, selectorText } from "../resources/metadata.ts";
import { familyKeys, KINDS, type KindName, type WithData } from "./kinds.ts";
import type { Pass } from "./pass.ts";

export interface StoredInstance extends Pick<InstanceRecord, "spec"> {
  files: InstanceFiles;
  /** Whether the kubelet marks its container as started only once the port is open. */
  hasStartupProbe: boolean;
}

const CHILD_KINDS = (Object.keys(KINDS) as KindName[]).filter(
  (kind) => !["SparkConnectServer", "SparkConnectSession", "UsersConfigMap"].includes(kind),
);
/** The kinds that say whether an instance runs and whether clients reach it. */
const DECISIVE_KINDS: KindName[] = ["Pod", "Service", "ConfigMap", "Deployment"];

export function isOwnedBy({ metadata }: KubeObject, uid: string | undefined): boolean {
  return metadata.ownerReferences?.some((reference) => reference.uid === uid) ?? false;
}

/** An orphaning delete and a restore from backup both leave children without an owner. A renamed copy is not one. */
export function isChildOf(object: KubeObject, owner: Owner): boolean {
  const { name, labels = {}, annotations = {}, ownerReferences = [] } = object.metadata;
  if (ownerReferences.length > 0) return isOwnedBy(object, owner.uid);
  const wasMadeHere = labels[SERVER_LABEL] === serverLabel(owner.name) && APPLIED_ANNOTATION in annotations;
  return wasMadeHere && isChildName(owner.name, name, labels[INSTANCE_LABEL]);
}

export function storedIn(files: InstanceFiles | undefined): StoredInstance | undefined {
  const record = recordOf(files);
  const hasStartupProbe = record?.driverPod.spec?.containers?.[0]?.startupProbe !== undefined;
  // Manifests are remembered by this object, and the cache may share the original between two servers.
  return record && { spec: record.spec, files: { ...files }, hasStartupProbe };
}

const storedInConfigMap = oncePerObject(({ data }: WithData) => storedIn(data));

const routesIn = oncePerObject(({ data }: WithData): { routes: Routes; drivers: Map<string, DriverRoute> } => {
  try {
    const routes: Routes = JSON.parse(data?.[ROUTES_KEY] ?? "");
    // Whoever edits the ConfigMap must not be able to stop the pass that repairs it.
    const pools = routes.pools?.map((pool) => ({ ...pool }));
    return { routes: { ...routes, pools }, drivers: new Map(routes.drivers?.map((route) => [route.instance, route])) };
  } catch {
    return { routes: {}, drivers: new Map() };
  }
});

/** One server's children at one moment, indexed so that a pass is linear in its drivers. */
export class Children {
  readonly #objects = new Map<string, KubeObject>();
  /** By component, and then by instance. */
  readonly #pods = new Map<string | undefined, Map<string | undefined, Pod[]>>();
  readonly #stored = new Map<string, StoredInstance | undefined>();
  readonly #published: ReturnType<typeof routesIn> | undefined;
  readonly owned: KubeObject[];

  constructor(
    objects: KubeObject[],
    owner: Owner,
    /** Whether they come from the API server, and not from the watches. */
    readonly isLive = false,
  ) {
    this.owned = objects.filter((object) => object.kind !== "Pod" && isChildOf(object, owner));
    for (const object of this.owned) this.#objects.set(`${object.kind}/${object.metadata.name}`, object);
    const routes = this.find<WithData>("ConfigMap", gatewayName(owner.name));
    this.#published = routes && routesIn(routes);
    for (const pod of objects.filter(({ kind }) => kind === "Pod")) {
      const { [COMPONENT_LABEL]: component, [INSTANCE_LABEL]: instance } = pod.metadata.labels ?? {};
      const byInstance = this.#pods.get(component) ?? new Map<string | undefined, Pod[]>();
      const pods = byInstance.get(instance) ?? [];
      pods.push(pod);
      this.#pods.set(component, byInstance.set(instance, pods));
    }
  }

  find<T extends KubeObject>(kind: KindName, name: string): T | undefined {
    return this.#objects.get(`${kind}/${name}`) as T | undefined;
  }

  /** Those that the gateway has been given. */
  get routes(): Routes {
    return this.#published?.routes ?? {};
  }

  routeOf(instance: string): DriverRoute | undefined {
    return this.#published?.drivers.get(instance);
  }

  allPods(component: Component): Pod[] {
    return [...(this.#pods.get(component)?.values() ?? [])].flat();
  }

  pods(component: Component, instance?: string): Pod[] {
    return this.#pods.get(component)?.get(instance) ?? [];
  }

  /** What was stored when the instance was made, from whichever of its two objects is left. */
  stored(instance: string): StoredInstance | undefined {
    if (!this.#stored.has(instance)) {
      const backup = this.find("Deployment", instance)?.metadata.annotations?.[BACKUP_ANNOTATION];
      const configMap = this.find<WithData>("ConfigMap", instance);
      const fromConfigMap = configMap && storedInConfigMap(configMap);
      this.#stored.set(
        instance,
        fromConfigMap ?? (backup === undefined ? undefined : storedIn(filesFromBackup(backup))),
      );
    }
    return this.#stored.get(instance);
  }
}

export function cached({ context, server }: Pass, kind: KindName): KubeObject[] {
  const [family = ""] = familyKeys(server);
  return context.stores[kind].indexed(family);
}

export function cachedChildren(pass: Pass): Children {
  return new Children(
    CHILD_KINDS.flatMap((kind) => cached(pass, kind)),
    pass.owner,
  );
}

/** A cache may lag by any length of time, so nothing that holds sessions is removed on its word. */
export async function liveChildren(pass: Pass): Promise<Children> {
  const { context, owner } = pass;
  const list = (kind: KindName): Promise<KubeObject[]> | KubeObject[] =>
    DECISIVE_KINDS.includes(kind)
      ? context.api.list(KINDS[kind], owner.namespace, selectorText(selectorOf(owner)))
      : cached(pass, kind);
  return new Children((await Promise.all(CHILD_KINDS.map(list))).flat(), owner, true);
}
