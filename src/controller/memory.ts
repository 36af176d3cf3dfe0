/** What the controller keeps between passes over one server. Losing any of it is safe. */
import type { SparkConnectServer } from "../api/server.ts";
import type { SparkConnectSession } from "../api/session.ts";
import type { Problem } from "../api/status.ts";
import type { KubeObject } from "../kube/objects.ts";
import type { RecordView } from "../lifecycle/record-view.ts";
import type { RecordChange } from "../lifecycle/session-records.ts";
import type { Keys } from "../resources/keys.ts";
import type { DesiredSpec } from "./desired-spec.ts";
import type { WithData } from "./kinds.ts";
import type { DriverMonitor } from "./observe/monitor.ts";

export interface InstanceMemory {
  monitor?: DriverMonitor;
  /** Since when clients cannot reach it, and the state that it was in then. */
  unrouted?: { state: string; since: number };
  /** The explanation of the driver's last end, and which end that was. */
  exit?: { id: string; text: string };
  executorFailures: { pod: string; at: number; text: string }[];
  shortOfExecutorsSince?: number;
  executorRefusal?: { checkedAt: number; problem?: Problem };
  /** When each was last told to end. */
  endedSessions: Map<string, number>;
}

export interface FailedWrite {
  since: number;
  retryAt: number;
  /** Undefined while it may yet pass by itself. */
  problem?: Problem;
  /** Set when the pass should fail with it, and so be repeated. */
  error?: unknown;
}

/** The last pass that left every child in order. */
export interface Converged {
  inputs: string;
  /** As they were before that pass. */
  children: KubeObject[];
  /** Whether none of them needed a write. */
  wereInOrder: boolean;
}

export class ServerMemory {
  /** The answer to our last status write, which the cache may not have seen yet. */
  written?: SparkConnectServer;
  desiredSpec?: DesiredSpec;
  /** Kept so that a deleted Secret comes back with the values that running pods hold. */
  keys?: Keys;
  secrets = new Map<string, { version: string; data: Record<string, string> }>();
  /** The copies of `confFiles` that are in use, by their Secret's name. */
  confCopies = new Map<string, Record<string, string>>();
  /** The users' own objects that it depends on, as `Kind/name`. */
  references = new Set<string>();
  /** By child. */
  readonly failedWrites = new Map<string, FailedWrite>();
  readonly pendingWrites = new Set<string>();
  /** The last try to delete a driver that clients have used, if it failed. */
  failedRemoval?: FailedWrite;
  /** The watch was found to show an old driver pod. Until it catches up, each pass asks the API server. */
  arePodsStale = false;
  converged?: Converged;
  /** The store's claim is not watched. This is whether it was last found to be ours, and for which inputs in order. */
  storeClaim?: { isOurs: boolean; checkedFor?: string };
  /** Children that the API server stores differently from how they were sent, by `Kind/name`. */
  readonly accepted = new Map<string, string>();
  /** By the record's name. */
  records = new Map<string, RecordView>();
  /** Those of open sessions that somebody has deleted lately. */
  readonly deletedRecords = new Map<string, { record: SparkConnectSession; at: number }>();
  readonly recordWrites = { queue: [] as RecordChange[], writers: 0, retryAt: 0, sentAt: new Map<string, number>() };
  /** `latest` is a newer ConfigMap than the cache has shown. A write lasts until the rest after it is over. */
  readonly appHistory: { latest?: WithData; isWriting?: boolean } = {};
  /** Whether a pass has got as far as a decision. */
  hasDecided = false;
  lastPassAt = Number.NEGATIVE_INFINITY;
  readonly #instances = new Map<string, InstanceMemory>();

  constructor(readonly uid: string | undefined) {}

  instance(name: string): InstanceMemory {
    const memory = this.#instances.get(name) ?? { executorFailures: [], endedSessions: new Map<string, number>() };
    this.#instances.set(name, memory);
    return memory;
  }

  findInstance(name: string): InstanceMemory | undefined {
    return this.#instances.get(name);
  }

  keepInstances(names: string[]): void {
    const kept = new Set(names);
    for (const [name, { monitor }] of this.#instances) {
      if (kept.has(name)) continue;
      monitor?.stop();
      this.#instances.delete(name);
    }
  }
}
