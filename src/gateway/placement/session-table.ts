import { sessionKey } from "../../api/driver.ts";
import type { SparkConnectSession } from "../../api/session.ts";
import type { Clock } from "../../kube/clock.ts";
import type { SessionKey } from "../../spark/messages.ts";
import type { Driver } from "./driver.ts";
import {
  activeDriverOf,
  doubtRecord,
  dropRecord,
  isLive,
  isWatched,
  knownRecord,
  type RecordState,
  sessionOf,
  takeRecord,
} from "./known-record.ts";

/** Of sessions with neither a record nor a call under way. */
export const MAX_IDLE_ENTRIES = 10_000;

/** All that a replica knows of one session. */
export interface Entry extends RecordState {
  readonly session: SessionKey;
  /** How many pieces of work need the entry to stay in the table. */
  pins: number;
  /** Calls that have not yet found its driver. */
  seekers: number;
  /** The driver that has itself shown the session to be open, and when it last did. */
  shown?: { driver: Driver; at: number };
  /** The driver to which calls are under way that may start the session. */
  arriving?: Driver;
  /** Without pools: what this replica did that the driver's list may not show yet. */
  counted?: { driver: Driver; isOpen: boolean; at: number };
  /** It counts as a session already, while its record is being written. */
  claim?: { instance?: string };
  /** The version of the record that was current when the session was released. */
  releasedVersion?: string;
  /** Requests about its record, one at a time. It resolves to whether the API server answered. */
  writing?: Promise<boolean>;
  /** This replica's last write. `isSole`: no replica can have started the session by this record. */
  own?: { version: string; at: number; isSole: boolean };
  /** This replica wrote the record with that driver, and then read the routes. */
  permit?: { instance: string; until: number };
}

/** The one table of sessions. */
export class SessionTable {
  /** Whether the watch has given every record. */
  isListed = false;
  readonly #entries = new Map<string, Entry>();
  /** Those that may be forgotten, with the one used longest ago first. */
  readonly #idle = new Set<Entry>();

  constructor(private readonly clock: Clock) {}

  entries(): Iterable<Entry> {
    return this.#entries.values();
  }

  find(session: SessionKey): Entry | undefined {
    return this.#entries.get(sessionKey(session));
  }

  /** The entry stays in the table until it is given back with `leave`. */
  enter(session: SessionKey): Entry {
    const key = sessionKey(session);
    const known = this.#entries.get(key);
    const entry = known ?? { session, pins: 0, seekers: 0 };
    if (!known) this.#entries.set(key, entry);
    this.#idle.delete(entry);
    entry.pins++;
    return entry;
  }

  leave(entry: Entry): void {
    if (--entry.pins > 0 || entry.record) return;
    if (entry.shown || entry.counted || entry.deleted || entry.hints?.length || entry.goneVersion)
      this.#idle.add(entry);
    else this.#entries.delete(sessionKey(entry.session));
    if (this.#idle.size <= MAX_IDLE_ENTRIES) return;
    const oldest = this.#idle.values().next().value as Entry;
    this.#idle.delete(oldest);
    this.#entries.delete(sessionKey(oldest.session));
  }

  update(session: SessionKey, change: (entry: Entry) => void): void {
    const entry = this.enter(session);
    try {
      change(entry);
    } finally {
      this.leave(entry);
    }
  }

  /** The driver has shown that the session is open. */
  show(session: SessionKey, driver: Driver): void {
    this.update(session, (entry) => {
      entry.shown = { driver, at: this.clock.now() };
      entry.permit = undefined;
      if (activeDriverOf(entry.record) === driver.instance) entry.own = undefined;
    });
  }

  putWatched(object: SparkConnectSession): void {
    const session = sessionOf(object);
    if (!session) return;
    this.update(session, (entry) => {
      const record = knownRecord(object);
      entry.watched = record;
      // The next call asks the driver, which alone knows.
      if (takeRecord(entry, record) && record.status.phase === "Ended" && entry.shown) {
        entry.shown = { ...entry.shown, at: Number.NEGATIVE_INFINITY };
      }
    });
  }

  removeWatched(object: SparkConnectSession): void {
    const session = sessionOf(object);
    if (session) this.update(session, (entry) => dropRecord(entry, knownRecord(object)));
  }

  /** A record that came and went while the watch was broken will never be reported as deleted. */
  markListed(): void {
    this.isListed = true;
    const unwatched = [...this.#entries.values()].filter((entry) => entry.record && !isWatched(entry));
    for (const { session } of unwatched) this.update(session, doubtRecord);
  }

  /** The sessions that count by their records, each with its instance if it has one. */
  recorded(): { session: SessionKey; instance: string | undefined }[] {
    const sessions = [];
    for (const { session, claim, record, releasedVersion } of this.#entries.values()) {
      if (claim) sessions.push({ session, instance: claim.instance });
      else if (isLive(record) && record.version !== releasedVersion) {
        sessions.push({ session, instance: activeDriverOf(record) });
      }
    }
    return sessions;
  }
}
