import type { EpochStart, Life } from "./lineage.js";
import type { Entry, NodeId, Role, SnapshotInfo, Write } from "./types.js";

export interface VoteRequest {
  readonly type: "voteRequest";
  /** Asks whether the vote would be granted. The message's term is then one that the sender has not yet entered. */
  readonly preVote: boolean;
  /** The leader asked for this election, so nobody withholds a vote on its behalf. */
  readonly transfer: boolean;
  readonly lastIndex: number;
  readonly lastTerm: number;
  /** With these, a voter can tell whether the candidate's log has forked from its own. */
  readonly epochs?: readonly EpochStart[];
  readonly commitIndex?: number;
}

export interface VoteReply {
  readonly type: "voteReply";
  readonly preVote: boolean;
  readonly granted: boolean;
  /** Set when the candidate is no longer a member: the index of a committed configuration that does not name it. */
  readonly removedAt?: number;
}

export interface Append {
  readonly type: "append";
  readonly previousIndex: number;
  readonly previousTerm: number;
  readonly previousEpoch?: number;
  /** What the follower has told this leader that it has synced. */
  readonly heldIndex?: number;
  readonly commitIndex: number;
  /** Rises within a term. An echo of it proves that the follower still accepted this leader after the round began. */
  readonly round: number;
  readonly clusterTime: number;
  readonly entries: readonly Entry[];
}

export interface Accepted {
  readonly type: "accepted";
  /** The logs agree through here. */
  readonly acceptedIndex: number;
  /** They agree, and the follower has synced, through here. Only this counts toward a commit. */
  readonly durableIndex: number;
  readonly round: number;
  readonly supportedVersion: number;
  /** The follower had no room for the new entries. */
  readonly busy: boolean;
  /** More of a large message has arrived, and nothing but the link keeps the follower from storing it. */
  readonly receiving?: boolean | undefined;
  /** Its state is of no use, so it is no successor. */
  readonly stateless?: boolean | undefined;
  /** Whatever its log holds, it needs a snapshot that reaches this index. */
  readonly wantedIndex?: number | undefined;
}

export interface Rejected {
  readonly type: "rejected";
  readonly rejectedIndex: number;
  /** The follower's last entry that could still match. */
  readonly hintIndex: number;
  readonly hintTerm: number;
  readonly round: number;
}

export interface Chunk {
  readonly type: "chunk";
  readonly snapshot: SnapshotInfo;
  readonly number: number;
  readonly data: Buffer;
}

export interface ChunkReply {
  readonly type: "chunkReply";
  readonly snapshotIndex: number;
  readonly nextChunk: number;
}

export interface TimeoutNow {
  readonly type: "timeoutNow";
}

/** A member asks its leader how far it must apply before it answers the reads that it has received. */
export interface ReadRequest {
  readonly type: "readRequest";
  readonly id: number;
}

export interface ReadReply {
  readonly type: "readReply";
  readonly id: number;
  /** The commit index, once a majority is known to have followed this leader after the reads arrived. */
  readonly index: number;
}

/** Commands that a member passes on for the leader to log. Nothing answers it: the member sees them as it applies. */
export interface Relay {
  readonly type: "relay";
  readonly entryType: number;
  readonly urgent: boolean;
  readonly commands: readonly Buffer[];
}

export type MessageBody =
  | Relay
  | VoteRequest
  | VoteReply
  | Append
  | Accepted
  | Rejected
  | Chunk
  | ChunkReply
  | TimeoutNow
  | ReadRequest
  | ReadReply;

/** "digests" are the two running sums. "whole" is a checksum of all the state. "verify" is that, as a person asked. */
export type Scope = "digests" | "whole" | "verify";

/** The leader asks what a member's state is when it has applied exactly this far. */
export interface Poll {
  readonly id: number;
  readonly index: number;
  readonly scope: Scope;
}

export interface Answer {
  readonly id: number;
  /** The digest of the entries. */
  readonly log: number;
  /** The digest of what they did, or the checksum of the whole state. */
  readonly state: number;
  readonly release: string;
  /** It has no answer to give, so it need not be waited for. */
  readonly declined?: boolean;
  /** As in its hard state. */
  readonly borrowedAt?: number | undefined;
}

/**
 * What the leader makes of one member's answer. "wrong" is another state from the same log; "forked" is another log.
 * "confirmed" is "agreed", for a borrowed state, when more than its lender's word stands behind it.
 */
export interface Finding {
  readonly id: number;
  readonly outcome: "agreed" | "confirmed" | "disputed" | "wrong" | "forked";
}

/** Rides on an append or on its reply. Raft does not look at it. */
export interface Comparison {
  readonly polls: readonly Poll[];
  readonly answers: readonly Answer[];
  readonly findings: readonly Finding[];
}

export interface Message {
  readonly clusterId: string;
  readonly term: number;
  readonly life?: Life;
  readonly body: MessageBody;
  readonly comparison?: Comparison | undefined;
}

export type RaftEvent =
  | { readonly type: "role"; readonly role: Role; readonly term: number; readonly leader: NodeId | undefined }
  | { readonly type: "election"; readonly stage: "started" | "failed" }
  /** This server has found that its folder is a copy, or that its log has forked. */
  | { readonly type: "stopped" }
  /** The copy's new storage id is durable, and the server is to be started again with it. */
  | { readonly type: "newIdentity" }
  /** Another server's committed log differs from this one's, and nothing says which of them is to stop. */
  | { readonly type: "disagreement"; readonly node: NodeId }
  | { readonly type: "warning"; readonly node: NodeId; readonly text: string };

/** What Raft asks of the world. All but `send`, `readIndex` and `event` are answered through the method that they name. */
export type Effect =
  | { readonly type: "send"; readonly to: NodeId; readonly message: Message }
  /** Answer with `written` once synced. Only one is outstanding at a time. */
  | { readonly type: "write"; readonly write: Write }
  /** Answer with `entriesLoaded`. */
  | { readonly type: "loadEntries"; readonly to: NodeId; readonly firstIndex: number; readonly lastIndex: number }
  /** Answer with `chunkLoaded`. */
  | { readonly type: "loadChunk"; readonly to: NodeId; readonly snapshot: SnapshotInfo; readonly number: number }
  /** Answer with `chunkStored`, or with `adoptSnapshot` after the last. */
  | { readonly type: "storeChunk"; readonly term: number; readonly chunk: Chunk }
  /** The answer to `askReadIndex`. */
  | { readonly type: "readIndex"; readonly id: number; readonly index: number }
  | { readonly type: "event"; readonly event: RaftEvent };
