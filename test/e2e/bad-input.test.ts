/** What the API server refuses, and what stalls one resource. No test here starts Spark. */
import { describe, expect, test } from "vitest";
import { BAD_POOLS } from "../api/specs.ts";
import { conditionOf, eventsOf, eventually, kubectl, smallServer, useNamespace } from "./support/index.ts";

const namespace = useNamespace("bad-input");
const driver = (container: object) => ({
  server: { template: { spec: { containers: [{ name: "spark-kubernetes-driver", ...container }] } } },
});

describe("the API server refuses", () => {
  test.each([
    [{ server: { memory: "400m" } }, /spec\.server\.memory.*at least 450m/],
    [{ executor: { memory: "0.4Gi" } }, /spec\.executor\.memory.*at least 450m/],
    [{ server: { memory: "lots" } }, /spec\.server\.memory.*such as 512m, 4g or 4Gi/],
    [{ server: { coreLimit: "many" } }, /spec\.server\.coreLimit.*500m/],
    [{ dynamicAllocation: { enabled: true, minExecutors: 3, maxExecutors: 2 } }, /minExecutors.*raise maxExecutors/],
    [{ restart: { schedule: "0-99999999 * * * *" } }, /spec\.restart\.schedule.*five cron fields/],
    [{ restart: { schedule: "nightly" } }, /spec\.restart\.schedule.*five cron fields/],
    [{ restart: { maxAge: "3 days" } }, /spec\.restart\.maxAge.*such as 90s/],
    [{ sparkVersion: "3.4.1" }, /spec\.sparkVersion.*3\.5 or 4\.x/],
    [{ sparkVersion: "3.5.7", sessions: { idleTimeout: "1h" } }, /spec\.sessions.*needs Spark 4/],
    [
      { gateway: { enabled: true, auth: { serviceAccounts: { audiences: ["a"] }, allow: { users: ["u"] } } } },
      /allowPlaintext/,
    ],
    [{ sparkconf: {} }, /unknown field "spec\.sparkconf"/],
  ])("%j", async (overrides, message) => {
    await expect(namespace.apply(smallServer("refused", overrides))).rejects.toThrow(message);
  });

  test.each(BAD_POOLS)("the pools of %j", async (fields, field, fix) => {
    const refusal = await namespace.apply(smallServer("refused", fields)).then(() => "accepted", String);
    expect(refusal.split("\n").filter((line) => line.includes(`${field}: `))).toContainEqual(
      expect.stringContaining(fix),
    );
  });
});

test("the API server takes twenty pools with 200 drivers, and CPU amounts of each form", async () => {
  const pools = Array.from({ length: 20 }, (_, index) => ({
    name: index === 0 ? "default" : `pool-${index}`,
    drivers: { max: 10 },
    server: { coreRequest: "500m", coreLimit: 2 },
    executor: { coreRequest: "0.5", coreLimit: "2" },
  }));
  const server = smallServer("largest", { gateway: { enabled: true }, pools });
  expect(await namespace.kubectl(["create", "--dry-run=server", "--filename=-"], server)).toContain("created");
});

describe("the operator stalls", () => {
  let count = 0;
  test.each([
    [{ restart: { schedule: "61 * * * *" } }, /spec\.restart\.schedule: .*minute/],
    [{ restart: { schedule: "@daily", timeZone: "Mars/Olympus" } }, /spec\.restart\.timeZone: .*Europe\/Berlin/],
    [{ sparkConf: { "spark.executor.memory": "2g" } }, /use spec\.executor\.memory/],
    [{ sparkConf: { "spark.ui.port": 1 } }, /spark\.ui\.port.*set by the operator/],
    [{ hadoopConf: { "fs.x": "padded " } }, /spec\.hadoopConf\["fs\.x"\].*would trim/],
    [{ sparkConf: { "spark.x": { nested: 1 } } }, /spark\.x.*must be text/],
    [
      { server: { template: { spec: { containers: "none" } } } },
      /spec\.server\.template\.spec\.containers: must be a list/,
    ],
    [driver({ volumeMounts: [{ name: "absent", mountPath: "/x" }] }), /spec\.server\.template: .*absent/],
    [{ executor: { template: { spec: { nodeSelecter: { a: "b" } } } } }, /spec\.executor\.template: .*nodeSelecter/],
    [{ executor: { template: { spec: { tolerations: "all" } } } }, /spec\.executor\.template: .*tolerations/],
  ])("%j", async (overrides, message) => {
    const name = `stalled-${count++}`;
    await namespace.apply(smallServer(name, overrides));
    const { status } = await namespace.waitForCondition(name, "Stalled", { reason: "InvalidSpec" });
    expect(conditionOf(status, "Stalled").message).toMatch(message);
    expect(status.instances).toEqual([]);
  });
});

test("names that are no Service names get valid, distinct ones", async () => {
  const names = ["7team", "a.b", "a-b", `${"long".repeat(60)}-1`, `${"long".repeat(60)}-2`];
  const hosts = new Set<string>();
  for (const name of names) {
    await namespace.apply(
      smallServer(name, { image: "absent.invalid/spark:1", imagePullPolicy: "Never", server: { coreRequest: "1m" } }),
    );
    const { status } = await namespace.waitForCondition(name, "Stalled", { reason: "ImagePullFailed" });
    const [, host = ""] = /^sc:\/\/([^.]+)\./.exec(status.url) ?? [];
    expect((await namespace.get("service", host)).metadata.ownerReferences[0].name).toBe(name);
    hosts.add(host);
    await namespace.delete("scs", name);
  }
  expect(hosts.size).toBe(names.length);
});

test("an invented key gives a warning that names the real setting", async () => {
  await namespace.apply(smallServer("invented", { suspend: true, sparkConf: { "spark.connect.session.ttl": 3600 } }));
  const { status } = await namespace.waitForCondition("invented", "Ready");
  expect(conditionOf(status, "Ready").message).toContain("spec.sessions.idleTimeout");
  await eventually(async () =>
    expect((await eventsOf(namespace, "invented", "SpecWarning"))[0]).toContain("defaultSessionTimeout"),
  );
});

test("another owner's object is never adopted, and the stall clears when it goes", async () => {
  await namespace.kubectl(["create", "service", "clusterip", "taken", "--tcp=80"]);
  const theirs = await namespace.get("service", "taken");
  await namespace.apply(smallServer("taken", { suspend: true }));
  await namespace.waitForCondition("taken", "Stalled", { reason: "NameTaken" });
  expect(await namespace.get("service", "taken")).toEqual(theirs);
  await namespace.delete("service", "taken");
  await namespace.waitForCondition("taken", "Ready");
});

test("kubectl explain describes fields", async () => {
  expect(await kubectl(["explain", "scs.spec.restart.window"])).toContain("How long after each scheduled time");
});
