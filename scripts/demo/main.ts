import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import { messageOf } from "../../src/api/message-of.ts";
import { CLUSTER_CACHE } from "../../test/e2e/support/cache.ts";
import { demoCommand } from "./command.ts";
import { installOperator } from "./install.ts";
import { Shell, say, step } from "./shell.ts";
import { tellStory } from "./story.ts";
import { namedCluster, SPARK_VERSION, throwawayCluster, type Undo } from "./target.ts";

const THROWAWAY_PLAN = `A first run takes about 15 minutes on two cores, most of it to compile Kubernetes. Later runs take about 5.
This demo starts a throwaway Kubernetes cluster on this machine, and touches no other. It installs:
  - with apt, where missing: containerd, runc, Buildah, debootstrap, a JDK, gcc, jq and network tools
  - in ${CLUSTER_CACHE} (4 GB): Kubernetes, Spark ${SPARK_VERSION}, PySpark and the operator's image
  - in Go's caches: the sources that Kubernetes is compiled from
What is listed stays for later runs. The cluster is removed at the end, also on Ctrl-C.
`;

function namedPlan(context: string): string {
  return `This demo uses the cluster of context ${context}, and takes about 5 minutes plus image pulls. It installs:
  - in ${CLUSTER_CACHE}: a PySpark client, which stays
  - in the cluster: the CRDs and the operator, unless they are there already
  - in a new namespace: a small Spark ${SPARK_VERSION} server, which needs 5 GiB of memory while it restarts
What it creates in the cluster, and only that, is removed at the end, also on Ctrl-C.
`;
}

const command: Command = demoCommand().parse();
const { context, image } = command.opts<{ context?: string; image?: string }>();

// Without the two dashes npm keeps the option for itself, and an empty name would mean the current context.
if (context === "" || (context === undefined && process.env.npm_config_context !== undefined)) {
  command.error("Name the cluster like this: npm run demo -- --context NAME");
}
if (context === undefined && image !== undefined) {
  command.error("--image needs --context; the throwaway cluster runs the image built from this checkout.");
}
if (context === undefined && (process.getuid?.() !== 0 || !existsSync("/etc/debian_version"))) {
  command.error(
    "The throwaway cluster needs Debian and root. To use a cluster of yours: npm run demo -- --context NAME",
  );
}

process.chdir(fileURLToPath(new URL("../..", import.meta.url)));
const running = new AbortController();
const shell = new Shell(running.signal);
const made: { title: string; undo: Undo }[] = [];
const onExit = (title: string, undo: Undo): void => void made.unshift({ title, undo });

function interrupt(): void {
  if (running.signal.aborted) return;
  process.exitCode = 130;
  running.abort();
}

function fail(error: unknown): void {
  console.error(messageOf(error));
  process.exitCode = 1;
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, interrupt);
// A closed terminal or pipe must not end the process before it has cleaned up.
for (const stream of [process.stdout, process.stderr]) stream.on("error", interrupt);

console.log(context === undefined ? THROWAWAY_PLAN : namedPlan(context));
try {
  say("Part 1 of 3: a cluster and a client");
  const target = await (context === undefined ? throwawayCluster(shell, onExit) : namedCluster(shell, context, onExit));
  say("Part 2 of 3: the operator");
  await installOperator(shell, target, image);
  say("Part 3 of 3: a server, a query, and a restart that waits for it");
  await tellStory(shell, target);
} catch (error) {
  if (running.signal.aborted) say("Interrupted");
  else fail(error);
}
running.abort();
for (const { title, undo } of made) await step(`Removing ${title}`, () => undo(new Shell())).catch(fail);
