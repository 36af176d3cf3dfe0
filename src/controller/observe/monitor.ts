import type { Activity, DriverAddress, Heap, ProbeResult } from "../../api/driver.ts";
import { messageOf } from "../../api/message-of.ts";
import { MINUTE, SECOND } from "../../api/units.ts";
import { addReading, type DriverHistory, isAlive, type Reading, type Thresholds } from "../../lifecycle/history.ts";
import type { WarmUp } from "../../lifecycle/observed-state.ts";
import type { Context } from "../context.ts";
import { Upkeep, type UpkeepSettings } from "../upkeep.ts";

const HEAP_INTERVAL_MS = 30 * SECOND;
const WARM_UP_TIMEOUT_MS = 5 * MINUTE;
const WARM_UP_RETRY_MS = 10 * SECOND;
/** Each leaves a closed session behind, and Spark lists only so many. */
const FRESH_SESSION_INTERVAL_MS = 30 * SECOND;

export interface MonitorSettings {
  address: DriverAddress;
  intervalMs: number;
  isDownForKubelet: boolean;
  /** Spark listens on loopback, behind a sidecar, so only its UI can be reached. */
  uiOnly: boolean;
  wantsWarmUp: boolean;
  thresholds: Thresholds;
  upkeep: UpkeepSettings;
}

/** Reads one driver JVM in the background, so that a driver that hangs delays no pass and no other server. */
export class DriverMonitor {
  history: DriverHistory | undefined;
  warmUp: WarmUp | undefined;
  readonly upkeep: Upkeep;
  #cancelTimer: (() => void) | undefined;
  #isStopped = false;
  #nextWarmUpAt = 0;
  #nextHeapAt = 0;
  #nextFreshSessionAt = 0;

  constructor(
    private readonly context: Context,
    private readonly key: string,
    readonly driverId: string,
    public settings: MonitorSettings,
  ) {
    this.upkeep = new Upkeep(context, key);
    void this.#read();
  }

  update(settings: MonitorSettings): void {
    const isSooner = settings.intervalMs < this.settings.intervalMs;
    this.settings = settings;
    if (isSooner && this.#cancelTimer) this.#schedule();
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancelTimer?.();
    this.context.drivers.forget(this.settings.address);
  }

  #schedule(): void {
    const { clock } = this.context;
    const { startedAt = 0, endedAt = 0 } = this.history?.latest ?? {};
    const { intervalMs } = this.settings;
    // A slow driver gets a rest between readings.
    const dueAt = Math.max(startedAt + intervalMs, endedAt + SECOND);
    this.#cancelTimer?.();
    this.#cancelTimer = clock.after(Math.min(intervalMs, Math.max(0, dueAt - clock.now())), () => void this.#read());
  }

  async #read(): Promise<void> {
    this.#cancelTimer = undefined;
    const reading = await this.#take();
    if (this.#isStopped) return;
    this.history = addReading(this.history, reading, this.settings.thresholds);
    if (reading.probe.outcome === "answered" && !this.settings.uiOnly)
      this.upkeep.run(this.settings.address, this.history, this.settings.upkeep);
    this.context.observer.onProbe(this.key, reading.probe.outcome);
    this.#warmIfDue(reading.probe);
    this.#schedule();
    this.context.enqueue(this.key);
  }

  async #take(): Promise<Reading> {
    const { clock, drivers } = this.context;
    const { address, uiOnly } = this.settings;
    const startedAt = clock.now();
    let activityError: string | undefined;
    const [called, activity, heap] = await Promise.all([
      uiOnly ? undefined : this.#probe(),
      drivers.readActivity(address).catch((error): undefined => {
        activityError = messageOf(error);
      }),
      this.#readHeapIfDue(startedAt),
    ]);
    const probe = called ? await this.#checkContext(called, activity) : await this.#judgeByUi(activity);
    return {
      startedAt,
      endedAt: clock.now(),
      isDownForKubelet: this.settings.isDownForKubelet,
      probe,
      activity,
      activityError,
      heap,
    };
  }

  /** A cold UI takes seconds to answer, and the warm-up need not wait for it. */
  async #probe(): Promise<ProbeResult> {
    const probe = await this.context.drivers.probe(this.settings.address);
    this.#warmIfDue(probe);
    return probe;
  }

  /** The first reading leaves it out, because Ready waits for that one. */
  async #readHeapIfDue(now: number): Promise<Heap | undefined> {
    if (!this.history || now < this.#nextHeapAt) return undefined;
    this.#nextHeapAt = now + HEAP_INTERVAL_MS;
    return this.context.drivers.readHeap(this.settings.address).catch(() => undefined);
  }

  /** The port stays open after the SparkContext has died. The UI goes with the context, and new sessions fail. */
  async #checkContext(probe: ProbeResult, activity: Activity | undefined): Promise<ProbeResult> {
    const { clock, drivers } = this.context;
    const { address } = this.settings;
    if (activity || probe.outcome !== "answered" || this.#isStopped || clock.now() < this.#nextFreshSessionAt)
      return probe;
    const result = await drivers.probe(address, { freshSession: true });
    if (isAlive(result)) this.#nextFreshSessionAt = clock.now() + FRESH_SESSION_INTERVAL_MS;
    return result;
  }

  async #judgeByUi(activity: Activity | undefined): Promise<ProbeResult> {
    const { drivers } = this.context;
    const { address } = this.settings;
    if (activity || this.#isStopped || (await drivers.readHeap(address).catch(() => undefined)))
      return { outcome: "answered" };
    // A call to the UI's port cannot succeed, but how it fails tells a frozen JVM from a cut route.
    const atUiPort = { ...address, grpcPort: address.uiPort };
    const result = await drivers.probe(atUiPort);
    drivers.forget(atUiPort);
    return result.outcome === "unreachable" ? result : { outcome: "hung", message: "its UI does not answer" };
  }

  #warmIfDue(probe: ProbeResult): void {
    const isDue = this.settings.wantsWarmUp && this.context.clock.now() >= this.#nextWarmUpAt;
    if (isDue && isAlive(probe) && !this.#isStopped) void this.#warm();
  }

  async #warm(): Promise<void> {
    const { clock, drivers, enqueue } = this.context;
    this.#nextWarmUpAt = Number.POSITIVE_INFINITY;
    try {
      if (!this.settings.uiOnly) await drivers.warmUp(this.settings.address, WARM_UP_TIMEOUT_MS);
      this.warmUp = { finishedAt: clock.now() };
    } catch (error) {
      this.warmUp = { error: messageOf(error) };
      this.#nextWarmUpAt = clock.now() + WARM_UP_RETRY_MS;
    }
    if (!this.#isStopped) enqueue(this.key);
  }
}
