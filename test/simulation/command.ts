import { availableParallelism } from "node:os";
import { Command, Option } from "commander";
import { examples } from "../../src/cli/examples.ts";
import { wholeNumber } from "../../src/cli/whole-number.ts";
import { COVERAGE } from "./coverage.ts";
import { MUTANTS } from "./mutants.ts";

const positive = wholeNumber(1, 999_999_999);

export function simulateCommand() {
  return new Command("npm run simulate --")
    .description("Plays seeded histories against the real controller, and checks its invariants.")
    .addOption(
      new Option("--family <name>", "the kind of history").choices(Object.keys(COVERAGE)).default("one-driver"),
    )
    .option("--histories <count>", "how many to play", positive, 10_000)
    .option("--from <seed>", "the first seed", positive, 1)
    .option("--workers <count>", "how many processes", positive, availableParallelism())
    .option("--seed <seed>", "replay one history, shrunk if it fails, and print all that happens", positive)
    .addOption(new Option("--mutant <name>", "take a safeguard out of the source").choices(Object.keys(MUTANTS)))
    .addHelpText(
      "after",
      examples({
        "Play 300 histories of pools": "npm run simulate -- --family pools --histories 300",
        "Replay one history without a safeguard, and see it fail":
          "npm run simulate -- --family pool-races --seed 2 --mutant no-closing",
      }),
    );
}
