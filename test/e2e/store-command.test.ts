/** The command and the probe of the operator's Valkey, run on this machine with other paths and another port. */

import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { storeSecret } from "../../src/resources/keys.ts";
import { KEYS, OWNER, render } from "../resources/support.ts";
import { freePort } from "./support/free-port.ts";
import { eventually } from "./support/store-process.ts";

test("a second Valkey on a volume waits for the first, and the probe needs the right password", async () => {
  const { find } = render({ gateway: { enabled: true, resume: { enabled: true } } });
  const [{ command, args, livenessProbe }] = find("Deployment", "team-journals").spec.template.spec.containers;
  const folder = mkdtempSync(join(tmpdir(), "valkey-"));
  const children: ChildProcess[] = [];
  onTestFinished(() => {
    for (const child of children) child.kill("SIGKILL");
    rmSync(folder, { recursive: true, maxRetries: 5 });
  });
  for (const [key, value] of Object.entries(storeSecret(OWNER, KEYS).data as object)) {
    writeFileSync(join(folder, key), atob(value));
  }
  const programs = dirname(execFileSync("cluster/toolchain", ["valkey-server"], { encoding: "utf8" }));
  const env = { PATH: `${programs}:${process.env.PATH}` };
  const here = (words: string[]) => words.slice(1).map((word) => word.replace(/\/data|\/var\/run\/store/g, folder));
  const start = (port: number) =>
    children.push(spawn("sh", here([...command, ...args, "--bind", "127.0.0.1", "--port", `${port}`]), { env }));
  const answers = (port: number) => {
    const probe = here(livenessProbe.exec.command).map((word) => word.replace("valkey-cli", `$& -p ${port}`));
    return spawnSync("sh", probe, { env }).status === 0;
  };
  const [first, second] = [await freePort(), await freePort()];

  start(first);
  await eventually(async () => expect(answers(first)).toBe(true));
  start(second);
  const isWaiting = () => spawnSync("pgrep", ["--parent", `${children[1]!.pid}`, "flock"]).status === 0;
  await eventually(async () => expect(isWaiting()).toBe(true));
  expect(answers(second)).toBe(false);
  children[0]!.kill("SIGTERM");
  expect(await once(children[0]!, "exit")).toEqual([0, null]);
  await eventually(async () => expect(answers(second)).toBe(true));
  writeFileSync(join(folder, "password"), "another");
  expect(answers(second)).toBe(false);
});
