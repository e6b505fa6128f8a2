// The full mode: real clients against whole servers. One seed forms a cluster, loads it under faults, heals only a
// majority, and sees that every promise held and that every call is answered.
import { Faults } from "../faults.js";
import { breakMinority, isLevel, SERVES_FOR_MS, SERVES_WITHIN_MS } from "../lasting-faults.js";
import { chooseObservers } from "../operator.js";
import { ASSUMED_CLOCK_RATES, drawPlan, PATIENCE_MS, startServers } from "../plan.js";
import type { World } from "../world.js";
import { Administrator } from "./administrator.js";
import { App } from "./app.js";
import { EPILOGUES, type Epilogue } from "./epilogues.js";
import { FullCluster } from "./full-cluster.js";
import { fullFaults, healFullFaults } from "./full-faults.js";
import { EVERY_SERVER } from "./internet.js";
import { MISTAKEN_EPILOGUES } from "./mistakes/epilogues.js";
import { Mistakes } from "./mistakes/mistakes.js";
import { damageFaults, formUnderFaults, SELF_RELIANT_EPILOGUES } from "./self-reliance.js";
import { Stage, type Workload } from "./stage.js";
import { Bank } from "./workloads/bank.js";
import { Keyed } from "./workloads/keyed.js";
import { Locks } from "./workloads/locks.js";
import { Presence } from "./workloads/presence.js";
import { Registers } from "./workloads/registers.js";
import { StaleReads } from "./workloads/stale-reads.js";
import { Subtrees } from "./workloads/subtrees.js";
import { Watching } from "./workloads/watching.js";
import { Znodes } from "./workloads/znodes.js";
import { WRONG_STATES } from "./wrong-states.js";

/** Actors share applications, as the parts of one program share its client. Returns whether all have finished. */
function startActors(stage: Stage, workloads: readonly Workload[]): () => boolean {
  const { cluster, world } = stage;
  const { random } = world;
  const byName = [...cluster.servers.map(({ address }) => address), EVERY_SERVER].join();
  const apps = Array.from(
    { length: random.integer(2, 3) },
    () => new App(cluster, random.chance(0.3) ? byName : EVERY_SERVER),
  );
  const actors = workloads.flatMap((workload) =>
    Array.from({ length: workload.actorCount }, (_, number) => stage.spawn(workload.run(random.pick(apps), number))),
  );
  return () => actors.every(({ done }) => done);
}

/** Repairs every server, as an operator would in the end, and tries one of the promises that need calm. */
function epiloguesNamed(text: string): Record<string, Epilogue> {
  const all = Object.entries({ ...EPILOGUES, ...MISTAKEN_EPILOGUES, ...WRONG_STATES });
  const named = all.filter(([name]) => name.includes(text));
  if (named.length === 0) throw new Error(`no epilogue has "${text}" in its name`);
  return Object.fromEntries(named);
}

async function playEpilogue(
  stage: Stage,
  faults: Faults,
  administrator: Administrator,
  only?: Record<string, Epilogue>,
): Promise<void> {
  const { cluster, world } = stage;
  for (const stray of cluster.strays) cluster.removeStray(stray);
  for (const server of cluster.servers) if (server.safety !== cluster.safety) server.wipe();
  for (const server of cluster.servers) if (cluster.forming.foldersOf(server).damage) server.wipe();
  faults.stop();
  cluster.internet.forgetsTheDead = false;
  for (const app of cluster.apps) if (app !== administrator.app) app.crash();
  // A leader readmits them one after another, and some seeds send the log one entry at a time.
  const readmitting = administrator.insistOn(cluster.members, cluster.observers);
  await stage.complete("every member is readmitted", readmitting, cluster.servers.length * PATIENCE_MS);
  await stage.until("every member has applied the whole log", () => isLevel(cluster, cluster.servers));
  await stage.until("a leader serves", () => cluster.leader?.replica.isServing === true);
  const usual = world.random.chance(0.55) ? EPILOGUES : MISTAKEN_EPILOGUES;
  const choices = cluster.forming.listed && world.random.chance(0.6) ? SELF_RELIANT_EPILOGUES : usual;
  const [name, play] = world.random.pick(Object.entries(only ?? choices));
  world.trace?.(`epilogue: ${name}`);
  if ((await play(stage, administrator)) !== false) world.count(`epilogue: ${name}`);
}

export async function runEverything(world: World, epilogue?: string): Promise<void> {
  const { random } = world;
  const plan = drawPlan(world);
  const cluster = new FullCluster(world, plan.options);
  const formsItself = random.chance(0.2);
  if (formsItself) cluster.startBlank();
  else if (random.chance(0.3)) await cluster.startHigh();
  const stage = new Stage(cluster, plan.clockRates === ASSUMED_CLOCK_RATES);
  const administrator = new Administrator(stage);
  const workloads: Workload[] = [new Registers(stage)];
  for (const Kind of [Bank, Watching, Locks, StaleReads]) if (random.chance(0.45)) workloads.push(new Kind(stage));
  for (const Kind of [Subtrees, Keyed, Presence, Znodes]) if (random.chance(0.25)) workloads.push(new Kind(stage));
  startServers(cluster, plan);
  if (formsItself) await formUnderFaults(stage);
  const voters = cluster.servers.slice(0, plan.size);
  await stage.complete("the cluster has formed", administrator.insistOn(voters, chooseObservers(cluster, voters)));

  const haveFinished = startActors(stage, workloads);
  const faults = new Faults(cluster, plan.clockRates);
  const mistakes = new Mistakes(stage, faults, administrator);
  faults.start({ ...fullFaults(stage, faults, administrator), ...damageFaults(stage, faults) });
  mistakes.start();
  await stage.pass(plan.faultyMs);
  await mistakes.stop();
  faults.stop();
  healFullFaults(cluster);
  administrator.giveUp();

  world.trace?.("a majority is healed");
  const healthy = breakMinority(cluster);
  const inspector = new App(cluster, EVERY_SERVER);
  const serve = (): Promise<void> =>
    stage.complete("the healthy majority serves", inspector.client.write("/served", ""), SERVES_WITHIN_MS);
  await serve();
  stage.closing = true;
  await stage.pass(SERVES_FOR_MS);
  await serve();
  await mistakes.conclude();
  await stage.until("every actor finishes", haveFinished);
  for (const workload of workloads) {
    await stage.complete(`${workload.constructor.name} concludes`, workload.conclude(inspector));
  }
  await stage.until("dead leases end", () => cluster.safety.reference.machine.state.leases.count === 0);
  await stage.until("every healthy member has applied the whole log", () => isLevel(cluster, healthy));
  for (const server of healthy) if (cluster.members.includes(server)) server.process?.checked.checkState();
  if (epilogue) await playEpilogue(stage, faults, administrator, epiloguesNamed(epilogue));
  else if (random.chance(0.55)) await playEpilogue(stage, faults, administrator);
  else if (random.chance(0.3)) await playEpilogue(stage, faults, administrator, WRONG_STATES);
}
