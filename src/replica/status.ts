import { everyone } from "../raft/configuration.js";
import type { Peer } from "../raft/peer.js";
import type { Raft } from "../raft/raft.js";
import type { HardState, Member, NodeId, Role, SnapshotInfo } from "../raft/types.js";
import type { Applier } from "./applier.js";
import type { Snapshotter } from "./snapshotter.js";

/** The parts of a replica. Only the simulator's checks see them from outside. */
export interface Insides {
  readonly raft: Raft;
  readonly applier: Applier;
  readonly snapshotter: Snapshotter;
}

/** How far the leader has got with one other server. */
export interface PeerProgress {
  readonly isProbing: boolean;
  readonly nextIndex: number;
  readonly matchIndex: number;
  readonly heardAt: number;
  /** Set while it is being sent a snapshot. */
  readonly transfer: { readonly chunksSent: number; readonly chunks: number } | undefined;
}

export interface MemberStatus extends Member {
  /** The halves of a joint configuration. Outside one, every member is old. */
  readonly oldMember: boolean;
  readonly newMember: boolean;
  readonly stagingMember: boolean;
  /** It does not vote in the newest membership, or will not once it is staged. */
  readonly observer: boolean;
  /** On a leader, for every server but itself. */
  readonly progress: PeerProgress | undefined;
}

/** A copy of what a replica knows at one moment. Times are readings of its clock. */
export interface ReplicaStatus extends HardState {
  readonly role: Role;
  readonly leaderId: NodeId | undefined;
  readonly clusterTime: number;
  /** Both are infinite on a leader. */
  readonly campaignAt: number;
  readonly withholdVotesUntil: number;
  readonly firstIndex: number;
  readonly lastIndex: number;
  readonly durableIndex: number;
  readonly commitIndex: number;
  readonly appliedIndex: number;
  readonly truncatedCount: number;
  readonly configurationId: number;
  /** The voters, the observers, and then the servers that are being staged. */
  readonly members: readonly MemberStatus[];
  readonly snapshot: SnapshotInfo | undefined;
  readonly isSnapshotting: boolean;
  readonly snapshotsAttempted: number;
  readonly snapshotsAborted: number;
  readonly snapshotsInhibitedUntil: number;
}

function progressOf({ mode, nextIndex, matchIndex, heardAt, transfer }: Peer): PeerProgress {
  const chunks = transfer && { chunksSent: transfer.nextChunk, chunks: transfer.snapshot.chunks };
  return { isProbing: mode === "probing", nextIndex, matchIndex, heardAt, transfer: chunks };
}

function membersOf({ leader, core }: Raft): MemberStatus[] {
  const { configuration } = core.log;
  const wanted = leader?.change.staging;
  const staging = wanted ? everyone(wanted) : [];
  const has = (members: readonly Member[] | undefined, node: NodeId): boolean =>
    members?.some((member) => member.node === node) ?? false;
  const all = everyone(configuration);
  return [...all, ...staging.filter(({ node }) => !has(all, node))].map(({ node, addresses }) => {
    const peer = leader?.peers.get(node);
    return {
      node,
      addresses,
      oldMember: has(configuration.members, node),
      newMember: has(configuration.next, node),
      stagingMember: has(staging, node),
      observer: has(has(all, node) ? configuration.observers : wanted?.observers, node),
      progress: peer && progressOf(peer),
    };
  });
}

export function statusOf({ raft, applier, snapshotter }: Insides): ReplicaStatus {
  const { log, hardState, commitIndex } = raft.core;
  return {
    ...hardState,
    role: raft.role,
    leaderId: raft.leaderId,
    clusterTime: raft.clusterTime,
    campaignAt: raft.leader ? Number.POSITIVE_INFINITY : raft.deadline,
    withholdVotesUntil: raft.leader ? Number.POSITIVE_INFINITY : raft.timer.withholdVotesUntil,
    firstIndex: log.base.index + 1,
    lastIndex: log.lastIndex,
    durableIndex: log.durableIndex,
    commitIndex,
    appliedIndex: applier.appliedIndex,
    truncatedCount: log.truncatedCount,
    configurationId: log.configuration.index,
    members: membersOf(raft),
    snapshot: log.snapshot,
    isSnapshotting: snapshotter.isRunning,
    snapshotsAttempted: snapshotter.attemptCount,
    snapshotsAborted: snapshotter.abortCount,
    snapshotsInhibitedUntil: snapshotter.inhibitedUntil,
  };
}
