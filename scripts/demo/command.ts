import { Command } from "commander";
import { examples } from "../../src/cli/examples.ts";

export function demoCommand(): Command {
  return new Command("npm run demo --")
    .description("Runs a Spark Connect server, and shows a scheduled restart waiting for a PySpark session.")
    .option("--context <name>", "use this kubeconfig context instead of a throwaway cluster")
    .option(
      "--image <name>",
      "with --context: the image of the operator and of gateways, where that cluster can pull it",
    )
    .showHelpAfterError()
    .addHelpText(
      "after",
      examples({
        "On a throwaway cluster, which needs Debian and root": "npm run demo",
        "On a cluster of yours":
          "npm run demo -- --context staging --image registry.example.com/spark-connect-operator:0.1.0",
      }),
    );
}
