import { expect, test } from "vitest";
import { SERVER_LABEL } from "../../src/api/labels.ts";
import { instanceConfigMap, instanceDeployment, RECORD_FILE } from "../../src/resources/instance.ts";
import { AUTH } from "../simulation/generate.ts";
import { difference, endState } from "../simulation/invariants/end-state.ts";
import { STEPS } from "../simulation/steps.ts";
import { CHANGE, serving } from "./harness.ts";

const EVERYTHING = {
  gateway: { enabled: true, auth: AUTH },
  networkPolicy: { enabled: true },
  eventLog: { dir: "s3a://logs/spark" },
  historyServer: { enabled: true },
};
const KINDS = [
  "Secret",
  "ServiceAccount",
  "Role",
  "RoleBinding",
  "ConfigMap",
  "Deployment",
  "Service",
  "PodDisruptionBudget",
  "NetworkPolicy",
];

test.each(["deleteChild", "editChild"] as const)(
  "%s is undone for each child, and no session is lost",
  async (step) => {
    const s = await serving(EVERYTHING);
    s.client("a").call("stream");
    await s.run(11);
    const expected = endState(s);
    for (const kind of KINDS) {
      const children = s.api.list(kind, { [SERVER_LABEL]: "demo" });
      expect(children).not.toEqual([]);
      for (const { metadata } of children) {
        // Kubernetes itself ends the driver with its Deployment.
        if (step === "deleteChild" && kind === "Deployment" && metadata.name === s.first) continue;
        const index = s.api
          .list(kind, { [SERVER_LABEL]: "demo" })
          .findIndex((child) => child.metadata.name === metadata.name);
        const { writes } = s.operator;
        STEPS[step](s, kind, index);
        await s.run(12);
        expect(s.operator.writes, `${kind}/${metadata.name}`).toBeGreaterThan(writes);
        expect(difference(endState(s), expected)).toBeUndefined();
      }
    }
    expect(s.client("a").home?.isRunning).toBe(true);
  },
);

test("a selector that was widened by hand is put back", async () => {
  const s = await serving();
  STEPS.editChild(s, "Service", 0);
  await s.until(() => s.selected() === s.first, 1);
});

test("an edit that is made again before the operator has seen its own repair is undone again", async () => {
  const s = await serving();
  const { rules } = s.api.get("Role", "demo");
  const edit = () => s.api.patch("Role", "demo", { rules: [] }, "user");
  let edits = 1;
  s.api.watch("Role", () => {
    if (s.api.get("Role", "demo").rules.length > 0 && edits++ < 3) edit();
  });
  edit();
  await s.run(15);
  expect([edits, s.api.get("Role", "demo").rules]).toEqual([4, rules]);
});

test.each(["Deployment", "ConfigMap"])(
  "an instance's %s comes back as it was stored, not from today's spec",
  async (kind) => {
    const s = await serving();
    s.edit({ ...CHANGE, restart: { schedule: "61 * * * *" } });
    const content = () => s.api.get(kind, s.first)?.data ?? s.api.get(kind, s.first)?.spec.template;
    const before = content();
    s.api.delete(kind, s.first, "user");
    await s.run(45);
    expect([content(), s.selected(), s.condition("Serving")]).toEqual([before, s.first, "True DriverAnswers"]);
  },
);

test("objects that an older operator stored are kept as they are", async () => {
  const s = await serving();
  const owner = { name: "demo", namespace: "team", uid: s.resource().metadata.uid };
  const { data } = s.api.get("ConfigMap", s.first);
  const record = JSON.parse(data[RECORD_FILE]);
  record.driverPod.spec.containers[0].env.push({ name: "OLD_DEFAULT", value: "1" });
  const files = { ...data, "old.conf": "a default of its day", [RECORD_FILE]: JSON.stringify(record) };
  s.operator.kill(40);
  s.api.delete("ConfigMap", s.first, "user");
  s.api.apply(instanceConfigMap(owner, s.first, files), "user");
  s.api.apply(instanceDeployment(owner, s.first, files), "user");
  await s.run(30);
  await s.staysPut(120);
  expect(s.api.get("ConfigMap", s.first).data).toEqual(files);
  expect(s.api.get("Deployment", s.first).spec.template).toEqual(record.driverPod);
  expect(s.told("RestartDue")).toEqual([]);
});

test("the ServiceAccount is kept while any instance uses it", async () => {
  const s = await serving();
  s.api.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "own" } }, "user");
  s.edit({ serviceAccount: { name: "own" } });
  const accounts = () => s.api.get("RoleBinding", "demo").subjects.map(({ name }: any) => name);
  await s.event("Restarted");
  expect([accounts(), s.api.list("ServiceAccount").length]).toEqual([["demo", "own"], 2]);
  await s.replaced();
  expect([accounts(), s.api.list("ServiceAccount").length]).toEqual([["own"], 1]);
});

test("a settled server causes no write, and neither does a new operator", async () => {
  const s = await serving({ ...EVERYTHING, restart: { schedule: "0 3 * * *" } });
  const { writes } = s.operator;
  s.operator.kill(5);
  await s.run(300);
  expect(s.operator.writes).toBe(writes);
});

test("a deleted server leaves nothing, and one made again under its name starts afresh", async () => {
  const s = await serving();
  STEPS.createAgain(s);
  await s.event("Started");
  expect(s.selected()).not.toBe(s.first);
  s.api.delete("SparkConnectServer", "demo", "user");
  await s.run(15);
  expect(s.api.list().map(({ metadata }) => metadata.name)).toEqual(["storage"]);
});
