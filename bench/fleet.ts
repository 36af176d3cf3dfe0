/** Many new servers on the control plane alone, under today's operator, earlier ones and a script. */
import { RELEASE } from "../test/upgrade/stored.ts";
import { onNode, startControlPlane } from "./cluster.ts";
import { BEFORE_POOLS, buildEarlier } from "./earlier.ts";
import { bestConcurrency, LARGE, type OperatorResult, operatorTrial, SMALL, scriptTrial } from "./fleet-trials.ts";
import { atMost, atMostTimes, type Figure, inTurns, median, progress } from "./report.ts";
import { BUNDLE, emptyNodeMib } from "./shipped.ts";

const TRIALS = new URL("fleet-trials.ts", import.meta.url).href;

interface Side<R> {
  name: string;
  results: R[];
  trial(): Promise<R>;
}

type OperatorSide = Side<OperatorResult>;

function operatorSide(name: string, count: number, bundle = BUNDLE): OperatorSide {
  return { name, results: [], trial: () => onNode(TRIALS, operatorTrial, count, bundle) };
}

async function earlierSide(commit: string): Promise<OperatorSide> {
  return operatorSide(`the operator of ${commit}`, LARGE, await buildEarlier(commit));
}

async function measure(sides: Side<unknown>[], repeats: number): Promise<void> {
  for (const { name, results, trial } of inTurns(sides, repeats)) {
    await startControlPlane();
    results.push(progress(name, await trial()));
  }
}

function valuesOf({ results }: OperatorSide, key: keyof OperatorResult, floor = 0): number[] {
  return results.map((result) => result[key] - floor);
}

function compared(
  ours: OperatorSide,
  baseline: OperatorSide,
  key: keyof OperatorResult,
  floor = 0,
): Pick<Figure, "ours" | "baseline"> {
  return {
    ours: valuesOf(ours, key, floor),
    baseline: { name: baseline.name, values: valuesOf(baseline, key, floor) },
  };
}

function againstBeforePools(today: OperatorSide, before: OperatorSide): Figure[] {
  const target = atMostTimes(1);
  return [
    {
      work: "1,000 servers without pools get all their objects",
      unit: "s",
      ...compared(today, before, "seconds"),
      target,
    },
    {
      work: "The operator's CPU time until they have settled",
      unit: "s",
      ...compared(today, before, "cpuSeconds"),
      target,
    },
    { work: "Its peak memory", unit: "MiB", ...compared(today, before, "peakMib") },
  ];
}

/** Set by `fleet`, so that a run of both parts measures these once. */
let withoutPools: Figure[] | undefined;

export async function fleetWithoutPools(repeats = 2): Promise<Figure[]> {
  if (withoutPools) return withoutPools;
  const [today, before] = [operatorSide("today", LARGE), await earlierSide(BEFORE_POOLS)];
  await measure([before, today], repeats);
  return againstBeforePools(today, before);
}

export async function fleet(repeats = 2): Promise<Figure[]> {
  const [large, small] = [operatorSide("1,000 servers", LARGE), operatorSide("100 servers", SMALL)];
  const [release, beforePools] = [await earlierSide(RELEASE), await earlierSide(BEFORE_POOLS)];
  const empty = [await emptyNodeMib()];
  await startControlPlane();
  const concurrency = await onNode(TRIALS, bestConcurrency);
  const script: Side<number> = {
    name: `a script that creates them, ${concurrency} at a time`,
    results: [],
    trial: () => onNode(TRIALS, scriptTrial, concurrency),
  };
  // The machine's speed drifts, so today's operator runs in the middle of its baselines.
  await measure([script, beforePools, large, release, small], repeats);
  withoutPools = againstBeforePools(large, beforePools);
  const growth = atMostTimes(LARGE / SMALL);
  return [
    {
      work: "1,000 servers get all their objects",
      unit: "s",
      ours: valuesOf(large, "seconds"),
      baseline: { name: script.name, values: script.results },
      target: atMostTimes(1.2),
    },
    {
      work: "The operator's CPU time for them, from its start until they have settled",
      unit: "s",
      ...compared(large, release, "cpuSeconds"),
      target: atMostTimes(0.4),
    },
    {
      work: "The operator's peak memory for 1,000 servers",
      unit: "MiB",
      ours: valuesOf(large, "peakMib"),
      baseline: { name: "an empty Node process", values: empty },
      target: atMost(200),
    },
    { work: "Growth of time to 1,000 servers", unit: "s", ...compared(large, small, "seconds"), target: growth },
    {
      work: "Growth to 1,000 servers of peak memory, less the empty process",
      unit: "MiB",
      ...compared(large, small, "peakMib", median(empty)),
      target: growth,
    },
    {
      work: "Writes once settled, in all runs of today's operator",
      unit: "writes",
      ours: [[large, small].flatMap((side) => valuesOf(side, "settledWrites")).reduce((sum, writes) => sum + writes)],
      target: atMost(0),
    },
    ...withoutPools,
  ];
}
