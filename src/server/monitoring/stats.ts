// LogCabin's statistics.
import Long from "long";
import type { Clock } from "../../platform/clock.js";
import type { control } from "../../protocol/generated/messages.js";
import { toWireId } from "../../protocol/values.js";
import type { ReplicaStatus } from "../../replica/status.js";
import { FIRST_VERSION, SUPPORTED_VERSION } from "../../state/state.js";
import type { Uses } from "../parts.js";
import { wireIdOf } from "./server-status.js";

export type StatsParts = Uses<"self" | "config" | "clock" | "replica" | "store" | "stateMachine" | "counters">;

const RAFT_STATES = { follower: 1, candidate: 2, leader: 3 } as const;
export const NANOSECONDS_PER_MS = 1e6;

/** A reading of the monotonic clock, as nanoseconds since 1970. Saturates at both ends. */
function wallTime(clock: Clock, monotonicMs: number = clock.now()): Long {
  return Long.fromNumber(Math.max(0, (clock.wallTime() + monotonicMs - clock.now()) * NANOSECONDS_PER_MS));
}

function raftStats({ store, self, config, clock }: StatsParts, status: ReplicaStatus): control.Raft.$Properties {
  const { commitIndex, durableIndex, snapshot } = status;
  const peers = status.members.map(
    ({ node, progress, ...server }): control.Peer.$Properties => ({
      ...server,
      serverId: wireIdOf(node),
      ...(node === self && { lastSyncedIndex: durableIndex }),
      ...(progress && {
        nextIndex: progress.nextIndex,
        lastAgreeIndex: progress.matchIndex,
        suppressBulkData: progress.isProbing,
        isCaughtUp: progress.matchIndex >= commitIndex,
      }),
    }),
  );
  if (!peers.some((peer) => peer.lastSyncedIndex !== undefined)) {
    peers.push({ serverId: wireIdOf(self), addresses: config.addresses, lastSyncedIndex: durableIndex });
  }
  return {
    currentTerm: status.term,
    state: RAFT_STATES[status.role],
    commitIndex,
    lastLogIndex: status.lastIndex,
    leaderId: wireIdOf(status.leaderId),
    votedFor: wireIdOf(status.votedFor),
    startElectionAt: wallTime(clock, status.campaignAt),
    withholdVotesUntil: wallTime(clock, status.withholdVotesUntil),
    clusterTime: status.clusterTime * NANOSECONDS_PER_MS,
    lastSnapshotIndex: snapshot?.index ?? 0,
    lastSnapshotBytes: snapshot?.bytes ?? 0,
    lastSnapshotTerm: snapshot?.term ?? 0,
    logStartIndex: status.firstIndex,
    logBytes: store.logBytes,
    numEntriesTruncated: status.truncatedCount,
    peer: peers,
  };
}

export function collectStats(parts: StatsParts): control.Stats.$Properties {
  const { config, clock, replica, stateMachine, counters } = parts;
  const { state } = stateMachine;
  const status = replica.status();
  return {
    serverId: toWireId(config.serverId),
    addresses: config.addresses,
    startAt: wallTime(clock),
    raft: raftStats(parts, status),
    stateMachine: {
      snapshotting: status.isSnapshotting,
      lastApplied: status.appliedIndex,
      numSessions: state.sessions.count,
      numSnapshotsAttempted: status.snapshotsAttempted,
      numSnapshotsFailed: status.snapshotsAborted,
      minSupportedVersion: FIRST_VERSION,
      maxSupportedVersion: SUPPORTED_VERSION,
      runningVersion: state.version,
      tree: { ...state.tree.counters },
      numUnknownRequests: counters.unknownRequests,
      maySnapshotAt: wallTime(clock, status.snapshotsInhibitedUntil),
    },
    endAt: wallTime(clock),
  };
}

export function logStats(parts: StatsParts & Uses<"logs">): void {
  const json = JSON.stringify(collectStats(parts), (_, value: unknown) => {
    if (!Long.isLong(value)) return value;
    return Number.isSafeInteger(value.toNumber()) ? value.toNumber() : value.toString();
  });
  parts.logs.of.stats.info({ stats: JSON.parse(json) as unknown }, "server stats");
}
