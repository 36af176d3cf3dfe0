/** Plays a history to its end, and shrinks one that fails. */
import { canonicalJson } from "../../src/api/digest.ts";
import { hasPools, poolsOf } from "../../src/api/spec-of-pool.ts";
import { generate, type History } from "./generate.ts";
import { generatePools } from "./generate-pools.ts";
import { difference, endState } from "./invariants/end-state.ts";
import { Violation } from "./invariants/judge.ts";
import { poolsAmiss } from "./invariants/pools-at-rest.ts";
import { patched } from "./model/api-server.ts";
import { World } from "./model/world.ts";
import { finishNotebooks, resumeAmiss } from "./resume/at-rest.ts";
import { generateResume } from "./resume/generate.ts";
import { SECRET, STEPS } from "./steps.ts";

/** Longer than every timer of a settled server, and than the histories' `autoStop`. */
const SILENCE_SECONDS = 90;
/** The longest backoff, a failed start, and room to spare. */
const SETTLING_SECONDS = 30 * 60;

const HINDER_THE_BUDGET = ["killOperator", "apiDown", "stallWatch", "writeFault", "pause", "createAgain"];

const GENERATORS = {
  "one-driver": generate,
  pools: (seed: number) => generatePools(seed, "long"),
  "pool-races": (seed: number) => generatePools(seed, "short"),
  resume: generateResume,
};
export type Family = keyof typeof GENERATORS;

const freshStates = new Map<string, Record<string, string>>();

function start(spec: object, servesRecords: boolean, pace?: History["pace"]) {
  const world = new World(pace);
  world.api.servesRecords = servesRecords;
  STEPS.rotateSecret(world);
  world.create(spec);
  return world;
}

/** Resolves to what is still amiss at the deadline, if anything. */
async function settle(world: World, amiss: () => string | undefined) {
  const began = world.clock.now();
  let verdict: string | undefined;
  do {
    await world.run(30);
    const silentMs = world.clock.now() - Math.max(began, world.operator.lastWriteAt, world.lastGatewayWriteAt);
    verdict = silentMs < SILENCE_SECONDS * 1000 ? "the writes do not stop" : amiss();
  } while (verdict && world.clock.now() - began < SETTLING_SECONDS * 1000);
  return verdict;
}

async function freshState(spec: object, servesRecords: boolean) {
  const key = canonicalJson([spec, servesRecords]);
  if (!freshStates.has(key)) {
    const world = start(spec, servesRecords);
    const verdict = await settle(world, () => undefined);
    if (verdict) throw new Violation("end state", `after a fresh create, ${verdict}`);
    freshStates.set(key, endState(world));
  }
  return freshStates.get(key)!;
}

async function finishPools(world: World, spec: any) {
  const verdict = await settle(world, () => poolsAmiss(world, spec));
  if (verdict) throw new Violation("end state", verdict);
  if (spec.suspend) return;
  const newcomers = poolsOf(spec).map(({ name }) => world.client(`new to ${name}`, { pool: name }));
  for (const client of newcomers) client.call("touch");
  if (!(await world.run(60, () => newcomers.every(({ home }) => home))))
    throw new Violation("end state", `a pool takes no new session: ${newcomers.flatMap(({ refusals }) => refusals)}`);
}

async function finishResume(world: World, spec: any) {
  await finishNotebooks(world);
  const verdict = await settle(world, () => resumeAmiss(world) ?? poolsAmiss(world, spec));
  if (verdict) throw new Violation("end state", verdict);
}

/** Faults stop and users leave. An invalid spec stores nothing, so the last valid one is put back. */
async function finish(world: World, spec: any) {
  world.log("faults stop and users leave");
  STEPS.setSpec(world, spec);
  STEPS.pause(world, false);
  world.deployments.quota = Number.POSITIVE_INFINITY;
  Object.assign(world.operator, { faults: [], webhooks: [], apiDownUntil: 0 });
  for (const replica of world.kubelet.replicas.values()) Object.assign(replica, { faults: [], apiDownUntil: 0 });
  if (world.resume.notebooks.size > 0) return finishResume(world, spec);
  for (const client of world.clients.values()) client.leave();
  // Calls that are on their way arrive.
  await world.run(1);
  for (const jvm of world.kubelet.jvms.values()) {
    jvm.endOutsideFaults();
    for (const id of jvm.sessions.keys()) jvm.release(id);
  }
  if (hasPools(spec)) return finishPools(world, spec);
  const expected = await freshState(spec, world.api.servesRecords);
  const verdict = await settle(world, () => {
    const jvm = world.jvmOf(world.selected());
    const isStale = jvm?.secrets[SECRET] && jvm.secrets[SECRET] !== atob(world.api.get("Secret", SECRET).data.key);
    return isStale ? "the driver has an old Secret" : difference(endState(world), expected);
  });
  if (verdict) throw new Violation("end state", verdict);
}

