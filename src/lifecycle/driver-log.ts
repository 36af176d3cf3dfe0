/** Finds the cause of trouble in a driver's log. */
import type { Problem } from "../api/status.ts";
import { MAX_LINE_LENGTH, printable, refusal } from "./diagnose.ts";

/** Clients can write to a driver's log, and some patterns take time by the square of a line's length. */
const MAX_SEARCHED_LENGTH = 2000;

function linesOf(log: string): string[] {
  return log.split("\n").map((line) => line.slice(0, MAX_SEARCHED_LENGTH));
}

/** The line of a JVM's log that best explains its end. */
export function causeInLog(log: string): string | undefined {
  const lines = linesOf(log);
  const patterns = [
    /^(Terminating due to|Unrecognized (VM )?option)\b/,
    /^Caused by: /,
    /^Exception in thread /,
    /^(Error|[\w.]+(Exception|Error)):/,
    / ERROR /,
  ];
  const line = patterns.map((pattern) => lines.findLast((candidate) => pattern.test(candidate))).find(Boolean);
  const cause = line?.replace(/^Caused by: |^Exception in thread "[^"]*" |^.*? ERROR /, "");
  return cause && printable(cause, MAX_LINE_LENGTH);
}

/** A token is void once its ServiceAccount is deleted, even if one of that name is back. */
const VOID_TOKEN =
  "the driver's token is void, as it is after its ServiceAccount was deleted. The kubelet renews it within 10 minutes, " +
  "or an hour for a driver from an earlier operator. To get executors sooner, and end the sessions, run `kubectl scs restart --force`";

/** Spark creates executor pods itself, so only its log knows why they are refused. */
export function executorRefusalInLog(log: string): Problem | undefined {
  const isRefusal =
    /Message: (Unauthorized\.|.* (is forbidden|is invalid|denied (the )?request)|.*failed calling webhook)/;
  const line = linesOf(log).findLast((candidate) => isRefusal.test(candidate));
  if (line?.includes("Message: Unauthorized.")) return refusal("executor pods", VOID_TOKEN);
  const cause = line
    ?.replace(/\. Received status: .*$/s, "")
    .replace(/^.*?Message: (.*? is (forbidden|invalid): )?/s, "");
  return cause === undefined ? undefined : refusal("executor pods", printable(cause, 2 * MAX_LINE_LENGTH));
}
