import type { Member, MembershipResult, NodeId } from "../../src/raft/types.js";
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
  members: readonly Member[],
  done?: (result: MembershipResult) => void,
): void {
  const { world, safety } = cluster;
  world.trace?.(`${leader.node} is asked for members ${nodesOf(members)}`);
  leader.process?.input((replica) => {
    const oldId = replica.configuration.index;
    replica.changeMembership(oldId, members, (result) => {
      world.count(`path: membership change ended ${result.outcome}`, leader.node);
      const isCommitted = safety.configurations.some(
        ({ index, next, members: logged }) =>
          index >= oldId && index <= replica.status().commitIndex && !next && nodesOf(logged) === nodesOf(members),
      );
      if (result.outcome === "ok" && !isCommitted) {
        throw new Violation("membership", `${nodesOf(members)} was reported set, and is not committed`);
      }
      done?.(result);
    });
  });
}

/** Whether every configuration that is in force, or may yet be, keeps a majority of its disks without this one. */
export function canSpare(cluster: Cluster, victim: Server): boolean {
  const { configurations, committedConfiguration } = cluster.safety;
  const survives = (node: NodeId): boolean => node !== victim.node && cluster.serverOf(node).node === node;
  const staged = cluster.servers.flatMap(({ process }) => process?.insides.raft.leader?.staging ?? []);
  const possible = configurations.filter(({ index }) => index >= committedConfiguration.index);
  return [...possible, ...staged].every((configuration) => isMajorityOfEach(configuration, survives));
}
