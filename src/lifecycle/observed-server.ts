/** The input and the output of `decide`: a whole server, of which each member sees its own part. */
import { DEFAULT_POOL } from "../api/pool-spec.ts";
import type { Instance, Member, Status } from "../api/status.ts";
import type { MemberInputs, ObservedState, Plan, PlannedEvent, State, Target } from "./observed-state.ts";
import type { Policy } from "./policy.ts";
import type { PoolPolicy } from "./pool/policy.ts";
import type { RecordView } from "./record-view.ts";

/** The name of the one member of a server without pools. Status does not list it. */
export const ONLY_MEMBER = DEFAULT_POOL;

export interface ServerState extends State {
  /** Undefined without pools. `failure` and `sleep` are then those of the one member. */
  members?: Member[];
  /** By pool. */
  idleSince?: Record<string, string>;
}

export interface ObservedPool {
  size: PoolPolicy;
  policy: Policy;
  /** Undefined while something that the pool's spec refers to is missing. */
  desired?: Target;
}

export interface ObservedServer extends Omit<ObservedState, keyof MemberInputs | "state"> {
  state: ServerState;
  /** Those of the spec, `default` among them. Empty while the spec is invalid. */
  pools: ReadonlyMap<string, ObservedPool>;
  /** Whether the spec has pools, and they can be had. */
  wantsPools: boolean;
  /** The spec turns the gateway or its authentication on or off, which all drivers of a server with pools do at once. */
  awaitsRoutingChange: boolean;
  /** By member. */
  fallbacks: ReadonlyMap<string, Pick<MemberInputs, "fallback" | "fallbackHasOtherDefaults">>;
  /** By pool. */
  poolRequests: ReadonlyMap<string, Pick<MemberInputs, "poolRestartRequest" | "poolRequestIsForced">>;
  /** Undefined where the cluster does not serve them, or the server has no gateway. */
  records?: RecordView[];
  /** How many members may be under replacement at once, counting those that are. */
  roomToReplace: number;
}

export interface MemberPlan {
  observed: ObservedState;
  plan: Plan;
}

export interface ServerPlan extends Pick<Plan, "expired"> {
  state: ServerState;
  events: PlannedEvent[];
  members: MemberPlan[];
}

export function stateOf({
  instances = [],
  restart = {},
  sleep,
  members,
  pools = [],
  journalSeries,
}: Status = {}): ServerState {
  return {
    instances,
    schedule: restart.schedule,
    scheduleSince: restart.scheduleSince,
    failure: restart.failure,
    recovery: restart.recovery,
    routingChangeSince: restart.routingChangeSince,
    sleep,
    journalSeries,
    members,
    idleSince:
      members && Object.fromEntries(pools.flatMap(({ name, idleSince }) => (idleSince ? [[name, idleSince]] : []))),
  };
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string | undefined): Map<string | undefined, T[]> {
  const groups = new Map<string | undefined, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export const memberNameOf = ({ member }: Instance): string => member ?? ONLY_MEMBER;
export const poolNameOf = (of: { pool?: string } | undefined): string => of?.pool ?? DEFAULT_POOL;

/** Each member with its part of the state. A server without pools has one, which is undefined. */
export function memberStates({ members, idleSince: _, ...state }: ServerState): { member?: Member; state: State }[] {
  if (!members) return [{ state }];
  const instances = groupBy(state.instances, memberNameOf);
  return members.map((member) => ({
    member,
    state: { ...state, instances: instances.get(member.name) ?? [], failure: member.failure },
  }));
}

/** What one member sees. */
export function observedMember(server: ObservedServer, state: State, member?: Member): ObservedState {
  const pool = server.pools.get(poolNameOf(member));
  const fallback = server.fallbacks.get(member?.name ?? ONLY_MEMBER);
  const request = server.poolRequests.get(poolNameOf(member));
  return {
    ...server,
    state,
    member,
    policy: pool?.policy ?? server.policy,
    desired: pool?.desired,
    fallback: fallback?.fallback,
    fallbackHasOtherDefaults: fallback?.fallbackHasOtherDefaults ?? false,
    poolRestartRequest: request?.poolRestartRequest,
    poolRequestIsForced: request?.poolRequestIsForced ?? false,
    isDisplaced: server.specIsValid && (!pool || pool.size.driverPer !== member?.driverPer),
    mayReplace: false,
    isAwaited: false,
  };
}
