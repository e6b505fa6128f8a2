// The faults that need real clients, names and byte streams.
import { everyone } from "../../../src/raft/configuration.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import type { Fault, Faults } from "../faults.js";
import { chooseMembers, chooseObservers } from "../operator.js";
import type { Server } from "../server.js";
import type { Administrator } from "./administrator.js";
import type { FullCluster } from "./full-cluster.js";
import type { Stage } from "./stage.js";

/** The manual says to move one server at a time, and to record each move before the next. */
export function mayMove(cluster: FullCluster, server: Server): boolean {
  const { committedConfiguration: current } = cluster.safety;
  const isSettled = !current.next && cluster.possibleConfigurations.every((each) => !("next" in each && each.next));
  const isRecorded = cluster.possibleConfigurations
    .flatMap(everyone)
    .every(({ node, addresses }) => cluster.serverOf(node).address === addresses);
  const isPending = cluster.possibleConfigurations.some((each) => !("index" in each) || each.index !== current.index);
  return isSettled && isRecorded && !isPending && server.disk.configuration.index === current.index;
}

/** Leaves it down, with a new name and IP address in its configuration file. A `leftover` stays where it was. */
export function move(cluster: FullCluster, server: Server, leftover?: Server): void {
  server.crash("killed");
  if (leftover) {
    leftover.address = server.address;
    cluster.internet.handOver(server, leftover);
  }
  server.address += "x";
  cluster.internet.place(server, server.address);
}

export function fullFaults(stage: Stage, faults: Faults, administrator: Administrator): Record<string, Fault> {
  const { cluster, world } = stage;
  const { random } = world;
  const { wires, internet, network, servers, apps } = cluster;

  return {
    "membership change": () => {
      const chosen = chooseMembers(cluster);
      return (
        chosen.length > 0 &&
        // One that nobody has a record of is wiped, so no new majority may need it.
        !chosen.some((each) => each.isCopy && !cluster.members.includes(each)) &&
        stage.spawn(administrator.setMembers(chosen, random.pick([undefined, chooseObservers(cluster, chosen)])))
      );
    },
    "leadership transfer": () => stage.spawn(administrator.transfer(random.pick([undefined, random.pick(servers)]))),
    "limited bandwidth": (victim) => {
      const host = random.pick([victim, random.pick(apps)]);
      wires.limitBandwidth(host, random.magnitude(5, 300));
      faults.later(2 * faults.duration(), () => wires.limitBandwidth(host, undefined));
    },
    "stalled client": () => {
      const app = random.pick(apps);
      app.pause();
      faults.later(ELECTION_TIMEOUT_MS * random.magnitude(0.5, 12), () => app.resume());
    },
    "client cut off": (victim) => {
      network.partition([random.pick(apps)], random.pick([[victim], servers]));
      faults.later(faults.duration(), () => network.heal());
    },
    "client's connection closed": (victim) => wires.reset(victim, random.pick(apps)),
    "slow names": () => {
      internet.lookUpMs = ELECTION_TIMEOUT_MS * random.magnitude(0.1, 10);
      internet.forgetsTheDead = random.chance(0.5);
    },
    "changed name": (victim) => {
      const other = random.pick(servers);
      for (const server of [victim, other]) server.crash("silently");
      if (other === victim) internet.place(victim, victim.address);
      else internet.swapIps(victim, other);
      for (const server of [victim, other]) faults.later(faults.duration() / 2, () => server.start());
    },
    "moved server": (victim) => {
      if (!mayMove(cluster, victim)) return false;
      move(cluster, victim);
      return faults.later(faults.duration(), () => {
        victim.start();
        if (random.chance(0.5)) stage.spawn(administrator.setMembers(cluster.members, cluster.observers));
      });
    },
  };
}

/** Ends them all. The names of dead servers may go on failing slowly. */
export function healFullFaults({ wires, internet, hosts, apps }: FullCluster): void {
  for (const host of hosts) wires.limitBandwidth(host, undefined);
  for (const app of apps) app.resume();
  internet.lookUpMs = 1;
}
