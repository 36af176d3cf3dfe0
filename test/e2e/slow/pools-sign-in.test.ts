/** The groups in a user's token choose their pool, and keep them out of others. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createTestCa } from "../../gateway/test-ca.ts";
import { startTestIssuer, TEST_AUDIENCE } from "../../gateway/test-issuer.ts";
import { NODE_IP, PysparkClient, pysparkPython, secret, useNamespace } from "../support/index.ts";
import { PATIENT, PooledServer } from "../support/pools.ts";

const namespace = useNamespace("pools-sign-in");
const server = new PooledServer(namespace);

test("a group gets its pool by default, and nobody else gets that pool", async () => {
  const ca = createTestCa();
  const issuer = await startTestIssuer(ca, NODE_IP);
  const trusted = join(mkdtempSync(join(tmpdir(), "sign-in-")), "ca.crt");
  writeFileSync(trusted, ca.cert);
  const python = new PysparkClient(["env", `GRPC_DEFAULT_SSL_ROOTS_FILE_PATH=${trusted}`, pysparkPython("4.1.4")]);
  onTestFinished(async () => {
    await python.kill();
    issuer.close();
    rmSync(join(trusted, ".."), { recursive: true });
  });
  async function putCertificate(name: string): Promise<void> {
    const { cert, key } = ca.issue([name]);
    await namespace.apply(secret("tls", { "tls.crt": cert, "tls.key": key }));
  }
  await putCertificate(`main.${namespace.name}.svc`);
  await namespace.apply(secret("issuer", { "ca.crt": ca.cert }));
  const analysts = { groups: ["analysts"] };
  const oidc = { issuer: issuer.url, audiences: [TEST_AUDIENCE], caSecretName: "issuer" };
  await server.create({
    gateway: { tls: { secretName: "tls" }, auth: { oidc, allow: { groups: ["staff"] } } },
    pools: [{ name: "analysts", defaultFor: analysts, allow: analysts }],
  });
  // Service names do not resolve on the node, so the certificate needs the address, which is known only now.
  const address = await namespace.address("main");
  await putCertificate(address.split(":")[0]!);
  await namespace.kubectl(["delete", "pods", "--selector=app.kubernetes.io/component=gateway", "--now"]);

  await python.run("from pyspark.sql import SparkSession");
  async function query(sub: string, groups: string[], parameters = ""): Promise<number> {
    const url = `sc://${address}/;token=${await issuer.token({ sub, groups })}${parameters}`;
    return python.run(`SparkSession.builder.remote(${JSON.stringify(url)}).create().range(3).count()`, PATIENT);
  }
  expect(await query("ada", ["staff", "analysts"])).toBe(3);
  expect(await query("bob", ["staff"])).toBe(3);
  await expect(query("bob", ["staff"], ";pool=analysts;user_id=ada")).rejects.toThrow(
    /no pool \S*analysts\S* that \S*bob\S* may use; choose one with ;pool=NAME from: default/,
  );
  const records = (await namespace.list("scsessions")).map(({ spec }) => `${spec.user} ${spec.pool}`);
  expect(records.sort()).toEqual(["ada analysts", "bob default"]);
});
