/** The checks of arguments, and the flags that several commands share. */
import { InvalidArgumentError, Option } from "commander";
import { appNameRefusal } from "../../api/app-history.ts";
import { MAX_POOL_NAME_LENGTH } from "../../api/pool-spec.ts";
import { DURATION_PATTERN, MINUTE, milliseconds } from "../../api/units.ts";
import { wholeNumber } from "../whole-number.ts";

const NAME = "[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?";

function matching(pattern: string, rule: string): (text: string) => string {
  return (text) => {
    if (!new RegExp(`^${pattern}$`).test(text)) throw new InvalidArgumentError(`It must be ${rule}.`);
    return text;
  };
}

export function duration(text: string): number {
  if (new RegExp(DURATION_PATTERN).test(text) && milliseconds(text) > 0) return milliseconds(text);
  throw new InvalidArgumentError("It must be a duration such as 90s, 10m or 1h30m.");
}

function tokenLifetime(text: string): number {
  if (duration(text) >= 10 * MINUTE) return duration(text);
  throw new InvalidArgumentError("It must be at least 10m, the shortest that Kubernetes allows.");
}

export function appName(text: string): string {
  const refusal = appNameRefusal(text);
  if (refusal !== undefined) throw new InvalidArgumentError(`The gateway would refuse it: ${refusal}.`);
  return text;
}

export const serverName = matching(NAME, "a server's name, in lower case");
const poolName = matching(
  `[-a-z0-9]{1,${MAX_POOL_NAME_LENGTH}}`,
  `a pool's name, of at most ${MAX_POOL_NAME_LENGTH} lower-case letters, digits and -`,
);
export const sessionStart = matching("[0-9A-Za-z+-]{8,}", "a session id, or at least its first 8 characters");

export const OPTIONS = {
  wait: (): Option => new Option("--wait", "show progress until it is done"),
  timeout: (): Option => new Option("--timeout <duration>", "wait, but at most this long").argParser(duration),
  instance: (): Option => new Option("--instance <name-or-state>", "such as draining (default: the one that serves)"),
  pool: (description: string): Option => new Option("--pool <name>", description).argParser(poolName),
  port: (): Option =>
    new Option("--port <number>", "the local port, or 0 for any (default: Spark's, if it is free)").argParser(
      wholeNumber(0, 65_535),
    ),
  account: (): Option =>
    new Option("--service-account <[namespace:]name>", "get a token for this ServiceAccount").argParser(
      matching(`(${NAME}:)?${NAME}`, "NAME or NAMESPACE:NAME"),
    ),
  lifetime: (): Option =>
    new Option("--duration <duration>", "how long that token lasts (default: 1h)").argParser(tokenLifetime),
};
