/** Works out the commands that a script would run, as far as that needs no running. */
import { MEBIBYTE } from "../../api/units.ts";
import { COMPUTED, MAX_TEXT, reference } from "./references.ts";
import { type Part, ShellError, type Token, tokenize, type Word } from "./shell-words.ts";

export interface Argument {
  text: string;
  /** How many lines into the script it stands. */
  line: number;
}

export interface ShellCommand {
  words: Argument[];
  /** The variables that the script has set for it. */
  exported: Map<string, string>;
  /** Inside an `if`, a loop or the like. */
  isConditional: boolean;
}

export type Variables = (name: string) => string | undefined;

const ASSIGNMENT = /^([A-Za-z_]\w*)(\+?)=/;
const OPENERS = ["if", "for", "while", "until", "case"];
const CLOSERS = ["fi", "done", "esac"];
const FILLERS = ["then", "else", "elif", "do", "{", "}", "!"];
const MAX_EXPANDED = 16 * MAX_TEXT;

function bareText(word: Word | undefined): string {
  const [part] = word?.parts ?? [];
  return part && "text" in part && !part.isQuoted ? part.text : "";
}

class Interpreter {
  readonly commands: ShellCommand[] = [];
  readonly #environment: Variables;
  readonly #values = new Map<string, string[]>();
  #exported = new Map<string, string>();
  readonly #lineStarts: number[];
  #line = 0;
  #conditions = 0;
  #expanded = 0;

  constructor(script: string, environment: Variables, positional: string[]) {
    this.#environment = environment;
    this.#lineStarts = [...script.matchAll(/\n/g)].map(({ index }) => index + 1);
    this.#values.set("@", positional.slice(1));
    for (const [index, value] of positional.entries()) this.#values.set(String(index), [value]);
  }

  #spend(size: number): void {
    this.#expanded += size;
    if (this.#expanded > MAX_EXPANDED) throw new ShellError(`expands to more than ${MAX_EXPANDED / MEBIBYTE} MiB`);
  }

  #valuesOf(part: Part): string[] {
    if ("text" in part) return [part.text];
    if ("computed" in part) return [COMPUTED];
    const inherited = this.#environment(part.variable);
    const values = this.#values.get(part.variable) ?? (inherited === undefined ? undefined : [inherited]);
    for (const value of values ?? []) this.#spend(value.length + 1);
    const { fallback } = part;
    if (fallback && (!values || (fallback.evenIfEmpty && values.join("") === ""))) return [this.#joined(fallback.word)];
    // The image may set it.
    return values ?? [reference(part.variable)];
  }

  #joined(parts: Part[]): string {
    return parts.map((part) => this.#valuesOf(part).join(" ")).join("");
  }

  /** What a variable gives outside quotes is split at blanks. */
  #fields({ parts }: Word): string[] {
    const fields: (string | undefined)[] = [undefined];
    for (const part of parts) {
      const isSplit = "variable" in part && !part.isQuoted;
      const pieces = isSplit
        ? this.#valuesOf(part)
            .join(" ")
            .split(/[ \t\n]+/)
        : this.#valuesOf(part);
      for (const [index, piece] of pieces.entries()) {
        if (index > 0) fields.push(undefined);
        if (piece !== "" || !isSplit) fields.push((fields.pop() ?? "") + piece);
      }
    }
    return fields.filter((field) => field !== undefined);
  }

  #assignment(word: Word): [string, string[]] {
    const [start = "", name = "", appends] = ASSIGNMENT.exec(bareText(word)) ?? [];
    const before = appends ? this.#valuesOf({ variable: name, isQuoted: true }) : [];
    if (word.array) return [name, [...before, ...word.array.flatMap((entry) => this.#fields(entry))]];
    return [name, [before.join(" ") + this.#joined(word.parts).slice(start.length)]];
  }

  #assign(name: string, values: string[], isExported: boolean, isConditional: boolean): void {
    // Either value may be the one that counts.
    const kept = isConditional ? [reference(name)] : values;
    this.#values.set(name, kept);
    if (isExported || this.#exported.has(name) || this.#environment(name) !== undefined) {
      this.#spend(this.#exported.size);
      this.#exported = new Map(this.#exported).set(name, isConditional ? COMPUTED : kept.join(" "));
    }
  }

  #lineOf({ offset }: Word): number {
    while ((this.#lineStarts[this.#line] ?? Number.POSITIVE_INFINITY) <= offset) this.#line++;
    return this.#line;
  }

  #withoutKeywords(words: Word[]): Word[] {
    const start = words.findIndex((word) => {
      const text = word.parts.length === 1 ? bareText(word) : "";
      if (OPENERS.includes(text)) this.#conditions++;
      else if (CLOSERS.includes(text)) this.#conditions = Math.max(0, this.#conditions - 1);
      else return !FILLERS.includes(text);
      return text === "for" || text === "case";
    });
    return start < 0 ? [] : words.slice(start);
  }

  #command(written: Word[], isGuarded: boolean): void {
    const words = this.#withoutKeywords(written);
    const isConditional = isGuarded || this.#conditions > 0;
    const isExport = bareText(words[0]) === "export";
    const rest = ["export", "readonly", "local", "declare"].includes(bareText(words[0])) ? words.slice(1) : words;
    const program = rest === words ? words.findIndex((word) => !ASSIGNMENT.test(bareText(word))) : -1;
    if (program < 0) {
      for (const word of rest) {
        const name = bareText(word);
        const known = this.#values.get(name);
        if (ASSIGNMENT.test(name)) this.#assign(...this.#assignment(word), isExport, isConditional);
        else if (known) this.#assign(name, known, isExport, isConditional);
      }
      return;
    }
    const own = words.slice(0, program).map((word) => this.#assignment(word));
    this.#spend(own.length && this.#exported.size);
    const exported =
      own.length === 0
        ? this.#exported
        : new Map([...this.#exported, ...own.map(([name, values]) => [name, values.join(" ")] as const)]);
    const fields = words.slice(program).flatMap((word) => {
      const line = this.#lineOf(word);
      return this.#fields(word).map((text) => ({ text, line }));
    });
    if (fields.length > 0) this.commands.push({ words: fields, exported, isConditional });
  }

  run(tokens: Token[]): void {
    let words: Word[] = [];
    let isGuarded = false;
    let followsTest = false;
    for (const token of [...tokens, { operator: ";" }]) {
      if ("word" in token) {
        words.push(token.word);
        continue;
      }
      if (words.length === 0) continue;
      this.#command(words, isGuarded);
      followsTest = ["[", "[[", "test"].includes(bareText(words[0])) || (followsTest && isGuarded);
      isGuarded = token.operator === "||" || (token.operator === "&&" && followsTest);
      words = [];
    }
  }
}

/** `positional` starts with `$0`. Throws a `ShellError` for a script that no shell would run. */
export function shellCommands(script: string, environment: Variables, positional: string[] = []): ShellCommand[] {
  const interpreter = new Interpreter(script, environment, positional);
  interpreter.run(tokenize(script));
  return interpreter.commands;
}
