/** The commands and their flags. */
import { Argument, Command, Option } from "commander";
import { OPERATOR_VERSION } from "../../api/version.ts";
import { printable } from "../terminal.ts";
import { wholeNumber } from "../whole-number.ts";
import { connect, ui } from "./connect.ts";
import type { Context, Surroundings } from "./context.ts";
import { addExamples } from "./examples.ts";
import { harmlessJson } from "./format.ts";
import { CONTAINERS, logs } from "./logs.ts";
import { appName, duration, OPTIONS, serverName, sessionStart } from "./options.ts";
import { pools } from "./pools.ts";
import { restart } from "./restart.ts";
import { findServer, type Server } from "./servers.ts";
import { sessions } from "./sessions.ts";
import { status } from "./status.ts";
import { resume, suspend } from "./suspend.ts";
import { type TerminateOptions, terminate } from "./terminate.ts";
import { token } from "./token.ts";
import { where } from "./where.ts";

/** Handed on to kubectl. Help shows those with a description. */
const KUBECTL_FLAGS: [flags: string, description?: string][] = [
  ["-n, --namespace <name>", "the server's namespace"],
  ["--context <name>", "the kubeconfig context"],
  ["--kubeconfig <file>", "the kubeconfig file"],
  ["--as <user>", "act as this user; kubectl's other connection flags work too"],
  ["--as-group <group>"],
  ["--as-uid <uid>"],
  ["--cache-dir <directory>"],
  ["--certificate-authority <file>"],
  ["--client-certificate <file>"],
  ["--client-key <file>"],
  ["--cluster <name>"],
  ["--insecure-skip-tls-verify"],
  ["--request-timeout <duration>"],
  ["-s, --server <url>"],
  ["--tls-server-name <name>"],
  ["--token <token>"],
  ["--user <name>"],
];

function contextOf({ write, ...rest }: Surroundings, { namespace, output }: Record<string, string>): Context {
  const json = output === "json";
  return {
    ...rest,
    namespace,
    print(data, lines): void {
      for (const line of json ? [harmlessJson(data, 2)] : lines.map(printable)) write(line);
    },
    printRecord: (data, line) => write(json ? harmlessJson(data) : line.split("\t").map(printable).join("\t")),
  };
}

/** `surroundingsFor` gets the flags that are kubectl's. */
export function createProgram(surroundingsFor: (flags: string[]) => Surroundings): Command {
  const program = new Command("kubectl scs")
    .description("Looks at and operates Spark Connect servers, with your own rights.")
    .version(OPERATOR_VERSION)
    .configureHelp({ showGlobalOptions: true })
    .addOption(new Option("-o, --output <format>", "print JSON").choices(["json"]));
  let flags: string[] = [];
  for (const [spelling, description] of KUBECTL_FLAGS) {
    const option = new Option(spelling, description).hideHelp(description === undefined);
    program.addOption(option).on(`option:${option.name()}`, (value?: string) => {
      flags.push(value === undefined ? `--${option.name()}` : `--${option.name()}=${value}`);
    });
  }

  type Action<T> = (context: Context, server: Server, options: T) => Promise<unknown>;
  async function act<T>(action: Action<T>, name: string | undefined, options: T): Promise<void> {
    const context = contextOf(surroundingsFor(flags), program.opts());
    await action(context, await findServer(context, name), options);
  }
  function add<T>(name: string, description: string, action: Action<T>, ...options: Option[]): Command {
    const server = new Argument("[server]", "may be left out where the namespace has only one").argParser(serverName);
    const command = program.command(name).description(description).addArgument(server);
    for (const option of options) command.addOption(option);
    return command.action((given: string | undefined, values: T) => act(action, given, values));
  }

  add("status", "show instances, heap, executors, the next restart and who blocks it", status);
  add("pools", "list pools, their drivers, and the sessions that wait for one", pools).addOption(
    OPTIONS.pool("only this pool"),
  );
  add("where", "show which pool a new session would go to, and why", where)
    .option("--app <name>", "the client's ;app=", appName)
    .option("--user <name>", "the session's user, and not kubectl's flag of that name")
    .option("--group <name>", "a group of that user; repeat it for more", (group, all: string[] = []) => [
      ...all,
      group,
    ])
    .addOption(OPTIONS.pool("the client's ;pool="))
    // The program takes `--user` for kubectl, wherever it stands.
    .hook("preAction", (command) => {
      command.setOptionValue("user", program.opts().user);
      flags = flags.filter((flag) => !flag.startsWith("--user="));
    });
  add("sessions", "list open sessions, the heaviest first", sessions, OPTIONS.pool("only this pool's"));
  const ending: Command = program
    .command("terminate")
    .description("end one session and its running work")
    .usage("[options] [server] <session>")
    .argument("[server]", "may be left out where the namespace has only one")
    .argument("[session]", "a session id, or at least its first 8 characters")
    .option("--owner <user>", "whose session, where several users have the same id")
    .addOption(OPTIONS.pool("look only on this pool's drivers"))
    .action((first: string | undefined, second: string | undefined, { owner, pool }: TerminateOptions) => {
      const [name, session = ""] = second === undefined ? [undefined, first] : [first, second];
      const checked = (parse: (text: string) => string, text: string): string => {
        try {
          return parse(text);
        } catch (error) {
          return ending.error(`error: '${text}' is invalid. ${(error as Error).message}`);
        }
      };
      const server = name === undefined ? undefined : checked(serverName, name);
      return act(terminate, server, { session: checked(sessionStart, session), owner, pool });
    });
  add("restart", "replace the driver once nobody would lose work", restart, OPTIONS.wait(), OPTIONS.timeout())
    .addOption(OPTIONS.pool("only this pool's drivers (default: all)"))
    .option("--force", "do not wait for users, who lose their sessions")
    .option("-y, --yes", "do not ask before --force");
  add("suspend", "stop the server once it is idle", suspend, OPTIONS.wait(), OPTIONS.timeout());
  add("resume", "start a suspended server", resume, OPTIONS.wait(), OPTIONS.timeout());
  add("logs", "print the log of the driver, or of other pods", logs, OPTIONS.instance())
    .addOption(OPTIONS.pool("a driver of this pool"))
    .addOption(new Option("--component <kind>", "whose log").choices(Object.keys(CONTAINERS)).default("driver"))
    .option("-f, --follow", "keep printing until the pod ends")
    .option("-p, --previous", "the log from before the container last restarted")
    .option("--tail <lines>", "only this many of the last lines", wholeNumber(0, 1_000_000_000))
    .option("--since <duration>", "only lines newer than this", duration);
  add(
    "connect",
    "forward a local port, and print its SPARK_REMOTE",
    connect,
    OPTIONS.port(),
    OPTIONS.account(),
    OPTIONS.lifetime(),
  );
  add(
    "ui",
    "forward a local port to the Spark UI, and print its address",
    ui,
    OPTIONS.port(),
    OPTIONS.instance(),
  ).addOption(OPTIONS.pool("a driver of this pool"));
  add("token", "print a SPARK_REMOTE with a ServiceAccount token", token, OPTIONS.account(), OPTIONS.lifetime());
  addExamples(program);
  return program;
}
