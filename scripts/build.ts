// build.ts [FILE]: bundles each command with its dependencies: dist/main.js or FILE, and kubectl-scs.js beside it.
import { dirname, join } from "node:path";
import { bundle, ROOT } from "./bundle.ts";

const outfile = process.argv[2] ?? join(ROOT, "dist/main.js");

await Promise.all([
  bundle("src/cli/main.ts", outfile),
  bundle("src/cli/kubectl/main.ts", join(dirname(outfile), "kubectl-scs.js")),
]);
