// What is done to servers that have `initialMembers`, and what they must then do with no operator.
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import type { Fault, Faults } from "../faults.js";
import { isLevel } from "../lasting-faults.js";
import { canSpare } from "../operator.js";
import { PATIENCE_MS } from "../plan.js";
import type { Server } from "../server.js";
import type { Stage } from "./stage.js";

/** A leader that has failed to readmit a member may pause for 64 election timeouts. */
const MENDS_WITHIN_MS = 2 * PATIENCE_MS;

function harass({ cluster, world }: Stage, victim: Server, ended: () => boolean): void {
  const { random } = world;
  const later = (end: () => unknown): void =>
    void world.after(ELECTION_TIMEOUT_MS * random.magnitude(0.01, 8), () => ended() || end());
  const { process } = victim;
  const kind = random.pick(["crash", "pause", "cut"]);
  if (kind === "crash") victim.crash(random.pick(["killed", "silently"]));
  else if (kind === "pause") process?.pause();
  else cluster.isolate(victim);
  later(() => (kind === "crash" ? victim.start() : kind === "pause" ? process?.resume() : cluster.network.heal()));
}

/** Starts blank servers in any order, under faults that strike most often just as the cluster is founded. */
export async function formUnderFaults(stage: Stage): Promise<void> {
  const { cluster, world } = stage;
  const { servers, forming, network } = cluster;
  const { random } = world;
  let hasEnded = false;
  const ended = (): boolean => hasEnded;
  const isFounded = (): boolean => servers.some(({ process }) => process?.replica.clusterId);
  for (const server of servers) {
    if (random.chance(0.5)) server.crash("silently");
    world.after(ELECTION_TIMEOUT_MS * random.magnitude(0.1, 6), () => hasEnded || server.start());
  }
  const strike = async (withinMs: number): Promise<void> => {
    for (let count = random.integer(0, 3); count > 0; count--) {
      await stage.pass(random.magnitude(0.01, withinMs));
      harass(stage, random.pick([cluster.server(1), random.pick(servers)]), ended);
    }
  };
  await strike(4 * ELECTION_TIMEOUT_MS);
  await world.settleUntil(isFounded, PATIENCE_MS);
  await strike(ELECTION_TIMEOUT_MS);
  if (servers.length > 2 && random.chance(0.6)) {
    const victim = random.pick([cluster.server(1), random.pick(servers)]);
    world.count("fault: disk wiped while the cluster forms", victim.node);
    victim.wipe();
    victim.start();
  }
  await strike(6 * ELECTION_TIMEOUT_MS);
  hasEnded = true;
  network.heal();
  for (const server of servers) {
    server.start();
    server.process?.resume();
  }
  await stage.until("the cluster forms itself", () => forming.isWhole, MENDS_WITHIN_MS);
}

export function damageFaults({ cluster }: Stage, faults: Faults): Record<string, Fault> {
  const damage: Fault = (victim) => {
    if (!canSpare(cluster, [victim])) return false;
    cluster.forming.damage(victim);
    return faults.later(faults.duration(), () => victim.start());
  };
  return cluster.forming.listed ? { "damaged disk": damage } : {};
}

async function mendsItself(stage: Stage): Promise<boolean> {
  const { cluster, world } = stage;
  const { forming } = cluster;
  const roles = (): string =>
    JSON.stringify([cluster.members, cluster.observers].map((all) => all.map(({ id }) => id)));
  const before = roles();
  const victims: Server[] = [];
  for (const server of world.random.shuffled([...cluster.members, ...cluster.observers])) {
    if (canSpare(cluster, [...victims, server])) victims.push(server);
  }
  for (const victim of victims) {
    if (world.random.chance(0.5)) forming.damage(victim);
    else victim.wipe();
    victim.start();
  }
  const isMended = (): boolean => forming.isWhole && isLevel(cluster, cluster.servers) && roles() === before;
  await stage.until("each is back in its role", isMended, MENDS_WITHIN_MS + victims.length * PATIENCE_MS);
  return victims.length > 0;
}

/** All but one lose their data. That one is damaged, or down, or calls from outside the list, or is just alone. */
async function foundsNoSecond(stage: Stage): Promise<boolean> {
  const { cluster, world } = stage;
  const { forming, servers } = cluster;
  const survivor = world.random.pick([...cluster.members, ...cluster.observers]);
  const fate = world.random.pick(["damaged", "down", "unlisted", "alone"]);
  if (cluster.members.length < 2 || servers.some(({ id, address }) => address !== `server${id}`)) return false;
  const others = servers.filter((server) => server !== survivor);
  if (fate === "unlisted") forming.listed = others;
  for (const server of others) server.wipe();
  if (fate === "damaged") forming.damage(survivor);
  survivor.crash("killed");
  for (const server of fate === "down" ? others : servers) server.start();
  await stage.pass(20 * ELECTION_TIMEOUT_MS);
  world.count(`path: no cluster founded beside a server that is ${fate}`);
  return true;
}

export const SELF_RELIANT_EPILOGUES = {
  "members return by themselves": mendsItself,
  "no second cluster is founded": foundsNoSecond,
};
