import { GRPC_PORT } from "../src/api/labels.ts";
import { kubectl, kubectlJson } from "../test/e2e/support/kubectl.ts";

export interface GatewayContainer {
  image: string;
  env: { name: string; value: string }[];
}

/** Starts a copy of a server's gateway pod that nothing selects, so that each side is equally new. Gives its address. */
export async function copyGateway(
  { namespace, server }: { namespace: string; server: string },
  name: string,
  edit?: (container: GatewayContainer) => void,
): Promise<string> {
  const here = ["--namespace", namespace];
  const { spec } = (await kubectlJson([...here, "get", `deployment/${server}-gateway`])).spec.template;
  edit?.(spec.containers[0]);
  await kubectl([...here, "create", "--filename=-"], { apiVersion: "v1", kind: "Pod", metadata: { name }, spec });
  await kubectl([...here, "wait", `pod/${name}`, "--for=condition=Ready", "--timeout=120s"]);
  return `${(await kubectlJson([...here, "get", "pod", name])).status.podIP}:${GRPC_PORT}`;
}
