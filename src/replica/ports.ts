// What a replica is given. The daemon passes real ones and the simulator simulated ones. They use callbacks, which
// cost less than promises and let a simulation run to a fixed order. No callback runs before its call has returned.
import type { Clock } from "../platform/clock.js";
import type { Message, RaftEvent } from "../raft/messages.js";
import type { Entry, NodeId, Position, RaftSettings, SavedState, SnapshotInfo, Write } from "../raft/types.js";

export interface Transport {
  /** May lose, delay, repeat or reorder the message. */
  send(to: NodeId, message: Message): void;
}

export interface SnapshotWriter {
  readonly id: number;
  /** One call at a time. The chunks are durable when `done` runs. */
  append(chunks: readonly Buffer[], done: () => void): void;
  /** After `done`, a `Write` may name the snapshot; the store deletes it once a later one is current. */
  finish(index: number, done: () => void): void;
  /** Deletes it, at any stage before a `Write` names it. */
  discard(): void;
}

/** A store that fails ends the process, and never calls back. */
export interface Store {
  /** One at a time, atomic, and synced when `done` runs. */
  write(write: Write, done: () => void): void;
  /** Durable entries from `firstIndex` on, stopping at `lastIndex` or once `maxBytes` is reached; none if they are gone. */
  readEntries(firstIndex: number, lastIndex: number, maxBytes: number, done: (entries: Entry[]) => void): void;
  /** To come back as `SavedState.committed`. It need not be durable, and an earlier one may come back instead. */
  noteCommitted(position: Position): void;
  beginSnapshot(): SnapshotWriter;
  /** Undefined once the snapshot has been deleted. */
  readChunk(snapshotId: number, number: number, done: (chunk: Buffer | undefined) => void): void;
}

export interface Command {
  readonly type: number;
  readonly data: Buffer;
}

export interface SnapshotLoader {
  add(chunk: Buffer): void;
  finish(): void;
}

export interface StateMachine {
  readonly supportedVersion: number;
  /** Whether its version shows that every member keeps a lineage. */
  readonly keepsLineage: boolean;
  /** Roughly the size that a snapshot would have. */
  readonly bytes: number;
  /** Running sums of the entries applied, and of what they did. Equal on members that have applied equally far. */
  readonly digests: { readonly log: number; readonly state: number };
  /** What has been found to have changed by itself since the state was loaded. Taking a snapshot's chunks finds it. */
  readonly rottenPaths: readonly string[];
  /** Is given every committed entry, Raft's own included, and returns the reply. */
  apply(entry: Entry): Buffer;
  /** The state as of this call, however slowly the chunks are taken. At least one chunk. `return` gives up the rest. */
  snapshot(): Iterator<Buffer>;
  /** The same, for comparing: equal states give equal bytes. */
  records(): Iterator<Buffer>;
  /** Goes back to before the first entry. */
  clear(): void;
  /** Drops the present state. Nothing is applied or read until the loader finishes or another replaces it. */
  restore(): SnapshotLoader;
  /** The cluster time from which the leader should propose `chore`; infinite when there is none. */
  choreDueAt(commonVersion: number): number;
  chore(commonVersion: number): Command;
}

export interface ReplicaSettings extends RaftSettings {
  /** It tells leaders, itself included, that it supports no later state machine version, so none of them logs one. */
  readonly heldVersion?: number | undefined;
  /** Proposed and not yet applied. Past this, proposals wait outside the log. */
  readonly maxUnappliedBytes: number;
  /** Past this, they are refused. */
  readonly maxWaitingBytes: number;
  readonly snapshotMinLogBytes: number;
  readonly snapshotRatio: number;
  /** The rest between two comparisons of the members' whole states. */
  readonly selfCheckPeriodMs: number;
}

/** A state that is out of service. */
export interface StateFault {
  /** A majority of the voters has another state, or files do not match their own checksums. */
  readonly cause: "outvoted" | "rot";
  /** How far it had applied. */
  readonly index: number;
  readonly paths: readonly string[];
  readonly stage: "found" | "reloading" | "mended" | "givenUp";
}

export type ReplicaEvent =
  | RaftEvent
  | {
      readonly type: "snapshot";
      readonly stage: "written" | "received" | "loaded";
      readonly snapshot: SnapshotInfo;
      readonly durationMs: number;
    }
  /** The state machine is about to be emptied, to load a snapshot. */
  | { readonly type: "restoring" }
  | { readonly type: "stateFault"; readonly fault: StateFault }
  /** A difference that no majority settles has been seen at this index; undefined once it is over. */
  | { readonly type: "dispute"; readonly index: number | undefined }
  /** The state machine is now at the index that a person's `verify` compares. */
  | { readonly type: "verifying" }
  /** The newest configuration in the log has changed. */
  | { readonly type: "configuration" }
  /** The committed lineage has changed. The entry that changed it is applied afterwards. */
  | { readonly type: "lineage" }
  /** From proposal to reply, sampled once per batch. */
  | { readonly type: "commit"; readonly durationMs: number };

export interface ReplicaOptions {
  readonly self: NodeId;
  readonly settings: ReplicaSettings;
  readonly saved: SavedState;
  readonly clock: Clock;
  readonly transport: Transport;
  readonly store: Store;
  readonly stateMachine: StateMachine;
  readonly release: string;
  /** Saves what it can of a wrong state, which stays as it is until `done`. */
  readonly keepEvidence: (done: () => void) => void;
  readonly random: () => number;
  readonly onEvent: (event: ReplicaEvent) => void;
}

/** `notLeader` and `busy` mean that the request never entered the log. After `unknown`, it may yet be applied. */
export type Failure = "notLeader" | "busy" | "unknown";

export interface LoggedProposal extends Command {
  readonly index: number;
}

/** `logged` is given when the command entered the log. A reply comes before the next entry is applied. */
export type ProposalCallback = (outcome: Buffer | Failure, logged?: LoggedProposal) => void;
export type ReadCallback = (failure: Failure | undefined) => void;
