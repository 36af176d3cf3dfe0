import { Argument, Command } from "commander";
import { examples } from "../src/cli/examples.ts";
import { wholeNumber } from "../src/cli/whole-number.ts";
import { PARTS } from "./parts.ts";

export function benchCommand(): Command {
  return new Command("npm run bench --")
    .description(
      "Prints each figure beside its baseline, and exits with 1 if a target is missed. Needs Debian and root.",
    )
    .addArgument(new Argument("[part...]", "what to measure (default: all)").choices(Object.keys(PARTS)))
    .option("--repeats <number>", "how often to measure each side (default: by part)", wholeNumber(1, 99))
    .addHelpText(
      "after",
      examples({
        "Measure everything": "npm run bench",
        "Measure one part three times": "npm run bench -- fleet --repeats 3",
      }),
    );
}
