/**
 * Types docs/tutorial.md into one Bash and one Python, and compares what they print with the page.
 *
 * Only the page's first block is not run. In its place stand the test cluster with its images loaded, the plugin built
 * from this checkout, and the prepared PySpark client. The page's local ports are changed to free ones.
 */

import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { codeBlocks } from "../docs/markdown.ts";
import { freePort } from "./support/free-port.ts";
import { eventually, kubectl, PysparkClient, pysparkPython } from "./support/index.ts";

const DONE = "The block has ended with status ";

/** A shell that keeps its variables and background jobs between blocks. A block fails with its first failed command. */
function openTerminal(folder: string) {
  const env = { ...process.env, PATH: `${folder}:${process.env.PATH}`, TMPDIR: folder };
  const bash = spawn("bash", { env, detached: true, stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface({ input: bash.stdout })[Symbol.asyncIterator]();
  onTestFinished(() => void process.kill(-bash.pid!, "SIGKILL"));
  return async (code: string) => {
    writeFileSync(join(folder, "block.sh"), `trap 'failed=$?; trap - ERR; return' ERR\n${code}`);
    bash.stdin.write(`failed=0; source "$TMPDIR/block.sh" </dev/null; trap - ERR; echo "${DONE}$failed"\n`);
    let output = "";
    for (let line = await lines.next(); !line.done; line = await lines.next()) {
      if (!line.value.startsWith(DONE)) output += `${line.value}\n`;
      else if (line.value === `${DONE}0`) return output;
      else break;
    }
    throw new Error(`This failed:\n${code}\n${output}`);
  };
}

/** `...` stands for any lines. Times and generated names differ in each run, and they mix digits with other signs. */
function patternOf(sample: string) {
  const patterns = sample
    .trim()
    .split(/\s+/)
    .map((word) => {
      if (word === "...") return "[^]*";
      return /\d/.test(word) && /\D/.test(word) ? "\\S+" : word.replace(/\W/g, "\\$&");
    });
  return new RegExp(`^\\s*${patterns.join("\\s+")}\\s*$`, "m");
}

test("the tutorial leads to a query, a restart that waits and a monitored server", async () => {
  // Other tests share the operator, so the page's `kubectl apply -k` must find nothing to change.
  expect(await kubectl(["diff", "--kustomize=manifests"])).toBe("");

  const folder = mkdtempSync(join(tmpdir(), "tutorial-"));
  const python = new PysparkClient([pysparkPython("4.1.4")]);
  onTestFinished(async () => {
    await python.kill();
    await kubectl(["delete", "namespace", "tutorial", "--ignore-not-found"]);
    rmSync(folder, { recursive: true });
  });
  execFileSync("npx", ["tsx", "scripts/build.ts", join(folder, "main.js")]);
  symlinkSync("kubectl-scs.js", join(folder, "kubectl-scs"));
  const shell = openTerminal(folder);
  const ports: Record<string, number> = { 15002: await freePort(), 9090: await freePort(), 9091: await freePort() };

  const [preparation, ...blocks] = codeBlocks("docs/tutorial.md");
  expect(preparation?.code).toMatch(/^kind create cluster/);
  for (const [index, block] of blocks.entries()) {
    if (block.language === "text") continue;
    const code = block.code.replace(/\b(15002|9090|9091)\b/g, (port) => String(ports[port]));
    const run = async () => (block.language === "python" ? String(await python.run(code)) : shell(code));
    const next = blocks[index + 1];
    if (next?.language !== "text") {
      await run();
      continue;
    }
    const check = async () => {
      const output = await run();
      expect(output, code).toMatch(patternOf(next.code));
      console.info(output);
    };
    // A reader is slower than this test, and would look again. The shell blocks that have a sample only read.
    await (block.language === "python" ? check() : eventually(check, { timeoutMs: 90_000, intervalMs: 3000 }));

    if (!code.startsWith("promtool")) continue;
    await eventually(async () => {
      const { data }: any = await (await fetch(`http://localhost:${ports[9090]}/api/v1/rules`)).json();
      const rules = data.groups[0].rules;
      expect(new Set(rules.map(({ health }: any) => health))).toEqual(new Set(["ok"]));
      const alerts = rules.flatMap(({ alerts }: any) => alerts.map(({ labels }: any) => labels));
      // Other tests' servers may well raise some.
      expect(alerts.filter(({ namespace = "tutorial" }: any) => namespace === "tutorial")).toEqual([]);
    });
  }
});
