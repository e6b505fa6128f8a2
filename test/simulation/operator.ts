import type { Member, MembershipResult, NodeId, Roster } from "../../src/raft/types.js";
import type { Cluster } from "./cluster.js";
import { isMajorityOfEach } from "./safety.js";
import type { Server } from "./server.js";
import { Violation } from "./world.js";

function nodesOf(members: readonly Member[]): string {
  return String(members.map(({ node }) => node).sort());
}

/** Asks `leader` for a membership, and checks that "ok" means that it is committed. */
export function setMembers(
  cluster: Cluster,
  leader: Server,
  { members, observers }: Roster,
  done?: (result: MembershipResult) => void,
): void {
  const { world, safety } = cluster;
  world.trace?.(`${leader.node} is asked for members ${nodesOf(members)} and observers ${nodesOf(observers)}`);
  leader.process?.input((replica) => {
    const oldId = replica.configuration.index;
    replica.changeMembership(oldId, { members, observers }, (result) => {
      world.count(`path: membership change ended ${result.outcome}`, leader.node);
      const isCommitted = safety.configurations.some(
        ({ index, next, members: logged, observers: observing = [] }) =>
          index >= oldId &&
          index <= replica.status().commitIndex &&
          !next &&
          nodesOf(logged) === nodesOf(members) &&
          nodesOf(observing) === nodesOf(observers),
      );
      if (result.outcome === "ok" && !isCommitted) {
        throw new Violation("membership", `${nodesOf(members)} was reported set, and is not committed`);
      }
      done?.(result);
    });
  });
}

/** Whether every configuration that is in force, or may yet be, keeps a majority of its disks without these. */
export function canSpare(cluster: Cluster, victims: readonly Server[]): boolean {
  const survives = (node: NodeId): boolean => {
    const server = cluster.serverOf(node);
    return server.node === node && !server.isCopy && server.safety === cluster.safety && !victims.includes(server);
  };
  return cluster.possibleConfigurations.every((configuration) => isMajorityOfEach(configuration, survives));
}

const MAX_MEMBERS = 7;

/** One more or one fewer, none of the present members, or any at all. It may be empty. */
export function chooseMembers({ servers, members, world: { random } }: Cluster): Server[] {
  const toggled = random.pick(servers);
  const nearby = servers.filter((server) => members.includes(server) !== (server === toggled));
  const strangers = servers.filter((server) => !members.includes(server));
  const anyAtAll = random.shuffled(servers).slice(0, random.integer(1, servers.length));
  return random.pick([nearby, nearby, strangers, anyAtAll, anyAtAll, anyAtAll]).slice(0, MAX_MEMBERS);
}

/** Some of the servers that are not among these voters, or none. */
export function chooseObservers({ servers, world: { random } }: Cluster, voters: readonly Server[]): Server[] {
  const share = random.pick([0, 0.5, 1]);
  return servers.filter((server) => !voters.includes(server) && random.chance(share));
}
