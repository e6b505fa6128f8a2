// What only the simulator can know: whether a mistake is one that the servers have the evidence to notice.
import { everyone } from "../../../../src/raft/configuration.js";
import { decodeNote, NO_LINEAGE, withNote } from "../../../../src/raft/lineage.js";
import type { Message } from "../../../../src/raft/messages.js";
import { EntryType } from "../../../../src/raft/types.js";
import { CALM } from "../../network.js";
import { isMajorityOfEach } from "../../safety.js";
import type { Folder, Server } from "../../server.js";
import { Violation } from "../../world.js";
import type { FullCluster } from "../full-cluster.js";

/** Whether a server's disk records a life of this node that the folder never lived: in what is committed, and in all. */
function recordsLaterLife({ disk, safety, isCopy }: Server, folder: Folder): boolean[] {
  if (isCopy || safety !== folder.safety) return [false];
  const { number = 0, mark } = folder.disk.hardState.life ?? {};
  let newest = disk.snapshot?.lineage ?? NO_LINEAGE;
  let committed = newest;
  for (const entry of disk.entries) {
    if (entry.type !== EntryType.lineage || entry.index <= (disk.snapshot?.index ?? 0)) continue;
    newest = withNote(newest, decodeNote(entry));
    if (safety.reference.entryAt(entry.index)?.term === entry.term) committed = newest;
  }
  return [committed, newest].map(({ lives: { [folder.node]: life } }) => {
    return !!life && (life.number > number || (life.number === number && life.mark !== mark));
  });
}

export function isWitness(server: Server, folder: Folder): boolean {
  return recordsLaterLife(server, folder).every(Boolean);
}

export function mayBeWitness(server: Server, folder: Folder): boolean {
  return recordsLaterLife(server, folder).some(Boolean);
}

/** Whether no majority can form around the folder without a witness in it, whatever the network does. */
export function isWitnessed(cluster: FullCluster, folder: Folder): boolean {
  const machines = [...cluster.servers, ...cluster.strays].filter(({ safety }) => safety === folder.safety);
  const unaware = [folder, ...machines.filter((each) => !isWitness(each, folder))];
  if (unaware.length > machines.length) return false;
  const nodes = new Set(unaware.map(({ node }) => node));
  return unaware.every(({ disk: { configuration } }) => {
    const namesIt = everyone(configuration).some(({ node }) => node === folder.node);
    return !namesIt || !isMajorityOfEach(configuration, (node) => nodes.has(node));
  });
}

/** Whether a call from one machine would be answered promptly by the other. */
export function answers({ network, wires, internet }: FullCluster, callee: Server, caller: Server): boolean {
  if (!callee.process || callee.process.isPaused || network.weather !== CALM || internet.lookUpMs > 1) return false;
  return (
    ![callee, caller].some((each) => wires.isNarrow(each)) &&
    !network.isCut(caller, callee) &&
    !network.isCut(callee, caller)
  );
}

/** Whether a server would ask after a member at this address. One that has no other member asks nobody. */
function asksAt({ disk, node }: Server, address: string | undefined): boolean {
  const members = everyone(disk.configuration);
  return members.some((each) => each.node !== node) && members.some(({ addresses }) => addresses === address);
}

/** Whether it answers, and at an address of the membership on the caller's disk. */
export function answersOnRecord(cluster: FullCluster, callee: Server, caller: Server): boolean {
  return asksAt(caller, cluster.internet.nameOf(callee)) && answers(cluster, callee, caller);
}

export function hasSoundDisk({ options }: FullCluster, { hung, diskStalls, diskDelayMs }: Server): boolean {
  return !hung && diskStalls === 0 && diskDelayMs === options.diskDelayMs;
}

/** A copy gives no vote to a server that knows better, and acknowledges nothing to it. */
export function checkStandsAside(copy: Server, to: Server, { body }: Message): void {
  const counts = body.type === "accepted" || (body.type === "voteReply" && body.granted && !body.preVote);
  if (!counts || !isWitness(to, copy)) return;
  throw new Violation(
    "lineage",
    `a copy of ${copy.node} sent "${body.type}" to ${to.node}, which knows of its later life`,
  );
}
