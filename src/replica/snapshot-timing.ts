// When a snapshot starts, and how fast it goes. None of it needs a message, so no server waits for another.
import { includesMember } from "../raft/configuration.js";
import type { Peer } from "../raft/peer.js";
import type { Raft } from "../raft/raft.js";

/** A snapshot waits for its turn until the log is this many times its limit. */
export const TURN_ALLOWANCE = 1.5;
/** A follower that is catching up would have to start over, so a snapshot waits longer for that. */
export const CATCH_UP_ALLOWANCE = 2;
/** About the pace of a snapshot on a busy server, from which the length of a turn is reckoned. */
const BYTES_PER_MS = 16 * 1024;
/** While commands are being applied, a snapshot rests this many times as long as its last chunk took... */
const REST_FACTOR = 3;
const MAX_REST_MS = 50;
/** ...unless it has written less than this many times what the log has grown by since it began. */
const LEAD_OVER_LOG = 4;

/**
 * How long until this server's turn. Cluster time is cut into turns of about one snapshot's length, which the voters
 * take in order, so that the others are a majority with nothing else to do.
 */
export function delayUntilTurn(raft: Raft, expectedBytes: number): number {
  const { members } = raft.core.log.configuration;
  const place = members.findIndex(({ node }) => node === raft.core.self);
  if (place < 0 || members.length < 3) return 0;
  // Rounded, so that servers whose estimates differ a little still agree.
  const turnMs = 2 ** Math.ceil(Math.log2(1 + expectedBytes / BYTES_PER_MS));
  const cycleMs = turnMs * members.length;
  return (place * turnMs + cycleMs - (raft.clusterTime % cycleMs)) % cycleMs;
}

export function restAfterChunk(chunkMs: number, writtenBytes: number, logGrowthBytes: number): number {
  const mayRest = writtenBytes >= LEAD_OVER_LOG * logGrowthBytes;
  return mayRest ? Math.min(REST_FACTOR * chunkMs, MAX_REST_MS) : 0;
}

/** Whether this server leads, and a live follower still needs entries from before `baseIndex`. */
export function isCatchingUp({ core, leader }: Raft, baseIndex: number): boolean {
  const observers = core.log.configuration.observers ?? [];
  const promoted = leader?.change.staging?.members ?? [];
  const isWaitedFor = ({ member }: Peer): boolean =>
    !includesMember(observers, member) || includesMember(promoted, member);
  const isLive = ({ heardAt }: Peer): boolean => core.now - heardAt < core.settings.electionTimeoutMs;
  return [...(leader?.peers.values() ?? [])].some(
    (peer) => isWaitedFor(peer) && isLive(peer) && peer.matchIndex < baseIndex,
  );
}
