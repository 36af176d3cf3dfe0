/** `npm run bench`. docs/performance.md says what each part measures. */
import { mkdirSync } from "node:fs";
import { cpus, loadavg } from "node:os";
import { stopCluster } from "./cluster.ts";
import { benchCommand } from "./command.ts";
import { PARTS } from "./parts.ts";
import { describe, isMet } from "./report.ts";
import { buildShipped, nodeProgram, run, WORK } from "./shipped.ts";

const command = benchCommand().parse();

process.on("exit", stopCluster);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));
mkdirSync(WORK, { recursive: true });
await buildShipped();
console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, load ${loadavg()[0]}, Node ${await run(await nodeProgram(), "--version")}`,
);
console.log("Each figure is a median, with its range and its number of repeats.");

const missed: string[] = [];
for (const [name, { measure, needsCluster }] of Object.entries(PARTS)) {
  if (command.args.length > 0 && !command.args.includes(name)) continue;
  console.log(`\n== ${name}, at ${Math.round(process.uptime())} s`);
  if (!needsCluster) stopCluster();
  try {
    const figures = await measure(command.opts().repeats);
    console.log(figures.map(describe).join("\n"));
    missed.push(...figures.filter((figure) => !isMet(figure)).map(({ work }) => work));
  } catch (error) {
    console.error(error);
    missed.push(`All of ${name}, which could not be measured`);
    // What it left running would slow the next part.
    stopCluster();
  }
}
console.log(missed.length > 0 ? `\nMissed:\n${missed.join("\n")}` : "\nEvery target holds.");
process.exit(missed.length > 0 ? 1 : 0);
