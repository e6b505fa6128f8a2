import type { Clock } from "../platform/clock.js";
import { bootstrapWrite } from "../raft/configuration.js";
import { invariant } from "../raft/invariant.js";
import type { Life, Lineage, Verdict } from "../raft/lineage.js";
import type { Message } from "../raft/messages.js";
import type { Raft } from "../raft/raft.js";
import type { HardState, Member, NodeId } from "../raft/types.js";

/** What the rest of the server may ask and tell a replica about its own past and its cluster's. */
export class Past {
  readonly #raft: Raft;
  readonly #clock: Clock;
  readonly #input: (change: () => void) => void;
  #acknowledgedAt = 0;

  /** `input` runs a change with the time set, and has it followed by a flush. */
  constructor(raft: Raft, clock: Clock, input: (change: () => void) => void) {
    this.#raft = raft;
    this.#clock = clock;
    this.#input = input;
  }

  get committed(): Lineage {
    const { log, commitIndex } = this.#raft.core;
    return log.lineages.at(commitIndex);
  }

  get hardState(): HardState {
    return this.#raft.core.hardState;
  }

  get lastIndex(): number {
    return this.#raft.core.log.lastIndex;
  }

  get durableIndex(): number {
    return this.#raft.core.log.durableIndex;
  }

  get isStopped(): boolean {
    return this.#raft.core.isStopped;
  }

  /** Whether a life that this run of the server drew has been committed. */
  get isEstablished(): boolean {
    return this.#raft.ownLife.isEstablished;
  }

  /** Whether this server knows its cluster to have taken a command after that entry and that wall time. */
  hasWrittenSince(index: number, wallTime: number): boolean {
    const { wroteAt, wroteIndex } = this.committed;
    // A time in the future is from a leader whose clock was wrong.
    const isNoted = wroteIndex > index && wroteAt > wallTime && wroteAt <= this.#clock.wallTime();
    return isNoted || this.#acknowledgedAt > wallTime;
  }

  leadsMajority(): boolean {
    // The last input may be from before a pause.
    this.#input(() => {});
    return this.#raft.leader?.hasMajority ?? false;
  }

  isOutlived(from: NodeId, message: Message): boolean {
    return this.#raft.isOutlived(from, message);
  }

  noteAcknowledged(): void {
    this.#acknowledgedAt = this.#clock.wallTime();
  }

  /** Gives a blank server the first entry of a new cluster. */
  begin(clusterId: string, founders: readonly Member[]): void {
    const { core } = this.#raft;
    const { hardState, entries } = bootstrapWrite(clusterId, ...founders);
    this.#change(() => {
      invariant(!core.hardState.clusterId, "only a blank server begins a cluster");
      core.updateHardState(hardState);
      for (const entry of entries) core.log.append(entry);
    });
  }

  /** Compares this server's life with another server's record of it. */
  judge(record: Life | undefined, source: string): void {
    this.#change(() => this.#raft.ownLife.judge(record, source));
  }

  stopAsCopy(why: string): void {
    this.#change(() => this.#raft.core.stopAsCopy(why));
  }

  /** While it is set, the server counts toward no vote or commit, and serves no stale read. */
  setVetting(isVetting: boolean): void {
    this.#change(() => {
      this.#raft.isVetting = isVetting;
    });
  }

  /** Stores them, and takes no part in the cluster while `isSuspended`. */
  setVerdicts(verdicts: readonly Verdict[] | undefined, isSuspended: boolean): void {
    const { core } = this.#raft;
    this.#change(() => {
      if (verdicts !== core.hardState.verdicts) core.updateHardState({ verdicts });
      core.isSuspended = isSuspended;
    });
  }

  #change(change: () => void): void {
    this.#input(() => {
      change();
      if (this.isStopped) this.#raft.withdraw();
    });
  }
}
