/** A hand-written Deployment or StatefulSet. */
import { DRIVER_CONTAINER, EXECUTOR_CONTAINER, GRPC_PORT } from "../../api/labels.ts";
import { InputError } from "../input/limits.ts";
import { parseDocuments } from "../input/parse.ts";
import { nameOf } from "../input/read.ts";
import { Source } from "../input/source.ts";
import { importAccount, remarkOnObject } from "./account.ts";
import type { Draft } from "./draft.ts";
import { Environment } from "./environment.ts";
import { importVersion } from "./image.ts";
import { type Command, findLaunch, type Launch, mentionsServer } from "./launch.ts";
import { MAX_SOURCE_LENGTH, TOO_LARGE } from "./limits.ts";
import { MountedFiles, type Neighbours, named } from "./neighbours.ts";
import { openContainer, type PodImport } from "./pod.ts";
import { parseProperties } from "./properties.ts";
import { COMPUTED, literal, mapParts, spelled } from "./references.ts";
import { importService, listenersOf, servicesOf } from "./service.ts";
import { Settings } from "./settings.ts";
import { importSpark } from "./spark.ts";
import { readSubmitOptions, type Setting, type SubmitOptions } from "./submit-options.ts";

export interface Driver {
  container: Source;
  environment: Environment;
  files: MountedFiles;
  launch: Launch;
}

/** Only the start script reads the first. The others become fields. */
const TAKEN_VARIABLES = ["SPARK_NO_DAEMONIZE", "SPARK_DRIVER_MEMORY", "SPARK_DAEMON_MEMORY", "MASTER"];

/** The container that runs a Connect server, if any does or seems meant to. */
export function findDriver(workload: Source, neighbours: Neighbours): Driver | undefined {
  const pod = workload.at("spec", "template", "spec");
  const drivers = pod.at("containers").items.map((container) => {
    const environment = new Environment(container, neighbours);
    const files = new MountedFiles(pod, container, neighbours);
    return { container, environment, files, launch: findLaunch(container, environment, files) };
  });
  const seemsMeant = ({ container, launch }: Driver): boolean =>
    container.at("name").text === DRIVER_CONTAINER ||
    mentionsServer(JSON.stringify([container.at("command").value, container.at("args").value])) ||
    mentionsServer(launch.fault?.source.text ?? "") ||
    (/spark/i.test(container.at("image").text ?? "") &&
      container.at("ports").items.some((port) => port.at("containerPort").value === GRPC_PORT));
  return drivers.find(({ launch }) => launch.server) ?? drivers.find(seemsMeant);
}

function boundedText(draft: Draft, file: Source): string {
  const { text = "" } = file;
  if (text.length <= MAX_SOURCE_LENGTH) return text;
  draft.remark("error", file, `${TOO_LARGE}; shorten it`);
  return "";
}

function fileSettings(draft: Draft, file: Source | undefined): Setting[] {
  if (!file) return [];
  return parseProperties(boundedText(draft, file)).map(({ key, value, line }) => ({
    key: literal(key),
    value: literal(value),
    source: file.atLine(line),
    subject: key,
  }));
}

