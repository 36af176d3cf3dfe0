import * as z from "zod";
import { count, matching, optional, type Rule, stringMap, text, withRules } from "./fields.ts";

const port = count(1, 65_535);

const RANGE_RULE = "must be an address range, such as 10.0.0.0/8";
const range = withRules(text(49), matching("^[0-9a-fA-F:.]+/[0-9]{1,3}$", RANGE_RULE));

/** An IPv4 range with the bits beyond its prefix cleared, as Kubernetes now demands. Any other text stays as it is. */
export function withoutHostBits(text: string): string {
  if (!z.regexes.cidrv4.test(text)) return text;
  const [address = "", length] = text.split("/");
  const octets = address.split(".").map((octet, index) => {
    const spare = Math.min(8, Math.max(0, 8 * (index + 1) - Number(length)));
    return (Number(octet) >> spare) << spare;
  });
  return `${octets.join(".")}/${length}`;
}

/** What the schema's pattern lets through. */
export function rangeRefusal(text: string): string | undefined {
  if (!z.regexes.cidrv4.test(text) && !z.cidrv6().safeParse(text).success) return RANGE_RULE;
  const network = withoutHostBits(text);
  return network === text ? undefined : `has bits set beyond its prefix; write a network, such as ${network}`;
}

const loadBalancerClass = withRules(
  text(317),
  matching(
    "^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$",
    "must be a name with an optional prefix, such as example.com/internal",
  ),
);

const extraPort = z.strictObject({
  name: text(63).describe("The port's name."),
  port: port.describe("The Service's port."),
  targetPort: optional(port, "The pod's port. Default: `port`."),
  appProtocol: optional(text(253), "The protocol, for meshes and ingresses, such as `kubernetes.io/h2c`."),
});

const fields = z.strictObject({
  type: optional(z.enum(["ClusterIP", "NodePort", "LoadBalancer"]), "The Service's type. Default: `ClusterIP`."),
  annotations: optional(stringMap, "Annotations of the Service."),
  labels: optional(stringMap, "Labels of the Service."),
  ui: optional(
    z.boolean(),
    "Whether to publish the Spark UI, which has no login. Default: `true`. With `gateway.auth` it is never published. With pools it shows a shared driver of the pool `default`.",
  ),
  nodePort: optional(port, "The node port of `grpc`. Default: Kubernetes assigns one."),
  externalTrafficPolicy: optional(
    z.enum(["Cluster", "Local"]),
    "`Local` keeps the client's address, and answers only on nodes that run the pod. Default: `Cluster`.",
  ),
  loadBalancerSourceRanges: optional(
    z.array(range).max(200),
    "The client addresses that the load balancer admits, such as `10.0.0.0/8`. Default: all.",
  ),
  loadBalancerClass: optional(
    loadBalancerClass,
    "Which controller provides the load balancer. Kubernetes cannot change it: after a change, delete the Service, and the operator makes a new one.",
  ),
  extraPorts: optional(z.array(extraPort).max(20), "TCP ports beside `grpc` and `ui`, such as a sidecar's."),
});

type Service = z.infer<typeof fields>;

function needsType(field: keyof Service, ...types: Service["type"][]): Rule<Service> {
  return {
    field,
    cel: `!has(self.${field}) || has(self.type) && self.type in ['${types.join("', '")}']`,
    holds: (value) => value[field] === undefined || types.includes(value.type),
    message: `needs another type of Service; set service.type to ${types.join(" or ")}, or remove it`,
  };
}

export const service = withRules(
  fields,
  needsType("nodePort", "NodePort", "LoadBalancer"),
  needsType("externalTrafficPolicy", "NodePort", "LoadBalancer"),
  needsType("loadBalancerSourceRanges", "LoadBalancer"),
  needsType("loadBalancerClass", "LoadBalancer"),
);
