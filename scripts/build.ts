// build.ts [FILE]: bundles each command with its dependencies. It writes dist/main.js or FILE, and beside it
// kubectl-scs.js and the dependencies' licence notices.
import { writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { bundle, ROOT } from "./bundle.ts";
import { NOTICES_FILE, noticesFor } from "./notices/notices.ts";
import { bundledPackages } from "./notices/packages.ts";

const outfile = process.argv[2] ?? join(ROOT, "dist/main.js");

const metafiles = await Promise.all([
  bundle("src/cli/main.ts", outfile),
  bundle("src/cli/kubectl/main.ts", join(dirname(outfile), "kubectl-scs.js")),
]);
await writeFile(join(dirname(outfile), NOTICES_FILE), noticesFor(bundledPackages(metafiles, ROOT)));
