import type { KubeObject } from "./objects.ts";

/** Compares resource versions, which are integers of any length. Any version is newer than none. */
export function isNewer(version: string, than: string | undefined): boolean {
  if (than === undefined) return true;
  return version.length === than.length ? version > than : version.length > than.length;
}

export function isNewerObject(one: KubeObject, than: KubeObject): boolean {
  return isNewer(one.metadata.resourceVersion ?? "", than.metadata.resourceVersion);
}

/** An object that was deleted and created again under its name is another object, and no later copy. */
export function isLaterCopy(one: KubeObject, of: KubeObject): boolean {
  return one.metadata.uid === of.metadata.uid && isNewerObject(one, of);
}
