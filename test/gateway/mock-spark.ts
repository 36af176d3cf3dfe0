/** A driver whose sessions have state, for the tests of resume. Views are made with SQL, and a query lists them. */
import { randomUUID } from "node:crypto";
import type { GatewayWorld } from "../../src/gateway/gateway.ts";
import { steadyClock } from "../../src/kube/clock.ts";
import { until } from "./harness.ts";
import { MemoryStore } from "./memory-store.ts";
import type { DriverCall, MockDriver } from "./mock-driver.ts";
import { route, SHARED, startServer } from "./mock-records.ts";
import { decode, field, frame, type Outcome, request, unframe, valuesOf } from "./wire.ts";

const ID_FIELDS: Record<string, [observed: number, reply: number]> = {
  ExecutePlan: [8, 15],
  AnalyzePlan: [17, 15],
  Config: [8, 4],
  AddArtifacts: [7, 3],
  ReattachExecute: [6, 15],
  ReleaseExecute: [99, 3],
  ReleaseSession: [99, 2],
  CloneSession: [5, 2],
};
const at = (message: Buffer | undefined, ...path: number[]): Buffer | undefined =>
  path.reduce((inner, number) => inner && valuesOf(inner, number).at(-1), message);
const text = (message: Buffer | undefined, ...path: number[]) => at(message, ...path)?.toString();

interface Session {
  serverSideId: string;
  /** Each change, in order. */
  state: string[];
  /** The responses of each operation that is not released. */
  operations: Map<string, Buffer[]>;
}

function mockSpark(driver: MockDriver) {
  const closed = new Set<string>();
  const spark = {
    driver,
    sessions: new Map<string, Session>(),
    writes: [] as string[],
    columnType: "long",
    /** Statements that fail here. */
    refuses: (_sql: string) => false,
    /** Called when a statement has run. If it returns true, the test answers, or leaves the call open. */
    withholds: (_sql: string, _call: DriverCall, _responses: Buffer[]): boolean => false,
    openOperations: () =>
      [...spark.sessions].flatMap(([sessionId, { operations }]) =>
        [...operations.keys()].map((id) => ({ id, sessionId, jobCount: 0 })),
      ),
    /** The JVM ends, and another listens at the same port. */
    crash() {
      spark.sessions.clear();
      closed.clear();
      driver.dropConnections();
    },
  };

  function answer(call: DriverCall) {
    const { method } = call;
    const message = call.messages()[0]!;
    const { id } = decode(message);
    const [observedField, replyField] = ID_FIELDS[method]!;
    const fail = (error: string) =>
      call.stream.respond(
        { "grpc-status": "13", "grpc-message": `[${error}] It failed.`, "grpc-status-details-bin": "CA0" },
        { endStream: true },
      );
    if (driver.token && call.headers.authorization !== `Bearer ${driver.token}`) {
      return call.stream.respond({ "grpc-status": "16" }, { endStream: true });
    }
    let session = spark.sessions.get(id);
    const response = (...fields: Buffer[]) =>
      frame(field(1, id), ...(session ? [field(replyField, session.serverSideId)] : []), ...fields);
    const send = (...responses: Buffer[]) => {
      call.begin();
      call.stream.write(Buffer.concat(responses));
      call.end();
    };
    if (method === "ReleaseSession") {
      spark.sessions.delete(id);
      if (session && !message.includes(Buffer.from([4 << 3, 1]))) closed.add(id);
      return send(response());
    }
    if (closed.has(id)) return fail("INVALID_HANDLE.SESSION_CLOSED");
    if (!session && ["ReleaseExecute", "ReattachExecute", "CloneSession"].includes(method)) {
      return fail("INVALID_HANDLE.SESSION_NOT_FOUND");
    }
    session ??= { serverSideId: randomUUID(), state: [], operations: new Map() };
    spark.sessions.set(id, session);
    const observed = text(message, observedField);
    if (observed && observed !== session.serverSideId) return fail("INVALID_HANDLE.SESSION_CHANGED");

    if (method === "ReleaseExecute") session.operations.delete(text(message, 3)!);
    if (method === "Config" && at(message, 3, 1)) {
      const keys = valuesOf(at(message, 3, 1)!, 1).map((pair) => text(pair, 1)!);
      if (keys.includes("refused")) return fail("CANNOT_MODIFY_CONFIG");
      session.state.push(...keys);
    }
    if (method === "AddArtifacts") {
      session.state.push(`${call.messages().reduce((sum, one) => sum + (at(one, 5, 1)?.length ?? 0), 0)} bytes`);
    }
    if (method === "AnalyzePlan" && at(message, 4)) {
      const views = text(message, 4, 1, 1, 10, 1)!.match(/`\w+`/g)!;
      const columns = views.map((view) => field(1, field(2, field(24, view + spark.columnType))));
      return send(response(field(2, field(1, field(21, ...columns)))));
    }
    if (method === "CloneSession") {
      const clone = { serverSideId: randomUUID(), state: [...session.state], operations: new Map() };
      spark.sessions.set(text(message, 4)!, clone);
      return send(response(field(3, text(message, 4)!), field(4, clone.serverSideId)));
    }
    if (method === "ReattachExecute") {
      const responses = session.operations.get(text(message, 3)!);
      return responses ? send(...responses) : fail("INVALID_HANDLE.OPERATION_NOT_FOUND");
    }
    if (method !== "ExecutePlan") return send(response());

    const sql = text(message, 3, 2, 5, 1) ?? text(message, 3, 1, 10, 1)!;
    if (spark.refuses(sql)) return fail("TABLE_OR_VIEW_NOT_FOUND");
    if (/^(CREATE|DROP VIEW|DECLARE)/.test(sql)) session.state.push(/VIEW (\w+)/.exec(sql)?.[1] ?? "variable");
    if (sql.startsWith("INSERT")) spark.writes.push(sql);
    const bodies = [field(7, ""), field(2, session.state.join()), field(14, "")];
    const responses = bodies.map((body) => response(field(13, randomUUID()), body));
    if (at(message, 5, 1)) session.operations.set(text(message, 6)!, responses);
    else responses.pop();
    if (!spark.withholds(sql, call, responses)) send(...responses);
  }

  driver.intercept = (call) => {
    answer(call);
    return true;
  };
  return spark;
}

