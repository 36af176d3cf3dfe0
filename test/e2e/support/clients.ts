import { JvmClient } from "./jvm-client.ts";
import type { Namespace } from "./namespace.ts";

const PYTHON_CLIENTS = ["3.5.7", "4.1.4", "4.3.0"];

const CHECKS = {
  query: "spark.range(10).groupBy((F.col('id') % 2).alias('k')).count().count() == 2",
  localData: "spark.createDataFrame([(1, 'a')], 'id int, name string').first()[1] == 'a'",
  udf: "spark.range(1).select(F.udf(lambda id: f'udf {id}', useArrow=False)('id')).first()[0] == 'udf 0'",
};

/** What each client can do on a server. docs/versions.md reports it. */
export async function whatClientsCanDo(namespace: Namespace, server: string): Promise<Record<string, string>> {
  const table: Record<string, string> = {};
  for (const sparkVersion of PYTHON_CLIENTS) {
    const client = await namespace.connect(server, { sparkVersion });
    const works: string[] = [];
    for (const [name, check] of Object.entries(CHECKS)) {
      const result = await client
        .run(check)
        .catch((error) => console.info(`${sparkVersion} ${name}: ${error.message.slice(-200)}`));
      if (result === true) works.push(name);
    }
    await client.stop().catch(() => {});
    table[`Python ${sparkVersion}`] = works.join(" ");
  }
  const jvm = new JvmClient(`sc://${await namespace.address(server)}`);
  const rows = await jvm
    .sql("select count(*) from range(10)")
    .catch((error) => console.info(error.message.slice(0, 300)));
  await jvm.kill();
  return { ...table, "JVM 4.1.4": rows?.[0]?.[0] === 10 ? "query" : "" };
}
