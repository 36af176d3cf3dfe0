/** A server's `SparkConnectSession`s. They only add to what a command shows, so none fails for want of them. */
import { GROUP } from "../../api/labels.ts";
import { messageOf } from "../../api/message-of.ts";
import { VERSION } from "../../api/server.ts";
import { SESSIONS, type SparkConnectSession } from "../../api/session.ts";
import { selectorOf, selectorText } from "../../resources/metadata.ts";
import type { Context } from "./context.ts";
import { failedAs } from "./failure.ts";
import { kubectlJson } from "./kubectl.ts";
import { isPooled } from "./pool-names.ts";
import type { Server } from "./servers.ts";

export interface Records {
  records: SparkConnectSession[];
  /** Why there are none. */
  problem?: string;
}

export async function readRecords({ kubectl }: Context, server: Server): Promise<Records> {
  if (!isPooled(server)) return { records: [] };
  const { name, namespace = "" } = server.metadata;
  const selector = selectorText(selectorOf({ name, namespace }));
  const args = ["get", `${SESSIONS.plural}.${VERSION}.${GROUP}`, `--selector=${selector}`];
  try {
    const { items } = await kubectlJson<{ items: SparkConnectSession[] }>(kubectl, args, "list the session records");
    // One that a person made can lack either half.
    return { records: items.filter(({ spec, status }) => spec?.server === name && status !== undefined) };
  } catch (error) {
    const missing = `this cluster has no ${SESSIONS.plural}.${GROUP}; apply the operator's CRDs`;
    return { records: [], problem: failedAs(error, "unknown-type", "not-found") ? missing : messageOf(error) };
  }
}
