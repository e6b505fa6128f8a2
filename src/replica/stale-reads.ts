import type { Raft } from "../raft/raft.js";
import type { Applier } from "./applier.js";

/** In election timeouts. By then a server has asked the others for votes, and any that is up has said if it was removed. */
const VETTING = 2.5;

/** Decides whether this server may answer from what it has applied, with no word from a leader. */
export class StaleReads {
  readonly #raft: Raft;
  readonly #applier: Applier;
  /** What it knew to be committed when it started. It serves nothing older, and never an empty log. */
  readonly #firstIndex: number;
  #vettedAt: number;

  constructor(raft: Raft, applier: Applier) {
    const { commitIndex, now, settings } = raft.core;
    this.#raft = raft;
    this.#applier = applier;
    this.#firstIndex = Math.max(1, commitIndex);
    this.#vettedAt = now + VETTING * settings.electionTimeoutMs;
  }

  noteLeader(): void {
    this.#vettedAt = Number.NEGATIVE_INFINITY;
  }

  mayServe(leastIndex: number, now: number): boolean {
    const { appliedIndex } = this.#applier;
    const { isMember, isVetting, core } = this.#raft;
    const isFarEnough = appliedIndex >= Math.max(leastIndex, this.#firstIndex);
    return isFarEnough && now >= this.#vettedAt && isMember && !isVetting && !core.isStopped;
  }
}
