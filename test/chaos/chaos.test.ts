import fs from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { scratchFolder } from "../support/clusters.js";
import { PROXIES } from "../support/proxies.js";
import { lacks } from "../support/tools.js";
import { Cluster } from "./cluster.js";
import { Context } from "./context.js";
import { runChaos } from "./run.js";

test("twenty seconds of faults break no promise", { timeout: 300_000 }, async () => {
  const { failure, counts, evidence } = await runChaos({ seconds: 20, seed: 1 });
  expect(failure, `the evidence is in ${evidence}`).toBeUndefined();
  // However slow the machine, a run has one fault, and one round in which each client takes a step.
  expect(counts.get("checks: recoveries of every member after a fault")).toBeGreaterThan(0);
  expect(counts.get("checks: register calls linearized")).toBeGreaterThan(0);
  expect(counts.get("checks: events of other watches compared")).toBeGreaterThan(0);
  expect(counts.get("cluster: answers from gateways")).toBeGreaterThan(0);
  expect(counts.get("checks: states of streams compared")).toBeGreaterThan(0);
  for (const name of PROXIES) expect(counts.has(`cluster: ${name} in front of the gateways`)).toBe(!lacks(name));
  expect([...counts.keys()]).toContainEqual(expect.stringMatching(/^faults: .* to a gateway/));
});

test("a run that fails ends early and keeps its evidence", async () => {
  const context = new Context();
  const running = runChaos({ seconds: 3600, seed: 2 }, context);
  await expect.poll(() => context.counts.get("operations: write")).toBeGreaterThan(0);
  context.fail(new Error("a broken promise"));
  const { failure, evidence = "" } = await running;
  onTestFinished(() => fs.rmSync(evidence, { recursive: true, force: true }));
  expect(failure?.message).toBe("a broken promise");
  const files = fs.readdirSync(evidence);
  expect(files).toEqual(expect.arrayContaining(["timeline.txt", "server1.log", expect.stringMatching(/^round-/)]));
});

test("a daemon that exits unasked fails the run", async () => {
  const context = new Context();
  const cluster = new Cluster(context);
  const folder = scratchFolder();
  onTestFinished(() => cluster.stop());
  await cluster.start(folder);
  await cluster.pool[0].stop("SIGKILL");
  expect(context.failure).toBeUndefined();
  await cluster.pool[1].server.stop("SIGKILL");
  expect(context.failure?.message).toContain("server 2 exited unasked");
});
