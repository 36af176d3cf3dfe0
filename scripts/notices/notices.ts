/** The text that gives each bundled package's licence and copyright. */
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import type { BundledPackage } from "./packages.ts";

export const NOTICES_FILE = "THIRD-PARTY-NOTICES.txt";

const INTRODUCTION =
  "The programs of spark-connect-operator contain code from the packages below. Each notice applies to its package only.";
const RULE = "=".repeat(80);

/** Such as LICENSE, licence.md, COPYING.LESSER, MIT-LICENSE.txt and ThirdPartyNotices.txt. */
const LICENCE_NAME = /licen[sc]e|copying/i;
const NOTICE_NAME = /notice|copyright/i;
const CODE_NAME = /\.([cm]?[jt]s|json|map)$/i;
/** A block comment, or a run of line comments, that starts its line. */
const COMMENT = /^[ \t]*\/\*[\s\S]*?\*\/|(?:^[ \t]*\/\/.*\n)+/gm;

type Named = string | { name?: string; type?: string };

interface Manifest {
  name: string;
  version: string;
  license?: Named;
  licenses?: Named[];
  author?: Named;
  contributors?: Named[];
}

const readText = (path: string): string => readFileSync(path, "utf8").replaceAll("\r\n", "\n");

function names(entries: Named | Named[] = []): string {
  return [entries]
    .flat()
    .flatMap((entry) => (typeof entry === "string" ? entry : (entry.name ?? entry.type ?? [])))
    .join(", ");
}

/** Those at the package's top, and those above a bundled file, where packages keep the licence of copied code. */
function legalFiles({ directory, files }: BundledPackage): string[] {
  const folders = new Set([directory]);
  for (const file of files) {
    for (let folder = dirname(file); !folders.has(folder); folder = dirname(folder)) folders.add(folder);
  }
  return [...folders].sort().flatMap((folder) =>
    readdirSync(folder, { withFileTypes: true })
      .filter((entry) => !entry.isDirectory() && !CODE_NAME.test(entry.name))
      .filter(({ name }) => LICENCE_NAME.test(name) || NOTICE_NAME.test(name))
      .map(({ name }) => relative(directory, join(folder, name)).replaceAll(sep, "/"))
      .sort(),
  );
}

/** Minifying drops these, and they may be the only word of a file's other owner. */
function copyrightComments(files: string[]): string[] {
  const comments = files.toSorted().flatMap((file) => readText(file).match(COMMENT) ?? []);
  const legal = comments.filter((comment) => /copyright|@license/i.test(comment));
  return [...new Map(legal.map((comment) => [comment.replace(/\W+/g, ""), comment.trimEnd()])).values()];
}

function noticeOf(bundled: BundledPackage): string {
  const manifest: Manifest = JSON.parse(readText(join(bundled.directory, "package.json")));
  const title = `${manifest.name} ${bundled.host ? `(copied into ${bundled.host})` : manifest.version}`;
  const licence = names(manifest.license ?? manifest.licenses);
  const author = names(manifest.author ?? manifest.contributors);
  const paths = legalFiles(bundled);
  const hasLicenceFile = paths.some((path) => !path.includes("/") && LICENCE_NAME.test(path));
  // The other two spellings give no licence either: one refuses it, and one points to the missing file.
  if (!hasLicenceFile && /^(UNLICENSED|SEE LICEN[SC]E .*)?$/.test(licence)) {
    throw new Error(
      `${title} is bundled, but has no licence file and declares no licence in its package.json. ` +
        "Use a version that has one, or another package.",
    );
  }
  const comments = copyrightComments(bundled.files);
  return [
    [RULE, title, licence && `Licence: ${licence}`, author && `Author: ${author}`, RULE].filter(Boolean).join("\n"),
    ...(hasLicenceFile ? [] : ["The package has no licence file. Its package.json declares the licence above."]),
    ...paths.map((path) => `--- ${path} ---\n\n${readText(join(bundled.directory, path)).trimEnd()}`),
    ...(comments.length > 0 ? ["--- Notices in its code ---", ...comments] : []),
  ].join("\n\n");
}

export function noticesFor(packages: BundledPackage[]): string {
  // A version that is installed in two places is told once.
  const notices = new Set(packages.map(noticeOf).sort());
  return `${[INTRODUCTION, ...notices].join("\n\n")}\n`;
}