/** Timers run this many times as fast, so that waits of seconds pass in a test. */
const SPEED = 10;
const hurriedClock = {
  now: () => steadyClock.now() * SPEED,
  after: (ms: number, action: () => void) => steadyClock.after(ms / SPEED, action),
};

/** A pool of the drivers `a` and `b`, of which only `a` takes sessions at first, and two replicas. */
export async function resumingServer(store = new MemoryStore()) {
  const server = await startServer(["a", "b"], { ...SHARED, drivers: [route("a")], journalSeries: "s1" });
  const sparks = { a: mockSpark(server.drivers.a!), b: mockSpark(server.drivers.b!) };
  const addReplica = (more: Partial<GatewayWorld> = {}) => {
    const sessionList: GatewayWorld["sessionList"] = ({ instance }) => ({
      read: async () => [],
      readOperations: async () => sparks[instance as "a"].openOperations(),
      close() {},
    });
    return server.addReplica({ world: { store, sessionList, clock: hurriedClock, ...more } });
  };
  const [one, two] = [await addReplica(), await addReplica()];
  const setDrivers = (...drivers: object[]) => server.changeRoutes({ drivers: drivers as any });
  return {
    server,
    store,
    one,
    two,
    ...sparks,
    addReplica,
    setDrivers,
    evacuate: () => setDrivers(route("a", "cordoned", { evacuate: "move" }), route("b")),
    /** Driver `a` dies, and `b` is there to take its sessions. */
    crash() {
      setDrivers(route("a", "cordoned"), route("b"));
      sparks.a.crash();
    },
  };
}

export type Replica = Awaited<ReturnType<typeof resumingServer>>["one"];

/** Retries, reattaches and checks the server-side id as Spark's clients do. */
export function mockClient(server: { record(id: string): any }, replica: Replica, id: string = randomUUID()) {
  async function call(method: string, ...fields: Buffer[]): Promise<Outcome> {
    const [observedField, replyField] = ID_FIELDS[method]!;
    const observed = client.serverSideId && observedField < 99 ? [field(observedField, client.serverSideId)] : [];
    const outcome = await client.replica.send(method, request(id, "ann", ...observed, ...fields), client.headers);
    for (const message of unframe(outcome.body)) {
      client.serverSideId ??= text(message, replyField);
      if (method !== "ReleaseSession" && text(message, replyField) !== client.serverSideId) {
        throw new Error("the server-side id has changed");
      }
    }
    return outcome;
  }

  async function sql(statement: string): Promise<string> {
    const operation = randomUUID();
    const plan = field(3, field(2, field(5, field(1, statement))));
    const execute = () => call("ExecutePlan", plan, field(6, operation), field(5, field(1, Buffer.from([8, 1]))));
    const responses: Buffer[] = [];
    for (let outcome = await execute(); ; ) {
      responses.push(...unframe(outcome.body));
      const last = responses.at(-1);
      if (at(last, 14)) break;
      if (!last && outcome.message.includes("OPERATION_NOT_FOUND")) outcome = await execute();
      else if (outcome.code !== undefined && outcome.code !== 14) throw new Error(outcome.message);
      else outcome = await call("ReattachExecute", field(3, operation), ...(last ? [field(5, text(last, 13)!)] : []));
    }
    await call("ReleaseExecute", field(3, operation));
    return responses.flatMap((response) => text(response, 2) ?? []).join("|");
  }

  const client = {
    id,
    replica,
    serverSideId: undefined as string | undefined,
    headers: {} as Record<string, string>,
    call,
    sql,
    view: (name: string) => sql(`CREATE TEMPORARY VIEW ${name} AS SELECT 1`),
    /** The session's changes, as its driver has them. */
    state: () => sql("SELECT 1"),
    set: (...keys: string[]) => call("Config", field(3, field(1, ...keys.map((key) => field(1, field(1, key)))))),
    upload(name: string, chunks: number) {
      const begin = request(id, "ann", field(4, field(1, name)));
      const chunk = request(id, "ann", field(5, field(1, Buffer.alloc(32 * 1024))));
      return client.replica.send("AddArtifacts", Buffer.concat([begin, ...Array(chunks).fill(chunk)]));
    },
    status: () => server.record(id)?.status,
    until: (holds: (status: any) => unknown) => until(() => holds(client.status())),
  };
  return client;
}
