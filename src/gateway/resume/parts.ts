/** What the pieces of resume share within one replica. */

import type { Logger } from "pino";
import { oncePerObject } from "../../api/once-per-object.ts";
import type { Driver } from "../placement/driver.ts";
import type { SearchParts } from "../placement/search.ts";
import type { Entry } from "../placement/session-table.ts";
import type { ResumeLine } from "./contract.ts";
import type { JournalStore, Refused } from "./journal-store.ts";

export interface ResumeParts extends SearchParts {
  store: JournalStore;
  log: Logger;
  areUsersVerified: boolean;
  /** Never rejects: an error of the store is counted, logged and given as a refusal. */
  ask<T>(request: Promise<T>): Promise<T | Unanswered>;
  /** The driver may hold a copy of the session that nobody needs. */
  noteLeftover(entry: Entry, driver: Driver | undefined, authorization: string | undefined): void;
}

export type Unanswered = { refused: "error" };
export type NotDone = Refused | Unanswered;

export function isRefused<T>(answer: T | NotDone): answer is NotDone {
  return typeof answer === "object" && answer !== null && "refused" in answer;
}

export function lineOf({ line, instance }: Driver): ResumeLine {
  if (!line.resume) throw new Error(`the line to ${instance} cannot move sessions`);
  return line.resume;
}

export function sleep({ clock }: Pick<SearchParts, "clock">, ms: number): Promise<void> {
  return new Promise((resolve) => clock.after(ms, resolve));
}

/** What one piece remembers of each session, for as long as the table does. */
export function perSession<T>(initial: () => T): (entry: Entry) => T {
  return oncePerObject(initial);
}
