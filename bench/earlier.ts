/** Earlier commits, as baselines. They need git's history. */
import { mkdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../scripts/bundle.ts";
import { run, WORK } from "./shipped.ts";

/** The last commit without pools. */
export const BEFORE_POOLS = "1a70d2a";

/** Builds a commit's bundle with today's dependencies, and gives its path. */
export async function buildEarlier(commit: string): Promise<string> {
  const source = join(WORK, commit);
  rmSync(source, { recursive: true, force: true });
  mkdirSync(source);
  await run(
    "git",
    "archive",
    `--output=${source}/source.tar`,
    commit,
    "Dockerfile",
    "package.json",
    "tsconfig.json",
    "scripts",
    "src",
  );
  await run("tar", "--extract", `--file=${source}/source.tar`, `--directory=${source}`);
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  await run("npx", "tsx", join(source, "scripts/build.ts"), join(source, "main.mjs"));
  return join(source, "main.mjs");
}
