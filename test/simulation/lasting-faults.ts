import { everyone } from "../../src/raft/configuration.js";
import { type Cluster, ELECTION_TIMEOUT_MS } from "./cluster.js";
import { canSpare } from "./operator.js";
import type { Server } from "./server.js";

/** Once a majority is healthy, each call is served within this, whatever is wrong with the other servers. */
export const SERVES_WITHIN_MS = 30 * ELECTION_TIMEOUT_MS;
/** A leader with a hung disk serves for a while, so the majority is watched for longer than that. */
export const SERVES_FOR_MS = 8 * ELECTION_TIMEOUT_MS;

const FAULTS: Record<string, (victim: Server, cluster: Cluster) => void> = {
  dead: (victim, { world }) => victim.crash(world.random.pick(["killed", "silently"])),
  frozen: (victim) => victim.process?.pause(),
  "cut off one way": (victim, { world, network, hosts, servers }) => {
    const outward = world.random.chance(0.5);
    for (const other of world.random.pick([hosts, servers])) {
      if (other !== victim) network.cut(outward ? victim : other, outward ? other : victim);
    }
  },
  "hung on its syncs": (victim) => {
    victim.hung = "syncs";
  },
  "hung, and cut off from some": (victim, { world, network, servers }) => {
    victim.hung = "syncs";
    for (const other of servers) if (other !== victim && world.random.chance(0.5)) network.cut(victim, other);
  },
  "hung on its disk": (victim) => {
    victim.hung = "everything";
  },
};

/** Breaks as many servers as the cluster can spare, the leader first more often than not. Returns the others. */
export function breakMinority(cluster: Cluster): Server[] {
  const { world, servers, leader } = cluster;
  const { random } = world;
  const victims: Server[] = [];
  for (const server of new Set([...(leader && random.chance(0.7) ? [leader] : []), ...random.shuffled(servers)])) {
    if (!canSpare(cluster, [...victims, server])) continue;
    victims.push(server);
    const [name, inflict] = random.pick(Object.entries(FAULTS));
    world.count(`fault: ${server === leader ? "leader" : "server"} ${name} for good`, server.node);
    inflict(server, cluster);
  }
  return servers.filter((server) => !victims.includes(server));
}

/** Whether the healthy members have applied the whole log. */
export function isLevel({ members, observers, safety }: Cluster, healthy: readonly Server[]): boolean {
  const named = new Set(everyone(safety.committedConfiguration).map(({ node }) => node));
  return [...members, ...observers]
    .filter((server) => healthy.includes(server) && server.safety === safety && named.has(server.node))
    .every(({ process }) => process?.insides.applier.appliedIndex === safety.reference.lastIndex);
}
