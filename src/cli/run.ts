import { once } from "node:events";
import { Command, InvalidArgumentError, Option } from "commander";
import { isDnsLabel } from "../api/check-metadata.ts";
import { OPERATOR_NAME } from "../api/labels.ts";
import { DEFAULT_IMAGE } from "../api/version.ts";
import type { OperatorOptions } from "../controller/operator.ts";
import { examples } from "./examples.ts";
import { wholeNumber } from "./whole-number.ts";

function namespaceName(text: string): string {
  if (isDnsLabel(text)) return text;
  throw new InvalidArgumentError("A namespace's name has lower-case letters, digits and -, and is not empty.");
}

function namespaceNames(text: string, earlier: string[] = []): string[] {
  return [...new Set([...earlier, ...text.split(",").map((name) => namespaceName(name.trim()))])];
}

export function runCommand(): Command {
  return new Command("run")
    .description("run the operator, in a pod or from a kubeconfig")
    .option("--namespaces <names>", "the namespaces to watch, separated by commas (default: all)", namespaceNames)
    .option("--kubeconfig <file>", "the kubeconfig to use (default: the pod's account, or as kubectl does)")
    .option("--context <name>", "the kubeconfig's context to use")
    .option(
      "--operator-namespace <name>",
      "where the leader's Lease is, and what servers' NetworkPolicies admit (default: the pod's or the context's)",
      namespaceName,
    )
    .option("--port <number>", "the port of /healthz, /readyz and /metrics", wholeNumber(0, 65_535), 8080)
    .option(
      "--max-concurrent-replacements <number>",
      "how many drivers are replaced at once",
      wholeNumber(1, 10_000),
      5,
    )
    .option("--gateway-image <image>", "the image of gateway pods, which is the operator's own", DEFAULT_IMAGE)
    .addOption(
      new Option("--log-level <level>", "the least severe level to log")
        .choices(["debug", "info", "warn", "error"])
        .default("info"),
    )
    .addHelpText(
      "after",
      examples({
        "Watch every namespace": `${OPERATOR_NAME} run`,
        "Watch two namespaces, and log more": `${OPERATOR_NAME} run --namespaces lab,etl --log-level debug`,
      }),
    )
    .action(async ({ logLevel, ...options }: OperatorOptions & { logLevel: string }) => {
      const stopped = Promise.race([once(process, "SIGTERM"), once(process, "SIGINT")]);
      const [{ pino }, { runOperator }] = await Promise.all([import("pino"), import("../controller/operator.ts")]);
      await runOperator(options, pino({ level: logLevel, formatters: { level: (level) => ({ level }) } }), stopped);
    });
}
