// When a snapshot starts, and how fast it goes. None of it needs a message, so no server waits for another.
import { includesMember } from "../raft/configuration.js";
import type { Peer } from "../raft/peer.js";
import type { Raft } from "../raft/raft.js";

/** No snapshot waits for its turn once the log has passed its limit by this share. */
const MAX_OVERRUN = 0.5;
/** A follower that is catching up would have to start over, so a snapshot waits longer for that. */
export const CATCH_UP_ALLOWANCE = 2;
/** About the pace of a snapshot on a busy server, from which the length of a turn is reckoned. */
const BYTES_PER_MS = 16 * 1024;
/** While commands are being applied, a snapshot rests this many times as long as its last step took. */
const REST_FACTOR = 3;
const MAX_REST_MS = 50;
/** What is written during a snapshot costs memory until it ends, so it keeps this many times ahead of the log's growth. */
const LEAD_OVER_LOG = 6;
const CHUNKS_WHEN_BEHIND = 3;

/** A snapshot that is due starts at this time, or once the log is `allowance` times its limit. */
export interface Turn {
  readonly at: number;
  readonly allowance: number;
}

/**
 * Cluster time is cut into turns of about one snapshot's length, which the voters take in order, so that the others
 * are a majority with nothing else to do. Their allowances differ too, for a log that grows too fast to wait.
 */
export function nextTurn(raft: Raft, expectedBytes: number): Turn {
  const { log, self, now } = raft.core;
  const { members } = log.configuration;
  const place = members.findIndex(({ node }) => node === self);
  if (place < 0 || members.length < 3) return { at: now, allowance: 1 };
  // Rounded, so that servers whose estimates differ a little still agree.
  const turnMs = 2 ** Math.ceil(Math.log2(1 + expectedBytes / BYTES_PER_MS));
  const cycleMs = turnMs * members.length;
  const delayMs = (place * turnMs + cycleMs - (raft.clusterTime % cycleMs)) % cycleMs;
  return { at: now + delayMs, allowance: 1 + (MAX_OVERRUN * (place + 1)) / members.length };
}

export interface Step {
  readonly restMs: number;
  readonly chunkCount: number;
}

/** What follows a step that took `stepMs`. The server `isBusy` if it has applied anything since the step before. */
export function nextStep(stepMs: number, isBusy: boolean, writtenBytes: number, logGrowthBytes: number): Step {
  if (writtenBytes < LEAD_OVER_LOG * logGrowthBytes) return { restMs: 0, chunkCount: CHUNKS_WHEN_BEHIND };
  return { restMs: restAfter(stepMs, isBusy), chunkCount: 1 };
}

export function restAfter(stepMs: number, isBusy: boolean): number {
  return isBusy ? Math.min(REST_FACTOR * stepMs, MAX_REST_MS) : 0;
}

/** Whether this server leads, and a live follower is being sent a snapshot, or needs entries from before `baseIndex`. */
export function isCatchingUp({ core, leader }: Raft, baseIndex: number): boolean {
  const observers = core.log.configuration.observers ?? [];
  const promoted = leader?.change.staging?.members ?? [];
  const isWaitedFor = ({ member }: Peer): boolean =>
    !includesMember(observers, member) || includesMember(promoted, member);
  const isLive = ({ heardAt }: Peer): boolean => core.now - heardAt < core.settings.electionTimeoutMs;
  return [...(leader?.peers.values() ?? [])].some(
    (peer) => isWaitedFor(peer) && isLive(peer) && (peer.matchIndex < baseIndex || peer.transfer !== undefined),
  );
}