/** In Spark's order, the weakest first. Gives too whether a file could not be read. */
function allSettings(draft: Draft, driver: Driver, server: Command, options: SubmitOptions): [Setting[], boolean] {
  const variable = (name: string): string | undefined => server.exported.get(name) ?? driver.environment.get(name);
  const ofVariable = (subject: string, key: string): Setting[] => {
    const value = variable(subject);
    return value
      ? [{ key, value, subject, source: named(driver.container.at("env"), subject) ?? driver.container }]
      : [];
  };
  const { propertiesFile, loadsDefaults } = options;
  const directory = variable("SPARK_CONF_DIR") ?? `${variable("SPARK_HOME")}/conf`;
  const readsDefaults = !propertiesFile || loadsDefaults;
  const defaults = readsDefaults ? driver.files.take(`${directory}/spark-defaults.conf`) : undefined;
  const file = propertiesFile && driver.files.take(propertiesFile.text);
  const unread =
    "is in no ConfigMap of the input, so its settings are missing; add the ConfigMap, or copy them by hand";
  if (propertiesFile && !file) {
    draft.remark("dropped", { source: propertiesFile.source, subject: spelled(propertiesFile.text) }, unread);
  }
  const mayHoldDefaults = (mount: Source): boolean =>
    [directory, `${directory}/`, `${directory}/spark-defaults.conf`].includes(mount.at("mountPath").text ?? "");
  const mount =
    readsDefaults && !defaults ? driver.container.at("volumeMounts").items.find(mayHoldDefaults) : undefined;
  if (mount)
    draft.remark("check", mount, "may hold a spark-defaults.conf that is not in the input, and is no longer read");
  const settings = [
    ...ofVariable("MASTER", "spark.master"),
    ...ofVariable("SPARK_DRIVER_MEMORY", "spark.driver.memory"),
    ...fileSettings(draft, defaults),
    ...fileSettings(draft, file),
    ...options.settings,
    ...ofVariable("SPARK_DAEMON_MEMORY", "spark.driver.memory"),
  ];
  return [settings, (propertiesFile !== undefined && !file) || mount !== undefined];
}

function importMode(draft: Draft, settings: Settings, container: Source, isIncomplete: boolean): void {
  const master = settings.takeRaw("spark.master");
  const threads = /^local(?:\[(\d+|\*)(?:\s*,\s*\d+)?\])?$/.exec(master?.value.trim() ?? "");
  if (master && threads) {
    draft.set(["mode"], "Local", master);
    if (threads[1] !== "*") draft.set(["server", "cores"], Number(threads[1] ?? 1), master);
    else draft.remark("changed", master, "used every core; the server now uses spec.server.cores of them");
  } else if (master && !master.value.startsWith("k8s://")) {
    draft.remark(
      "changed",
      master,
      "is not known to be Kubernetes or local; the server now runs its own executor pods",
    );
  } else if (master && !master.value.includes("kubernetes.default") && !master.value.includes("KUBERNETES_")) {
    draft.remark("changed", master, "becomes the cluster that the server runs in");
  } else if (!master) {
    const hasExecutors = isIncomplete || settings.has(/^spark\.(kubernetes|executor|dynamicAllocation)\./);
    if (!hasExecutors) draft.set(["mode"], "Local", container);
    const outcome = hasExecutors
      ? "the server is assumed to want executor pods"
      : "tasks ran in the driver, and still do";
    draft.remark("check", { source: container, subject: "spark.master" }, `is not set: ${outcome}; see spec.mode`);
  }
}

function executorTemplate(draft: Draft, settings: Settings, files: MountedFiles): PodImport | undefined {
  const setting = settings.take("spark.kubernetes.executor.podTemplateFile");
  if (!setting) return undefined;
  const file = files.take(setting.value);
  try {
    if (!file) throw new InputError("is in no ConfigMap of the input");
    // Blank lines in front make the template's line numbers those of the file around it.
    const [document] = parseDocuments("\n".repeat(file.atLine(0).line - 1) + boundedText(draft, file));
    const template = new Source(file.file, document, file.path, file.line);
    const containers = template.at("spec", "containers");
    const containerName =
      settings.take("spark.kubernetes.executor.podTemplateContainerName")?.value ?? EXECUTOR_CONTAINER;
    return { section: "executor", template, main: named(containers, containerName) ?? containers.at(0) };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    draft.remark("dropped", setting, `names a file that ${error.message}; write it in spec.executor.template`);
    return undefined;
  }
}

