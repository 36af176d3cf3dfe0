/** The commands of `spark-connect-operator`. Each loads its own modules, so that the long-running ones stay small. */
import { Command } from "commander";
import { OPERATOR_NAME } from "../api/labels.ts";
import { OPERATOR_VERSION } from "../api/version.ts";
import { examples } from "./examples.ts";
import type { Options } from "./file-commands.ts";
import { LIMITS_HELP } from "./input/limits.ts";
import { runCommand } from "./run.ts";

async function onFiles(name: "validate" | "render" | "import", files: string[], options: Options): Promise<void> {
  const { runFileCommand } = await import("./file-commands.ts");
  await runFileCommand(name, files, options);
}

export function createOperatorProgram(): Command {
  const program = new Command(OPERATOR_NAME)
    .description("Runs Spark Connect servers on Kubernetes, and restarts them only when nobody would lose work.")
    .version(OPERATOR_VERSION)
    .addHelpText(
      "after",
      examples({
        "Check a server before you apply it": `${OPERATOR_NAME} validate server.yaml`,
        "Run the operator for one namespace": `${OPERATOR_NAME} run --namespaces lab`,
      }),
    )
    .addCommand(runCommand());

  program
    .command("gateway")
    .description("run a gateway pod; the operator starts these itself, and sets their environment")
    .addHelpText("after", examples({ "In a gateway's pod, where GATEWAY_SETTINGS is set": `${OPERATOR_NAME} gateway` }))
    .action(async () => {
      const [{ pino }, { runGateway }] = await Promise.all([import("pino"), import("../gateway/main.ts")]);
      await runGateway(process.env, pino({ formatters: { level: (level) => ({ level }) } }));
    });

  program
    .command("validate")
    .description("check SparkConnectServer files as the API server and the operator would, without a cluster")
    .argument("<file...>", "files to check; objects of other kinds are passed over")
    .addHelpText("after", LIMITS_HELP)
    .addHelpText(
      "after",
      examples({
        "Check a file": `${OPERATOR_NAME} validate server.yaml`,
        "Check what Kustomize would apply": `kubectl kustomize . | ${OPERATOR_NAME} validate -`,
      }),
    )
    .action((files: string[]) => onFiles("validate", files, {}));

  program
    .command("render")
    .description("print the objects that the operator makes for a server, less its generated Secrets")
    .argument("<file>", "a file with one or more servers")
    .option("-n, --namespace <name>", "the namespace of a server that names none", "default")
    .addHelpText("after", LIMITS_HELP)
    .addHelpText(
      "after",
      examples({
        "See what a server would get in the namespace lab": `${OPERATOR_NAME} render server.yaml -n lab`,
      }),
    )
    .action((file: string, options: Options) => onFiles("render", [file], options));

  program
    .command("import")
    .description(
      "convert a Deployment, StatefulSet, SparkApplication or Kubeflow SparkConnect, and list what does not carry over",
    )
    .argument("<file...>", "the object that runs the server, with its Service, ServiceAccount, ConfigMaps and policies")
    .option("--spark-version <version>", "the Spark version in the image, where its tag does not say")
    .addHelpText("after", LIMITS_HELP)
    .addHelpText(
      "after",
      examples({
        "Convert a file": `${OPERATOR_NAME} import old.yaml > server.yaml`,
        "Convert what runs in the namespace lab": `kubectl get deployment,service,configmap -n lab -o yaml | ${OPERATOR_NAME} import - > server.yaml`,
      }),
    )
    .action((files: string[], options: Options) => onFiles("import", files, options));

  return program;
}
