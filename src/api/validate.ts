import { QUOTE, withExample } from "./advice.ts";
import { isDnsLabel, labelErrors } from "./check-metadata.ts";
import { resumeErrors } from "./check-resume.ts";
import { settingErrors, settingWarnings, uiTlsErrors } from "./check-settings.ts";
import { templateErrors } from "./check-templates.ts";
import type { Finding, Path } from "./finding.ts";
import { GRPC_PORT, isReservedLabel, UI_PORT } from "./labels.ts";
import { parseSpec } from "./parse-spec.ts";
import { DEFAULT_MAX_EXECUTORS } from "./pod-fields.ts";
import { parseSchedule } from "./schedule.ts";
import { rangeRefusal } from "./service-spec.ts";
import { isTimeZone } from "./slots.ts";
import type { Spec } from "./spec.ts";
import { specOfPool } from "./spec-of-pool.ts";
import { isIanaName, likelyZone, zoneReadAs } from "./time-zones.ts";
import { millicores } from "./units.ts";

export type Validation = { ok: true; spec: Spec; warnings: Finding[] } | { ok: false; errors: Finding[] };

/** An instance keeps its spec twice over in an annotation, in Base64, and Kubernetes allows 256 KiB of those. */
export const MAX_SPEC_BYTES = 96 * 1024;
const MAX_SPEC_DEPTH = 32;

/**
 * Every check that needs no cluster: the schema, its rules, and what CEL cannot express. A check that is stricter than
 * an earlier release's refuses a spec that `isNew`, and only warns of one that may be stored and running.
 */
export function validateSpec(input: unknown, { isNew = false } = {}): Validation {
  const excess = excessOf(input);
  if (excess !== undefined) return { ok: false, errors: [{ path: ["spec"], message: excess }] };
  const written = withoutNulls(input ?? {});
  const { spec, errors, pathAsWritten } = parseSpec(written);
  const advised = (findings: Iterable<Finding>): Finding[] =>
    [...findings].map((finding) => withExample({ ...finding, path: pathAsWritten(finding.path) }, spec));
  const stricter = advised([...timeZoneErrors(spec), ...uiTlsErrors(spec)]);
  const further = [...advised(errorsBeyondSchema(spec)), ...(isNew ? stricter : [])];
  if (errors.length + further.length > 0) return { ok: false, errors: combined(errors, further) };
  return withPools(spec, [...advised(settingWarnings(spec)), ...(isNew ? [] : stricter)], isNew);
}

/** A pool's fields can be sound by themselves, and wrong together with the server's. */
function withPools(spec: Spec, warnings: Finding[], isNew: boolean): Validation {
  const errors: Finding[] = [];
  const known = new Set(warnings.map((warning) => JSON.stringify(warning)));
  for (const [index, pool] of (spec.pools ?? []).entries()) {
    const inPool = ({ path, message }: Finding): Finding => ({ path: pathInPool(index, path), message });
    const result = validateSpec(specOfPool(spec, pool), { isNew });
    if (result.ok) warnings.push(...result.warnings.filter((each) => !known.has(JSON.stringify(each))).map(inPool));
    else errors.push(...result.errors.map(inPool));
  }
  return errors.length > 0 ? { ok: false, errors } : { ok: true, spec, warnings };
}

const pathInPool = (index: number, [, ...steps]: Path): Path => ["spec", "pools", index, ...steps];

function errorsBeyondSchema(spec: Spec): Finding[] {
  return [
    ...sizeErrors(spec),
    ...settingErrors(spec),
    ...templateErrors(spec),
    ...resumeErrors(spec),
    ...dependencyErrors(spec),
    ...serviceErrors(spec),
    ...labelErrors(["spec", "service"], spec.service),
    ...labelErrors(["spec", "serviceAccount"], spec.serviceAccount),
    ...scheduleErrors(spec),
  ];
}

/** Quotes are no advice for a value that would be refused with them too. */
function combined(ofSchema: Finding[], further: Finding[]): Finding[] {
  const refused = new Set(further.map(({ path }) => JSON.stringify(path)));
  return [
    ...ofSchema.filter(({ path, message }) => message !== QUOTE || !refused.has(JSON.stringify(path))),
    ...further,
  ];
}

