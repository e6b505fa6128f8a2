import type { Leader } from "../raft/leader.js";
import type { StateMachine } from "./ports.js";

/** The commands that a leader proposes by itself, such as the ending of leases. Only one is in the log at a time. */
export class Chores {
  readonly #leader: Leader;
  readonly #stateMachine: StateMachine;
  /** Nothing is due until the state machine has applied this entry. */
  #awaitedIndex: number;

  constructor(leader: Leader, stateMachine: StateMachine) {
    this.#leader = leader;
    this.#stateMachine = stateMachine;
    this.#awaitedIndex = leader.firstIndex;
  }

  /** Infinite when none is planned. */
  delayMs(appliedIndex: number): number {
    const leader = this.#leader;
    if (leader.isTransferring || appliedIndex < this.#awaitedIndex) return Number.POSITIVE_INFINITY;
    if (this.#stateMachine.keepsLineage && !leader.chronicle.hasEpochs) return 0;
    return this.#stateMachine.choreDueAt(leader.commonVersion) - leader.clusterTime;
  }

  proposeIfDue(appliedIndex: number): void {
    const { chronicle, isTransferring } = this.#leader;
    if (this.#stateMachine.keepsLineage && !chronicle.hasEpochs && !isTransferring) chronicle.beginEpoch();
    if (this.delayMs(appliedIndex) > 0) return;
    const { type, data } = this.#stateMachine.chore(this.#leader.commonVersion);
    this.#awaitedIndex = this.#leader.append(type, data);
  }
}
