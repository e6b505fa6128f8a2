import type { Life, Lineage, LoggedNote, Verdict } from "./lineage.js";

/**
 * A server id and the id of its storage, as `serverId/storageId`. A server whose disk was replaced has forgotten its
 * votes and acknowledgements, so to Raft it is a different node, which no configuration names yet.
 */
export type NodeId = string;

export function nodeId(serverId: string, storageId: string): NodeId {
  return `${serverId}/${storageId}`;
}

export function serverIdOf(node: NodeId): string {
  return node.slice(0, node.indexOf("/"));
}

export function storageIdOf(node: NodeId): string {
  return node.slice(node.indexOf("/") + 1);
}

export interface Member {
  readonly node: NodeId;
  readonly addresses: string;
}

export interface Configuration {
  readonly members: readonly Member[];
  /** Present in a joint configuration, where every decision needs a majority of each list. */
  readonly next?: readonly Member[];
  /** They are sent the log, and count toward nothing. A voter that is being demoted is in `members` too. */
  readonly observers?: readonly Member[];
}

/** A membership as it is asked for. */
export interface Roster {
  /** The voters. */
  readonly members: readonly Member[];
  readonly observers: readonly Member[];
}

export interface LoggedConfiguration extends Configuration {
  /** Of the entry that holds it; 0 for the empty configuration of a server with no log. */
  readonly index: number;
}

/** The other types belong to the state machine. */
export const EntryType = { noop: 0, configuration: 1, lineage: 6 } as const;
/** What a no-op holds. */
export const NO_DATA: Buffer = Buffer.alloc(0);

export interface Position {
  readonly index: number;
  readonly term: number;
}

export interface Entry extends Position {
  /** Cluster time in milliseconds. Between two entries it never advances more than real time did. */
  readonly time: number;
  readonly type: number;
  readonly data: Buffer;
}

/** What an entry takes beyond its data, on disk and on the wire. */
export const ENTRY_HEADER_BYTES = 21;

export function entryBytes(entry: Entry): number {
  return ENTRY_HEADER_BYTES + entry.data.length;
}

export interface HardState {
  /** Empty until this server is bootstrapped or first hears from a leader. */
  readonly clusterId: string;
  readonly term: number;
  /** Empty when no vote was cast in `term`. */
  readonly votedFor: NodeId;
  readonly life?: Life;
  /** Once the folder has been found to be a copy: the id that it goes by since, and until it is readmitted, why. */
  readonly copy?: { readonly storageId: string; readonly why?: string };
  /** How its log was found to have forked from a leader's. From then on it takes no part in the cluster. */
  readonly fork?: string;
  readonly verdicts?: readonly Verdict[];
  /** The others found its state wrong when it had applied this far. It needs a later snapshot from one of them. */
  readonly wrongAt?: number;
  /** Where its state was first seen to differ from another's, by each kind of comparison, with no majority to decide. */
  readonly disputes?: { readonly digests?: number | undefined; readonly whole?: number | undefined } | undefined;
  /** Its state comes from a leader's snapshot of this index, and no comparison of the whole state has confirmed it yet. */
  readonly borrowedAt?: number | undefined;
}

/** Whether the state that this storage gives is one that the others have contradicted. */
export function holdsWrongState({ hardState: { wrongAt }, snapshot }: SavedState): boolean {
  return wrongAt !== undefined && (snapshot?.index ?? 0) <= wrongAt;
}

/** The node that a server is, given its opened storage. */
export function nodeOf(serverId: string, store: { readonly storageId: string; readonly saved: SavedState }): NodeId {
  return nodeId(serverId, store.saved.hardState.copy?.storageId ?? store.storageId);
}

/** A snapshot, and the last entry that it covers. */
export interface SnapshotInfo extends Position {
  /** Names it within one server's store. */
  readonly id: number;
  readonly time: number;
  readonly configuration: LoggedConfiguration;
  readonly lineage?: Lineage;
  readonly chunks: number;
  readonly bytes: number;
}

/** One atomic change to durable state: drop the entries from `firstIndex` on and through `base`, then add these. */
export interface Write {
  readonly hardState: HardState;
  readonly snapshot: SnapshotInfo | undefined;
  /** The entry just before the log's first. Never past the snapshot. */
  readonly base: Position;
  readonly firstIndex: number;
  readonly entries: readonly Entry[];
}

/** What Raft needs of durable state at start. The entries themselves stay on disk. */
export interface SavedState {
  readonly hardState: HardState;
  readonly snapshot: SnapshotInfo | undefined;
  readonly base: Position;
  readonly lastIndex: number;
  readonly lastTime: number;
  /** The first entry of each term after `base`. */
  readonly termStarts: readonly Position[];
  /** The configurations after the snapshot. */
  readonly configurations: readonly LoggedConfiguration[];
  /** The notes on the lineage after the snapshot. */
  readonly notes?: readonly LoggedNote[];
  /** An entry that was known to be committed. It counts only if the log still holds it. */
  readonly committed?: Position | undefined;
}

export interface RaftSettings {
  readonly electionTimeoutMs: number;
  readonly heartbeatPeriodMs: number;
  readonly backoffMs: number;
  /** While the log grows, each life is renewed, and the time of a command is noted, this often. */
  readonly lineagePeriodMs: number;
  readonly maxEntriesPerAppend: number;
  /** An append passes this by at most one entry. */
  readonly maxAppendBytes: number;
  /** Sent to one peer and not yet durable there. */
  readonly maxInFlightBytes: number;
  /** Entries kept in memory. Past this, durable ones are dropped, and a follower refuses more until its disk catches up. */
  readonly maxCachedBytes: number;
}

export type Role = "follower" | "candidate" | "leader";

export type MembershipResult =
  | { readonly outcome: "ok" }
  | { readonly outcome: "changed"; readonly reason: string }
  | { readonly outcome: "bad"; readonly reason: string; readonly members: readonly Member[] }
  /** This server is not, or is no longer, the leader; a change that had begun may still complete. */
  | { readonly outcome: "notLeader" };
