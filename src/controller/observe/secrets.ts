/** Reads Secrets, each only when the watch on their metadata shows a new version. */
import { keysSecretName } from "../../api/names.ts";
import { oncePerObject } from "../../api/once-per-object.ts";
import type { KubeObject } from "../../kube/objects.ts";
import { type Keys, MASTER_KEY, RPC_SECRET_KEY } from "../../resources/keys.ts";
import type { SecretValues } from "../../resources/secret-references.ts";
import { CUT_MARK } from "../../spark/text.ts";
import { KINDS, type WithData } from "../kinds.ts";
import type { Pass } from "../pass.ts";

export interface Secrets {
  keys: Keys;
  values: SecretValues;
}

const MIN_REDACTED_LENGTH = 3;
const REDACTED = "[redacted]";

const decode = (base64: string): string => Buffer.from(base64, "base64").toString();
const versionOf = ({ metadata }: KubeObject): string => `${metadata.uid} ${metadata.resourceVersion}`;

const keysIn = oncePerObject((data: Record<string, string>): Keys | undefined => {
  const { [RPC_SECRET_KEY]: rpcSecret, [MASTER_KEY]: masterKey } = data;
  return rpcSecret && masterKey ? { rpcSecret: decode(rpcSecret), masterKey: decode(masterKey) } : undefined;
});

/** Saves reading a Secret that the operator has just written. */
export function noteSecret({ memory }: Pass, secret: WithData): void {
  memory.secrets.set(secret.metadata.name, { version: versionOf(secret), data: secret.data ?? {} });
}

export async function readSecrets({ context, owner, memory }: Pass, names: string[]): Promise<Secrets> {
  const ownName = keysSecretName(owner.name);
  const read: typeof memory.secrets = new Map();
  for (const name of new Set([ownName, ...names])) {
    // Keys that were made up because the watch lags would look like a change of every Secret.
    const mustBeSure = name === ownName && !memory.keys;
    const listed =
      context.stores.Secret.get(owner.namespace, name) ??
      (mustBeSure ? await context.api.get(KINDS.Secret, owner.namespace, name) : undefined);
    if (!listed) continue;
    const known = memory.secrets.get(name);
    const secret =
      known?.version === versionOf(listed)
        ? known
        : await context.api.get<WithData>(KINDS.Secret, owner.namespace, name);
    if (secret) read.set(name, { version: versionOf(listed), data: secret.data ?? {} });
  }
  memory.secrets = read;
  memory.keys = keysIn(read.get(ownName)?.data ?? {}) ??
    memory.keys ?? { rpcSecret: context.randomKey(), masterKey: context.randomKey() };
  return { keys: memory.keys, values: new Map([...read].map(([name, { data }]) => [name, data])) };
}

export async function readKeys(pass: Pass): Promise<Keys> {
  return pass.memory.keys ?? (await readSecrets(pass, [])).keys;
}

/** Takes every known secret out of a text that came from Spark, which quotes settings in its errors. */
export function redact(text: string, { values }: Secrets): string {
  const secrets = [...values.values()]
    .flatMap((data) => Object.values(data).map(decode))
    .flatMap((value) => [value, value.replace(/\s+/g, " ").trim(), ...value.split("\n").map((line) => line.trim())])
    .filter((value) => value.length >= MIN_REDACTED_LENGTH)
    .sort((a, b) => b.length - a.length);
  const whole = secrets.reduce((redacted, secret) => redacted.replaceAll(secret, REDACTED), text);
  return secrets.reduce(withoutCutSecret, whole);
}

/** A message that was cut short may end in the first part of a secret. */
function withoutCutSecret(text: string, secret: string): string {
  if (!text.endsWith(CUT_MARK)) return text;
  const body = text.slice(0, -CUT_MARK.length);
  for (let length = Math.min(secret.length, body.length); length >= MIN_REDACTED_LENGTH; length--) {
    if (body.endsWith(secret.slice(0, length))) return body.slice(0, -length) + REDACTED;
  }
  return text;
}
