import * as z from "zod";
import { count, duration, matching, objectName, optional, text, withRules } from "./fields.ts";
import { podTemplate } from "./pod-template.ts";
import { resume } from "./resume-spec.ts";

const names = z.array(text(512)).max(500);
const audiences = z.array(text(512)).min(1).max(20);

const oidc = z.strictObject({
  issuer: withRules(text(1024), matching("^https://[!-~]+$", "must be an https:// URL")).describe(
    "The issuer's URL, exactly as in its tokens' `iss`. The gateway finds its keys by discovery, refreshes them every five minutes, and allows 30 seconds of clock skew.",
  ),
  audiences: audiences.describe("A token must be for one of these."),
  audienceClaim: optional(
    text(256),
    "The claim that holds the audience, such as `client_id` for Cognito's access tokens or `azp` for Keycloak's. Default: `aud`.",
  ),
  userClaim: optional(
    text(256),
    "The claim that names the user. Dots lead into nested claims. With `email`, a token whose `email_verified` is false is refused. Names that begin with `system:` are refused. Changing this renames users, who then cannot reach their open sessions. Default: `sub`.",
  ),
  groupsClaim: optional(
    text(256),
    "The claim that lists the user's groups, or a path such as `realm_access.roles`. Default: `groups`.",
  ),
  caSecretName: optional(
    objectName,
    "A Secret whose `ca.crt` holds the root or intermediate CA of the issuer's certificate. Default: public CAs.",
  ),
});

const MAX_ADDITIONAL_ISSUERS = 8;

const additionalIssuer = z.strictObject({
  name: withRules(text(63), matching("^[a-z0-9][-a-z0-9]*$", "must be lower-case letters, digits and -"), {
    cel: "self != 'system'",
    holds: (name) => name !== "system",
    message: "is kept for ServiceAccounts; choose another name",
  }).describe("Its users and groups are known as `<name>:<user>` and `<name>:<group>`."),
  ...oidc.shape,
});

const isUnique = (values: unknown[]): boolean => new Set(values).size === values.length;

const allow = withRules(
  z.strictObject({
    users: optional(names, "User names. A ServiceAccount's is `system:serviceaccount:<namespace>:<name>`."),
    groups: optional(names, "Group names. The group `system:authenticated` admits every ServiceAccount."),
    issuers: optional(
      z.array(text(1024)).max(MAX_ADDITIONAL_ISSUERS + 1),
      "URLs of issuers. Everyone who can get a token from one of them, for its `audiences`, gets in.",
    ),
  }),
  {
    cel: "has(self.users) && size(self.users) > 0 || has(self.groups) && size(self.groups) > 0 || has(self.issuers) && size(self.issuers) > 0",
    holds: ({ users = [], groups = [], issuers = [] }) => users.length + groups.length + issuers.length > 0,
    message: "admits nobody; list users or groups, or issuers",
  },
);

