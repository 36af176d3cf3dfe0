/** The image and the Spark version in it. */
import { isSpark3 } from "../../api/spec.ts";
import type { Source } from "../input/source.ts";
import type { Draft, Origin } from "./draft.ts";
import { openContainer } from "./pod.ts";
import { listEntries, type Settings } from "./settings.ts";

const CONNECT_PACKAGE = /^org\.apache\.spark:spark-connect_2\.1[23]:(\d+\.\d+\.\d.*)$/;
const FIX = "name it with --spark-version";

function versionInImage(image: string): string | undefined {
  const tag = /:([^:/]+)$/.exec(image.replace(/@.*/s, ""))?.[1] ?? "";
  const version = String.raw`(\d\.\d+\.\d+(?:-preview\d*)?)(?![\d.])`;
  return (new RegExp(`spark[-_]?${version}`).exec(tag) ?? new RegExp(`^v?(?=[34])${version}`).exec(tag))?.[1];
}

/** Gives whether there is one. */
export function importVersion(draft: Draft, image: Source, settings: Settings, chosen: string | undefined): boolean {
  const packages = settings.peek("spark.jars.packages");
  const ofPackage = listEntries(packages?.value ?? "").flatMap((entry) => CONNECT_PACKAGE.exec(entry)?.[1] ?? [])[0];
  const ofImage = versionInImage(image.text ?? "");
  const isOfficial = /^((docker\.io\/)?(apache\/|library\/)?spark):/.test(image.text ?? "");
  const version = chosen ?? (isOfficial ? (ofImage ?? ofPackage) : (ofPackage ?? ofImage));
  if (version === undefined) {
    draft.remark("error", image, `does not tell the full Spark version; ${FIX}`);
    return false;
  }
  draft.set(["sparkVersion"], version, chosen ? { source: image, subject: "--spark-version" } : image);
  if (!chosen && !isOfficial && ofPackage === undefined) {
    draft.remark("check", image, `is assumed from its tag to hold Spark ${version}; if it does not, ${FIX}`);
  }
  return true;
}

/** The operator fetches the Connect server for 3.5, and later versions hold it. */
export function withoutConnectPackage(draft: Draft): void {
  const version = String(draft.get("sparkVersion"));
  const packages = draft.get("deps", "packages");
  for (const [index, entry] of (Array.isArray(packages) ? packages : []).entries()) {
    const isOurs = entry === `org.apache.spark:spark-connect_2.12:${version}`;
    if (!CONNECT_PACKAGE.test(String(entry)) || (isSpark3(version) && !isOurs)) continue;
    const reason = isOurs ? "the operator adds it for Spark 3.5" : "Spark 4 includes it";
    draft.discard(["deps", "packages", index], "changed", `loses ${entry}: ${reason}`);
    return;
  }
}

/** The driver's image is the server's. Executors get their own only where it differs. */
export function importImages(draft: Draft, settings: Settings, driver: Source, executor: Source | undefined): void {
  const fields = [
    ["image", "spark.kubernetes.container.image", "spark.kubernetes.executor.container.image"],
    ["imagePullPolicy", "spark.kubernetes.container.image.pullPolicy", undefined],
  ] as const;
  for (const [field, sharedKey, executorKey] of fields) {
    const common = draft.get(field);
    const shared = settings.take(sharedKey);
    const own = executorKey && settings.take(executorKey);
    const ofTemplate = executor?.at(field).exists ? executor.at(field) : undefined;
    if (driver.at(field).exists) draft.copy([field], driver.at(field));
    else if (shared) draft.offer([field], shared.value, shared);
    const candidates = [
      ...[own, shared].flatMap((setting) =>
        setting ? [{ value: setting.value, origin: setting, at: setting.source }] : [],
      ),
      ...(ofTemplate ? [{ value: ofTemplate.value, origin: ofTemplate, at: ofTemplate }] : []),
      ...(common === undefined ? [] : [{ value: common, origin: driver, at: driver }]),
    ];
    const [chosen] = candidates;
    if (chosen && chosen.value !== draft.get(field)) {
      draft.set([...openContainer(draft, "executor", chosen.at), field], chosen.value, chosen.origin);
    }
    for (const { value, origin } of candidates.slice(1)) {
      if (value === chosen?.value || value === draft.get(field) || value === common) continue;
      draft.remark("dropped", origin, `yields to another ${field} for the executors`);
    }
  }
  const driverImage = settings.take("spark.kubernetes.driver.container.image");
  if (driverImage) draft.offer(["image"], driverImage.value, driverImage);
}

export function addPullSecrets(draft: Draft, secrets: { name: string; origin: Origin }[]): void {
  const present = draft.get("imagePullSecrets");
  const names = new Set(Array.isArray(present) ? present.map((entry) => entry?.name) : []);
  for (const { name, origin } of secrets) {
    if (!names.has(name)) draft.set(draft.next("imagePullSecrets"), { name }, origin);
    names.add(name);
  }
}
