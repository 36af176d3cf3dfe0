import { chmod } from "node:fs/promises";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { type BuildOptions, build, type Metafile } from "esbuild";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const options: BuildOptions = {
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  // Names stay, so that stack traces can be read.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  // The CommonJS dependencies call require for Node's own modules.
  banner: {
    js: [
      "#!/usr/bin/env node",
      'import { createRequire as createBundleRequire } from "node:module";',
      "const require = createBundleRequire(import.meta.url);",
    ].join("\n"),
  },
};

/** `entry` is a path from the project's root, as are those in the result. */
export async function bundle(entry: string, executable: string): Promise<Metafile> {
  const outfile = resolve(executable);
  const { metafile } = await build({ ...options, absWorkingDir: ROOT, entryPoints: [entry], outfile, metafile: true });
  await chmod(outfile, 0o755);
  return metafile;
}
