/** What is written before a call of a journaled session is sent, and before its client hears of its end. */
import type { Pin } from "../../api/pins.ts";
import type { SessionStatus } from "../../api/session.ts";
import { Changes } from "../changes.ts";
import type { RouteRequest } from "../placement/contract.ts";
import type { Entry } from "../placement/session-table.ts";
import { Refusal } from "../refusal.ts";
import type { CallKind } from "./call-kind.ts";
import type { CallContent, CallResult } from "./contract.ts";
import { flawOf, isSame, kindByView, pinFor, witnessOf } from "./journal.ts";
import { writeTag } from "./journal-store.ts";
import { newJournalId } from "./opening.ts";
import { isRefused, perSession, type ResumeParts } from "./parts.ts";
import type { Scribe, Unwritten } from "./scribe.ts";
import { type Placed, withPin } from "./status.ts";

/** A change waits this long for the one before it. Then it goes on beside it, which pins the session. */
const TURN_WITHIN_MS = 30_000;

/** What is left to write for a call that may be sent. */
export interface Ledger {
  holdsReply?: boolean;
  /** Each resolves to whether the call may go on. */
  addPart?(part: Buffer): Promise<boolean>;
  pin?(pin: Pin): Promise<boolean>;
  settle?(result: CallResult): Promise<boolean>;
  /** After `settle`: how the record of the clone that the call made begins. */
  clone?: Partial<SessionStatus>;
}

export interface JournaledCall {
  parts: ResumeParts;
  scribe: Scribe;
  entry: Entry;
  status: Placed;
  request: RouteRequest;
  content: CallContent;
}

type Entered = Ledger | Unwritten;

const turnOf = perSession(() => ({ takers: 0, ends: undefined as Changes | undefined }));

function cutWrite(call = "a write"): Refusal {
  const problem = `the session lost its driver during this call (${call}), so its outcome is unknown`;
  return new Refusal("outcome_unknown", `${problem}; it was not run again, so check what it wrote`);
}

/** By the record alone, since the session may have been pinned, or lost its store, after it came back. */
export function refuseRepeat({ lastChanges, lastWrites }: SessionStatus, operationId?: string, call?: string): void {
  if (operationId === undefined) return;
  if (lastWrites?.includes(writeTag(operationId))) throw cutWrite(call);
  if (!lastChanges?.includes(operationId)) return;
  const problem = `this call (${call ?? "a change"}) took effect, and its reply was lost with the session's driver`;
  throw new Refusal("outcome_unknown", `${problem}; do not repeat it`);
}

/** Undefined for a call that needs nothing written before it is sent. */
export function enter(call: JournaledCall, kind: CallKind): Promise<Entered> | undefined {
  if (call.request.method === "CloneSession") return inTurn(call, () => enterClone(call));
  if (kind.kind === "read") return undefined;
  refuseRepeat(call.status, kind.operationId, kind.kind === "pin" ? kind.pin.call : kind.call);
  const needsTurn = kind.kind === "change" || (kind.kind === "pin" && kind.byView);
  return needsTurn ? inTurn(call, () => enterKind(call, kind)) : enterKind(call, kind);
}

/** A client's threads may make changes at once. One after another, they have an order that can be repeated. */
async function inTurn(
  { parts: { clock }, entry, request }: JournaledCall,
  work: () => Promise<Entered>,
): Promise<Entered> {
  const turn = turnOf(entry);
  turn.ends ??= new Changes(clock);
  const until = clock.now() + TURN_WITHIN_MS;
  while (turn.takers > 0 && clock.now() < until) {
    await turn.ends.next(until - clock.now(), request.signal);
    request.signal.throwIfAborted();
  }
  turn.takers++;
  const end = (): void => {
    turn.takers--;
    turn.ends?.announce();
  };
  let entered: Entered = "failed";
  try {
    entered = await work();
  } finally {
    if (typeof entered === "string") end();
  }
  if (typeof entered === "string") return entered;
  const ledger = entered;
  const { settle = async () => true } = ledger;
  return Object.assign(ledger, { settle: (result: CallResult) => settle(result).finally(end) });
}

async function enterKind(call: JournaledCall, kind: CallKind): Promise<Entered> {
  const { parts, scribe, status } = call;
  if (kind.kind === "read") return {};
  if (kind.kind === "change") return enterChange(call, kind);
  if (kind.kind === "pin" && kind.byView) {
    const read = await scribe.write(parts.store.read(scribe.journal));
    if (typeof read === "string") return read;
    const pin = flawOf(read.answer, status) ?? kind.pin;
    const plain = { kind: "pin", pin, operationId: kind.operationId } as const;
    return enterKind(call, (pin === kind.pin && kindByView(read.answer, kind.byView)) || plain);
  }
  const { operationId, pin } = kind;
  if (operationId !== undefined) {
    const name = kind.kind === "write" ? kind.call : pin?.call;
    const noted = await scribe.write(parts.store.noteWrite(scribe.journal, scribe.epoch, operationId), name);
    if (typeof noted === "string") return noted;
    // Within one epoch, Spark itself knows whether it has the operation.
    if ((noted.answer.earlierEpoch ?? scribe.epoch) < scribe.epoch) throw cutWrite(name);
  }
  return pin ? scribe.pin(pin) : {};
}

