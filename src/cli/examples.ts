/** The end of a command's help. Each key says what its command line is for. */
export function examples(lines: Record<string, string>): string {
  const entries = Object.entries(lines).map(([purpose, line]) => `  # ${purpose}\n  ${line}`);
  return `\n${entries.length > 1 ? "Examples" : "Example"}:\n${entries.join("\n\n")}`;
}
