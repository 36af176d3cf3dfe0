/** A real Valkey or Redis on loopback, and the gateway's clients of it. */

import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis } from "iovalkey";
import { pino } from "pino";
import { vi } from "vitest";
import type { ResumeSettings } from "../../../src/api/gateway-contract.ts";
import type { JournalStore } from "../../../src/gateway/resume/journal-store.ts";
import { createValkeyStore } from "../../../src/gateway/resume/valkey/store.ts";
import { MAX_SESSION_BYTES } from "../../gateway/journal-contract.ts";
import { createTestCa } from "../../gateway/test-ca.ts";
import { freePort } from "./free-port.ts";

export const PASSWORD = "p@ss/word-of-the-store";
export const eventually = <T>(check: () => Promise<T>) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

export class StoreProcess {
  readonly directory = mkdtempSync(join(tmpdir(), "journals-"));
  readonly ca = createTestCa();
  readonly logs: string[] = [];
  port = 0;
  tlsPort = 0;
  process!: ChildProcess;
  admin!: Redis;
  readonly #clients: JournalStore[] = [];

  constructor(private readonly program: "valkey-server" | "redis-server") {}

  file(name: string, text: string) {
    writeFileSync(join(this.directory, name), text);
    return join(this.directory, name);
  }

  async start() {
    this.port ||= await freePort();
    this.tlsPort ||= await freePort();
    const { cert, key } = this.ca.issue(["127.0.0.1"]);
    const settings = {
      ...{ bind: "127.0.0.1", port: this.port, requirepass: PASSWORD, dir: this.directory },
      ...{ appendonly: "yes", appendfsync: "always", save: "" },
      ...{ "tls-port": this.tlsPort, "tls-auth-clients": "no" },
      ...{ "tls-cert-file": this.file("tls.crt", cert), "tls-key-file": this.file("tls.key", key) },
    };
    const path = execFileSync("cluster/toolchain", [this.program], { encoding: "utf8" }).trim();
    const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
    this.process = spawn(path, args, { stdio: "ignore" });
    this.admin ??= new Redis({ host: "127.0.0.1", port: this.port, password: PASSWORD }).on("error", () => {});
    await eventually(() => this.admin.ping());
  }

  async kill() {
    this.process.kill("SIGKILL");
    await once(this.process, "exit");
  }

  client(changes: Partial<ResumeSettings> = {}) {
    const settings = {
      store: { host: "127.0.0.1", port: this.port, passwordFile: this.file("password", PASSWORD) },
      keyFile: this.file("key", "the server's key"),
      keyPrefix: "test:{lab/[team]}:",
      maxSessionBytes: MAX_SESSION_BYTES,
      ...changes,
    };
    // Ten times as fast, so that a changed file is soon read.
    const after = (ms: number, action: () => void) => {
      const timer = setTimeout(action, ms / 10);
      return () => clearTimeout(timer);
    };
    const log = pino({}, { write: (line) => this.logs.push(line) });
    this.#clients.push(createValkeyStore(settings, { log, clock: { now: Date.now, after } }));
    return this.#clients.at(-1)!;
  }

  closeClients() {
    for (const client of this.#clients.splice(0)) client.close();
  }

  async stop() {
    this.admin.disconnect();
    await this.kill();
    rmSync(this.directory, { recursive: true });
  }
}
