import { expect, test } from "vitest";
import { eventsOf, replacementOf, servingInstance, sleep, smallServer, useNamespace } from "../support/index.ts";
import { leaderIdentity, leaderMetrics, metricSum } from "../support/operator.ts";

const namespace = useNamespace("soak");
const MINUTE = 60_000;
const DURATION_MS = 30 * MINUTE;
const MIB = 1024 * 1024;

/** With how much each may grow. A leak of one for each replacement, or for each short-lived server, would exceed it. */
const MEASURES: Record<string, [(metrics: string) => number, number]> = {
  "resident MiB": [(metrics) => metricSum(metrics, "process_resident_memory_bytes") / MIB, 16],
  "heap MiB": [(metrics) => metricSum(metrics, "nodejs_heap_size_used_bytes") / MIB, 4],
  "open files and sockets": [(metrics) => metricSum(metrics, "process_open_fds"), 6],
  timers: [(metrics) => metricSum(metrics, 'nodejs_active_resources{type="Timeout"}'), 6],
  "metric series": [(metrics) => metrics.match(/^[a-z]/gm)?.length ?? 0, 6],
};

async function repeat(until: number, step: (round: number) => Promise<unknown>): Promise<number> {
  let rounds = 0;
  while (Date.now() < until) await step(rounds++);
  return rounds;
}

test("30 minutes of edits and replacements leave the operator flat", {
  timeout: DURATION_MS + 15 * MINUTE,
}, async () => {
  await namespace.apply(smallServer("main", { mode: "Local" }));
  const leader = await leaderIdentity();
  const start = Date.now();
  const end = start + DURATION_MS;
  const samples: { at: number; metrics: string }[] = [];
  const replace = async (round: number) => {
    await namespace.waitForCondition("main", "Ready");
    const old = await servingInstance(namespace, "main");
    await namespace.patch("scs", "main", { spec: { sparkConf: { "spark.test.round": round } } });
    await replacementOf(namespace, "main", old);
  };
  const churn = async (round: number) => {
    const name = `brief-${round}`;
    await namespace.apply(smallServer(name, { suspend: true, networkPolicy: { enabled: true } }));
    await namespace.patch("scs", "main", { spec: { service: { labels: { round: String(round) } } } });
    await sleep(2000);
    await namespace.delete("scs", name);
    await sleep(3000);
    samples.push({ at: Date.now() - start, metrics: await leaderMetrics() });
  };
  const [replacements, briefServers] = await Promise.all([repeat(end, replace), repeat(end, churn)]);

  expect(await leaderIdentity()).toBe(leader);
  expect(await eventsOf(namespace, "main", "Restarted")).toHaveLength(replacements);
  console.info(`${replacements} replacements, ${briefServers} servers made and deleted`);
  // The lowest value of five minutes is the floor under garbage and under replacements in progress.
  const floor = (measure: (metrics: string) => number, from: number) =>
    Math.min(
      ...samples.filter(({ at }) => at >= from && at < from + 5 * MINUTE).map(({ metrics }) => measure(metrics)),
    );
  for (const [name, [measure, allowance]] of Object.entries(MEASURES)) {
    const floors = [0, 5, 10, 15, 20, 25].map((minute) => floor(measure, minute * MINUTE));
    console.info(`${name}, every five minutes: ${floors.map((value) => value.toFixed(1)).join(", ")}`);
    expect.soft(floors[1], name).toBeGreaterThan(0);
    // The first five minutes warm it up.
    expect.soft(floors[5]! - floors[1]!, name).toBeLessThanOrEqual(allowance);
  }
});
