import Long from "long";
import type { control, extended } from "../../protocol/generated/messages.js";
import { toWireId } from "../../protocol/values.js";
import { voters } from "../../raft/configuration.js";
import type { Peer } from "../../raft/peer.js";
import { type Member, type NodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import { RELEASE } from "../../release.js";
import { FIRST_VERSION, SUPPORTED_VERSION } from "../../state/state.js";
import type { Context } from "../context.js";

const RAFT_STATES = { follower: 1, candidate: 2, leader: 3 } as const;
export const NANOSECONDS_PER_MS = 1e6;

interface KnownServer extends Member {
  readonly oldMember: boolean;
  readonly newMember: boolean;
  readonly stagingMember: boolean;
  /** On a leader, for every server but itself. */
  readonly peer: Peer | undefined;
}

function knownServers({ replica }: Context): KnownServer[] {
  const { leader, core } = replica.raft;
  const { configuration } = core.log;
  const staging = leader?.staging?.members ?? [];
  const has = (members: readonly Member[] | undefined, node: NodeId): boolean =>
    members?.some((member) => member.node === node) ?? false;
  const all = voters(configuration);
  return [...all, ...staging.filter(({ node }) => !has(all, node))].map(({ node, addresses }) => ({
    node,
    addresses,
    oldMember: has(configuration.members, node),
    newMember: has(configuration.next, node),
    stagingMember: has(staging, node),
    peer: leader?.peers.get(node),
  }));
}

function wireIdOf(node: NodeId | undefined): Long | number {
  return node ? toWireId(serverIdOf(node)) : 0;
}

/** A reading of the monotonic clock, as nanoseconds since 1970. Saturates at both ends. */
function wallTime(monotonicMs: number): Long {
  return Long.fromNumber(Math.max(0, (Date.now() + monotonicMs - performance.now()) * NANOSECONDS_PER_MS));
}

function raftStats(context: Context): control.Raft.$Properties {
  const { replica, store, self, config } = context;
  const { raft } = replica;
  const { log, commitIndex, term, hardState } = raft.core;
  const peers = knownServers(context).map(
    ({ node, peer, ...server }): control.Peer.$Properties => ({
      ...server,
      serverId: wireIdOf(node),
      ...(node === self && { lastSyncedIndex: log.durableIndex }),
      ...(peer && {
        nextIndex: peer.nextIndex,
        lastAgreeIndex: peer.matchIndex,
        suppressBulkData: peer.mode === "probing",
        isCaughtUp: peer.matchIndex >= commitIndex,
      }),
    }),
  );
  if (!peers.some((peer) => peer.lastSyncedIndex !== undefined)) {
    peers.push({ serverId: wireIdOf(self), addresses: config.addresses, lastSyncedIndex: log.durableIndex });
  }
  const forLeader = (time: number): Long => wallTime(raft.leader ? Number.POSITIVE_INFINITY : time);
  return {
    currentTerm: term,
    state: RAFT_STATES[raft.role],
    commitIndex,
    lastLogIndex: log.lastIndex,
    leaderId: wireIdOf(raft.leaderId),
    votedFor: wireIdOf(hardState.votedFor),
    startElectionAt: forLeader(raft.deadline),
    withholdVotesUntil: forLeader(raft.timer.withholdVotesUntil),
    clusterTime: raft.clusterTime * NANOSECONDS_PER_MS,
    lastSnapshotIndex: log.snapshot?.index ?? 0,
    lastSnapshotBytes: log.snapshot?.bytes ?? 0,
    lastSnapshotTerm: log.snapshot?.term ?? 0,
    logStartIndex: log.base.index + 1,
    logBytes: store.logBytes,
    numEntriesTruncated: log.truncatedCount,
    peer: peers,
  };
}

/** LogCabin's statistics. */
export function collectStats(context: Context): control.Stats.$Properties {
  const { config, replica, stateMachine, counters } = context;
  const { snapshotter, applier } = replica;
  const { state } = stateMachine;
  return {
    serverId: toWireId(config.serverId),
    addresses: config.addresses,
    startAt: wallTime(performance.now()),
    raft: raftStats(context),
    stateMachine: {
      snapshotting: snapshotter.isRunning,
      lastApplied: applier.appliedIndex,
      numSessions: state.sessions.count,
      numSnapshotsAttempted: snapshotter.attemptCount,
      numSnapshotsFailed: snapshotter.abortCount,
      minSupportedVersion: FIRST_VERSION,
      maxSupportedVersion: SUPPORTED_VERSION,
      runningVersion: state.version,
      tree: { ...state.tree.counters },
      numUnknownRequests: counters.unknownRequests,
      maySnapshotAt: wallTime(snapshotter.inhibitedUntil),
    },
    endAt: wallTime(performance.now()),
  };
}

export function logStats(context: Context): void {
  const json = JSON.stringify(collectStats(context), (_, value: unknown) => {
    if (!Long.isLong(value)) return value;
    return Number.isSafeInteger(value.toNumber()) ? value.toNumber() : value.toString();
  });
  context.logs.of.stats.info({ stats: JSON.parse(json) as unknown }, "server stats");
}

/** What `logcabin status` shows. */
export function collectStatus(context: Context): extended.ServerStatus.$Properties {
  const { config, replica, store, peers, self } = context;
  const { raft } = replica;
  const { log, hardState, commitIndex } = raft.core;
  return {
    serverId: toWireId(config.serverId),
    addresses: config.addresses,
    storageId: store.storageId,
    clusterId: hardState.clusterId,
    version: RELEASE,
    role: raft.role,
    term: hardState.term,
    commitIndex,
    lastLogIndex: log.lastIndex,
    leaderId: wireIdOf(raft.leaderId),
    storageBytes: store.logBytes + (log.snapshot?.bytes ?? 0),
    configurationId: log.configuration.index,
    problem: peers.problem,
    members: knownServers(context).map(({ node, addresses, oldMember, newMember, peer }) => ({
      serverId: wireIdOf(node),
      storageId: storageIdOf(node),
      addresses,
      oldMember,
      newMember,
      matchIndex: node === self ? log.lastIndex : peer?.matchIndex,
      snapshotChunksSent: peer?.transfer?.nextChunk,
      snapshotChunks: peer?.transfer?.snapshot.chunks,
      linkProblem: peer && peers.linkProblem(node),
    })),
  };
}