function importExports(draft: Draft, { exported }: Command, container: Source): void {
  for (const [name, value] of exported) {
    if (TAKEN_VARIABLES.includes(name)) continue;
    const origin = {
      source: container.at("args").exists ? container.at("args") : container,
      subject: `variable ${name}`,
    };
    const declared = (variable: string): boolean =>
      variable !== name && named(container.at("env"), variable) !== undefined;
    const text = mapParts(
      value,
      (known) => known.replaceAll(/\$(?=[$(])/g, "$$$$"),
      (variable) => (declared(variable) ? `$(${variable})` : COMPUTED),
    );
    if (text.includes(COMPUTED)) {
      draft.remark("dropped", origin, "is worked out by the script; give it a value in spec.server.template");
      continue;
    }
    const list = [...openContainer(draft, "server", container), "env"];
    const entries = draft.get(...list);
    const earlier = Array.isArray(entries) ? entries.findIndex((entry) => entry?.name === name) : -1;
    if (earlier >= 0) draft.discard([...list, earlier], "dropped", "is overridden by the script");
    draft.set(draft.next(...list), { name, value: text }, origin);
  }
}

function importWorkloadFields(draft: Draft, workload: Source): void {
  const replicas = workload.at("spec", "replicas");
  if (replicas.value === 0) draft.set(["suspend"], true, replicas);
  else if (replicas.exists && replicas.value !== 1) {
    draft.remark("dropped", replicas, "cannot be kept: sessions live in one driver; make one server for each team");
  }
  const strategy = workload.at("spec", "strategy", "type");
  if (strategy.text === "Recreate") draft.set(["restart", "strategy"], "Recreate", strategy);
  const defaults = { revisionHistoryLimit: 10, progressDeadlineSeconds: 600, podManagementPolicy: "OrderedReady" };
  draft.dropRest(workload.at("spec"), ["replicas", "selector", "template", "strategy"], defaults);
}

export function importDeployment(
  draft: Draft,
  workload: Source,
  driver: Driver,
  neighbours: Neighbours,
  version?: string,
): void {
  const { container, environment, files, launch } = driver;
  if (launch.fault) {
    draft.remark("error", launch.fault.source, launch.fault.message);
    return;
  }
  const server = launch.server ?? { words: [], exported: new Map(), isConditional: false };
  if (!launch.server) {
    draft.remark("check", container, "starts Spark in a way that cannot be read here; add its settings by hand");
  }
  if (server.isConditional)
    draft.remark("check", container, "starts Spark under a condition; the first command was taken");
  for (const command of launch.others) {
    draft.remark(
      "dropped",
      command,
      "is no longer run; if the server needs it, move it to an init container or the image",
    );
  }
  const [written, isIncomplete] = allSettings(draft, driver, server, readSubmitOptions(server.words, draft));
  const settings = new Settings(written, draft, environment);
  if (!importVersion(draft, container.at("image"), settings, version)) return;

  const template = workload.at("spec", "template");
  const listeners = listenersOf(template.at("spec"), (key) => settings.peek(key)?.value);
  const services = servicesOf(template, neighbours.all("Service"), listeners);
  const selectors = [
    workload.at("spec", "selector", "matchLabels"),
    ...services.map((one) => one.at("spec", "selector")),
  ];
  const selectorKeys = selectors.flatMap((selector) => selector.entries.map(([key]) => key));
  importMode(draft, settings, container, isIncomplete || !launch.server);
  const executor = executorTemplate(draft, settings, files);
  const pod: PodImport = {
    section: "server",
    template,
    main: container,
    selectorKeys,
    takenVariables: TAKEN_VARIABLES,
    files,
  };
  importSpark(draft, settings, pod, executor);
  importExports(draft, server, container);
  importAccount(draft, template.at("spec"), settings, neighbours, nameOf(workload));
  settings.placeRest();
  importWorkloadFields(draft, workload);
  for (const [index, service] of services.entries()) {
    neighbours.use(service);
    if (index === 0) importService(draft, service, listeners, nameOf(workload));
    else remarkOnObject(draft, "dropped", service, "is a second Service of the pod; a server has one");
  }
}
