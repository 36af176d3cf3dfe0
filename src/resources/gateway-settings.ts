/** What a gateway pod is told in its environment. */

import type { GatewaySettings, IssuerSettings, ResumeSettings } from "../api/gateway-contract.ts";
import type { OidcSpec } from "../api/gateway-spec.ts";
import { STORE_PORT } from "../api/labels.ts";
import { gatewayName, storeName, wakeName } from "../api/names.ts";
import { maxSessionMebibytes, type ResumeSpec, resumeOf } from "../api/resume-spec.ts";
import type { Owner } from "../api/server.ts";
import type { Spec } from "../api/spec.ts";
import { poolsOf, specOfPool } from "../api/spec-of-pool.ts";
import { MEBIBYTE } from "../api/units.ts";
import { MASTER_KEY, STORE_PASSWORD_KEY } from "./keys.ts";
import { selectorOf, selectorText } from "./metadata.ts";

export const MOUNTS = "/var/run/gateway";
const DEFAULT_MESSAGE_BYTES = 128 * 1024 * 1024;
/** gRPC in Java holds the limit in an int. */
const MAX_MESSAGE_BYTES = 2 ** 31 - 1;

function maxMessageBytes(spec: Spec): number {
  const limit = String(spec.sparkConf?.["spark.connect.grpc.maxInboundMessageSize"]);
  const [, amount, unit = "b"] = /^([0-9.]+)([kmgtp])?[ib]?$/.exec(limit.trim().toLowerCase()) ?? [];
  const bytes = Math.ceil(Number(amount) * 1024 ** "bkmgtp".indexOf(unit));
  return Math.min(bytes || DEFAULT_MESSAGE_BYTES, MAX_MESSAGE_BYTES);
}

/** The position is that in `additionalIssuers`. */
export function issuerVolume(position?: number): string {
  return position === undefined ? "issuer" : `issuer-${position}`;
}

function issuerSettings(oidc: OidcSpec, position?: number): IssuerSettings {
  return {
    issuer: oidc.issuer,
    audiences: oidc.audiences,
    userClaim: oidc.userClaim ?? "sub",
    groupsClaim: oidc.groupsClaim ?? "groups",
    audienceClaim: oidc.audienceClaim,
    caFile: oidc.caSecretName && `${MOUNTS}/${issuerVolume(position)}/ca.crt`,
  };
}

function resumeSettings({ name, namespace }: Owner, resume: ResumeSpec): ResumeSettings {
  const mount = `${MOUNTS}/store`;
  return {
    store: resume.store
      ? { urlFile: `${mount}/url`, caFile: `${mount}/ca.crt` }
      : {
          host: `${storeName(name)}.${namespace}.svc`,
          port: STORE_PORT,
          passwordFile: `${mount}/${STORE_PASSWORD_KEY}`,
        },
    keyFile: `${MOUNTS}/keys/${MASTER_KEY}`,
    // The braces keep a journal and its copy together in a store that has shards.
    keyPrefix: `sparkconnect:{${namespace}/${name}}:`,
    maxSessionBytes: maxSessionMebibytes(resume) * MEBIBYTE,
  };
}

export function gatewaySettings(owner: Owner, spec: Spec): GatewaySettings {
  const { tls, auth, maxSessions, maxSessionsPerUser } = spec.gateway ?? {};
  const resume = resumeOf(spec);
  return {
    namespace: owner.namespace,
    driverSelector: selectorText(selectorOf(owner, "driver")),
    routesConfigMap: gatewayName(owner.name),
    wakeConfigMap: wakeName(owner.name),
    maxMessageBytes: Math.max(...poolsOf(spec).map((pool) => maxMessageBytes(specOfPool(spec, pool)))),
    tlsDirectory: tls && `${MOUNTS}/tls`,
    auth: auth && {
      oidc: auth.oidc && issuerSettings(auth.oidc),
      additionalIssuers: auth.additionalIssuers?.map((one, at) => ({ name: one.name, ...issuerSettings(one, at) })),
      serviceAccounts: auth.serviceAccounts,
      allow: { users: auth.allow.users ?? [], groups: auth.allow.groups ?? [], issuers: auth.allow.issuers },
      tokenKeyFile: `${MOUNTS}/keys/${MASTER_KEY}`,
    },
    maxSessions,
    maxSessionsPerUser,
    resume: resume && resumeSettings(owner, resume),
  };
}
