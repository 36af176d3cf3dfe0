/** The few Connect messages that the operator uses. Field numbers are those of Spark's base and relations protos. */
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";

/** Spark's key for a session. */
export interface SessionKey {
  id: string;
  user: string;
}

type Field = [number: number, value: string | number | Field[]];

const CLIENT_TYPE = "spark-connect-operator";

function write(writer: BinaryWriter, fields: Field[]): BinaryWriter {
  for (const [number, value] of fields) {
    if (typeof value === "number") writer.tag(number, WireType.Varint).uint32(value);
    else if (typeof value === "string") writer.tag(number, WireType.LengthDelimited).string(value);
    else write(writer.tag(number, WireType.LengthDelimited).fork(), value).join();
  }
  return writer;
}

function request(session: SessionKey, ...fields: Field[]): Uint8Array {
  return write(new BinaryWriter(), [[1, session.id], [2, [[1, session.user]]], ...fields]).finish();
}

/** Spark remembers only the last 1,000 ended sessions; `allowReconnect` keeps ours from pushing out the users'. */
export function releaseSessionRequest(session: SessionKey, allowReconnect: boolean): Uint8Array {
  return request(session, [3, CLIENT_TYPE], [4, Number(allowReconnect)]);
}

export function sparkVersionRequest(session: SessionKey): Uint8Array {
  return request(session, [3, CLIENT_TYPE], [10, []]);
}

/** A range with no partition count asks the SparkContext for one, which fails once it has stopped. It runs no job. */
export function rangeSchemaRequest(session: SessionKey): Uint8Array {
  const end: Field = [2, 1];
  const step: Field = [3, 1];
  const plan: Field[] = [[1, [[15, [end, step]]]]];
  return request(session, [3, CLIENT_TYPE], [4, [[1, plan]]]);
}

export function executeSqlRequest(session: SessionKey, query: string): Uint8Array {
  const plan: Field[] = [[1, [[10, [[1, query]]]]]];
  return request(session, [3, plan], [4, CLIENT_TYPE]);
}

function seek(message: Uint8Array, number: number, type: WireType): BinaryReader | undefined {
  const reader = new BinaryReader(message);
  while (reader.pos < reader.len) {
    const [foundNumber, foundType] = reader.tag();
    if (foundNumber === number && foundType === type) return reader;
    reader.skip(foundType, foundNumber);
  }
  return undefined;
}

/** How many rows an ExecutePlan response carries in its Arrow batch. */
export function rowCount(response: Uint8Array): number {
  const batch = seek(response, 2, WireType.LengthDelimited)?.bytes();
  return Number((batch && seek(batch, 1, WireType.Varint)?.int64()) ?? 0);
}
