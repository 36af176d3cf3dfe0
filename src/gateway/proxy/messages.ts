/** The little that the gateway knows of Spark Connect's calls and messages. */
import { framed, PREFIX_BYTES } from "../../spark/grpc.ts";
import type { SessionKey } from "../../spark/messages.ts";
import { encodeFields, textAt } from "../../spark/protobuf.ts";
import { remembering } from "../bounded-map.ts";

/** Each call of a user or a session gets the same field, and encoding it takes longer than reading the request. */
const REMEMBERED_FIELDS = 1024;

const RELEASING = ["ReleaseExecute", "ReleaseSession"];
const NEVER_OPENING = [...RELEASING, "ReattachExecute", "CloneSession", "GetStatus"];
const OPENING = [
  "ExecutePlan",
  "AnalyzePlan",
  "Config",
  "AddArtifacts",
  "ArtifactStatus",
  "Interrupt",
  "FetchErrorDetails",
];

export function isKnownMethod(method: string): boolean {
  return OPENING.includes(method) || NEVER_OPENING.includes(method);
}

/** Whether Spark starts the session that this call names. One that we have never heard of may. */
export function mayOpenSession(method: string): boolean {
  return !NEVER_OPENING.includes(method);
}

/** The numbers of `client_observed_server_side_session_id` in a request, and of `server_side_session_id` in a reply. */
const ID_FIELDS = new Map<string, { request?: number; reply: number }>([
  ["ExecutePlan", { request: 8, reply: 15 }],
  ["AnalyzePlan", { request: 17, reply: 15 }],
  ["Config", { request: 8, reply: 4 }],
  ["AddArtifacts", { request: 7, reply: 3 }],
  ["ArtifactStatus", { request: 5, reply: 3 }],
  ["Interrupt", { request: 7, reply: 3 }],
  ["ReattachExecute", { request: 6, reply: 15 }],
  ["ReleaseExecute", { request: 7, reply: 3 }],
  ["ReleaseSession", { reply: 2 }],
  ["FetchErrorDetails", { request: 5, reply: 3 }],
  ["CloneSession", { request: 5, reply: 2 }],
  ["GetStatus", { request: 4, reply: 2 }],
]);

/** Field numbers in an `ExecutePlanResponse`. */
export const RESPONSE_ID = 13;
export const RESULT_COMPLETE = 14;

export function idFieldsOf(method: string): { request?: number; reply?: number } {
  return ID_FIELDS.get(method) ?? {};
}

export function onlyReleases(method: string): boolean {
  return RELEASING.includes(method);
}

/** A request's `user_context` field, with this `user_id` and `user_name`. */
export const userContextField = remembering(
  REMEMBERED_FIELDS,
  (user): Buffer =>
    encodeFields([
      [
        2,
        [
          [1, user],
          [2, user],
        ],
      ],
    ]),
);

const idEncodings = remembering(REMEMBERED_FIELDS, () => new Map<number, Buffer>());

/** A server-side id as the field with this number. */
export function idField(number: number, id: string): Buffer {
  const encodings = idEncodings(id);
  const field = encodings.get(number) ?? encodeFields([[number, id]]);
  encodings.set(number, field);
  return field;
}

/** Releasing an operation that never existed changes nothing, and the answer tells whether the session exists. */
export function lookUpRequest({ id, user }: SessionKey, unusedOperationId: string): Buffer {
  return framed(
    encodeFields([
      [1, id],
      [2, [[1, user]]],
      [3, unusedOperationId],
      [5, []],
    ]),
  );
}

/** What Spark answers when asked to release a session that it does not have. */
export function releaseSessionReply(sessionId: string): Buffer {
  return framed(encodeFields([[1, sessionId]]));
}

/** The `new_session_id` of a framed `CloneSession` reply, or undefined where it cannot be read. */
export function clonedSessionId(reply: Buffer): string | undefined {
  if (reply[0] !== 0) return undefined;
  try {
    return textAt(reply.subarray(PREFIX_BYTES), [3]);
  } catch {
    // The reply still reaches the client, and a look-up finds the clone.
    return undefined;
  }
}
