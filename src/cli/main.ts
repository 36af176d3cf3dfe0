/** The `spark-connect-operator` command. */
import { createOperatorProgram } from "./commands.ts";
import { runProgram } from "./program.ts";

await runProgram(createOperatorProgram());
