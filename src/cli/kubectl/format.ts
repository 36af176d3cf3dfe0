import { formatDuration } from "../../api/units.ts";
import { printable, printableLines } from "../terminal.ts";

export const UNKNOWN = "-";
const LISTED_NAMES = 20;

/** JSON escapes only some controls by itself. The escapes of `printable` are JSON's, so the value stays exact. */
export function harmlessJson(data: unknown, indent?: number): string {
  return printableLines(JSON.stringify(data, undefined, indent));
}

/** A user's text on one line of bounded length. */
export function clipped(text: string, length: number): string {
  const characters = [...printable(text)];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : characters.join("");
}

export function userLabel(user: string): string {
  return user.trim() === "" ? "<none>" : clipped(user, 64);
}

export function appLabel(app: string | undefined): string {
  return app === undefined ? UNKNOWN : clipped(app, 64);
}

/** Names in a sentence, of which a server with pools can have hundreds. */
export function listed(names: string[]): string {
  const rest = names.length - LISTED_NAMES;
  return names.slice(0, LISTED_NAMES).join(", ") + (rest > 0 ? ` and ${rest} more (see: kubectl scs pools)` : "");
}

/** With an empty line between those that have any. */
export function sections(...parts: string[][]): string[] {
  return parts.flatMap((lines) => (lines.length > 0 ? ["", ...lines] : [])).slice(1);
}

export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const width = (text = ""): number => [...text].length;
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => width(row[column]))));
  return cells.map((row) =>
    row
      .map((cell, column) => cell + " ".repeat((widths[column] ?? 0) - width(cell)))
      .join("   ")
      .trimEnd(),
  );
}

/** `Label: value` for each that has one. */
export function labelled(rows: Record<string, string | false | undefined>): string[] {
  return table(Object.entries(rows).flatMap(([label, value]) => (value ? [[`${label}:`, value]] : [])));
}

export function formatSpan(ms: number | undefined): string {
  return ms === undefined ? UNKNOWN : formatDuration(Math.max(0, ms));
}

export function formatTime(time: string, now: number): string {
  const ahead = Date.parse(time) - now;
  return `${time} (${ahead > 0 ? `in ${formatDuration(ahead)}` : `${formatDuration(-ahead)} ago`})`;
}

/** Such as "2 sessions, 1 job". Leaves out what there is none of. */
export function counted(counts: Record<string, number>): string {
  return Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([noun, count]) => `${count} ${noun}${count === 1 ? "" : "s"}`)
    .join(", ");
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
