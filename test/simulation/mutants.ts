/** Bundles the simulation with the controller, as it is or with one safeguard edited out of its source. */
import { mkdtemp, readFile, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";

export interface Mutant {
  file: string;
  from: RegExp;
  to: string;
  /** How often it matches. Default: once. */
  places?: number;
}

export const MUTANTS: Record<string, Mutant> = {
  "no-second-look": {
    file: "src/lifecycle/member/promote.ts",
    from: /planner\.hasLookedAgain\(serving, .*\)\) \{/,
    to: "true) {",
  },
  "no-quiet-period": {
    file: "src/lifecycle/member/planner.ts",
    from: /QUIET_PERIOD_MS = 30 \* SECOND/,
    to: "QUIET_PERIOD_MS = 0",
  },
  "unknown-is-idle": { file: "src/lifecycle/activity.ts", from: /blockedBy\.unknown \|\| hasUsers/, to: "hasUsers" },
  "no-second-witness": { file: "src/lifecycle/history.ts", from: /= isWitnessed\(reading\) \?/, to: "= true ?" },
  "force-counts-from-birth": {
    file: "src/lifecycle/member/planner.ts",
    from: /since\(dueSince, now\) >=/,
    to: "since(instance.createdAt, now) >=",
  },
  "no-wait-for-replicas": { file: "src/controller/observe/routing.ts", from: /mustAsk && /, to: "false && " },
  "create-is-no-lock": {
    file: "src/gateway/placement/record-api.ts",
    from: /api\.create\(SESSIONS, wanted\)/,
    to: "$&.catch(() => api.mergePatch(SESSIONS, namespace, wanted.metadata.name, { status }))",
  },
  "no-second-read-of-routes": {
    file: "src/gateway/placement/record-keeper.ts",
    from: /if \(!\(await api\.readRoutes\(\)\)\) return false;(?=\s+entry\.permit =)/,
    to: "",
  },
  "no-closing": { file: "src/lifecycle/routes.ts", from: /closedAt \? "closed" : "cordoned"/, to: '"cordoned"' },
  "records-are-no-users": {
    file: "src/controller/observe/session-records.ts",
    from: /view\.arrivingSessions\+\+/,
    to: "",
  },
  "no-owner-check": {
    file: "src/gateway/placement/next-step.ts",
    from: /route\.owner === owner|owners\.includes\(route\.owner\)/,
    to: "true",
    places: 2,
  },
  "deleted-is-forgotten": {
    file: "src/gateway/placement/known-record.ts",
    from: /state\.deleted = record;/,
    to: "",
  },
  "no-note-of-writes": {
    file: "src/gateway/resume/journaling.ts",
    from: /if \(operationId !== undefined\) \{/,
    to: "if (false) {",
  },
  "no-id-fence": { file: "src/gateway/resume/passage.ts", from: /this\.serverSideId = status\.serverSideId;/, to: "" },
  "no-completeness-check": { file: "src/gateway/resume/journal.ts", from: /isShort \?/, to: "false ?" },
};

const root = fileURLToPath(new URL("../..", import.meta.url));

export async function loadSimulation(mutant?: Mutant): Promise<typeof import("./play.ts")> {
  const directory = await mkdtemp(join(tmpdir(), "simulation-"));
  const outfile = join(directory, "play.mjs");
  // Each file that passes the filter costs a call from esbuild's process to this one.
  const filter = new RegExp(`${basename(mutant?.file ?? "play.ts")}$`);
  let edits = 0;
  const mutate = async ({ path }: { path: string }) => {
    if (!mutant || path !== join(root, mutant.file)) return undefined;
    const source = await readFile(path, "utf8");
    edits += source.match(new RegExp(mutant.from, "g"))?.length ?? 0;
    return { contents: source.replace(new RegExp(mutant.from, "g"), mutant.to), loader: "ts" as const };
  };
  try {
    // Every mutant then shares one loaded copy of the packages.
    await symlink(join(root, "node_modules"), join(directory, "node_modules"), "junction");
    await build({
      entryPoints: [join(root, "test/simulation/play.ts")],
      outfile,
      bundle: true,
      platform: "node",
      format: "esm",
      packages: "external",
      plugins: [{ name: "mutate", setup: (plugin) => plugin.onLoad({ filter }, mutate) }],
    });
    if (mutant && edits !== (mutant.places ?? 1))
      throw new Error(`${mutant.from} matches ${mutant.file} ${edits} times; update the mutant`);
    return await import(pathToFileURL(outfile).href);
  } finally {
    await rm(directory, { recursive: true });
  }
}
