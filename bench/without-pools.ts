/** What pools cost those who have none: probing 1,000 servers, under today's operator and the last one without pools. */
import { BEFORE_POOLS, buildEarlier } from "./earlier.ts";
import { phase, startReplayedFleet } from "./probing.ts";
import { atMostTimes, type Figure, inTurns, progress } from "./report.ts";
import { BUNDLE } from "./shipped.ts";

type Side = "before" | "today";
type Result = Record<"cores" | "peakMib", number>;

async function trial(bundle: string): Promise<Result> {
  const { operator, drivers, starting, close } = await startReplayedFleet(bundle);
  const { cores } = await phase(operator, drivers, false);
  if (starting() > 0) throw new Error(`${starting()} healthy drivers are not being read`);
  const peakMib = operator.peakMib();
  await close();
  return { cores, peakMib };
}

export async function probingWithoutPools(repeats = 2): Promise<Figure[]> {
  const bundles = { before: await buildEarlier(BEFORE_POOLS), today: BUNDLE };
  const results: Record<Side, Result[]> = { before: [], today: [] };
  for (const side of inTurns<Side>(["before", "today"], repeats)) {
    results[side].push(progress(side, await trial(bundles[side])));
  }
  const compared = (key: keyof Result): Pick<Figure, "ours" | "baseline"> => ({
    ours: results.today.map((result) => result[key]),
    baseline: { name: `the operator of ${BEFORE_POOLS}`, values: results.before.map((result) => result[key]) },
  });
  return [
    { work: "Probing 1,000 servers without pools", unit: "cores", ...compared("cores"), target: atMostTimes(1) },
    { work: "Its peak memory", unit: "MiB", ...compared("peakMib") },
  ];
}
