import { readdirSync, readFileSync } from "node:fs";
import type { Command } from "commander";
import { describe, expect, test } from "vitest";
import { benchCommand } from "../../bench/command.ts";
import { demoCommand } from "../../scripts/demo/command.ts";
import { createOperatorProgram } from "../../src/cli/commands.ts";
import { createProgram } from "../../src/cli/kubectl/program.ts";
import { simulateCommand } from "../simulation/command.ts";

class Accepted extends Error {}

function accept(): never {
  throw new Accepted();
}

/** By the file that makes each. */
const PROGRAMS: Record<string, () => Command> = {
  "src/cli/commands.ts": createOperatorProgram,
  "src/cli/kubectl/program.ts": () => createProgram(accept),
  "bench/command.ts": benchCommand,
  "scripts/demo/command.ts": demoCommand,
  "test/simulation/command.ts": simulateCommand,
};

const tree = (command: Command): Command[] => [command, ...command.commands.flatMap(tree)];

function examplesOf(command: Command) {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return help.split(/^Examples?:$/m)[1]?.match(/(?<=^ {2})[^#\s].*/gm) ?? [];
}

/** What a shell would hand to the program, from a line with plain words, pipes and a redirection. */
function argumentsIn(line: string, program: Command) {
  const stages = line.replace(/ > \S+$/, "").split(" | ");
  // With nothing to hand on, npm needs no dashes.
  if (stages.includes(program.name().replace(/ --$/, ""))) return [];
  const own = stages.find((stage) => stage.startsWith(`${program.name()} `));
  expect(own, line).toMatch(/^[\w ,.:/=-]+$/);
  return own!.slice(program.name().length + 1).split(" ");
}

/** The name of the command that would run. The plugin goes on until it needs kubectl, as `terminate` checks late. */
async function commandRunBy(line: string, program: Command) {
  let name = program.name();
  for (const command of tree(program)) {
    command.exitOverride().configureOutput({ writeErr: () => {} });
    if (program.name() !== "kubectl scs") command.action(accept);
  }
  program.hook("preAction", (_program, command) => {
    name = command.name();
  });
  await expect(program.parseAsync(argumentsIn(line, program), { from: "user" }), line).rejects.toBeInstanceOf(Accepted);
  return name;
}

describe.each(Object.values(PROGRAMS).map((create) => [create().name(), create] as const))("%s", (_name, create) => {
  test.each(tree(create()).map((command) => [command.name(), command] as const))(
    "the help of %s has an example, and each one is a valid use of it",
    async (_name, command) => {
      const lines = examplesOf(command);
      expect(lines).not.toEqual([]);
      for (const line of lines) {
        expect(tree(command).map((each) => each.name())).toContain(await commandRunBy(line, create()));
      }
    },
  );
});

test("an example with a wrong flag or value would be found", async () => {
  for (const line of ["kubectl scs status --verbose", "kubectl scs terminate demo b26"]) {
    await expect(commandRunBy(line, createProgram(accept))).rejects.toThrow("to be an instance of Accepted");
  }
});

test("no program is left out", () => {
  const files = ["src", "scripts", "bench", "test"].flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: "utf8" }).map((path) => `${folder}/${path}`),
  );
  const making = files.filter((path) => path.endsWith(".ts") && /new Command\(/.test(readFileSync(path, "utf8")));
  expect(making.sort()).toEqual([...Object.keys(PROGRAMS), "src/cli/run.ts"].sort());
});
