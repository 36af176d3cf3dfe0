import { type Command, CommanderError } from "commander";
import { messageOf } from "../api/message-of.ts";
import { printableLines } from "./terminal.ts";

export const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;

function prepare(command: Command): void {
  command
    .exitOverride()
    .showHelpAfterError("(add --help for usage)")
    .configureOutput({ outputError: (text, write) => write(printableLines(text)) });
  command.commands.forEach(prepare);
}

/** A reader that has gone, such as `head`, is no fault. */
function onOutputError(error: NodeJS.ErrnoException): void {
  if (error.code === "EPIPE") return;
  process.stderr.write(`error: cannot write the output: ${error.message}\n`, () => process.exit(EXIT_FAILURE));
}

/** Runs the process's command line. A failure is a message and an exit code, not a stack trace. */
export async function runProgram(program: Command): Promise<void> {
  process.stdout.on("error", onOutputError);
  process.stderr.on("error", () => {});
  prepare(program);
  try {
    await program.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
      return;
    }
    // A failed start may leave watches or ports open, which would keep the process alive.
    process.stderr.write(`error: ${printableLines(messageOf(error))}\n`, () => process.exit(EXIT_FAILURE));
  }
}