async function enterChange(call: JournaledCall, kind: CallKind & { kind: "change" }): Promise<Entered> {
  const { scribe, request, content } = call;
  const { store } = call.parts;
  const { journal, epoch, witnessed } = scribe;
  const { operationId, makesView, dropsView } = kind;
  const [first = Buffer.alloc(0), ...rest] = content.parts;
  const entry = { method: request.method, operationId, makesView, dropsView };
  const begun = await scribe.write(store.begin(journal, epoch, entry, first), kind.call);
  if (typeof begun === "string") return begun;
  const { index, hasPending } = begun.answer;
  let isPinned = false;
  async function pin(why: Pin): Promise<boolean> {
    isPinned ||= await scribe.persist(() => scribe.pin(why));
    return isPinned;
  }
  if (hasPending || index < witnessed) {
    return (await pin({ cause: hasPending ? "OrderUnknown" : "JournalLost", call: kind.call })) ? "pinned" : "failed";
  }
  const write = (act: () => ReturnType<typeof store.addPart>): Promise<boolean> =>
    scribe.persist(async () => {
      const result = isPinned ? "pinned" : await scribe.write(act(), kind.call);
      isPinned = result === "pinned";
      return result;
    });
  const addPart = (part: Buffer): Promise<boolean> => write(() => store.addPart(journal, index, part));
  async function settle({ outcome }: CallResult): Promise<boolean> {
    // A reattach settles it. Otherwise the session's next change finds it pending.
    if (outcome === "unfinished") return true;
    if (outcome === "unknown" || (outcome === "failed" && !kind.isAtomic))
      return pin({ cause: "OrderUnknown", call: kind.call });
    const isWritten = await write(() => store.settle(journal, epoch, index, outcome === "done" ? "done" : "failed"));
    if (outcome === "done" && isWritten && !isPinned) scribe.witness(index);
    return isWritten || outcome !== "done";
  }
  for (const part of rest) {
    if (await addPart(part)) continue;
    await settle({ outcome: "not run" });
    return "failed";
  }
  return { holdsReply: true, addPart, pin, settle };
}

/** The change that a reattach ends may have been begun by a replica that has died since. */
export function reattachLedger({ parts, scribe }: JournaledCall, operationId: string): Ledger {
  const { store } = parts;
  const { journal, epoch } = scribe;
  async function pinIfChange(): Promise<{ answer: unknown } | Unwritten> {
    const read = await scribe.write(store.read(journal));
    if (typeof read === "string") return read;
    const isChange = read.answer.entries.some((one) => one.operationId === operationId && one.state === "pending");
    return isChange ? scribe.pin({ cause: "OrderUnknown" }) : read;
  }
  return {
    async settle({ outcome }): Promise<boolean> {
      if (outcome === "unfinished" || outcome === "elsewhere") return true;
      if (outcome === "unknown") return scribe.persist(pinIfChange);
      const state = outcome === "done" ? "done" : "failed";
      const isWritten = await scribe.persist(() => scribe.write(store.settle(journal, epoch, { operationId }, state)));
      return isWritten || outcome !== "done";
    },
  };
}

/** The copy is the clone's journal only if the parent's is still the same once Spark has made the clone. */
async function enterClone({ parts, scribe, status }: JournaledCall): Promise<Entered> {
  const { store } = parts;
  const journal = newJournalId(parts);
  const isTrusted = journal !== undefined && scribe.journal.startsWith(parts.topology.view.routes.journalSeries ?? "");
  if (!isTrusted) return {};
  const refused = await parts.ask(store.copy(scribe.journal, journal));
  if (refused?.refused === "fenced") return "fenced";
  async function beginning(id: string): Promise<Partial<SessionStatus>> {
    if (refused) return withPin({}, refused.refused === "error" ? { cause: "NoJournal" } : pinFor(refused));
    const [parent, copy] = await Promise.all([parts.ask(store.read(scribe.journal)), parts.ask(store.read(id))]);
    if (isRefused(parent) || isRefused(copy)) return withPin({}, { cause: "NoJournal" });
    const pin = flawOf(parent, { ...status, journalEntries: scribe.witnessed });
    if (pin || !isSame(parent, copy)) return withPin({}, pin ?? { cause: "OrderUnknown" });
    return { journal: id, journalEntries: witnessOf(copy).journalEntries };
  }
  const ledger: Ledger = {
    async settle(result): Promise<boolean> {
      if (result.outcome === "done") ledger.clone = await beginning(journal);
      if (!ledger.clone?.journal) void parts.ask(store.delete(journal));
      return true;
    },
  };
  return ledger;
}
