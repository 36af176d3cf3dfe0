/** From YAML's syntax tree to plain values, each with the place where it was written. */

import { type Alias, isAlias, isMap, isSeq, type ParsedNode, type Scalar, type YAMLMap } from "yaml";
import { isRecord } from "../../api/digest.ts";
import { formatPath, type Path } from "../../api/finding.ts";
import { MEBIBYTE } from "../../api/units.ts";
import { InputError, MAX_ALIASED_SIZE, MAX_NESTING } from "./limits.ts";
import { resolvePlain, type ScalarValue } from "./scalars.ts";

export interface Placed {
  value: unknown;
  line: number;
  /** The text of an unquoted value. */
  unquoted?: string;
  /** It was written after `|`, so each of its lines is a line of the file. */
  isLiteralBlock?: boolean;
  children?: Map<string | number, Placed>;
  /** With aliases written out. Aliases share their values, so neither measure costs anything to take. */
  size: number;
  height: number;
}

export const TOO_DEEP = `is nested more than ${MAX_NESTING} levels deep; flatten it`;
const TAG_PREFIX = "tag:yaml.org,2002:";
const RESOLVED_TAGS = ["int", "float", "bool", "null"].map((name) => TAG_PREFIX + name);

function scalarValue({ tag, type, source = "" }: Scalar): ScalarValue {
  if (tag === `${TAG_PREFIX}binary`) return Buffer.from(source, "base64").toString();
  return (tag === undefined ? type === "PLAIN" : RESOLVED_TAGS.includes(tag)) ? resolvePlain(source) : source;
}

function collection(value: unknown, line: number, children: Map<string | number, Placed>): Placed {
  const placed = { value, line, children, size: 1, height: 1 };
  for (const [key, child] of children) {
    placed.size += child.size + (typeof key === "string" ? key.length : 0);
    placed.height = Math.max(placed.height, child.height + 1);
  }
  if (placed.height > MAX_NESTING) throw new InputError(TOO_DEEP, line);
  return placed;
}

/** Reads the documents of one file, which share the limit on aliases. */
export class ValueReader {
  #anchors = new Map<string, Placed>();
  #aliasedSize = 0;
  #lineAt: (offset: number) => number = () => 1;
  readonly #onRepeat: (error: InputError) => void;

  constructor(onRepeat: (error: InputError) => void) {
    this.#onRepeat = onRepeat;
  }

  readDocument(root: ParsedNode, lineAt: (offset: number) => number): Placed {
    this.#anchors = new Map();
    this.#lineAt = lineAt;
    return this.#read(root, []);
  }

  #read(node: ParsedNode, path: Path): Placed {
    const line = this.#lineAt(node.range[0]);
    if (isAlias(node)) return this.#alias(node, line);
    if (node.anchor) this.#anchors.delete(node.anchor);
    const placed = this.#content(node, path, line);
    if (node.anchor) this.#anchors.set(node.anchor, placed);
    return placed;
  }

  #content(node: Exclude<ParsedNode, Alias>, path: Path, line: number): Placed {
    if (isMap(node)) return this.#mapping(node, path, line);
    if (isSeq(node)) {
      const items = node.items.map((item, index) => this.#read(item, [...path, index]));
      const values = items.map(({ value }) => value);
      return collection(values, line, new Map(items.entries()));
    }
    const value = scalarValue(node);
    if (typeof value === "number" && !Number.isFinite(value)) {
      throw new InputError(`${formatPath(path)}: is no finite number; put it in quotes`, line);
    }
    const unquoted = node.type === "PLAIN" && node.tag === undefined ? node.source : undefined;
    const isLiteralBlock = node.type === "BLOCK_LITERAL";
    return { value, line, unquoted, isLiteralBlock, size: node.source.length + 1, height: 0 };
  }

  #alias({ source }: Alias, line: number): Placed {
    const target = this.#anchors.get(source);
    if (!target) throw new InputError("has an alias with no anchor before it; quote text that starts with *", line);
    this.#aliasedSize += target.size;
    if (this.#aliasedSize > MAX_ALIASED_SIZE) {
      throw new InputError(`has aliases that add more than ${MAX_ALIASED_SIZE / MEBIBYTE} MiB; use fewer`, line);
    }
    return { ...target, line };
  }

  #mapping(node: YAMLMap.Parsed, path: Path, line: number): Placed {
    const children = new Map<string | number, Placed>();
    const linesOfKeys = new Map<string, number>();
    for (const pair of node.items) {
      const key = this.#read(pair.key, path);
      if (key.value === null || key.children) {
        throw new InputError("has a key that is not text; quote it, or render the template first", key.line);
      }
      const name = String(key.value);
      const child = pair.value ? this.#read(pair.value, [...path, name]) : { value: null, size: 1, height: 0 };
      const placed = { ...child, line: key.line };
      if (key.unquoted === "<<") {
        // As in kubectl, a merge overrides the keys that stand before it.
        for (const [merged, value] of mergedEntries(placed)) children.set(merged, value);
        continue;
      }
      if (linesOfKeys.has(name)) {
        const message = `is written twice, first on line ${linesOfKeys.get(name)}; keep one`;
        this.#onRepeat(new InputError(`${formatPath([...path, name])}: ${message}`, key.line));
      }
      linesOfKeys.set(name, key.line);
      children.set(name, placed);
    }
    return collection(Object.fromEntries([...children].map(([name, { value }]) => [name, value])), line, children);
  }
}

function mergedEntries(placed: Placed): [string | number, Placed][] {
  const sources = Array.isArray(placed.value) ? [...(placed.children?.values() ?? [])].reverse() : [placed];
  if (!sources.every(({ value }) => isRecord(value))) {
    throw new InputError("<< must merge a mapping or a list of mappings", placed.line);
  }
  return sources.flatMap(({ children = [] }) => [...children]);
}
