import { FieldScanner } from "../../proxy/field-scanner.ts";
import { idField, idFieldsOf } from "../../proxy/messages.ts";
import type { Passage } from "../contract.ts";
import { appending, NO_BYTES, type Treatment } from "./reframer.ts";

/** Names the session's copy in each request. Spark must still refuse a client that means another session. */
export function stamping(method: string, { serverSideId, shownId }: Passage): (length: number) => Treatment {
  const { request: field } = idFieldsOf(method);
  if (field === undefined) return () => appending(NO_BYTES);
  const right = idField(field, serverSideId);
  return (length) => {
    const scanner = new FieldScanner(length, field);
    return {
      suffixBytes: right.length,
      take: (bytes) => scanner.push(bytes),
      suffix: () =>
        !scanner.other || scanner.other === shownId ? right : idField(field, "0".repeat(serverSideId.length)),
    };
  };
}
