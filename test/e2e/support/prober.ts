import { createDriverClient } from "../../../src/spark/client.ts";
import { sleep } from "./wait.ts";

export interface Probes {
  count: number;
  failures: string[];
}

/** Makes a Connect call that leaves no session, over a new connection, every second until it is stopped. */
export function startProber(host: string, token?: string): () => Promise<Probes> {
  const probes: Probes = { count: 0, failures: [] };
  const calls: Promise<void>[] = [];
  let isStopped = false;
  const probeOnce = async () => {
    const client = createDriverClient({ callTimeoutMs: 30_000 });
    const result = await client.probe({ host, grpcPort: 15002, uiPort: 4040, sparkVersion: "4.1.4", token });
    client.close();
    probes.count++;
    if (result.outcome !== "answered") probes.failures.push(`${new Date().toISOString()} ${JSON.stringify(result)}`);
  };
  const loop = (async () => {
    while (!isStopped) {
      calls.push(probeOnce());
      await sleep(1000, undefined, { ref: false });
    }
  })();
  return async () => {
    isStopped = true;
    await loop;
    await Promise.all(calls);
    return probes;
  };
}
