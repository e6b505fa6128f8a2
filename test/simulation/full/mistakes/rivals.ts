// A second cluster is founded while the first is alive: by mistake, or elsewhere for a test.
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import type { Fault } from "../../faults.js";
import { canSpare } from "../../operator.js";
import type { Server } from "../../server.js";
import { Violation } from "../../world.js";
import { backupOf, type Heritage, heritageOn } from "../founding.js";
import type { FullCluster } from "../full-cluster.js";
import type { Operator } from "./operator.js";
import { NOTICED_WITHIN_MS } from "./vigil.js";
import { answers, hasSoundDisk } from "./witnesses.js";

/** `--recover`, or with a backup, `--restore` on empty storage. Leaves the server down, in a history of its own. */
export async function secede(cluster: FullCluster, server: Server, backup?: Heritage): Promise<void> {
  server.crash("killed");
  if (backup) server.wipe();
  server.keepApart(await cluster.found(server, backup ?? heritageOn(server)));
}

/** Whether all the other members are well and follow a leader, and they and this server can find each other. */
function isBesideHealthyMajority(cluster: FullCluster, server: Server): boolean {
  const { leader, safety } = cluster;
  const { members, observers = [], next, index } = safety.committedConfiguration;
  const others = [...cluster.members, ...cluster.observers].filter((each) => each !== server);
  if (!leader?.replica.isServing || leader === server || next || !hasSoundDisk(cluster, server)) return false;
  const isSettled = cluster.possibleConfigurations.every((each) => "index" in each && each.index === index);
  const isAsRecorded = [...members, ...observers].every(({ node, addresses }) => {
    const each = cluster.serverOf(node);
    return each.address === addresses && each.node === node && !each.isCopy;
  });
  const isWell = (each: Server): boolean =>
    each.process?.replica.leaderId === leader.node &&
    hasSoundDisk(cluster, each) &&
    [server, ...others].every((caller) => answers(cluster, each, caller));
  return isSettled && isAsRecorded && others.every(isWell) && server.disk.configuration.index === index;
}

export function rivalFaults(operator: Operator): Record<string, Fault> {
  const { stage, cluster, faults, random } = operator;
  const { world } = cluster;
  const backup = (): Heritage | undefined =>
    random.chance(0.3) && cluster.leader?.replica.isServing ? backupOf(cluster.leader) : undefined;

  /** The majority must stay healthy until the newcomer has yielded. After that, it may meet any fault. */
  const recoverByMistake = async (victim: Server): Promise<void> => {
    faults.truces.add(victim);
    await secede(cluster, victim, backup());
    cluster.honesty.allow([victim], "yielded");
    cluster.honesty.forbidWork(victim);
    operator.vigil.review();
    victim.start();
    const deadline = world.now + NOTICED_WITHIN_MS;
    const look = (): void => {
      const isOnRecord = [...cluster.members, ...cluster.observers].some(({ id }) => id === victim.id);
      if (victim.disk.hardState.verdicts) {
        faults.truces.delete(victim);
      } else if (!isOnRecord) {
        // A removal was on its way already. At an address that no member has, this would be a copy for a test.
        victim.wipe();
        victim.start();
        faults.truces.delete(victim);
      } else if (world.now > deadline) {
        throw new Violation("lineage", `${victim.node} does not yield to a healthy majority`);
      } else {
        world.after(ELECTION_TIMEOUT_MS / 5, look);
      }
    };
    look();
  };

  const tryElsewhere = async (victim: Server): Promise<void> => {
    const stray = cluster.addStray(victim.copyFolder());
    cluster.internet.unlisted.add(stray);
    await secede(cluster, stray, backup());
    stray.start();
    operator.rehearsal = stray;
  };

  /** Such calm is rare, so he waits a little for it. */
  const awaitCalm = (triesLeft: number): void => {
    if (!operator.isAtWork || faults.truces.size > 0) return;
    const victim = random.pick([...cluster.members, ...cluster.observers]);
    if (canSpare(cluster, [victim]) && isBesideHealthyMajority(cluster, victim)) {
      world.count("fault: recovery by mistake", victim.node);
      stage.spawn(recoverByMistake(victim));
    } else if (triesLeft > 0) faults.later(ELECTION_TIMEOUT_MS / 3, () => awaitCalm(triesLeft - 1));
  };

  return {
    "recovery by mistake": () => {
      awaitCalm(15);
      return false;
    },
    "recovery elsewhere": (victim) =>
      !operator.rehearsal && operator.isSound(victim) && operator.makeRoom() && stage.spawn(tryElsewhere(victim)),
  };
}
