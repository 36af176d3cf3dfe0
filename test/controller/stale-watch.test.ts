import { expect, test } from "vitest";
import { CHANGE, type Scenario, serving } from "./harness.ts";
import { resuming } from "./resuming.ts";

/** The driver crashes and comes back with a user, while the watch goes on showing it as down. */
async function comeBackUnseen(s: Scenario) {
  s.kubelet.crash(s.driver);
  await s.run(8);
  s.operator.stores.Pod!.stall(300, true);
  await s.run(20);
  s.client("a").call("stream");
  expect(s.client("a").home?.instance).toBe(s.first);
}

test("a driver that the watch shows as down is not suspended under its users", async () => {
  const s = await serving();
  await comeBackUnseen(s);
  const passes = s.counts.pass!;
  s.edit({ suspend: true });
  await s.staysPut(60);
  expect(s.condition("Ready")).toBe("True WaitingToSuspend");
  expect(s.counts.pass! - passes).toBeLessThan(20);
});

test("a new operator does not switch away from it either", async () => {
  const s = await serving();
  s.edit(CHANGE);
  await s.run(12);
  s.operator.kill(40);
  await comeBackUnseen(s);
  await s.staysPut(90);
  expect(s.told("RestartPostponed")).toHaveLength(1);
});

test("a crash that the watch has missed does not pass for the closing of its sessions", async () => {
  const s = await resuming();
  await s.use("a", "view");
  await s.use("b", "pin");
  await s.run(15);
  s.operator.stores.Pod!.stall(300, true);
  s.kubelet.crash(s.driverOf("a"));
  await s.run(60);
  expect([s.phase("a-0"), s.phase("b-0")]).toEqual(["Parked DriverLost", "Ended DriverLost"]);
  expect(await s.use("a", "read")).toEqual([]);
});

test("a session that opened after such a crash is not taken for lost with the others", async () => {
  const s = await resuming();
  await s.use("a", "view");
  await s.run(15);
  s.operator.stores.Pod!.stall(300, true);
  s.kubelet.crash(s.driverOf("a"));
  await s.run(7);
  await s.use("b", "pin");
  const phases = new Set<string>();
  for (let looks = 0; looks < 300; looks++) await s.run(0.2).then(() => phases.add(s.phase("b-0")));
  expect([s.phase("a-0"), ...phases]).toEqual(["Parked DriverLost", "Active"]);
});
