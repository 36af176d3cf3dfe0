/** The one reader of users' files. */

import { createReadStream } from "node:fs";
import type { Readable } from "node:stream";
import { isRecord } from "../../api/digest.ts";
import { SERVERS, STACKABLE_GROUP } from "../../api/server.ts";
import { MEBIBYTE } from "../../api/units.ts";
import { type Remark, remarkAt } from "../report.ts";
import { decodeText } from "./decode.ts";
import { InputError, MAX_FILE_BYTES } from "./limits.ts";
import { parseDocuments } from "./parse.ts";
import { Source } from "./source.ts";

export interface Input {
  files: string[];
  /** The Kubernetes objects, with lists unpacked. Each has an apiVersion and a kind. */
  objects: Source[];
  errors: Remark[];
}

/** Past this many keys that are written twice, reading stops. */
const MAX_REPEATS = 100;
const FILE_ERRORS: Record<string, string> = {
  ENOENT: "does not exist",
  EISDIR: "is a directory; name the files in it",
  EACCES: "may not be read by this user",
};

export const kindOf = (object: Source): string => object.at("kind").text ?? "";
export const nameOf = (object: Source): string => object.at("metadata", "name").text ?? "";
export const namespaceOf = (object: Source): string | undefined => object.at("metadata", "namespace").text;
export const titleOf = (object: Source): string => `${kindOf(object)} ${nameOf(object)}`.trim();
export const groupOf = (object: Source): string => object.at("apiVersion").text?.split("/")[0] ?? "";

export function isKubeflowServer(object: Source): boolean {
  return kindOf(object) === "SparkConnect" && groupOf(object) === "sparkoperator.k8s.io";
}

function unpack(document: Source): Source[] {
  const isList = kindOf(document).endsWith("List") && document.entries.some(([key]) => key === "items");
  const list = isList ? document.at("items") : document;
  if (Array.isArray(list.value)) return list.items.flatMap((item) => unpack(item.asRoot()));
  return list.exists ? [document] : [];
}

function objectErrors(object: Source): Remark[] {
  if (!isRecord(object.value)) return [remarkAt("error", object, "is no Kubernetes object, with apiVersion and kind")];
  if (kindOf(object) === SERVERS.kind && groupOf(object) === STACKABLE_GROUP) {
    const message = `this is Stackable's ${SERVERS.kind} (${STACKABLE_GROUP}), another resource of the same name, which cannot be read or imported; ours is in ${SERVERS.apiVersion}`;
    return [remarkAt("error", object.at("apiVersion"), message)];
  }
  return (["apiVersion", "kind"] as const)
    .filter((field) => typeof object.at(field).value !== "string" || object.at(field).value === "")
    .map((field) => remarkAt("error", object.at(field), `is required; a server has ${field}: ${SERVERS[field]}`));
}

function unreadable(file: string, error: unknown): Input {
  const { code, message } = error as NodeJS.ErrnoException;
  if (!(error instanceof InputError) && code === undefined) throw error;
  const line = error instanceof InputError ? error.line : undefined;
  const remark: Remark = { level: "error", file, line, message: FILE_ERRORS[code ?? ""] ?? message };
  return { files: [file], objects: [], errors: [remark] };
}

export function parseInput(file: string, bytes: Uint8Array): Input {
  const repeats: Remark[] = [];
  const onRepeat = (error: InputError): void => {
    if (repeats.length === MAX_REPEATS) throw error;
    repeats.push({ level: "error", file, line: error.line, message: error.message });
  };
  try {
    const documents = parseDocuments(decodeText(bytes), onRepeat);
    const found = documents.flatMap((document) => unpack(new Source(file, document)));
    return {
      files: [file],
      objects: found.filter((object) => objectErrors(object).length === 0),
      errors: [...repeats, ...found.flatMap(objectErrors)],
    };
  } catch (error) {
    return unreadable(file, error);
  }
}

async function readBounded(stream: Readable): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > MAX_FILE_BYTES) throw new InputError(`is larger than ${MAX_FILE_BYTES / MEBIBYTE} MiB; split it`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** `-` is standard input. A file that is named twice is read once. */
export async function readInput(files: string[], stdin: () => Readable = () => process.stdin): Promise<Input> {
  const inputs: Input[] = [];
  for (const path of new Set(files)) {
    const file = path === "-" ? "<stdin>" : path;
    try {
      inputs.push(parseInput(file, await readBounded(path === "-" ? stdin() : createReadStream(path))));
    } catch (error) {
      inputs.push(unreadable(file, error));
    }
  }
  return {
    files: inputs.flatMap((input) => input.files),
    objects: inputs.flatMap(({ objects }) => objects),
    errors: inputs.flatMap(({ errors }) => errors),
  };
}
