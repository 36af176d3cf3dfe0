/** One connection to the store, made anew when it breaks or its Secret changes. Nothing is queued or sent twice. */
import { readFile } from "node:fs/promises";
import { Redis } from "iovalkey";
import type { Logger } from "pino";
import type { ResumeSettings } from "../../../api/gateway-contract.ts";
import type { Clock } from "../../../kube/clock.ts";
import { type Address, readAddress, StoreError } from "./address.ts";
import { SCRIPT } from "./script.ts";
import { Sealer } from "./seal.ts";

const CHECK_EVERY_MS = 5000;
const RECONNECT_AFTER_MS = 250;
const TIMEOUT_MS = 4000;

export type Argument = string | number | Buffer;
export type Client = Redis & { journalBuffer(keyCount: number, ...args: Argument[]): Promise<unknown[]> };

/** The client's own errors carry the command with its arguments, and the store's may quote them. */
function withoutSecrets(error: unknown): StoreError {
  if (error instanceof StoreError) return error;
  const { code, message = "" } = error as NodeJS.ErrnoException;
  const word = /\b(OOM|MISCONF|READONLY|LOADING|NOAUTH|WRONGPASS|NOPERM|MOVED|BUSY|NOREPLICAS)\b|^ERR\b/;
  const cause = code ?? word.exec(message)?.[0] ?? (/timed out/.test(message) ? "ETIMEDOUT" : "connection closed");
  return new StoreError(cause === "OOM" ? "the store is full" : `the store failed: ${cause}`);
}

async function connect(address: Address, signal: AbortSignal): Promise<Client> {
  const client = new Redis({
    ...address,
    family: 0,
    lazyConnect: true,
    retryStrategy: () => null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    connectTimeout: TIMEOUT_MS,
    commandTimeout: TIMEOUT_MS,
    scripts: { journal: { lua: SCRIPT } },
  });
  let firstError: unknown;
  client.on("error", (error) => {
    firstError ??= error;
  });
  const abandon = (): void => client.disconnect();
  signal.addEventListener("abort", abandon);
  client.once("end", () => signal.removeEventListener("abort", abandon));
  try {
    signal.throwIfAborted();
    await client.connect();
    // It is answered after the login and the choice of database, and refused while the store loads its files.
    await client.ping();
    if (firstError) throw firstError;
    return client as Client;
  } catch (error) {
    abandon();
    throw firstError ?? error;
  }
}

export class Connection {
  readonly #closing = new AbortController();
  /** Calls that come before the first attempt has ended wait for it. */
  readonly #started: Promise<void>;
  #open?: { client: Client; address: string };
  #sealer?: Sealer;
  #problem?: StoreError;
  #cancelCheck?: () => void;

  constructor(
    private readonly settings: ResumeSettings,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.#started = this.#check();
  }

  /** Rejects with a `StoreError`, at once if the store is known to be down. */
  async use<T>(work: (client: Client, sealer: Sealer) => Promise<T>): Promise<T> {
    await this.#started;
    const client = this.#open?.client;
    if (!client || !this.#sealer) throw this.#problem ?? new StoreError("the store failed: connection closed");
    try {
      return await work(client, this.#sealer);
    } catch (error) {
      const failure = withoutSecrets(error);
      // The store hangs, or has become a replica. Its name may lead elsewhere by now.
      if (/ETIMEDOUT|READONLY/.test(failure.message)) this.#drop(client);
      throw failure;
    }
  }

  close(): void {
    this.#closing.abort();
    this.#cancelCheck?.();
    this.#open = undefined;
  }

  #drop(client: Client): void {
    client.disconnect();
    if (this.#open?.client !== client) return;
    this.#open = undefined;
    // A check that is under way schedules the next itself.
    if (this.#cancelCheck) this.#checkAfter(0);
  }

  #checkAfter(ms: number): void {
    this.#cancelCheck?.();
    if (!this.#closing.signal.aborted) this.#cancelCheck = this.clock.after(ms, () => void this.#check());
  }

  async #check(): Promise<void> {
    this.#cancelCheck = undefined;
    try {
      await this.#refresh();
      this.#problem = undefined;
    } catch (error) {
      const problem = withoutSecrets(error);
      const isNews = problem.message !== this.#problem?.message && !this.#closing.signal.aborted;
      if (isNews) this.log.warn({ problem: problem.message }, "cannot connect to the journals' store");
      this.#problem = problem;
    }
    this.#checkAfter(this.#open ? CHECK_EVERY_MS : RECONNECT_AFTER_MS);
  }

  async #refresh(): Promise<void> {
    const key = await readFile(this.settings.keyFile);
    if (key.length === 0) throw new StoreError("the journals' key is empty");
    this.#sealer = new Sealer(key);
    const address = await readAddress(this.settings.store);
    const earlier = this.#open;
    if (earlier?.address === JSON.stringify(address)) {
      // A dead connection is better found here than by a call, which it would pin.
      await earlier.client.ping().catch(() => this.#drop(earlier.client));
      return;
    }
    const client = await connect(address, this.#closing.signal);
    client.once("end", () => this.#drop(client));
    this.#open = { client, address: JSON.stringify(address) };
    this.log.info("connected to the journals' store");
    // Its last commands are answered first.
    earlier?.client.quit().catch(() => earlier.client.disconnect());
  }
}
