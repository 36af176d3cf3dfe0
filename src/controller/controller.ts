import type { SparkConnectServer } from "../api/server.ts";
import { SECOND } from "../api/units.ts";
import type { KubeObject } from "../kube/objects.ts";
import type { WorkResult } from "../kube/queue.ts";
import { isLaterCopy } from "../kube/resource-version.ts";
import { idOf } from "./act/writer.ts";
import type { Context } from "./context.ts";
import { familyKeys, keyOf } from "./kinds.ts";
import { ServerMemory } from "./memory.ts";
import { noteExecutorFailure } from "./observe/executors.ts";
import { StalePassError } from "./pass.ts";
import { reconcile } from "./reconcile.ts";
import { ReplacementBudget } from "./replacement-budget.ts";

/** Every reading of a driver asks for a pass over its whole server, which would cost the square of the drivers. */
function restBetweenPassesMs({ status }: SparkConnectServer): number {
  return Math.min(SECOND / 2, Math.max(0, (status?.instances?.length ?? 0) - 10) * 3);
}

/** Reconciles every server that its stores hold. Make it once they have synced. */
export class Controller {
  readonly #memories = new Map<string, ServerMemory>();
  readonly #budget: ReplacementBudget;

  constructor(private readonly context: Context) {
    this.#budget = new ReplacementBudget(context.maxConcurrentReplacements);
    for (const server of context.stores.SparkConnectServer.all() as SparkConnectServer[]) {
      this.#budget.note(keyOf(server), server.status);
      context.enqueue(keyOf(server));
    }
  }

  /** Call it for each change to any store. */
  onChange(current: KubeObject | undefined, previous: KubeObject | undefined): void {
    const { stores, enqueue, clock } = this.context;
    for (const object of [previous, current].filter((version) => version !== undefined)) {
      if (object.kind === "SparkConnectServer") {
        enqueue(keyOf(object));
        continue;
      }
      const owners = familyKeys(object).flatMap((family) => stores.SparkConnectServer.indexed(family).map(keyOf));
      for (const key of owners) {
        const memory = this.#memories.get(key);
        if (memory && object === current && object.kind === "Pod") noteExecutorFailure(memory, object, clock.now());
        enqueue(key);
      }
      if (owners.length === 0 && ["Secret", "ServiceAccount", "ConfigMap"].includes(object.kind))
        this.#enqueueUsersOf(object);
    }
  }

  async reconcile(key: string): Promise<WorkResult> {
    const [namespace = "", name = ""] = key.split("/");
    const cached: SparkConnectServer | undefined = this.context.stores.SparkConnectServer.get(namespace, name);
    const isGone = !cached || cached.metadata.deletionTimestamp !== undefined;
    if (isGone || this.#memories.get(key)?.uid !== cached.metadata.uid) this.#forget(key, isGone);
    if (isGone) return {};
    const memory = this.#memories.get(key) ?? new ServerMemory(cached.metadata.uid);
    this.#memories.set(key, memory);
    if (memory.written && !isLaterCopy(memory.written, cached)) memory.written = undefined;
    const server = memory.written ?? cached;
    if (server.metadata.deletionTimestamp) return {};
    const restMs = memory.lastPassAt + restBetweenPassesMs(server) - this.context.clock.now();
    if (restMs > 0 && restMs <= restBetweenPassesMs(server)) return { requeueAfterMs: restMs, wasPutOff: true };
    memory.lastPassAt = this.context.clock.now();
    const owner = { name, namespace, uid: server.metadata.uid };
    try {
      const isFirst = !server.status?.conditions;
      const pass = {
        context: this.context,
        key,
        owner,
        server,
        memory,
        budget: this.#budget,
        events: [],
        isConfirmed: false,
        isFirst,
      };
      return { requeueAfterMs: await reconcile(pass) };
    } catch (error) {
      if (!(error instanceof StalePassError)) throw error;
      return { requeueAfterMs: memory.written && isLaterCopy(memory.written, server) ? 0 : SECOND };
    }
  }

  /** Ends every driver's monitor. */
  stop(): void {
    for (const key of this.#memories.keys()) this.#forget(key, true);
  }

  #enqueueUsersOf(object: KubeObject): void {
    for (const [key, { references }] of this.#memories) {
      if (references.has(idOf(object)) && key.startsWith(`${object.metadata.namespace}/`)) this.context.enqueue(key);
    }
  }

  #forget(key: string, isGone: boolean): void {
    const memory = this.#memories.get(key);
    if (!memory && !isGone) return;
    memory?.keepInstances([]);
    memory?.recordWrites.queue.splice(0);
    this.#memories.delete(key);
    this.#budget.note(key, undefined);
    this.context.observer.onGone(key);
  }
}
