import { isSpark3 } from "../api/spec.ts";
import { Draft } from "./draft.ts";
import { isLive, type Plan, type Situation } from "./situation.ts";
import { begin, wake } from "./steps/begin.ts";
import { promote } from "./steps/promote.ts";
import { refresh } from "./steps/refresh.ts";
import { drain, forgetStopped, removeUnhealthy } from "./steps/retire.ts";

function expireSessions(draft: Draft): void {
  const { maxSessionLifetimeMs } = draft.situation.policy;
  draft.plan.expired = draft.plan.state.instances
    .filter((instance) => isLive(instance) && !isSpark3(instance.sparkVersion))
    .flatMap((instance) =>
      (draft.view(instance).history?.latest.activity?.sessions ?? [])
        .filter(({ ageMs = 0 }) => ageMs >= maxSessionLifetimeMs)
        .map((session) => ({ instance: instance.name, session })),
    );
}

/** The next state of a server. It is stored before anything is done about it, so the operator may die at any point. */
export function decide(situation: Situation): Plan {
  const draft = new Draft(situation);
  const steps = situation.paused ? [] : [forgetStopped, wake, removeUnhealthy, drain, promote, begin, expireSessions];
  for (const step of [refresh, ...steps]) step(draft);
  return draft.plan;
}
