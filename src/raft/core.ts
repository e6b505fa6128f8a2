import { invariant } from "./invariant.js";
import { RaftLog } from "./log.js";
import type { Effect, MessageBody, RaftEvent } from "./messages.js";
import type { HardState, NodeId, RaftSettings, SavedState } from "./types.js";

export interface RaftOptions {
  readonly self: NodeId;
  readonly settings: RaftSettings;
  readonly saved: SavedState;
  /** The highest state machine version that this server can run. */
  readonly supportedVersion: number;
  /** Uniform in [0, 1). */
  readonly random: () => number;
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
    return this.#hardState === this.#durableHardState;
  }

  get waitingOnDisk(): boolean {
    return this.#writingHardState !== undefined || !this.hardStateIsDurable || this.log.hasUnsubmittedChanges;
  }

  advanceTo(now: number): void {
    this.#now = now;
  }

  updateHardState(change: Partial<HardState>): void {
    invariant((change.term ?? this.term) >= this.term, "the term never falls");
    this.#hardState = { ...this.#hardState, ...change };
  }

  commitThrough(index: number): void {
    invariant(index <= this.log.lastIndex, "only entries in the log are committed");
    this.commitIndex = Math.max(this.commitIndex, index);
  }

  send(to: NodeId, body: MessageBody, term: number = this.term): void {
    const effect: Effect = { type: "send", to, message: { clusterId: this.#hardState.clusterId, term, body } };
    if (this.hardStateIsDurable) this.#effects.push(effect);
    else if (this.#held.length < MAX_HELD_MESSAGES) this.#held.push(effect);
    if (this.#hardState === this.#writingHardState) this.#heldForWrite = this.#held.length;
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
    return effects;
  }
}
