/** Finds whose code a bundle holds. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Metafile } from "esbuild";

export interface BundledPackage {
  directory: string;
  /** Its files in the bundle. */
  files: string[];
  /** The package that holds a copy of this one, which may be of another version than the installed one. */
  host?: string;
}

/** The last match counts, as a package may be nested in another. */
const IN_PACKAGE = /^(.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+))[\\/]/;
/** How a bundler marks where the code of each source begins. */
const SOURCE_MARKER = /^\s*\/\/(?:#region)? (\S*node_modules\/\S+)$/gm;

/** `root` is the folder that the metafiles' paths start from. */
export function bundledPackages(metafiles: Metafile[], root: string): BundledPackage[] {
  const packages = new Map<string, string[]>();
  for (const input of usedInputs(metafiles)) {
    const [, folder] = IN_PACKAGE.exec(input) ?? [];
    if (folder === undefined) continue;
    const directory = resolve(root, folder);
    packages.set(directory, [...(packages.get(directory) ?? []), resolve(root, input)]);
  }
  return [...packages].flatMap(([directory, files]) => {
    const host = packageName(`${directory}/`);
    const copies = [...vendoredNames(files)].filter((name) => name !== host);
    return [
      { directory, files },
      ...copies.map((name) => ({ directory: installed(name, directory), files: [], host })),
    ];
  });
}

function packageName(path: string): string | undefined {
  return IN_PACKAGE.exec(path)?.[2]?.replace("\\", "/");
}

/** Leaves out the files of which tree shaking kept nothing. */
function usedInputs(metafiles: Metafile[]): Set<string> {
  const inputs = metafiles.flatMap(({ outputs }) =>
    Object.values(outputs).flatMap((each) => Object.entries(each.inputs)),
  );
  return new Set(inputs.filter(([, { bytesInOutput }]) => bytesInOutput > 0).map(([path]) => path));
}

/**
 * A package that is itself a bundle hides others from esbuild. Its bundler names them in comments or in source maps.
 * Every map in the folder counts, since some packages have one only for their browser build.
 */
function vendoredNames(files: string[]): Set<string> {
  const marked = files.flatMap((file) =>
    [...readFileSync(file, "utf8").matchAll(SOURCE_MARKER)].map(([, path]) => path),
  );
  const mapped = [...new Set(files.map((file) => dirname(file)))].flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => name.endsWith("js.map"))
      .flatMap((name): string[] => JSON.parse(readFileSync(join(folder, name), "utf8")).sources ?? []),
  );
  return new Set([...marked, ...mapped].flatMap((path) => packageName(path ?? "") ?? []));
}

function installed(name: string, host: string): string {
  for (let folder = host; folder !== dirname(folder); folder = dirname(folder)) {
    const directory = join(folder, "node_modules", name);
    if (existsSync(join(directory, "package.json"))) return directory;
  }
  throw new Error(
    `${packageName(`${host}/`)} holds a copy of ${name}, whose licence cannot be read as it is not installed. ` +
      `Run: npm install --save-dev ${name}`,
  );
}
