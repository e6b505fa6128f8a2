// Faults that give clients another history: a new bootstrap, a restore, a recovery and a rollback of every server.
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import type { Fault } from "../../faults.js";
import type { Folder, Server } from "../../server.js";
import { backupOf, type Heritage } from "../founding.js";
import type { Moment } from "../full-cluster.js";
import { move } from "../full-faults.js";
import type { Operator } from "./operator.js";
import { answersOnRecord } from "./witnesses.js";

/** Switches on a member of a cluster that has been succeeded, if it has stood down or will reach the successor. */
function raise(operator: Operator, ghost: Server): void {
  const { cluster, faults, random, vigil } = operator;
  if (!operator.isAtWork || !cluster.strays.has(ghost)) return;
  ghost.crash("killed");
  // Until a successor has led, it is the one that gives way.
  const { base } = cluster.safety.reference;
  const heir = cluster.servers.find(
    (each) => operator.isSound(each) && each.disk.last.index > base.index && answersOnRecord(cluster, each, ghost),
  );
  const hasStoodDown = (): boolean => {
    const { clusterId, verdicts = [] } = ghost.disk.hardState;
    return verdicts.some(({ ancestor, outcome }) => ancestor === clusterId && outcome === "succeeded");
  };
  if (heir || hasStoodDown()) {
    cluster.world.count("fault: dead server returns", `${ghost.node} at ${ghost.address}`);
    if (cluster.members.length > 1) cluster.world.count("fault: dead server returns to a grown successor");
    ghost.start();
    const [process, heirProcess] = [ghost.process, heir?.process];
    cluster.honesty.forbidWork(ghost);
    vigil.add({
      name: `the return of ${ghost.node}`,
      isOver: () => ghost.process !== process || hasStoodDown(),
      isPreventable: () => !!heir && heir.process === heirProcess && answersOnRecord(cluster, heir, ghost),
      isInSight: () => true,
      undo: () => ghost.crash("killed"),
    });
  }
  if (!ghost.process || random.chance(0.4))
    faults.later(ELECTION_TIMEOUT_MS * random.magnitude(0.5, ghost.process ? 8 : 2), () => raise(operator, ghost));
}

/** They come back together, as after an outage of their site. The machines may be where they always were. */
function planReturn(operator: Operator, dead: readonly Folder[], founder: Server): void {
  const { cluster, faults, random } = operator;
  const afterMs = ELECTION_TIMEOUT_MS * random.magnitude(0.5, 8);
  const awaitsGrowth = random.chance(0.4);
  const whenDue = (ghost: Server): void => {
    if (!awaitsGrowth || cluster.members.length > 1) raise(operator, ghost);
    else if (cluster.strays.has(ghost)) faults.later(ELECTION_TIMEOUT_MS, () => whenDue(ghost));
  };
  for (const folder of dead) {
    if (!cluster.generation.ancestry.includes(folder.disk.hardState.clusterId)) continue;
    const ghost = cluster.addStray(folder);
    const server = cluster.server(folder.id);
    if (server !== founder && random.chance(0.5)) move(cluster, server, ghost);
    cluster.honesty.allow([ghost], "succeeded");
    faults.later(afterMs + random.magnitude(0.1, 20), () => whenDue(ghost));
  }
}

export function replacementFaults(operator: Operator): Record<string, Fault> {
  const { stage, cluster, faults, random, administrator } = operator;
  const { servers } = cluster;
  let backup: Heritage | undefined;
  let moment: { readonly moment: Moment; readonly addresses: string } | undefined;
  let replacementsLeft = random.pick([0, 1, 1, 2]);
  const addresses = (): string => String(servers.map(({ address }) => address));
  const restart = (): void => {
    for (const server of servers) faults.later(faults.duration() / 4, () => server.start());
  };

  const refound = (founder: Server, from: Heritage | "its disk" | undefined): boolean => {
    if (replacementsLeft-- <= 0) return false;
    const { members } = cluster;
    const lost = servers.filter((each) => operator.isSound(each) && (each !== founder || random.chance(0.2)));
    const dead = random.chance(0.7) ? lost.map((each) => each.copyFolder()) : [];
    administrator.giveUp();
    const rebuild = (): void => {
      planReturn(operator, dead, founder);
      restart();
      if (random.chance(0.7)) stage.spawn(administrator.insistOn(members));
    };
    stage.spawn(cluster.refound(founder, from).then(rebuild));
    return true;
  };

  return {
    "new bootstrap": () => refound(random.pick(cluster.members), undefined),
    restore: () => {
      if (backup) return refound(random.pick(cluster.members), backup);
      if (cluster.leader?.replica.isServing) backup = backupOf(cluster.leader);
      return false;
    },
    recovery: (victim) => operator.isSound(victim) && refound(victim, "its disk"),
    "all rolled back": () => {
      // Put back with the volumes, an old membership would make several moves at once.
      if (moment?.moment.generation !== cluster.generation || moment.addresses !== addresses()) {
        const isWhole = servers.every(({ isCopy, safety }) => !isCopy && safety === cluster.safety);
        if (isWhole && replacementsLeft > 0) moment = { moment: cluster.takeMoment(), addresses: addresses() };
        return false;
      }
      if (replacementsLeft-- <= 0) return false;
      administrator.giveUp();
      cluster.rollBack(moment.moment);
      restart();
      // It wakes when the revisions have passed its own again.
      const sleeper = random.pick(cluster.apps);
      sleeper.pause();
      return faults.later(ELECTION_TIMEOUT_MS * random.magnitude(1, 20), () => sleeper.resume());
    },
  };
}
