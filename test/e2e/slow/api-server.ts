/** Faults of the test cluster's own API server. These run inside the cluster's private process and network spaces. */
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { existsSync, openSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { eventually, kubectl, sleep } from "../support/index.ts";

const ETCD = "http://127.0.0.1:2379/v3/kv";

/** Resolves to a function that starts it again. */
export async function stopApiServer(): Promise<() => Promise<void>> {
  const pid = Number(execFileSync("pgrep", ["--exact", "kube-apiserver"], { encoding: "utf8" }));
  const [program = "", ...args] = readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0").slice(0, -1);
  const cwd = readlinkSync(`/proc/${pid}/cwd`);
  process.kill(pid, "SIGKILL");
  await eventually(() => !existsSync(`/proc/${pid}/cwd`), { intervalMs: 100 });
  return async () => {
    const log = openSync(join(cwd, "log/kube-apiserver.log"), "a");
    spawn(program, args, { cwd, detached: true, stdio: ["ignore", log, log] }).unref();
    await eventually(() => kubectl(["get", "--raw=/readyz"]), { intervalMs: 250 });
  };
}

async function etcd(call: string, body: object): Promise<any> {
  const response = await fetch(`${ETCD}/${call}`, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`etcd refused ${call}: ${await response.text()}`);
  return response.json();
}

/** Moves the revision on and drops all before it, so that no watch can resume. */
export async function compactHistory(): Promise<void> {
  const { header } = await etcd("put", { key: btoa("/test/compaction"), value: btoa("x") });
  await etcd("compaction", { revision: header.revision, physical: true });
}

/** Objects that leave the operator one request at a time, besides those for its Lease, and refuse the rest with 429. */
function throttling(): object {
  const apiVersion = "flowcontrol.apiserver.k8s.io/v1";
  const metadata = { name: "throttle-the-operator" };
  const limited = { nominalConcurrencyShares: 0, borrowingLimitPercent: 0, limitResponse: { type: "Reject" } };
  const serviceAccount = { namespace: "spark-connect-operator", name: "spark-connect-operator" };
  const resourceRules = [
    { verbs: ["*"], apiGroups: ["", "apps", "policy", "sparkconnect.dev"], resources: ["*"], namespaces: ["*"] },
  ];
  const rules = [{ subjects: [{ kind: "ServiceAccount", serviceAccount }], resourceRules }];
  const items = [
    { apiVersion, kind: "PriorityLevelConfiguration", metadata, spec: { type: "Limited", limited } },
    {
      apiVersion,
      kind: "FlowSchema",
      metadata,
      spec: { matchingPrecedence: 50, priorityLevelConfiguration: metadata, rules },
    },
  ];
  return { apiVersion: "v1", kind: "List", items };
}

/** Takes that one place with an upload that never ends. Resolves to a function that ends the throttling. */
export async function throttleOperator(): Promise<() => Promise<unknown>> {
  const asOperator = "--as=system:serviceaccount:spark-connect-operator:spark-connect-operator";
  const path = "/api/v1/namespaces/default/configmaps";
  const uploads: ChildProcess[] = [];
  await kubectl(["apply", "--filename=-"], throttling());
  // The rules take a moment to apply, and an upload that began before that takes no place.
  await eventually(async () => {
    uploads.push(spawn("kubectl", ["create", asOperator, `--raw=${path}`, "--filename=-"]));
    await sleep(1000);
    const metrics = await kubectl(["get", "--raw=/metrics"]);
    return /^apiserver_flowcontrol_current_executing_requests\{.*throttle-the-operator.* 1$/m.test(metrics);
  });
  return () => {
    for (const upload of uploads) upload.kill();
    return kubectl(["delete", "--filename=-"], throttling());
  };
}
