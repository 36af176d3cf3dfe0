import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { NOTICES_FILE } from "../../scripts/notices/notices.ts";
import { OPERATOR_VERSION } from "../../src/api/version.ts";

let directory: string;
const SERVER = "test/cli/fixtures/server.yaml";

async function node(args: string[], { input = "", closesOutput = false } = {}) {
  const child = spawn(process.execPath, args, { env: { PATH: process.env.PATH } });
  if (closesOutput) child.stdout.destroy();
  child.stdin.end(input);
  const [stdout, stderr, [code]] = await Promise.all([
    closesOutput ? "" : text(child.stdout),
    text(child.stderr),
    once(child, "close"),
  ]);
  return { code, stdout, stderr };
}
const cli = (args: string[], options = {}) => node(["--no-deprecation", join(directory, "main.mjs"), ...args], options);

beforeAll(async () => {
  directory = await mkdtemp(join(tmpdir(), "bundle-"));
  expect(await node(["--import=tsx", "scripts/build.ts", join(directory, "main.mjs")])).toMatchObject({ code: 0 });
});
afterAll(() => rm(directory, { recursive: true }));

test("the bundle tells its version", async () => {
  expect(await cli(["--version"])).toEqual({ code: 0, stdout: `${OPERATOR_VERSION}\n`, stderr: "" });
});

test("the build writes the notices of what it bundled, with no path of the machine", async () => {
  const notices = await readFile(join(directory, NOTICES_FILE), "utf8");
  for (const name of ["@kubernetes/client-node", "@grpc/grpc-js", "yaml", "pino", "node-cron", "commander"]) {
    const { version } = JSON.parse(await readFile(`node_modules/${name}/package.json`, "utf8"));
    expect(notices).toContain(`\n${name} ${version}\n`);
    expect(notices).not.toContain(await realpath(`node_modules/${name}`));
  }
  expect(notices).toContain((await readFile("node_modules/yaml/LICENSE", "utf8")).trim());
  expect(notices).not.toMatch(/^(vitest|esbuild|fast-check) \d/m);
});

test("a wrong command line exits with 2, and is not obeyed by the terminal", async () => {
  const { code, stderr } = await cli(["validate", "--\u001b[2J", SERVER]);
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining("unknown option '--\\u001b[2J'") });
});

test("bad input exits with 1, and the other files are still checked", async () => {
  expect(await cli(["validate", "-", SERVER], { input: "a: [" })).toEqual({
    code: 1,
    stdout: `${SERVER}: SparkConnectServer team is valid\n`,
    stderr: expect.stringMatching(/^<stdin>:1: error: .*\n$/),
  });
});

test("a reader that has gone is no error", async () => {
  expect(await cli(["render", SERVER], { closesOutput: true })).toEqual({ code: 0, stdout: "", stderr: "" });
});

test("a command that cannot start says why in one line", async () => {
  expect(await cli(["gateway"])).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/^error: .*GATEWAY_SETTINGS.*\n$/),
  });
});
