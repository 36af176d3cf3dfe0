/** Every write of a pass. */
import { digest } from "../../api/digest.ts";
import { APPLIED_ANNOTATION } from "../../api/labels.ts";
import { oncePerObject } from "../../api/once-per-object.ts";
import { SERVERS } from "../../api/server.ts";
import type { Status } from "../../api/status.ts";
import { ApiError } from "../../kube/api.ts";
import type { KubeObject } from "../../kube/objects.ts";
import { covers } from "../../resources/drift.ts";
import type { Manifest } from "../../resources/metadata.ts";
import { isChildOf, isOwnedBy } from "../children.ts";
import { kindOf } from "../kinds.ts";
import { noteSecret } from "../observe/secrets.ts";
import { type Pass, StalePassError } from "../pass.ts";
import { isSameJson } from "../same-json.ts";

/** An object of a child's name exists, and is not ours. */
export class ForeignObjectError extends Error {
  override name = "ForeignObjectError";

  constructor({ kind, metadata }: KubeObject) {
    super(
      `${kind} "${metadata.name}" exists and does not belong to this resource. Delete it, or give the resource another name.`,
    );
  }
}

/** The child's name is still taken by an object that is on its way out. */
export class NameNotFreeError extends Error {
  override name = "NameNotFreeError";
}

export const idOf = ({ kind, metadata }: KubeObject): string => `${kind}/${metadata.name}`;

/** Children follow the stored status. A pass that works from an old copy of it must not touch them. */
export async function confirm(pass: Pass): Promise<void> {
  if (pass.isConfirmed) return;
  const latest = await pass.context.api.get(SERVERS, pass.owner.namespace, pass.owner.name);
  if (latest?.metadata.resourceVersion !== pass.server.metadata.resourceVersion) {
    pass.memory.written = latest;
    throw new StalePassError();
  }
  pass.isConfirmed = true;
}

/** Resolves to whether anything had to be written. */
export async function writeStatus(pass: Pass, status: Status): Promise<boolean> {
  if (isSameJson(status, pass.server.status ?? {})) return false;
  const { apiVersion, kind, metadata } = pass.server;
  const { name, namespace, uid, resourceVersion } = metadata;
  try {
    const object = { apiVersion, kind, metadata: { name, namespace, uid, resourceVersion }, status };
    pass.server = pass.memory.written = await pass.context.api.updateStatus(SERVERS, object);
  } catch (error) {
    if (!(error instanceof ApiError) || (error.code !== 409 && error.code !== 404)) throw error;
    pass.memory.written = await pass.context.api.get(SERVERS, pass.owner.namespace, name);
    throw new StalePassError();
  }
  pass.isConfirmed = true;
  return true;
}

export async function remove(pass: Pass, object: KubeObject): Promise<void> {
  const { name, uid, deletionTimestamp } = object.metadata;
  if (deletionTimestamp) return;
  await confirm(pass);
  await pass.context.api.delete(kindOf(object), pass.owner.namespace, name, { uid });
  pass.memory.accepted.delete(idOf(object));
  pass.context.log.info({ server: pass.key, child: idOf(object) }, "deleted a child");
}

/** For a pod that its kubelet has not ended in its grace period. */
export async function forceRemove(pass: Pass, pod: KubeObject): Promise<void> {
  const { name, uid } = pod.metadata;
  await pass.context.api.delete(kindOf(pod), pass.owner.namespace, name, { uid, gracePeriodSeconds: 0 });
  pass.context.log.info({ server: pass.key, child: idOf(pod) }, "deleted a pod that was past its grace period");
}

/** The part of a manifest that is compared. A Secret's values are never cached, and never change. */
function comparable(manifest: Manifest): Manifest {
  const { apiVersion, kind, metadata } = manifest;
  return kind === "Secret" ? { apiVersion, kind, metadata } : manifest;
}

/** The digest shows a field that is no longer wanted, which a comparison of the wanted ones cannot. */
export const stamped = oncePerObject((manifest: Manifest): Manifest => {
  const annotations = { ...manifest.metadata.annotations, [APPLIED_ANNOTATION]: digest(comparable(manifest)) };
  return { ...manifest, metadata: { ...manifest.metadata, annotations } };
});

function contentOf(
  { metadata, status: _status, ...body }: KubeObject & { status?: unknown },
  desired: Manifest,
): string {
  return digest([body, metadata.labels, metadata.annotations, desired.metadata.annotations?.[APPLIED_ANNOTATION]]);
}

export function checkOwner({ owner }: Pass, live: KubeObject): void {
  const { ownerReferences = [], deletionTimestamp } = live.metadata;
  const isOurs = isChildOf(live, owner);
  const isPredecessors = ownerReferences.some(
    (reference) => reference.kind === SERVERS.kind && reference.name === owner.name,
  );
  if (deletionTimestamp || (isPredecessors && !isOurs)) throw new NameNotFreeError(`${idOf(live)} is being deleted`);
  if (!isOurs) throw new ForeignObjectError(live);
}

/** Apply checks a version only against an object that exists, and none has this one. */
const IMPOSSIBLE_VERSION = "9223372036854775807";

/** Saves a read where the name is most likely free. A plain create would own the fields apart from later applies. */
async function createIfAbsent(pass: Pass, desired: Manifest): Promise<KubeObject | undefined> {
  await confirm(pass);
  const metadata = { ...desired.metadata, resourceVersion: IMPOSSIBLE_VERSION };
  try {
    return await pass.context.api.apply<KubeObject>(kindOf(desired), { ...desired, metadata });
  } catch (error) {
    if (error instanceof ApiError && [403, 409, 422].includes(error.code)) return undefined;
    throw error;
  }
}

export function isInOrder({ memory }: Pass, manifest: Manifest, live: KubeObject): boolean {
  const desired = stamped(manifest);
  const accepted = memory.accepted.get(idOf(desired));
  return covers(live, comparable(desired)) || (accepted !== undefined && accepted === contentOf(live, desired));
}

/** Makes one child what it should be. `cached` only saves requests: every change rests on a live read. */
export async function ensure(pass: Pass, manifest: Manifest, cached: KubeObject | undefined): Promise<void> {
  const { api, log } = pass.context;
  const desired = stamped(manifest);
  const [kind, id, name] = [kindOf(desired), idOf(desired), desired.metadata.name];
  const created = pass.isFirst && !cached ? await createIfAbsent(pass, desired) : undefined;
  const live = created ? undefined : await api.get(kind, pass.owner.namespace, name);
  if (live) checkOwner(pass, live);
  if (live && isInOrder(pass, manifest, live)) return;
  // It may have been orphaned this moment, by a deletion of the resource. Taking it back would have it deleted too.
  if (live && !isOwnedBy(live, pass.owner.uid)) pass.isConfirmed = false;
  await confirm(pass);
  let result = created ?? (await api.apply<KubeObject>(kind, desired));
  if (result.kind === "Secret") noteSecret(pass, result);
  log.info({ server: pass.key, child: id }, live ? "updated a child" : "created a child");
  // Apply leaves the list entries that someone else has added, such as a port or a variable. A merge patch does not.
  if (live && desired.spec && !isInOrder(pass, manifest, result))
    result = await api.mergePatch(kind, pass.owner.namespace, name, { spec: desired.spec });
  if (!covers(result, comparable(desired))) pass.memory.accepted.set(id, contentOf(result, desired));
}
