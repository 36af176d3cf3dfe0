import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { build } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { noticesFor } from "../../scripts/notices/notices.ts";
import { bundledPackages } from "../../scripts/notices/packages.ts";

/** The files of a package in node_modules. Its place may be nested, as `a/node_modules/b` is. */
function installed(place: string, manifest: object, files: Record<string, string> = {}) {
  const name = place.split("node_modules/").at(-1);
  const all = { "package.json": JSON.stringify({ name, version: "1.0.0", ...manifest }), "index.js": "f()", ...files };
  return Object.fromEntries(Object.entries(all).map(([path, text]) => [`node_modules/${place}/${path}`, text]));
}

async function noticesOf(main: string, ...packages: Record<string, string>[]) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), "notices-")));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [path, text] of Object.entries<string>(Object.assign({ "main.js": main }, ...packages))) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const options = { absWorkingDir: root, entryPoints: ["main.js"], bundle: true, write: false };
  const { metafile } = await build({ ...options, metafile: true });
  const notices = noticesFor(bundledPackages([metafile], root));
  expect(notices).not.toContain(root);
  return notices;
}

const titles = (notices: string) => notices.match(/(?<=\n\n=+\n)(?:@|\w+ [\d(]).*/g);

test("every bundled version is told once, and a package that left nothing in the bundle is not", async () => {
  const notices = await noticesOf(
    'import "a"; import "@scope/b"; import "c"; import { unused } from "shaken";',
    installed("a", {}, { LICENSE: "terms of a", "index.js": 'import "c";f()' }),
    installed("a/node_modules/c", { version: "2.0.0" }, { LICENSE: "terms of the second c" }),
    installed("@scope/b", {}, { LICENSE: "terms of b", "index.js": 'import "c";f()' }),
    installed("@scope/b/node_modules/c", { version: "2.0.0" }, { LICENSE: "terms of the second c" }),
    installed("c", {}, { LICENSE: "terms of the first c" }),
    installed("shaken", {}, { "index.js": "export const unused = 1;" }),
    installed("idle", {}),
  );
  expect(titles(notices)).toEqual(["@scope/b 1.0.0", "a 1.0.0", "c 1.0.0", "c 2.0.0"]);
  expect(notices.match(/(?<=terms of ).*/g)).toEqual(["b", "a", "the first c", "the second c"]);
});

test("licence and notice files count in any case and spelling, but code of such a name does not", async () => {
  const names = ["license.md", "Licence", "COPYING.LESSER", "MIT-LICENSE.txt", "NOTICE", "ThirdPartyNotices.txt"];
  const files = Object.fromEntries([...names, "license.js"].map((name) => [name, `text of ${name}\r\n`]));
  const notices = await noticesOf('import "a";', installed("a", {}, files));
  expect(notices.match(/(?<=text of )[^\n]*/g)).toEqual(names.sort());
});

test.each([
  { license: "MIT", author: "The a project" },
  { license: { type: "MIT" }, author: { name: "The a project" } },
  { licenses: [{ type: "MIT" }], contributors: [{ name: "The a project" }] },
])("a package without a licence file gets what it declares: %j", async (manifest) => {
  const notices = await noticesOf('import "a";', installed("a", manifest));
  expect(notices).toContain("a 1.0.0\nLicence: MIT\nAuthor: The a project\n");
  expect(notices).toContain("has no licence file");
});

test.each([undefined, "UNLICENSED", "SEE LICENSE IN terms.txt"])(
  "a package with no licence file and the licence %s fails the build",
  async (license) => {
    const files = installed("a", { license, author: "The a project" }, { NOTICE: "no terms" });
    await expect(noticesOf('import "a";', files)).rejects.toThrow("a 1.0.0 is bundled, but has no licence file");
  },
);

test("code that a package has copied keeps its licence file and its copyright comment", async () => {
  const header = "// Copyright 2008 The y project\n// Its terms.\n";
  const notices = await noticesOf(
    'import "a";',
    installed(
      "a",
      { license: "MIT" },
      {
        "index.js": `${header}import "./vendor/x/lib/x.js";\n// An ordinary comment\nf()`,
        "vendor/x/lib/x.js": `${header}f()\n/* Copyright 2010 The z project */`,
        "vendor/x/LICENSE": "terms of x",
        "vendor/unused/LICENSE": "terms of unused",
      },
    ),
  );
  expect(notices).toContain("--- vendor/x/LICENSE ---\n\nterms of x");
  expect(notices.split(header)).toHaveLength(2);
  expect(notices).toContain("The z project");
  expect(notices).not.toMatch(/ordinary|unused/);
});

test.each([
  { "index.js": "// node_modules/@scope/b/index.js\nf()" },
  { "index.js": "//#region node_modules/.pnpm/@scope+b@0.1.0/node_modules/@scope/b/index.js\nf()" },
  { "browser.js.map": JSON.stringify({ sources: ["../src/a.js", "../node_modules/@scope/b/index.js"] }) },
])("a package that another has bundled is told, and must be installed: %j", async (files) => {
  const host = installed("a", { license: "MIT" }, files);
  const notices = await noticesOf('import "a";', host, installed("@scope/b", {}, { LICENSE: "terms of b" }));
  expect(titles(notices)).toEqual(["@scope/b (copied into a)", "a 1.0.0"]);
  expect(notices).toContain("terms of b");
  await expect(noticesOf('import "a";', host)).rejects.toThrow(/a holds a copy of @scope\/b.*npm install/);
});
