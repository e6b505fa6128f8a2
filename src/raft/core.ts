import { invariant } from "./invariant.js";
import { drawNumber, type Life } from "./lineage.js";
import { RaftLog } from "./log.js";
import type { Effect, MessageBody, RaftEvent } from "./messages.js";
import {
  type HardState,
  type NodeId,
  type RaftSettings,
  type SavedState,
  type SnapshotInfo,
  storageIdOf,
} from "./types.js";

export interface RaftOptions {
  readonly self: NodeId;
  readonly settings: RaftSettings;
  readonly saved: SavedState;
  /** The highest state machine version that this server can run. */
  readonly supportedVersion: number;
  /** Uniform in [0, 1). */
  readonly random: () => number;
  /** Milliseconds since 1970. */
  readonly wallTime: () => number;
}

/** These are what a message may depend on. The rest of the hard state holds no message back. */
function isSameVote(one: HardState, other: HardState | undefined): boolean {
  return one.term === other?.term && one.votedFor === other.votedFor && one.clusterId === other.clusterId;
}

/** Raft tolerates lost messages, so the ones past this are dropped while the disk is stuck. */
const MAX_HELD_MESSAGES = 1000;

/** The state that every role shares, and the rule that nothing is said before the term and vote behind it are durable. */
export class Core {
  readonly options: RaftOptions;
  readonly self: NodeId;
  readonly settings: RaftSettings;
  readonly log: RaftLog;
  commitIndex: number;
  /** Where cluster time resumes if this server is elected: the last reading of a leader whose log contains ours. */
  resumeTime = 0;
  /** When the outstanding write began; infinite when there is none. */
  writingSince = Number.POSITIVE_INFINITY;
  /** When the read that the state machine is waiting for began; infinite when there is none. */
  readingSince = Number.POSITIVE_INFINITY;
  /** Set while the cluster has given way to another, or may have to. */
  isSuspended = false;
  /** Set while its state is of no use. It votes and stores entries, and leads only if nobody else can. */
  isStateless = false;
  /** Unless 0, it needs a snapshot that reaches this index, whatever its log holds. */
  wantedIndex = 0;
  /** No later snapshot is sent to another server. */
  sharableIndex = Number.POSITIVE_INFINITY;
  #isCopy = false;
  #now: number;
  #hardState: HardState;
  #durableHardState: HardState;
  /** The hard state in the outstanding write, if there is one. */
  #writingHardState: HardState | undefined;
  #effects: Effect[] = [];
  #held: Effect[] = [];
  /** How many of the held messages depend on nothing newer than the outstanding write. */
  #heldForWrite = 0;

  constructor(options: RaftOptions, now: number) {
    this.options = options;
    this.self = options.self;
    this.settings = options.settings;
    this.log = new RaftLog(options.saved);
    this.#now = now;
    const { snapshot, committed } = options.saved;
    const hintedIndex = committed && this.log.termAt(committed.index) === committed.term ? committed.index : 0;
    this.commitIndex = Math.max(snapshot?.index ?? 0, hintedIndex);
    this.#hardState = options.saved.hardState;
    this.#durableHardState = options.saved.hardState;
  }

  /** Milliseconds on a monotonic clock, as of the latest input. */
  get now(): number {
    return this.#now;
  }

  get hardState(): HardState {
    return this.#hardState;
  }

  get term(): number {
    return this.#hardState.term;
  }

  get hardStateIsDurable(): boolean {
    return isSameVote(this.#hardState, this.#durableHardState);
  }

  /** A life is shown only once it is synced, or a crash would make an honest server look like a copy. */
  get shownLife(): Life | undefined {
    return this.#durableHardState.life;
  }

  /** A stopped server sends nothing, and heeds nothing. */
  get isStopped(): boolean {
    return this.isSuspended || this.#isCopy || this.#hardState.fork !== undefined;
  }

  get waitingOnDisk(): boolean {
    const hasChanged = this.#hardState !== this.#durableHardState || this.log.hasUnsubmittedChanges;
    return this.#writingHardState !== undefined || hasChanged;
  }

  needsSnapshot({ index }: SnapshotInfo): boolean {
    return index > this.commitIndex || (this.wantedIndex > 0 && index >= this.wantedIndex);
  }

  advanceTo(now: number): void {
    this.#now = now;
  }

  updateHardState(change: Partial<HardState>): void {
    invariant((change.term ?? this.term) >= this.term, "the term never falls");
    this.#hardState = { ...this.#hardState, ...change };
  }

  /** A copy has forgotten votes and entries, as a wiped disk has, so it too becomes a node that is not a member. */
  stopAsCopy(why: string): void {
    if (this.#isCopy) return;
    this.#isCopy = true;
    const storageId = drawNumber(this.options.random).toString(16).padStart(16, "0");
    this.updateHardState({ life: undefined, copy: { storageId, why } });
    this.announce({ type: "stopped" });
  }

  stopAsForked(fork: string): void {
    this.updateHardState({ fork });
    this.announce({ type: "stopped" });
  }

  commitThrough(index: number): void {
    invariant(index <= this.log.lastIndex, "only entries in the log are committed");
    this.commitIndex = Math.max(this.commitIndex, index);
  }

  send(to: NodeId, body: MessageBody, term: number = this.term): void {
    const message = { clusterId: this.#hardState.clusterId, term, life: this.shownLife, body };
    const effect: Effect = { type: "send", to, message };
    if (this.hardStateIsDurable) this.#effects.push(effect);
    else if (this.#held.length < MAX_HELD_MESSAGES) this.#held.push(effect);
    if (isSameVote(this.#hardState, this.#writingHardState)) this.#heldForWrite = this.#held.length;
  }

  request(effect: Effect): void {
    this.#effects.push(effect);
  }

  announce(event: RaftEvent): void {
    this.#effects.push({ type: "event", event });
  }

  written(): void {
    invariant(this.#writingHardState, "a completion belongs to a write");
    this.#durableHardState = this.#writingHardState;
    this.#writingHardState = undefined;
    this.writingSince = Number.POSITIVE_INFINITY;
    this.log.completeSubmission();
    if (this.#heldForWrite > 0) this.#effects.push(...this.#held.splice(0, this.#heldForWrite));
    this.#heldForWrite = 0;
    const storageId = this.#durableHardState.copy?.storageId;
    if (this.#isCopy && storageId && storageId !== storageIdOf(this.self)) this.announce({ type: "newIdentity" });
  }

  /** One write is outstanding at a time; all that arrives meanwhile makes up the next. */
  takeEffects(): Effect[] {
    if (!this.#writingHardState && this.waitingOnDisk) {
      this.#writingHardState = this.#hardState;
      this.writingSince = this.now;
      this.#heldForWrite = this.#held.length;
      this.#effects.push({ type: "write", write: { hardState: this.#hardState, ...this.log.submit() } });
    }
    const effects = this.#effects;
    this.#effects = [];
    return this.isStopped ? effects.filter(({ type }) => type !== "send") : effects;
  }
}