export async function play({
  pace,
  spec,
  steps,
  servesRecords,
  identities = [],
  notebooks = [],
  isEndJudged,
}: History) {
  const world = start(spec, servesRecords, pace);
  for (const [name, identity] of identities) world.client(name, identity);
  for (const [name, identity] of notebooks) world.resume.notebook(name, identity);
  const validSpecs = [spec];
  let isBad = false;
  try {
    for (const step of steps) {
      world.log(JSON.stringify(step));
      const [name, ...rest] = step;
      world.judge.isBudgetExcused ||= HINDER_THE_BUDGET.includes(name) || rest[0] === "PodDisruptionBudget";
      if (name === "edit") validSpecs.push(patched(validSpecs.at(-1), step[1]));
      if (name === "revert" && !isBad && validSpecs.length > 1) validSpecs.pop();
      if (name === "revert" || name === "badEdit") isBad = name === "badEdit";
      if (name === "revert") STEPS.setSpec(world, validSpecs.at(-1)!);
      else await (STEPS[name] as any)(world, ...rest);
    }
    if (isEndJudged) await finish(world, validSpecs.at(-1)!);
    return { world };
  } catch (error) {
    if (!(error instanceof Violation)) throw error;
    return { world, violation: error };
  }
}

/** Drops steps until no single one can go without losing the violation. */
async function shrink(history: History, { invariant }: Violation) {
  let { steps } = history;
  for (let size = steps.length; size >= 1; ) {
    const lengthBefore = steps.length;
    for (let index = steps.length - size; index >= 0; index -= size) {
      const fewer = steps.toSpliced(index, size);
      if ((await play({ ...history, steps: fewer })).violation?.invariant === invariant) steps = fewer;
    }
    if (size > 1 || steps.length === lengthBefore) size = Math.floor(size / 2);
  }
  return { ...history, steps };
}

export interface Outcome {
  played: number;
  counts: Record<string, number>;
  widestRaceMs: number;
  failures: { seed: number; invariant: string; message: string }[];
}

export async function playSeeds(seeds: number[], maxFailures = 1, family: Family = "one-driver"): Promise<Outcome> {
  const outcome: Outcome = { played: 0, counts: {}, widestRaceMs: 0, failures: [] };
  for (const seed of seeds) {
    const { world, violation } = await play(GENERATORS[family](seed));
    outcome.played++;
    outcome.widestRaceMs = Math.max(outcome.widestRaceMs, world.judge.widestRaceMs);
    for (const [what, count] of Object.entries(world.counts))
      outcome.counts[what] = (outcome.counts[what] ?? 0) + count;
    if (violation) outcome.failures.push({ seed, invariant: violation.invariant, message: violation.message });
    if (outcome.failures.length >= maxFailures) break;
    await new Promise(setImmediate);
  }
  return outcome;
}

/** A seed's history, shrunk if it fails, and what happened in it. */
export async function explain(seed: number, family: Family = "one-driver") {
  const whole = GENERATORS[family](seed);
  const first = await play(whole);
  const history = first.violation ? await shrink(whole, first.violation) : whole;
  const { world, violation } = await play(history);
  const summary = [
    `Seed ${seed}: ${violation?.message ?? "every invariant holds"}`,
    `Replay it with: npm run simulate -- --family ${family} --seed ${seed}`,
    `pace ${JSON.stringify(history.pace)}`,
    `spec ${JSON.stringify(history.spec)}`,
    `session CRD ${history.servesRecords}, clients ${JSON.stringify(history.identities ?? history.notebooks ?? [])}`,
    `${history.steps.length} of ${whole.steps.length} steps:`,
    ...history.steps.map((step) => `  ${JSON.stringify(step)}`),
  ];
  return { history, violation, summary: summary.join("\n"), trace: world.trace.join("\n") };
}
