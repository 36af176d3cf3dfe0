import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { deploymentProblem, describeExit, type Pod, podProblem, refusal } from "../../src/lifecycle/diagnose.ts";
import { causeInLog, executorRefusalInLog } from "../../src/lifecycle/driver-log.ts";

const RUNS = { seed: 1, numRuns: 300 };
const pod = (status: Pod["status"]): Pod => ({ apiVersion: "v1", kind: "Pod", metadata: { name: "p" }, status });

const fragment = fc.constantFrom(
  ...[
    "\n",
    "\r\n",
    "\u001b[2J",
    "\u202e",
    "\u2028",
    "😀".repeat(199),
    "x".repeat(900),
    " ERROR ",
    "Caused by: ",
    "Terminating due to ",
  ],
  ...[
    'Exception in thread "main" ',
    "java.io.IOException:",
    "Message: ",
    " is forbidden: ",
    "exceeded quota",
    ". Received status: ",
  ],
  ...["\nMessage: pods is forbidden: ", ", used: ", ", limited:"],
);
const log = fc
  .array(fc.oneof(fragment, fragment, fc.string({ unit: "binary" })), { maxLength: 20 })
  .map((parts) => parts.join(""));

const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined });
const termination = fc.record({
  exitCode: fc.constantFrom(0, 1, 137),
  reason: maybe(fc.constantFrom("Error", "OOMKilled")),
});
const waitingReason = fc.constantFrom(
  "ErrImagePull",
  "ImagePullBackOff",
  "CreateContainerConfigError",
  "CrashLoopBackOff",
);
const container = fc.record({
  name: fc.constantFrom("main", "sidecar"),
  image: fc.constant("spark:4"),
  ready: fc.boolean(),
  restartCount: fc.nat(3),
  state: maybe(
    fc.record({
      waiting: maybe(fc.record({ reason: maybe(waitingReason), message: maybe(fc.string()) })),
      terminated: maybe(termination),
    }),
  ),
  lastState: maybe(fc.record({ terminated: maybe(termination) })),
});
const condition = fc.record({
  type: fc.constantFrom("Ready", "PodScheduled"),
  status: fc.constantFrom("True", "False"),
  message: maybe(fc.string()),
});
const podStatus = fc.record({
  conditions: maybe(fc.array(condition, { maxLength: 2 })),
  initContainerStatuses: maybe(fc.array(container, { maxLength: 2 })),
  containerStatuses: maybe(fc.array(container, { maxLength: 2 })),
});

describe("for any input", () => {
  test("what is taken from a log is one short line of printable text", () => {
    const property = fc.property(log, (text) => {
      for (const line of [causeInLog(text), executorRefusalInLog(text)?.message]) {
        expect(line ?? "").toMatch(/^[^\p{C}\p{Zl}\p{Zp}]{0,900}$/u);
      }
    });
    fc.assert(property, RUNS);
  });

  test("the last cause is found among any other lines", () => {
    const property = fc.property(log, fc.string(), (before, after) => {
      const text = `${before.replaceAll("Terminating", "")}\nCaused by: java.io.IOException: no ERROR here\n\tat ${after}`;
      expect(causeInLog(text)).toBe("java.io.IOException: no ERROR here");
    });
    fc.assert(property, RUNS);
  });

  test("a pod's problem has a one-word reason and a message with no gap in it", () => {
    const property = fc.property(maybe(podStatus), (status) => {
      const problem = podProblem(pod(status), "the pod", "main");
      fc.pre(problem !== undefined);
      expect(problem?.reason).toMatch(/^[A-Z][A-Za-z]+$/);
      expect(problem?.message).toContain("the pod");
      expect(problem?.message).not.toContain("undefined");
    });
    fc.assert(property, RUNS);
  });

  test("a quota's message is the same whatever the pod's name and the amount in use", () => {
    const property = fc.property(fc.stringMatching(/^[a-z0-9-]{1,20}$/), fc.nat(), (name, used) => {
      const message = `pods "${name}" is forbidden: exceeded quota: q, requested: cpu=1, used: cpu=${used}, limited: cpu=4`;
      const conditions = [{ type: "ReplicaFailure", status: "True", message }];
      expect(deploymentProblem({ ...pod(undefined), status: { conditions } }, "it")).toEqual({
        reason: "QuotaExceeded",
        message: "Kubernetes refuses it: exceeded quota: q, requested: cpu=1, limited: cpu=4.",
      });
    });
    fc.assert(property, RUNS);
  });
});

// Clients can write to a driver's log. A search that backtracks over these would outlast the test's time limit.
test.each(["Message: ", ". Received status: ", ", used: ", "Exception", "a."])(
  "a huge log line of %j is read",
  (piece) => {
    const line = piece.repeat(1_500_000 / piece.length);
    expect([causeInLog(line), executorRefusalInLog(line)]).toEqual([undefined, undefined]);
  },
);

test("a void token is explained", () => {
  const line = "KubernetesClientException: Failure executing: POST at: /pods. Message: Unauthorized. Received status: ";
  expect(executorRefusalInLog(line)).toEqual({
    reason: "PodRefused",
    message: expect.stringMatching(/^Kubernetes refuses executor pods: .*ServiceAccount was deleted.*--force`\.$/),
  });
});

test("a failed pull reads the same during its backoff", () => {
  const problem = (reason: string, message: string) =>
    podProblem(
      pod({
        containerStatuses: [
          { name: "main", image: "a:1", ready: false, restartCount: 0, state: { waiting: { reason, message } } },
        ],
      }),
      "it",
    );
  expect(problem("ErrImagePull", "not found")?.reason).toBe("ImagePullFailed");
  expect(problem("ImagePullBackOff", 'Back-off pulling image "a:1": ErrImagePull: not found')).toEqual(
    problem("ErrImagePull", "not found"),
  );
});

test("a sidecar's crash is the pod's problem, and the main container's is not", () => {
  const crashed = (name: string) =>
    pod({ containerStatuses: [{ name, ready: false, restartCount: 1, lastState: { terminated: { exitCode: 1 } } }] });
  expect(["sidecar", "main"].map((name) => podProblem(crashed(name), "it", "main")?.reason)).toEqual([
    "ContainerCrashing",
    undefined,
  ]);
});

test("advice names the field to change, and only a quota is called one", () => {
  expect(describeExit({ exitCode: 137, reason: "OOMKilled" })).toContain("raise memoryOverhead");
  expect(refusal("it", 'pods "p" is forbidden: violates PodSecurity "restricted"').reason).toBe("PodRefused");
});

test.each([
  ['admission webhook "policy.example.com" denied the request: no team label', "denied the request: no team label"],
  [
    'Pod "a-exec-1" is invalid: spec.containers[0].resources.requests: Invalid value: "2": must be less than or equal to cpu limit',
    "cpu limit",
  ],
])("an executor that is refused with %j is reported", (message, cause) => {
  const log = `KubernetesClientException: Failure executing: POST at: https://a/pods. Message: ${message}. Received status: Status()`;
  expect(executorRefusalInLog(log)).toEqual({ reason: "PodRefused", message: expect.stringMatching(`${cause}.$`) });
});

test("a short image name that CRI-O cannot resolve is a failed pull", () => {
  const state = { waiting: { reason: "ImageInspectError", message: "short name mode is enforcing" } };
  const pod: any = { status: { containerStatuses: [{ name: "a", image: "spark:1", state }] } };
  expect(podProblem(pod, "the driver pod")?.reason).toBe("ImagePullFailed");
});
