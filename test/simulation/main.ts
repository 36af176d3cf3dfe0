// Plays seeded histories on every core. README.md describes the options.
import { fork } from "node:child_process";
import { fileURLToPath } from "node:url";
import { simulateCommand } from "./command.ts";
import { COVERAGE, unreached } from "./coverage.ts";
import { loadSimulation, MUTANTS } from "./mutants.ts";
import type { Family, Outcome } from "./play.ts";

const MAX_FAILURES = 20;
const BATCH = 20;
/** Fewer histories cannot be expected to reach everything. */
const COVERAGE_FROM = 2000;

const options = simulateCommand().parse().opts();
const family: Family = options.family;

async function load() {
  const simulation = await loadSimulation(options.mutant ? MUTANTS : {});
  simulation.switchOn(options.mutant);
  return simulation;
}

/** Hands batches to one worker until `next` has no more. */
function inWorker(next: () => number[], onOutcome: (outcome: Outcome) => void) {
  return new Promise<void>((resolve, reject) => {
    const env = { ...process.env, SIMULATION_WORKER: "1" };
    const worker = fork(fileURLToPath(import.meta.url), process.argv.slice(2), {
      env,
      execArgv: [...process.execArgv, "--max-semi-space-size=64"],
    });
    worker.on("message", (message: Outcome | "ready") => {
      if (message !== "ready") onOutcome(message);
      const seeds = next();
      if (seeds.length > 0) worker.send(seeds);
      else worker.disconnect();
    });
    worker.once("exit", (code) => (code === 0 ? resolve() : reject(new Error(`a worker ended with code ${code}`))));
  });
}

async function work() {
  const { playSeeds } = await load();
  process.once("disconnect", () => process.exit());
  process.on("SIGINT", () => {});
  process.on("message", async (seeds: number[]) => process.send!(await playSeeds(seeds, MAX_FAILURES, family)));
  process.send!("ready");
}

async function replay() {
  const { summary, trace, violation } = await (await load()).explain(options.seed, family);
  console.log(`${trace}\n\n${summary}`);
  process.exitCode = violation ? 1 : 0;
}

async function playAll() {
  const seeds = Array.from({ length: options.histories }, (_, index) => options.from + index);
  const outcomes: Outcome[] = [];
  let isInterrupted = false;
  process.on("SIGINT", () => {
    isInterrupted = true;
  });
  const isOver = () => isInterrupted || outcomes.flatMap(({ failures }) => failures).length >= MAX_FAILURES;
  const onOutcome = (outcome: Outcome) => {
    for (const { seed, message } of outcome.failures) console.log(`Seed ${seed}: ${message.slice(0, 200)}`);
    if ((outcomes.push(outcome) * BATCH) % 500 === 0) console.log(`${outcomes.length * BATCH} played`);
  };
  const next = () => (isOver() ? [] : seeds.splice(0, BATCH));
  await Promise.all(Array.from({ length: options.workers }, () => inWorker(next, onOutcome)));
  const counts: Record<string, number> = {};
  for (const [what, count] of outcomes.flatMap((outcome) => Object.entries(outcome.counts)))
    counts[what] = (counts[what] ?? 0) + count;
  for (const what of Object.keys(counts).sort()) console.log(`${String(counts[what]).padStart(8)}  ${what}`);
  const played = outcomes.reduce((sum, outcome) => sum + outcome.played, 0);
  const failures = outcomes.flatMap((outcome) => outcome.failures).sort((a, b) => a.seed - b.seed);
  const missed = played >= COVERAGE_FROM ? unreached(Object.values(COVERAGE[family]).flat(), counts) : [];
  console.log(`\n${played} histories in ${Math.round(process.uptime())} s, of which ${failures.length} failed.`);
  console.log(
    `Widest race from a reading to a removal: ${Math.max(0, ...outcomes.map(({ widestRaceMs }) => widestRaceMs))} ms.`,
  );
  if (missed.length > 0) console.log(`Never reached: ${missed.join("; ")}.`);
  if (failures[0]) console.log(`\n${(await (await load()).explain(failures[0].seed, family)).summary}`);
  process.exitCode = isInterrupted || failures.length + missed.length > 0 ? 1 : 0;
}

await (process.env.SIMULATION_WORKER ? work() : options.seed ? replay() : playAll());
