/** examples/iceberg-s3.yaml, on the image that examples/spark-image builds. The tests follow each other. */
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { examplePath } from "../../examples/files.ts";
import { PATIENT, shrunkExample, TEST_TIMEOUT_MS, untilReady } from "../../examples/on-cluster.ts";
import { CLUSTER_CACHE, eventually, NODE_IP, pysparkPython, useNamespace } from "../support/index.ts";

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS, hookTimeout: TEST_TIMEOUT_MS });

const SERVER = "lakehouse";
let moto: ChildProcess;
let s3: { endpoint: string; accessKey: string; secretKey: string };

afterAll(() => void moto.kill());
const namespace = useNamespace("example-lakehouse");

beforeAll(async () => {
  const args = [examplePath("../test/examples/serve-s3.py"), NODE_IP, "example-lake", "spark-events/"];
  moto = spawn(join(CLUSTER_CACHE, "venvs/moto/bin/python"), args, { stdio: ["pipe", "pipe", "inherit"] });
  s3 = JSON.parse((await createInterface({ input: moto.stdout! })[Symbol.asyncIterator]().next()).value);
  const stringData = { "access-key": s3.accessKey, "secret-key": s3.secretKey };
  await namespace.apply({ apiVersion: "v1", kind: "Secret", metadata: { name: "s3" }, stringData });
  const [server] = shrunkExample("iceberg-s3.yaml");
  Object.assign(server.spec.hadoopConf, { "fs.s3a.endpoint": s3.endpoint, "fs.s3a.path.style.access": true });
  await namespace.apply(server);
  await untilReady(namespace, SERVER);
});

async function read(service: string, port: number, path: string): Promise<any> {
  const response = await fetch(`http://${await namespace.address(service, port)}/api/v1/${path}`);
  expect(response.status, path).toBe(200);
  return response.json();
}

test("an Iceberg table is written to S3, changed, and read as it was", async () => {
  const client = await namespace.connect(SERVER);
  const sql = (text: string) => client.run(`spark.sql(${JSON.stringify(text)}).collect()`, PATIENT);
  await sql("create table lake.shop.orders using iceberg as select id from range(3)");
  await sql("delete from lake.shop.orders where id = 1");
  const [[first]] = await sql("select string(snapshot_id) from lake.shop.orders.history where parent_id is null");
  expect(await sql(`select id from lake.shop.orders version as of ${first} order by id`)).toEqual([[0], [1], [2]]);
  expect(await sql("select distinct left(file_path, 40) from lake.shop.orders.files")).toEqual([
    ["s3a://example-lake/warehouse/shop/orders"],
  ]);
  await client.stop();
});

test("pandas-udf.py runs on an executor", async () => {
  const env = { ...process.env, SPARK_REMOTE: `sc://${await namespace.address(SERVER)}` };
  const options = { env, timeout: PATIENT.timeoutMs };
  const { stdout } = await promisify(execFile)(pysparkPython("4.1.4"), [examplePath("pandas-udf.py")], options);
  expect(stdout).toBe("0 C is 32.0 F\n50 C is 122.0 F\n100 C is 212.0 F\n");
});

test("Python's foreachBatch runs on the driver, in the Python that the image adds", async () => {
  const client = await namespace.connect(SERVER);
  await client.run(`
def note(batch, number):
    import sys
    row = f"select '{sys.prefix}' as prefix, {batch.count()} as size"
    batch.sparkSession.sql(row).createOrReplaceGlobalTempView("batch")
`);
  const source = "spark.readStream.format('rate-micro-batch').option('rowsPerBatch', 3).load()";
  await client.run(`${source}.writeStream.foreachBatch(note).trigger(once=True).start().awaitTermination()`, PATIENT);
  expect(await client.run("spark.table('global_temp.batch').collect()", PATIENT)).toEqual([["/opt/python", 3]]);
  await client.run("spark.catalog.dropGlobalTempView('batch')");
  await client.stop();
});

test("the S3 keys are in no object but their Secret", async () => {
  const objects = await namespace.list("sparkconnectservers,configmaps,deployments,pods,events");
  expect(objects.filter(({ kind }) => kind === "Pod")).toHaveLength(3);
  for (const key of [s3.accessKey, s3.secretKey]) expect(JSON.stringify(objects)).not.toContain(key);
});

test("after a restart the table is still there, and the history server shows the old driver's jobs", async () => {
  const finishedJobs = async (service: string, port: number, id: string) =>
    (await read(service, port, `applications/${id}/jobs?status=succeeded`)).map((job: any) => [job.jobId, job.jobTags]);
  const [{ id }] = await read(SERVER, 4040, "applications");
  const jobs = await finishedJobs(SERVER, 4040, id);
  expect(jobs.length).toBeGreaterThan(4);

  const annotations = { "sparkconnect.dev/restart-requested-at": new Date().toISOString() };
  await namespace.patch("sparkconnectserver", SERVER, { metadata: { annotations } });
  await eventually(
    async () => expect((await namespace.get("sparkconnectserver", SERVER)).status.restart.lastReason).toBe("Requested"),
    PATIENT,
  );
  const client = await namespace.connect(SERVER);
  expect(await client.run("spark.table('lake.shop.orders').orderBy('id').collect()", PATIENT)).toEqual([[0], [2]]);
  expect(await client.run("spark.conf.get('spark.app.id')")).not.toBe(id);
  await client.stop();

  const history = [`${SERVER}-history`, 18080] as const;
  await eventually(async () => {
    const completed = await read(...history, "applications?status=completed");
    expect(completed).toMatchObject([{ id, name: SERVER }]);
  }, PATIENT);
  expect(await finishedJobs(...history, id)).toEqual(jobs);
  const environment = await read(...history, `applications/${id}/environment`);
  expect(environment.sparkProperties).toContainEqual(["spark.eventLog.rolling.enabled", "true"]);
  for (const key of [s3.accessKey, s3.secretKey]) expect(JSON.stringify(environment)).not.toContain(key);
});