function excessOf(input: unknown): string | undefined {
  const isTooDeep = (value: unknown, room: number): boolean =>
    typeof value === "object" &&
    value !== null &&
    (room === 0 || Object.values(value).some((child) => isTooDeep(child, room - 1)));
  if (isTooDeep(input, MAX_SPEC_DEPTH)) return `is nested more than ${MAX_SPEC_DEPTH} levels deep; flatten it`;
  if (Buffer.byteLength(JSON.stringify(input ?? {})) > MAX_SPEC_BYTES) {
    return `is larger than ${MAX_SPEC_BYTES / 1024} KiB; move large values to a file in confFiles or a mounted ConfigMap`;
  }
  return undefined;
}

/** Kubernetes reads a field with no value as an absent one. */
export function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, child]) => (child === null ? [] : [[key, withoutNulls(child)]])),
  );
}

function* sizeErrors(spec: Spec): Generator<Finding> {
  for (const section of ["server", "executor"] as const) {
    const { coreRequest, coreLimit } = spec[section] ?? {};
    if (coreRequest !== undefined && coreLimit !== undefined && millicores(coreRequest) > millicores(coreLimit)) {
      yield { path: ["spec", section, "coreRequest"], message: "is above coreLimit; lower it or raise the limit" };
    }
  }
  const { enabled, maxExecutors = DEFAULT_MAX_EXECUTORS } = spec.dynamicAllocation ?? {};
  if (enabled && (spec.executor?.instances ?? 0) > maxExecutors) {
    yield { path: ["spec", "executor", "instances"], message: "is above dynamicAllocation.maxExecutors; remove it" };
  }
}

function* dependencyErrors({ deps = {} }: Spec): Generator<Finding> {
  const formats = [
    ["packages", /^[^:]+:[^:]+:[^:]+$/, "must be group:artifact:version, such as org.postgresql:postgresql:42.7.4"],
    ["excludePackages", /^[^:]+:[^:]+$/, "must be group:artifact, such as org.slf4j:slf4j-api"],
  ] as const;
  for (const [field, format, message] of formats) {
    for (const [index, entry] of (deps[field] ?? []).entries()) {
      if (!format.test(entry)) yield { path: ["spec", "deps", field, index], message };
    }
  }
}

function* serviceErrors({ service = {} }: Spec): Generator<Finding> {
  for (const label of Object.keys(service.labels ?? {}).filter(isReservedLabel)) {
    yield { path: ["spec", "service", "labels", label], message: "is set by the operator; remove it" };
  }
  for (const [index, range] of (service.loadBalancerSourceRanges ?? []).entries()) {
    const message = rangeRefusal(range);
    if (message) yield { path: ["spec", "service", "loadBalancerSourceRanges", index], message };
  }
  const taken = new Set<string | number>(["grpc", "ui", GRPC_PORT, UI_PORT]);
  for (const [index, entry] of (service.extraPorts ?? []).entries()) {
    if (!isDnsLabel(entry.name)) {
      const message = "must be lower-case letters, digits and -, such as metrics";
      yield { path: ["spec", "service", "extraPorts", index, "name"], message };
    }
    for (const field of ["name", "port"] as const) {
      if (taken.has(entry[field])) {
        yield { path: ["spec", "service", "extraPorts", index, field], message: "is already in use; choose another" };
      }
      taken.add(entry[field]);
    }
  }
}

function* scheduleErrors({ restart = {} }: Spec): Generator<Finding> {
  const parsed = restart.schedule === undefined ? undefined : parseSchedule(restart.schedule);
  if (parsed?.ok === false) yield { path: ["spec", "restart", "schedule"], message: parsed.message };
  if (restart.timeZone !== undefined && !isTimeZone(restart.timeZone)) {
    const message = `is unknown; use an IANA name such as ${likelyZone(restart.timeZone)}`;
    yield { path: ["spec", "restart", "timeZone"], message };
  }
}

function* timeZoneErrors({ restart: { timeZone } = {} }: Spec): Generator<Finding> {
  if (timeZone === undefined || !isTimeZone(timeZone) || isIanaName(timeZone)) return;
  const message = `is no IANA name, and is read as ${zoneReadAs(timeZone)}; use one such as ${likelyZone(timeZone)}`;
  yield { path: ["spec", "restart", "timeZone"], message };
}