const auth = withRules(
  z.strictObject({
    oidc: optional(oidc, "Accepts bearer tokens from an OIDC issuer."),
    additionalIssuers: optional(
      z.array(additionalIssuer).max(MAX_ADDITIONAL_ISSUERS),
      "More OIDC issuers, beside the one in `oidc`.",
    ),
    serviceAccounts: optional(
      z.strictObject({ audiences: audiences.describe("A token must be for one of these.") }),
      "Accepts Kubernetes ServiceAccount tokens. The gateway checks each with a TokenReview every minute, for which its ServiceAccount `<server>-gateway` needs the ClusterRole `system:auth-delegator`.",
    ),
    allow: allow.describe("Who gets in. Nobody else does."),
    allowPlaintext: optional(z.boolean(), "Accepts tokens without `tls`, behind a mesh or an ingress that ends TLS."),
  }),
  {
    cel: "has(self.oidc) || has(self.serviceAccounts)",
    holds: (value) => value.oidc !== undefined || value.serviceAccounts !== undefined,
    message: "accepts no token; set oidc or serviceAccounts",
  },
  {
    field: "additionalIssuers",
    cel: "!has(self.additionalIssuers) || has(self.oidc)",
    holds: (value) => value.additionalIssuers === undefined || value.oidc !== undefined,
    message: "needs a first issuer; put the first issuer in oidc",
  },
  {
    field: "additionalIssuers",
    cel: "!has(self.additionalIssuers) || !has(self.oidc) || self.additionalIssuers.all(a, a.issuer != self.oidc.issuer && self.additionalIssuers.exists_one(b, a.issuer == b.issuer || a.name == b.name))",
    holds: ({ oidc: first, additionalIssuers: more = [] }) =>
      isUnique([first?.issuer, ...more.map(({ issuer }) => issuer)]) && isUnique(more.map(({ name }) => name)),
    message: "repeats an issuer or a name; give each only once, counting the issuer in oidc",
  },
  {
    field: "allow.issuers",
    cel: "!has(self.allow.issuers) || self.allow.issuers.all(url, has(self.oidc) && self.oidc.issuer == url || has(self.additionalIssuers) && self.additionalIssuers.exists(a, a.issuer == url))",
    holds: ({ oidc: first, additionalIssuers: more = [], allow: { issuers = [] } }) =>
      issuers.every((url) => [first, ...more].some((one) => one?.issuer === url)),
    message: "names an unknown issuer; write its URL exactly as in oidc or additionalIssuers",
  },
);

export const gateway = withRules(
  z.strictObject({
    enabled: z.boolean().describe("Whether clients connect through it. Turning it on or off waits for idleness."),
    replicas: optional(count(1, 20), "How many gateway pods. Default: 2."),
    template: optional(
      podTemplate,
      "Merged into its pods. The container is `gateway`. With `HTTPS_PROXY` set there, the gateway tries the proxy first for issuers, and never uses it for drivers. `NO_PROXY` takes domains, addresses and CIDR ranges.",
    ),
    tls: optional(
      z.strictObject({ secretName: objectName.describe("A Secret with `tls.crt` and `tls.key`.") }),
      "Serves TLS. New connections get a renewed certificate without a restart, and a broken one is logged and not used. Changing this field cuts off connected clients.",
    ),
    auth: optional(
      auth,
      "Requires a bearer token, whose name becomes the session's user. SQL's `current_user()` still gives the driver's own account. Turning this on or off waits until the server is idle, and other edits to the gateway wait with it. Without this, a client's `user_id` and `authorization` header reach the driver unchanged.",
    ),
    maxSessions: optional(
      count(1, 100_000),
      "Refuses a new session beyond this many. Clones count, and so does a session whose client has exited without `stop()`. Each gateway pod enforces the limit exactly, but sessions that reach different pods within about a second can take the same free places. Default: no limit.",
    ),
    maxSessionsPerUser: optional(
      count(1, 100_000),
      "Refuses a user's new session beyond this many, counted as for `maxSessions`. Default: no limit.",
    ),
    autoStop: optional(
      z.strictObject({
        idleTimeout: duration.describe(
          "How long the server must have been idle. An open session counts as busy, unless `resume` can park it.",
        ),
      }),
      "Stops an idle server. The next authorised call wakes it.",
    ),
    resume: optional(resume, "Builds sessions again on another driver, before a restart and after a crash."),
  }),
  {
    field: "auth",
    cel: "!has(self.auth) || has(self.tls) || has(self.auth.allowPlaintext) && self.auth.allowPlaintext",
    holds: (value) => value.auth === undefined || value.tls !== undefined || value.auth.allowPlaintext === true,
    message: "would take tokens in clear text; set gateway.tls, or auth.allowPlaintext if a mesh or ingress ends TLS",
  },
);

export type OidcSpec = z.infer<typeof oidc>;
export type GatewaySpec = z.infer<typeof gateway>;
