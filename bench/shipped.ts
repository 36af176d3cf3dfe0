/** The operator as its image runs it: the bundle, on Node 24, with the image's flags. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { ROOT } from "../scripts/bundle.ts";
import { CLUSTER_CACHE } from "../test/e2e/support/cache.ts";

export const WORK = join(CLUSTER_CACHE, "bench");
export const projectFile = (path: string): string => readFileSync(join(ROOT, path), "utf8");

export const BUNDLE = join(WORK, "main.mjs");

/** Runs a program from the project's root, and gives the last line that it prints. */
export async function run(program: string, ...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(program, args, { cwd: ROOT, maxBuffer: 2 ** 26 });
  return stdout.trim().split("\n").at(-1) ?? "";
}

export const nodeProgram = (): Promise<string> => run("cluster/toolchain", "node");

export async function buildShipped(): Promise<void> {
  await run("npm", "run", "build", "--", BUNDLE);
}

export const peakMibIn = (status: string): number => Number(/VmHWM:\s*(\d+)/.exec(status)?.[1]) / 1024;

export async function emptyNodeMib(): Promise<number> {
  const script = 'JSON.stringify(fs.readFileSync("/proc/self/status", "utf8"))';
  return peakMibIn(JSON.parse(await run(await nodeProgram(), "--print", script)));
}

export interface Running {
  /** The first port that it logs. */
  port: number;
  peakMib(): number;
  cpuSeconds(): number;
  stop(): Promise<unknown>;
}

/** An earlier commit's bundle has that commit's Dockerfile beside it. */
function nodeFlagsOf(bundle: string): string[] {
  const beside = join(dirname(bundle), "Dockerfile");
  const dockerfile = existsSync(beside) ? readFileSync(beside, "utf8") : projectFile("Dockerfile");
  return JSON.parse(/^ENTRYPOINT (.*)/m.exec(dockerfile)?.[1] ?? "").slice(1, -1);
}

type LogLine = Record<string, unknown>;

/** Starts a bundle that logs JSON, and resolves once it listens. */
export async function startBundle(
  args: string[],
  env: NodeJS.ProcessEnv,
  onLog?: (line: LogLine) => void,
): Promise<Running> {
  const flags = nodeFlagsOf(args[0] ?? BUNDLE);
  const child = spawn(await nodeProgram(), [...flags, ...args], { env, stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  const stop = (): Promise<unknown> => {
    child.kill("SIGKILL");
    return exited;
  };
  process.once("exit", stop);
  const port = await new Promise<number>((resolve, reject) => {
    createInterface(child.stdout).on("line", (text) => {
      const line = JSON.parse(text);
      if (line.port) resolve(line.port);
      if (line.level === "error") console.error(text.slice(0, 400));
      onLog?.(line);
    });
    child.on("exit", (code, signal) => {
      if (child.killed) return;
      // Whoever waits for its work would otherwise wait for good.
      throw new Error(`${args[0]} ended with ${code ?? signal}`);
    });
    child.on("error", reject);
  });
  const proc = (name: string): string => readFileSync(`/proc/${child.pid}/${name}`, "utf8");
  return {
    port,
    peakMib: () => peakMibIn(proc("status")),
    cpuSeconds(): number {
      const [user, system] = proc("stat").split(") ")[1]?.split(" ").slice(11, 13) ?? [];
      return (Number(user) + Number(system)) / 100;
    },
    stop,
  };
}

export function startOperator(
  env: NodeJS.ProcessEnv,
  onLog?: (line: LogLine) => void,
  bundle = BUNDLE,
): Promise<Running> {
  return startBundle([bundle, "run", "--port=0"], { ...env, NODE_ENV: "production" }, onLog);
}
