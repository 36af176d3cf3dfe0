import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { BACKUP_ANNOTATION } from "../../src/api/labels.ts";
import { MAX_SPEC_BYTES, validateSpec } from "../../src/api/validate.ts";
import { sparkAccess } from "../../src/resources/access.ts";
import { driverBudget } from "../../src/resources/disruption-budget.ts";
import { scratchDirectoriesOf } from "../../src/resources/driver-pod.ts";
import { filesFromBackup, recordOf } from "../../src/resources/instance.ts";
import { keysSecret } from "../../src/resources/keys.ts";
import { clientUrl } from "../../src/resources/service.ts";
import { SEEDED, specOf } from "../api/specs.ts";
import { KEYS, loadProperties, OWNER, RICH_SPECS, render } from "./support.ts";

const names = (list: any[]) => list.map(({ name }) => name);
const selects = (selector: object, pod: any) => expect(pod.metadata.labels).toMatchObject(selector);

describe.each(Object.entries(RICH_SPECS))("the %s server", (_name, fields) => {
  const { objects, executor } = render(fields);
  const deployments = objects.filter(({ kind }) => kind === "Deployment");
  const pods = [...deployments.map(({ spec }) => spec.template), ...(executor ? [executor] : [])];

  test("owns and labels every child, and needs no finalizer", () => {
    for (const { metadata } of objects) {
      expect(metadata).toMatchObject({ namespace: "lab", labels: { "sparkconnect.dev/server": "team" } });
      expect(metadata.ownerReferences).toEqual([
        {
          apiVersion: "sparkconnect.dev/v1alpha1",
          kind: "SparkConnectServer",
          name: "team",
          uid: OWNER.uid,
          controller: true,
        },
      ]);
      expect(Object.keys(metadata.labels)).not.toContain("app.kubernetes.io/instance");
    }
    expect(new Set(objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`)).size).toBe(objects.length);
    for (const { spec } of deployments) selects(spec.selector.matchLabels, spec.template);
  });

  test("has restricted pods with a read-only root, whose mounts all exist", () => {
    for (const { metadata, spec } of pods) {
      expect(["driver", "executor", "gateway", "history"]).toContain(metadata.labels["app.kubernetes.io/component"]);
      expect(spec.securityContext).toMatchObject({
        runAsNonRoot: true,
        runAsUser: 185,
        seccompProfile: { type: "RuntimeDefault" },
      });
      const [{ securityContext, volumeMounts }] = spec.containers;
      expect(securityContext).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ["ALL"] },
      });
      expect(names(volumeMounts).sort()).toEqual(names(spec.volumes).sort());
    }
  });
});

describe("an instance", () => {
  const { deployment, configMap, driver, container, executor, settings } = render();

  test("is one driver that SIGTERM reaches and no probe ends", () => {
    expect(deployment.spec).toMatchObject({ replicas: 1, strategy: { type: "Recreate" } });
    expect(container.args[0]).toBe("driver");
    expect([container.command, container.livenessProbe]).toEqual([undefined, undefined]);
    expect(container.startupProbe).toMatchObject({ tcpSocket: { port: 15002 }, failureThreshold: 2 ** 31 - 1 });
  });

  test("is probed by the kubelet on a page, unless the UI would refuse that", () => {
    expect(container.readinessProbe.httpGet.port).toBe(4040);
    for (const key of ["spark.ssl.enabled", "spark.ssl.ui.enabled", "spark.ui.filters"]) {
      expect(render({ sparkConf: { [key]: "true" } }).container.readinessProbe.tcpSocket).toEqual({ port: 15002 });
    }
  });

  test("lets the autoscaler past its local volumes, and not past its budget", () => {
    const volumes = [
      { name: "cache", emptyDir: {} },
      { name: "host", hostPath: { path: "/a" } },
      { name: "c", configMap: { name: "c" } },
    ];
    const { annotations } = render({ server: { template: { spec: { volumes } } } }).driver.metadata;
    expect(annotations).not.toHaveProperty(["cluster-autoscaler.kubernetes.io/safe-to-evict"]);
    expect(annotations["cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes"]).toBe(
      "spark-tmp,spark-work-dir,cache,host",
    );
    expect(executor.metadata.annotations["cluster-autoscaler.kubernetes.io/safe-to-evict"]).toBe("true");
  });

  test("names its image in full, as CRI-O requires", () => {
    expect([container.image, settings["spark.kubernetes.container.image"]]).toEqual(
      Array(2).fill("docker.io/apache/spark:4.1.4"),
    );
  });

  test("leaves the user to the cluster on request, in every pod", () => {
    const { objects } = render({ ...RICH_SPECS.production, ...RICH_SPECS.gateway, omitRunAsUser: true });
    expect(JSON.stringify(objects)).not.toMatch(/\brunAsUser/);
  });

  test("gets no token where its template says so", () => {
    const template = { spec: { automountServiceAccountToken: false } };
    expect(JSON.stringify(render({ server: { template } }).driver)).not.toContain("serviceAccountToken");
  });

  test("is not searched for files where a volume is mounted", () => {
    const containers = [{ name: container.name, volumeMounts: [{ name: "data", mountPath: "/tmp/data" }] }];
    const template = { spec: { containers, volumes: [{ name: "data", persistentVolumeClaim: { claimName: "a" } }] } };
    expect(scratchDirectoriesOf(specOf({ server: { template } }))).toEqual(["/opt/spark/work-dir"]);
  });

  test("keeps a template's own postStart hook", () => {
    const lifecycle = { postStart: { httpGet: { port: 1 } } };
    const template = { spec: { containers: [{ name: container.name, lifecycle }] } };
    expect(render({ server: { template } }).container.lifecycle).toEqual(lifecycle);
  });

  test("prefers nodes without executors, and advertises its own address of either family", () => {
    const [{ podAffinityTerm }] = driver.spec.affinity.podAntiAffinity.preferredDuringSchedulingIgnoredDuringExecution;
    selects(podAffinityTerm.labelSelector.matchLabels, executor);
    expect(container.env).toContainEqual({
      name: "SPARK_LOCAL_HOSTNAME",
      valueFrom: { fieldRef: { fieldPath: "status.podIP" } },
    });
    expect(settings["spark.driver.host"]).toBeUndefined();
  });

  test("gives executors no API token, bounded volumes and the server's name", () => {
    expect(executor.spec.automountServiceAccountToken).toBe(false);
    expect(executor.spec.volumes.map(({ emptyDir }: any) => emptyDir.sizeLimit)).toEqual(["20Gi", "20Gi", "20Gi"]);
    expect(names(executor.spec.volumes)).toContain("spark-local-dir-scratch");
    expect(settings["spark.app.name"]).toBe("team");
  });

  test("leaves out its scratch volume for the user's own", () => {
    const volumes = [{ name: "spark-local-dir-1", hostPath: { path: "/disk" } }];
    expect(names(render({ executor: { template: { spec: { volumes } } } }).executor.spec.volumes)).not.toContain(
      "spark-local-dir-scratch",
    );
  });

  test("can be repaired from either of its objects", () => {
    expect(filesFromBackup(deployment.metadata.annotations[BACKUP_ANNOTATION])).toEqual(configMap.data);
    expect(recordOf(configMap.data)).toEqual({ format: 1, spec: specOf(), driverPod: driver });
    expect([filesFromBackup("damaged"), recordOf({ "instance.json": "null" })]).toEqual([undefined, undefined]);
  });

  test("fits Kubernetes' limits with the largest spec that does not compress", () => {
    const noise = createHash("shake256", { outputLength: MAX_SPEC_BYTES }).update("seed").digest();
    const ideographs = Array.from(
      { length: (MAX_SPEC_BYTES - 300) / 3 },
      (_, at) => 0x4e00 + (noise.readUInt16BE(2 * at) % 0x8000),
    );
    for (const value of [noise.toString("base64").slice(0, MAX_SPEC_BYTES - 300), String.fromCharCode(...ideographs)]) {
      const largest = render({ sparkConf: { "spark.a": value } });
      expect(JSON.stringify(largest.deployment.metadata.annotations).length).toBeLessThan(255 * 1024);
      expect(Buffer.byteLength(JSON.stringify(largest.configMap))).toBeLessThan(1024 * 1024);
    }
  });
});

describe("sizes", () => {
  test.each([
    [{}, "1024m", { requests: { cpu: "1", memory: "1664Mi" }, limits: { memory: "1664Mi" } }],
    [
      { memory: "10Gi", cores: 4 },
      "10240m",
      { requests: { cpu: "4", memory: "12032Mi" }, limits: { memory: "12032Mi" } },
    ],
    [
      { memory: "4g", memoryOverhead: "1g", cores: 2, coreLimit: "1.5" },
      "4096m",
      { requests: { cpu: "1500m", memory: "5Gi" }, limits: { cpu: "1500m", memory: "5Gi" } },
    ],
  ])("of the driver follow from %j", (server, heap, resources) => {
    const { container, settings } = render({ server });
    expect([settings["spark.driver.memory"], container.resources]).toEqual([
      heap,
      { ...resources, requests: { ...resources.requests, "ephemeral-storage": "2Gi" } },
    ]);
  });

  test.each([
    ["450m", "64m"],
    ["1g", "208m"],
    ["8g", "2000m"],
  ])("of a %s heap allow results of %s", (memory, limit) => {
    expect(render({ server: { memory } }).settings["spark.driver.maxResultSize"]).toBe(limit);
  });

  test("of scratch space are requested, unless the template has its own", () => {
    const resourcesOf = (executor: object) => render({ executor }).executor.spec.containers[0].resources;
    expect(resourcesOf({}).requests).toEqual({ "ephemeral-storage": "4Gi" });
    expect(resourcesOf({ scratchSize: "1Gi" }).requests).toEqual({ "ephemeral-storage": "1Gi" });
    const limits = { "ephemeral-storage": "1Gi" };
    const template = { spec: { containers: [{ name: "spark-kubernetes-executor", resources: { limits } }] } };
    expect(resourcesOf({ template })).toEqual({ requests: {}, limits });
  });

  test("of executors go to Spark", () => {
    expect(render(RICH_SPECS.production).settings).toMatchObject({
      "spark.executor.cores": "4",
      "spark.executor.memory": "16384m",
      "spark.executor.memoryOverhead": "2048m",
      "spark.kubernetes.executor.request.cores": "3500m",
    });
  });
});

describe("templates", () => {
  test("merge containers, env and volumes by name, and leave sidecars alone", () => {
    const sidecar = { name: "proxy", image: "proxy:1", env: [{ name: "A", value: "on" }] };
    const main = {
      name: "spark-kubernetes-driver",
      env: [{ name: "TZ", value: "UTC" }],
      securityContext: { readOnlyRootFilesystem: false },
    };
    const scratch = { name: "spark-tmp", persistentVolumeClaim: { claimName: "fast" } };
    const template = {
      metadata: { name: "ignored", labels: { a: "b" } },
      spec: { containers: [sidecar, main], volumes: [scratch] },
    };
    const { driver, container } = render({ server: { template } });
    expect(driver.spec.containers).toEqual([container, sidecar]);
    expect(names(container.env)).toEqual([...names(render().container.env), "TZ"]);
    expect(container.securityContext).toMatchObject({ readOnlyRootFilesystem: false, allowPrivilegeEscalation: false });
    expect([driver.spec.volumes[0], names(driver.spec.volumes)]).toEqual([
      scratch,
      names(render().driver.spec.volumes),
    ]);
    expect(driver.metadata).toEqual({ labels: expect.objectContaining({ a: "b" }), annotations: expect.anything() });
  });

  test("give Spark what it would otherwise overwrite in an executor's", () => {
    const containers = [{ name: "spark-kubernetes-executor", image: "gpu:1", imagePullPolicy: "Never" }];
    const spec = { containers, serviceAccountName: "workers", terminationGracePeriodSeconds: 120 };
    const { settings, executor } = render({ executor: { template: { spec } } });
    expect(executor.spec.serviceAccount).toBe("workers");
    expect(settings).toMatchObject({
      "spark.kubernetes.container.image": "gpu:1",
      "spark.kubernetes.container.image.pullPolicy": "Never",
      "spark.kubernetes.executor.terminationGracePeriodSeconds": "120s",
    });
  });
});

describe("settings", () => {
  test("reach Spark exactly", () => {
    const unit = fc.constantFrom(..." \"'\\\n\r\t\f=:#!aué€😀\0\u0085\u2028\ud800", "$(HOME)", "${env:A}", "\\u0041");
    const text = fc.string({ unit }).map((inner) => `x${inner}\\`);
    const property = fc.property(text, text, (key, value) => {
      const { settings, configMap } = render({
        mode: "Local",
        sparkConf: { [`spark.${key}`]: value },
        hadoopConf: { [key]: value },
      });
      expect([settings[`spark.${key}`], settings[`spark.hadoop.${key}`]]).toEqual([value, value]);
      expect(configMap.data["spark.properties"]).toMatch(/^[ -~\n]*$/);
    });
    fc.assert(property, { ...SEEDED, numRuns: 100 });
  });

  test.each([
    ["", ""],
    [false, "false"],
    [0, "0"],
    [9_007_199_254_740_991, "9007199254740991"],
    [0.000_000_15, "0.00000015"],
    [-1e-7, "-0.0000001"],
  ])("%j is written as %j", (value, text) => {
    expect(render({ sparkConf: { "spark.a": value } }).settings["spark.a"]).toBe(text);
  });

  test("have the defaults for a shared server, which the user can override", () => {
    const defaults = {
      "spark.scheduler.mode": "FAIR",
      "spark.sql.adaptive.enabled": "true",
      "spark.sql.adaptive.coalescePartitions.enabled": "true",
      "spark.sql.adaptive.skewJoin.enabled": "true",
      "spark.cleaner.periodicGC.interval": "5min",
      "spark.dynamicAllocation.shuffleTracking.timeout": "5m",
      "spark.dynamicAllocation.schedulerBacklogTimeout": "30s",
      "spark.sql.session.localRelationSizeLimit": "3221225472",
      "spark.scheduler.listenerbus.eventqueue.appStatus.capacity": "50000",
      "spark.task.reaper.enabled": "true",
      "spark.executor.maxNumFailures": "1000",
      "spark.executor.failuresValidityInterval": "1h",
      "spark.files.useFetchCache": "false",
      "spark.authenticate": "true",
      "spark.authenticate.secret.file": "/var/run/spark-connect/rpc-secret",
    };
    const dynamicAllocation = { enabled: true, minExecutors: 1 };
    const sparkConf = Object.fromEntries(Object.keys(defaults).map((key) => [key, "own"]));
    expect(render({ dynamicAllocation }).settings).toMatchObject(defaults);
    expect(render({ dynamicAllocation, sparkConf }).settings).toMatchObject(sparkConf);
  });

  test("leave Spark's own values where a shorter time would end someone's work", () => {
    const keys = Object.keys(render({ dynamicAllocation: { enabled: true } }).settings);
    expect(keys.filter((key) => /cachedExecutorIdleTimeout|detachedTimeout|killTimeout/.test(key))).toEqual([]);
  });

  test.each(["file", "driver.file", "executor.file"])(
    "give no RPC secret beside the user's spark.authenticate.secret.%s",
    (key) => {
      const { settings, executor } = render({ sparkConf: { [`spark.authenticate.secret.${key}`]: "/own" } });
      expect(JSON.stringify([settings, executor])).not.toMatch(/rpc-secret|_SPARK_AUTH_SECRET/);
    },
  );

  test("never override a key that the user may set, but for the two that they extend", () => {
    const extended = ["spark.driver.defaultJavaOptions", "spark.redaction.regex"];
    for (const key of Object.keys(render(RICH_SPECS.production).settings).filter(
      (one) => !one.startsWith("spark.hadoop."),
    )) {
      const fields = { ...RICH_SPECS.production, sparkConf: { [key]: "own" } };
      if (!validateSpec({ sparkVersion: "4.1.4", ...fields }).ok) continue;
      expect(render(fields).settings[key], key).toMatch(extended.includes(key) ? /own/ : /^own$/);
    }
  });

  test("do not stall the first query from zero executors", () => {
    const { settings } = render({ dynamicAllocation: { enabled: true } });
    expect(Object.keys(settings).filter((key) => /BacklogTimeout|executor\.instances/.test(key))).toEqual([]);
    expect(settings["spark.dynamicAllocation.maxExecutors"]).toBe("10");
  });

  test("make the JVM exit when out of memory, beside the user's options", () => {
    const { settings } = render({ sparkConf: { "spark.driver.defaultJavaOptions": "-Da=b" } });
    expect(settings["spark.driver.defaultJavaOptions"]).toMatch(/^-XX:\+ExitOnOutOfMemoryError .* -Da=b$/);
  });

  test("give a small driver room to start, and leave a large one's first heap to the JVM", () => {
    const options = (memory: string) => render({ server: { memory } }).settings["spark.driver.defaultJavaOptions"];
    expect(options("1g")).toContain("-XX:InitialRAMPercentage=15.0 -XX:MetaspaceSize=160m");
    expect(options("8g")).not.toMatch(/Initial|Xms/);
  });

  test("fetch the Connect server for 3.5 alone, and once", () => {
    const packages = (fields: object) => render(fields).settings["spark.jars.packages"];
    const own = "org.apache.spark:spark-connect_2.13:3.5.7";
    expect(packages({})).toBeUndefined();
    expect(packages({ sparkVersion: "3.5.7" })).toBe("org.apache.spark:spark-connect_2.12:3.5.7");
    expect(packages({ sparkVersion: "3.5.7", deps: { packages: [own] } })).toBe(own);
  });

  test("from Secrets are only referred to, and hidden from the UI", () => {
    const secretKeyRef = { name: "db", key: "url" };
    const { container, settings } = render({ sparkConfFrom: [{ key: "spark.db.$(url)", secretKeyRef }] });
    expect(container.args).toContain("spark.db.$$(url)=$(SPARK_SECRET_SETTING_0)");
    expect(container.env).toContainEqual({ name: "SPARK_SECRET_SETTING_0", valueFrom: { secretKeyRef } });
    expect("spark.db.$(url)").toMatch(new RegExp(settings["spark.redaction.regex"]!.replace("(?i)", "")));
    expect(settings["spark.kubernetes.executor.disableConfigMap"]).toBe("true");
  });
});

describe("access", () => {
  test("is to pods alone, and to claims only where Spark makes them", () => {
    const resources = (fields: object) =>
      render(fields)
        .find("Role")
        .rules.flatMap((rule: any) => rule.resources);
    const claim = "spark.kubernetes.executor.volumes.persistentVolumeClaim.data.options.claimName";
    expect(resources({})).toEqual(["pods"]);
    expect(resources({ sparkConf: { [claim]: "OnDemand" } })).toEqual(["pods", "persistentvolumeclaims"]);
  });

  test("is none in Local mode", () => {
    const { objects, driver, settings } = render(RICH_SPECS.local);
    expect(objects.map(({ kind }) => kind)).toEqual(["ConfigMap", "Deployment", "Service", "PodDisruptionBudget"]);
    expect(driver.spec).toMatchObject({ serviceAccountName: "own", automountServiceAccountToken: false });
    expect(settings["spark.master"]).toBe("local[1]");
  });

  test("stays with an old instance while the account changes", () => {
    const [account, , binding]: any[] = sparkAccess(OWNER, [specOf({ serviceAccount: { name: "own" } }), specOf()]);
    expect([account.metadata.name, names(binding.subjects)]).toEqual(["team", ["own", "team"]]);
  });

  test("to the master key is the gateway's, never a driver's", () => {
    const { driver, executor } = render(RICH_SPECS.gateway);
    expect(JSON.stringify([driver, executor])).not.toContain("master-key");
    expect(driver.spec.volumes.find(({ secret }: any) => secret).secret.items).toEqual([
      { key: "rpc-secret", path: "rpc-secret" },
    ]);
    expect(keysSecret(OWNER, KEYS).data).toMatchObject({
      "rpc-secret": btoa("rpc"),
      "rpc-secret-base64": btoa(btoa("rpc")),
    });
  });
});

describe("the Service", () => {
  test("selects the serving instance alone, and none while suspended", () => {
    const { find, driver } = render();
    expect(find("Service").spec.selector["sparkconnect.dev/instance"]).toBe(
      driver.metadata.labels["sparkconnect.dev/instance"],
    );
    const suspended = render({ suspend: true });
    expect([suspended.deployment, suspended.find("Service").spec.selector["sparkconnect.dev/instance"]]).toEqual([
      undefined,
      "none",
    ]);
    expect(clientUrl(OWNER, true)).toBe("sc://team.lab.svc:15002/;use_ssl=true");
  });

  test("takes the user's type, labels, annotations and ports", () => {
    const metadata = { labels: { a: "b" }, annotations: { c: "d" } };
    const service = render({
      service: { type: "NodePort", ...metadata, extraPorts: [{ name: "x", port: 80, targetPort: 81 }] },
    }).find("Service");
    expect(service).toMatchObject({ metadata, spec: { type: "NodePort" } });
    expect(service.spec.ports.map(({ port, targetPort }: any) => `${port}:${targetPort}`)).toEqual([
      "15002:15002",
      "4040:4040",
      "80:81",
    ]);
  });

  test.each([{}, { gateway: { enabled: true } }, RICH_SPECS.gateway])(
    "has only ports that its pods open: case %#",
    (fields) => {
      const { find, driver } = render(fields);
      const pod = find("Deployment", "team-gateway")?.spec.template ?? driver;
      selects(find("Service").spec.selector, pod);
      const open = pod.spec.containers[0].ports.map(({ containerPort }: any) => containerPort);
      for (const { targetPort } of find("Service").spec.ports) expect(open).toContain(targetPort);
    },
  );
});

test("the disruption budget protects busy drivers alone", () => {
  expect(driverBudget(OWNER, []).spec).toMatchObject({ maxUnavailable: "100%" });
  expect(driverBudget(OWNER, ["b", "a"]).spec).toMatchObject({
    maxUnavailable: 0,
    selector: { matchExpressions: [{ values: ["a", "b"] }] },
  });
});

describe("network policies", () => {
  const clients = (fields: object) => render(fields).find("NetworkPolicy", "team-clients").spec;

  test("isolate every pod but from its own and the operator", () => {
    const { podSelector, ingress } = render(RICH_SPECS.production).find("NetworkPolicy").spec;
    expect(podSelector).toEqual({ matchLabels: { "sparkconnect.dev/server": "team" } });
    expect(ingress.map(({ from }: any) => from)).toEqual([
      [{ podSelector }],
      [
        {
          namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": "operators" } },
          podSelector: { matchLabels: { "app.kubernetes.io/name": "spark-connect-operator" } },
        },
      ],
    ]);
    expect(render({ networkPolicy: { enabled: false } }).find("NetworkPolicy")).toBeUndefined();
  });

  test("admit the named clients, or else the namespace, never to Spark's own ports", () => {
    const from = [{ ipBlock: { cidr: "10.0.0.0/8" } }];
    const ports = [15_002, 4040].map((port) => ({ protocol: "TCP", port }));
    expect(clients({ networkPolicy: { enabled: true, from } }).ingress).toEqual([{ from, ports }]);
    expect(clients({ networkPolicy: { enabled: true, from: [] } }).ingress[0].from).toEqual([{ podSelector: {} }]);
  });

  test("keep clients off drivers behind authentication", () => {
    expect(clients(RICH_SPECS.gateway).podSelector.matchExpressions[0].values).not.toContain("driver");
  });
});

test("the history server reads the driver's log with its credentials, and alone gets its own settings", () => {
  const { find, settings } = render({
    ...RICH_SPECS.production,
    sparkConf: { "spark.history.fs.cleaner.enabled": true, "spark.a": 1 },
  });
  const own = loadProperties(find("ConfigMap", "team-history").data["spark.properties"]);
  const pod = find("Deployment", "team-history").spec.template;
  expect(settings).toMatchObject({
    "spark.eventLog.dir": "s3a://logs/spark",
    "spark.eventLog.rolling.enabled": "true",
  });
  expect(own).toMatchObject({
    "spark.history.fs.logDirectory": "s3a://logs/spark",
    "spark.history.fs.cleaner.enabled": "true",
    "spark.hadoop.fs.s3a.endpoint": "http://store:9000",
    "spark.jars.packages": "org.example:one:1",
  });
  expect([own["spark.a"], settings["spark.history.fs.cleaner.enabled"]]).toEqual([undefined, undefined]);
  expect(pod.spec.containers[0].args).toContain("spark.hadoop.fs.s3a.secret.key=$(SPARK_SECRET_SETTING_0)");
  selects(find("Service", "team-history").spec.selector, pod);
});

describe("the gateway", () => {
  const { find, container } = render({
    ...RICH_SPECS.gateway,
    sparkConf: { "spark.connect.grpc.maxInboundMessageSize": "256m" },
  });
  const { replicas, template } = find("Deployment", "team-gateway").spec;

  test("runs the operator's image, with settings that the kubelet cannot expand", () => {
    const [{ image, args, env }] = template.spec.containers;
    expect([replicas, image, args]).toEqual([2, "operator:1", ["gateway"]]);
    expect(env[1].value).not.toContain("$");
    expect(JSON.parse(env[1].value)).toMatchObject({
      maxMessageBytes: 2 ** 28,
      auth: { allow: { users: ["$(POD_NAME)"] } },
    });
    expect(names(container.env)).toContain("SPARK_CONNECT_AUTHENTICATE_TOKEN");
  });

  test.each([
    ["512k", 2 ** 19],
    ["4g", 2 ** 31 - 1],
    ["64MB", 2 ** 26],
    ["1000b", 1000],
    [1000, 1000],
    [2 ** 33, 2 ** 31 - 1],
  ])("takes a message limit of %s as %d bytes", (limit, bytes) => {
    const sparkConf = { "spark.connect.grpc.maxInboundMessageSize": limit };
    const { spec } = render({ ...RICH_SPECS.gateway, sparkConf }).find("Deployment", "team-gateway");
    expect(JSON.parse(spec.template.spec.containers[0].env[1].value).maxMessageBytes).toBe(bytes);
  });

  test("may write one ConfigMap and the records of sessions, and nothing else", () => {
    const writes = find("Role", "team-gateway").rules.filter(({ verbs }: any) =>
      verbs.some((verb: string) => !/get|list|watch/.test(verb)),
    );
    expect(writes).toEqual([
      { apiGroups: [""], resources: ["configmaps"], resourceNames: ["team-wake"], verbs: ["patch"] },
      expect.objectContaining({ apiGroups: ["sparkconnect.dev"], resources: ["sparkconnectsessions"] }),
    ]);
  });
});
