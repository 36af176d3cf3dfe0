import { fleet, fleetWithoutPools } from "./fleet.ts";
import { gateway } from "./gateway.ts";
import { gatewayMemory } from "./gateway-memory.ts";
import { largePool } from "./large-pool.ts";
import { sessions, spare } from "./pools.ts";
import { probing } from "./probing.ts";
import type { Figure } from "./report.ts";
import { resume } from "./resume.ts";
import { restart, start } from "./server.ts";
import { probingWithoutPools } from "./without-pools.ts";

export const PARTS: Record<string, { measure(repeats?: number): Promise<Figure[]>; needsCluster: boolean }> = {
  start: { measure: start, needsCluster: true },
  restart: { measure: restart, needsCluster: true },
  gateway: { measure: gateway, needsCluster: true },
  spare: { measure: spare, needsCluster: true },
  sessions: { measure: sessions, needsCluster: true },
  resume: { measure: resume, needsCluster: true },
  fleet: { measure: fleet, needsCluster: true },
  "fleet-without-pools": { measure: fleetWithoutPools, needsCluster: true },
  probing: { measure: probing, needsCluster: false },
  "probing-without-pools": { measure: probingWithoutPools, needsCluster: false },
  "large-pool": { measure: largePool, needsCluster: false },
  "gateway-memory": { measure: gatewayMemory, needsCluster: false },
};
