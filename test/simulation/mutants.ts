/** Bundles the simulation with the controller, as it is or with switches that each take a safeguard out of its source. */
import { mkdtemp, readFile, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";

export interface Mutant {
  /** A file, or a folder that ends in a slash. */
  file: string;
  /** Matches a whole expression. `to` takes its place while the mutant is switched on. */
  from: RegExp;
  to: string;
  /** How often it matches. Default: once. */
  places?: number;
}

export const MUTANTS: Record<string, Mutant> = {
  "no-second-look": {
    file: "src/lifecycle/member/promote.ts",
    from: /planner\.hasLookedAgain\(serving, .*\)(?=\) \{)/,
    to: "true",
  },
  "no-quiet-period": { file: "src/lifecycle/", from: /QUIET_PERIOD_MS(?=\)| :)/, to: "0", places: 7 },
  "unknown-is-idle": { file: "src/lifecycle/activity.ts", from: /blockedBy\.unknown(?= \|\| hasUsers)/, to: "false" },
  "no-second-witness": { file: "src/lifecycle/history.ts", from: /(?<== )isWitnessed\(reading\)(?= \?)/, to: "true" },
  "force-counts-from-birth": {
    file: "src/lifecycle/member/planner.ts",
    from: /since\(dueSince, now\)(?= >=)/,
    to: "since(instance.createdAt, now)",
  },
  "no-wait-for-replicas": { file: "src/controller/observe/routing.ts", from: /mustAsk(?= && )/, to: "false" },
  "create-is-no-lock": {
    file: "src/gateway/placement/record-api.ts",
    from: /api\.create\(SESSIONS, wanted\)/,
    to: "$&.catch(() => api.mergePatch(SESSIONS, namespace, wanted.metadata.name, { status }))",
  },
  "no-second-read-of-routes": {
    file: "src/gateway/placement/record-keeper.ts",
    from: /await api\.readRoutes\(\)(?=\)\) return false;\s+entry\.permit =)/,
    to: "true",
  },
  "no-closing": { file: "src/lifecycle/routes.ts", from: /closedAt \? "closed" : "cordoned"/, to: '"cordoned"' },
  "records-are-no-users": {
    file: "src/controller/observe/session-records.ts",
    from: /view\.arrivingSessions\+\+/,
    to: "undefined",
  },
  "no-owner-check": {
    file: "src/gateway/placement/next-step.ts",
    from: /route\.owner === owner|owners\.includes\(route\.owner\)/,
    to: "true",
    places: 2,
  },
  "deleted-is-forgotten": {
    file: "src/gateway/placement/known-record.ts",
    from: /state\.deleted = record(?=;)/,
    to: "undefined",
  },
  "no-note-of-writes": {
    file: "src/gateway/resume/journaling.ts",
    from: /(?<=if \()operationId !== undefined(?=\) \{)/,
    to: "false",
  },
  "no-id-fence": {
    file: "src/gateway/resume/passage.ts",
    from: /this\.serverSideId = status\.serverSideId(?=;)/,
    to: "undefined",
  },
  "no-completeness-check": { file: "src/gateway/resume/journal.ts", from: /isShort(?= \?)/, to: "false" },
};

const root = fileURLToPath(new URL("../..", import.meta.url));

type Simulation = typeof import("./play.ts") & { switchOn(mutant: string | undefined): void };

const SWITCH = "let activeMutant; export function switchOn(mutant) { activeMutant = mutant; }";

/** The mutants share one bundle, since building and warming up one for each would cost more than playing it. */
export async function loadSimulation(mutants: Record<string, Mutant> = {}): Promise<Simulation> {
  const directory = await mkdtemp(join(tmpdir(), "simulation-"));
  const outfile = join(directory, "play.mjs");
  const edits = Object.entries(mutants).map(([name, mutant]) => ({ ...mutant, name, found: 0 }));
  // Each file that passes the filter costs a call from esbuild's process to this one.
  const filter = new RegExp(["^$", ...edits.map(({ file }) => file)].join("|"));
  const mutate = async ({ path }: { path: string }) => {
    let contents = await readFile(path, "utf8");
    for (const edit of edits.filter(({ file }) => path.startsWith(join(root, file)))) {
      const from = new RegExp(edit.from, "g");
      edit.found += contents.match(from)?.length ?? 0;
      contents = contents.replace(from, `(activeMutant === "${edit.name}" ? ${edit.to} : $&)`);
    }
    return { contents, loader: "ts" as const };
  };
  try {
    // Every bundle then shares one loaded copy of the packages.
    await symlink(join(root, "node_modules"), join(directory, "node_modules"), "junction");
    await build({
      entryPoints: [join(root, "test/simulation/play.ts")],
      outfile,
      bundle: true,
      platform: "node",
      format: "esm",
      packages: "external",
      banner: { js: SWITCH },
      plugins: [{ name: "mutate", setup: (plugin) => plugin.onLoad({ filter }, mutate) }],
    });
    for (const { file, from, found, places = 1 } of edits) {
      if (found !== places) throw new Error(`${from} matches ${file} ${found} times; update the mutant`);
    }
    return await import(pathToFileURL(outfile).href);
  } finally {
    await rm(directory, { recursive: true });
  }
}
