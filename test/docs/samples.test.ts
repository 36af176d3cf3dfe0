import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { chartValues } from "../../scripts/generate/chart-values.ts";
import { CHART } from "../../scripts/generate/manifests.ts";
import { validateSpec } from "../../src/api/validate.ts";
import { codeBlocks } from "./markdown.ts";

const SAMPLES = readdirSync("docs").flatMap((page) =>
  codeBlocks(`docs/${page}`)
    // Those that open with a comment are values of gateway.auth, which test/gateway/providers.test.ts signs in with.
    .filter(({ language, code }) => language === "yaml" && !code.startsWith("#"))
    .map(({ code }, index) => ({ page, number: index + 1, sample: parse(code, { version: "1.1" }) })),
);

test.each(SAMPLES)("YAML sample $number of $page is a valid server or valid chart values", ({ sample }) => {
  if (sample.spec) {
    // A fragment leaves out the one required field.
    const spec = sample.kind ? sample.spec : { sparkVersion: "4.1.4", ...sample.spec };
    expect(validateSpec(spec)).toEqual({ ok: true, spec, warnings: [] });
  } else {
    const values = parse(readFileSync(`${CHART}/values.yaml`, "utf8"));
    for (const key of Object.keys(sample)) values[key] = { ...values[key], ...sample[key] };
    expect(chartValues.safeParse(values).error).toBeUndefined();
  }
});
