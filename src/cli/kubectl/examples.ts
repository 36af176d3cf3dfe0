import type { Command } from "commander";
import { examples } from "../examples.ts";

const EXAMPLES: Record<string, Record<string, string>> = {
  "kubectl scs": {
    "See how the server demo is doing": "kubectl scs status demo -n lab",
    "Reach it from this machine": "kubectl scs connect demo -n lab",
  },
  status: { "See who a restart is waiting for": "kubectl scs status demo -n lab" },
  pools: {
    "List every pool": "kubectl scs pools demo -n lab",
    "Print one pool as JSON": "kubectl scs pools demo --pool notebooks -o json",
  },
  where: {
    "See where an app's next run would go": "kubectl scs where demo --app nightly-report",
    "See where a user's session would go": "kubectl scs where demo --user ada --group analysts",
  },
  sessions: { "See who uses the server most": "kubectl scs sessions demo -n lab" },
  terminate: { "End the session whose id starts with b261b4e4": "kubectl scs terminate demo b261b4e4 -n lab" },
  restart: {
    "Ask for a restart, and watch it wait for users": "kubectl scs restart demo --wait",
    "Restart the drivers of one pool": "kubectl scs restart demo --pool notebooks --wait",
  },
  suspend: { "Stop the server, and watch for up to an hour": "kubectl scs suspend demo --timeout 1h" },
  resume: { "Start the server, and wait until it is ready": "kubectl scs resume demo --wait" },
  logs: {
    "Follow the driver's log": "kubectl scs logs demo --tail 100 --follow",
    "Read the gateway's last ten minutes": "kubectl scs logs demo --component gateway --since 10m",
  },
  connect: {
    "Reach the server from this machine, until Ctrl-C": "kubectl scs connect demo -n lab",
    "Sign in to its gateway as a ServiceAccount": "kubectl scs connect demo -n lab --service-account etl",
  },
  ui: {
    "Reach the UI of the driver that serves": "kubectl scs ui demo -n lab",
    "Reach the UI of a driver that is being replaced": "kubectl scs ui demo --instance draining",
  },
  token: { "Get a token that lasts a working day": "kubectl scs token demo --service-account etl --duration 12h" },
};

export function addExamples(program: Command): void {
  for (const command of [program, ...program.commands]) {
    const lines = EXAMPLES[command.name()];
    if (lines) command.addHelpText("after", examples(lines));
  }
}
