/** Turns what kubectl printed into an error that says what to do. */

type FailureKind = "forbidden" | "not-found" | "unknown-type" | "other";

class KubectlFailure extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
  ) {
    super(message);
  }
}

const FORBIDDEN = /User "(.*?)" cannot (\w+) resource "(.+?)" in API group "(.*?)"(?: in the namespace "(.+?)")?/;

/** `purpose` completes "cannot …". */
export function explainFailure(stderr: string, purpose: string): KubectlFailure {
  const [, user, verb, resource, group, namespace] = FORBIDDEN.exec(stderr.replaceAll('\\"', '"')) ?? [];
  if (resource !== undefined) {
    const rule = `{apiGroups: ["${group}"], resources: [${resource}], verbs: [${verb}]}`;
    const role = namespace === undefined ? "a ClusterRole" : `a Role in namespace ${namespace}`;
    const message = `cannot ${purpose}: ${user} may not ${verb} ${resource}. Ask for ${role} with ${rule}`;
    return new KubectlFailure("forbidden", message);
  }
  // Before its verdict, kubectl can log the same fault several times.
  const verdict =
    stderr.replace(/^[EW]\d{4} .*\n?/gm, "").trim() || stderr.trim() || "kubectl failed without a message";
  return new KubectlFailure(kindOf(verdict), `cannot ${purpose}: ${verdict.replace(/^error: /i, "")}`);
}

function kindOf(verdict: string): FailureKind {
  if (verdict.includes("(NotFound)")) return "not-found";
  if (verdict.includes("doesn't have a resource type")) return "unknown-type";
  return verdict.includes("(Forbidden)") ? "forbidden" : "other";
}

export function failedAs(error: unknown, ...kinds: FailureKind[]): error is KubectlFailure {
  return error instanceof KubectlFailure && kinds.includes(error.kind);
}
