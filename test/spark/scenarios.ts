import type { Activity } from "../../src/api/driver.ts";

export const VERSIONS = ["3.5.7", "4.1.4", "4.3.0"] as const;
export type Version = (typeof VERSIONS)[number];

export const SCENARIOS = [
  "fresh",
  "warmed",
  "idle-session",
  "closed-session",
  "running-query",
  "active-stream",
  "stopped-stream",
  "many-sessions",
] as const;
export type Scenario = (typeof SCENARIOS)[number];

export const ODD_USER = " <b>o'n\"eil</b> &amp; </td></tr>_Session_1_Operation_2 zoë";
const ODD_STREAM = "</table><h5>Active Streaming Queries (0)</h5> \"&'";

/** What capture.py did, for comparing with `digest` of a reading. */
export function expected(version: string, scenario: Scenario) {
  const nothing = { open: [] as string[], closed: 0, requests: 0, jobs: 0, streams: [] as (string | undefined)[] };
  // `stop()` closes nothing on 3.5.
  const stopped = version.startsWith("3.") ? { ...nothing, open: ["alice"] } : { ...nothing, closed: 1 };
  const odd = { ...stopped, open: [ODD_USER, ...stopped.open] };
  return {
    fresh: nothing,
    warmed: nothing,
    "idle-session": { ...nothing, open: ["alice"] },
    "closed-session": stopped,
    "running-query": { ...odd, requests: 1, jobs: 1 },
    "active-stream": { ...odd, jobs: 1, streams: [ODD_STREAM] },
    "stopped-stream": odd,
    "many-sessions": { ...odd, open: [...odd.open, "bob"], closed: 106 },
  }[scenario];
}

export function digest(activity: Activity) {
  const open = activity.sessions.filter((session) => session.open).map((session) => session.user);
  return {
    open: open.sort(),
    closed: activity.sessions.length - open.length,
    requests: activity.requests.length,
    jobs: activity.jobs.length,
    streams: activity.streams.map((stream) => stream.name),
  };
}
