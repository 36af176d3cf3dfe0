import { TOKEN_VARIABLE } from "../../api/conf-keys.ts";
import type { Session } from "../../api/driver.ts";
import { GRPC_PORT, UI_PORT } from "../../api/labels.ts";
import { messageOf } from "../../api/message-of.ts";
import { isSpark3 } from "../../api/spec.ts";
import type { Instance } from "../../api/status.ts";
import { SECOND } from "../../api/units.ts";
import { readActivity } from "../../spark/activity.ts";
import { readApplication } from "../../spark/application.ts";
import { createDriverClient } from "../../spark/client.ts";
import type { Get } from "../../spark/http.ts";
import { exactUser, isShownAs, readUsage } from "../../spark/usage.ts";
import type { Context } from "./context.ts";
import { findDriverToken } from "./driver-token.ts";
import { problemsOf, readableDrivers, readDrivers, readUi } from "./drivers.ts";
import { userLabel } from "./format.ts";
import { pickInstance } from "./pick-instance.ts";
import { subjectOf } from "./pool-names.ts";
import type { Server } from "./servers.ts";
import { LOOPBACK, withTunnel } from "./tunnel.ts";

const CALL_TIMEOUT_MS = 60 * SECOND;
const CONFIRMING_READS = 20;

export interface TerminateOptions {
  /** A session id, or its start. */
  session: string;
  owner?: string;
  pool?: string;
}

async function openSessions(get: Get): Promise<Session[]> {
  return (await readActivity(get)).sessions.filter((session) => session.open);
}

/** Ending a session needs its exact user id, which only its jobs may show. */
async function exactSessions(get: Get): Promise<Session[]> {
  const sessions = await openSessions(get);
  const usage = await readUsage(get, (await readApplication(get)).path).catch(() => undefined);
  return sessions.map((session) => ({ ...session, user: exactUser(session, usage) }));
}

export async function terminate(context: Context, server: Server, options: TerminateOptions): Promise<void> {
  const { session, instance } = await findSession(context, server, options);
  const { id, user } = session;
  if (isSpark3(instance.sparkVersion)) {
    throw new Error("Spark 3.5 cannot end a session. To end them all, run: kubectl scs restart --force");
  }
  const driver = pickInstance(server, { instance: instance.name });
  await endSession(context, server, driver, session);
  // Spark also answers OK for a session that it does not have, so only its list is proof.
  await readUi(context, driver.pod, async (get) => {
    const isTheOne = (each: Session): boolean => each.id === id && isShownAs(user, each.user);
    for (let reads = 1; (await openSessions(get)).some(isTheOne); reads++) {
      if (reads === CONFIRMING_READS) {
        const cause = "If its user id holds control characters, which Spark hides, give the exact one with --owner";
        throw new Error(`Spark accepted the call, but still lists session ${id} as open. ${cause}`);
      }
      await context.sleep(SECOND / 2);
    }
  });
  context.print({ id, user, instance: instance.name }, [`Ended session ${id} of ${userLabel(user)}.`]);
}

async function findSession(
  context: Context,
  server: Server,
  { session: start, owner, pool }: TerminateOptions,
): Promise<{ session: Session; instance: Instance }> {
  const readings = await readDrivers(context, server, readableDrivers(server, pool), exactSessions);
  const problems = problemsOf(readings);
  const matches = readings.flatMap(({ instance, value = [] }) =>
    value
      .filter(({ id, user }) => id.toLowerCase().startsWith(start.toLowerCase()) && isShownAs(owner ?? user, user))
      .map((session) => ({ session: { ...session, user: owner ?? session.user }, instance })),
  );
  const [match] = matches;
  // The start of an id could also fit a session on a driver that could not be read.
  if (problems.length > 0 && match?.session.id !== start) throw new Error(problems.join("\n"));
  if (!match) {
    const whose = owner === undefined ? "" : ` of ${userLabel(owner)}`;
    throw new Error(`${subjectOf(server, pool)} has no open session ${start}${whose}; see: kubectl scs sessions`);
  }
  if (matches.length === 1) return match;
  const choices = matches.map(({ session }) => `  ${session.id} of ${userLabel(session.user)}`);
  throw new Error([`${start} fits several sessions; give the whole id, or --owner:`, ...choices].join("\n"));
}

async function endSession(
  context: Context,
  server: Server,
  instance: Instance & { pod: string },
  session: Session,
): Promise<void> {
  const { token, problem } = await findDriverToken(context, server, instance);
  const client = createDriverClient({ callTimeoutMs: CALL_TIMEOUT_MS });
  const isRefusal = (error: unknown): boolean => messageOf(error).includes("failed with UNAUTHENTICATED");
  try {
    await withTunnel(context.kubectl, instance.pod, GRPC_PORT, async (grpcPort) => {
      const address = { host: LOOPBACK, grpcPort, uiPort: UI_PORT, sparkVersion: instance.sparkVersion };
      await client.endSession({ ...address, token }, session).catch((error) => {
        // The Secret may be out of the user's reach, or have changed since the driver started.
        if (!isRefusal(error) || !context.env[TOKEN_VARIABLE]) throw error;
        return client.endSession({ ...address, token: context.env[TOKEN_VARIABLE] }, session);
      });
    });
  } catch (error) {
    if (!isRefusal(error)) throw error;
    const advice = `the driver requires the token that it started with; put it in the variable ${TOKEN_VARIABLE}`;
    throw new Error(problem ? `${advice}\n${problem}` : advice);
  } finally {
    client.close();
  }
}
