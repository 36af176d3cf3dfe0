import { Counter, Gauge, Histogram, Registry } from "prom-client";

const PREFIX = "sparkconnect_gateway_";

export class Metrics {
  readonly registry = new Registry();
  readonly calls = this.#counter("calls_total", "Calls that have ended.", ["method", "code"]);
  readonly refusals = this.#counter("refusals_total", "Calls that the gateway itself ended with an error.", ["reason"]);
  readonly droppedConnections = this.#counter("dropped_connections_total", "Connections beyond the limit.", ["port"]);
  readonly sessions = this.#counter("sessions_admitted_total", "Sessions admitted, as in the audit log.", []);
  readonly lookUps = this.#counter("lookups_total", "Questions to a driver about a session.", ["result"]);
  readonly recordWrites = this.#counter("record_writes_total", "Writes of a SparkConnectSession.", ["result"]);
  readonly wakes = this.#counter("wake_requests_total", "Requests to the operator for a driver.", []);
  readonly moves = this.#counter("moves_total", "Attempts to move, park or resume a session.", ["kind", "result"]);
  readonly moveSeconds = new Histogram({
    name: `${PREFIX}move_duration_seconds`,
    help: "How long it took to move, park or resume a session.",
    labelNames: ["kind"],
    buckets: [0.25, 1, 4, 15, 60, 240],
    registers: [this.registry],
  });
  readonly pins = this.#counter("pins_total", "Sessions that this replica has pinned.", ["cause"]);
  readonly storeErrors = this.#counter("store_errors_total", "Requests to the store of journals that failed.", []);
  /** Asked at each scrape, so that a call pays nothing for it. */
  countOpenCalls = (): number => 0;
  readonly openCalls: Gauge = new Gauge({
    name: `${PREFIX}open_calls`,
    help: "Calls under way, held ones included.",
    collect: () => this.openCalls.set(this.countOpenCalls()),
    registers: [this.registry],
  });
  readonly heldCalls = this.#gauge("held_calls", "Calls that wait for a driver.");
  readonly certificateExpiry = this.#gauge(
    "certificate_expiry_timestamp_seconds",
    "When the served certificate expires; 0 without TLS.",
  );

  #counter<L extends string>(name: string, help: string, labelNames: L[]): Counter<L> {
    return new Counter({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }

  #gauge(name: string, help: string): Gauge {
    return new Gauge({ name: PREFIX + name, help, registers: [this.registry] });
  }
}
