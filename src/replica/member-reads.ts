import type { Raft } from "../raft/raft.js";
import type { NodeId } from "../raft/types.js";
import type { ReadCallback, ReplicaOptions } from "./ports.js";
import { OVERHEAD_BYTES } from "./requests.js";

/** In election timeouts: long enough to ride out a failover. A member that takes longer sends its readers elsewhere. */
export const MEMBER_READ_PATIENCE = 3;
const NEVER = Number.POSITIVE_INFINITY;

/** The reads that share one read index. */
interface Batch {
  readonly callbacks: ReadCallback[];
  readonly giveUpAt: number;
  answered: number;
  bytes: number;
  /** The first request that was made after all of them had arrived. The answer to it, or to a later one, will do. */
  firstRequest: number | undefined;
  readIndex: number | undefined;
}

/**
 * Linearizable reads on any member. It asks the leader what was committed when the reads had arrived, and answers them
 * once it has applied that far. One request is outstanding at a time, and the reads that arrive meanwhile share the next.
 */
export class MemberReads {
  readonly #raft: Raft;
  readonly #options: ReplicaOptions;
  readonly #batches: Batch[] = [];
  #waitingBytes = 0;
  /** It starts at a random number, so that a late answer to a request from before a restart is not taken for a new one. */
  #lastRequest: number;
  #outstanding: { readonly leader: NodeId; readonly term: number; readonly repeatAt: number } | undefined;

  constructor(raft: Raft, options: ReplicaOptions) {
    this.#raft = raft;
    this.#options = options;
    this.#lastRequest = Math.floor(options.random() * 2 ** 50);
  }

  get deadline(): number {
    return Math.min(this.#batches[0]?.giveUpAt ?? NEVER, this.#outstanding?.repeatAt ?? NEVER);
  }

  read(requestBytes: number, done: ReadCallback): void {
    const { settings } = this.#options;
    if (this.#waitingBytes >= settings.maxWaitingBytes) {
      done("busy");
      return;
    }
    let batch = this.#batches.at(-1);
    if (!batch || batch.firstRequest !== undefined) {
      const giveUpAt = this.#raft.core.now + MEMBER_READ_PATIENCE * settings.electionTimeoutMs;
      batch = { callbacks: [], giveUpAt, answered: 0, bytes: 0, firstRequest: undefined, readIndex: undefined };
      this.#batches.push(batch);
    }
    batch.callbacks.push(done);
    batch.bytes += OVERHEAD_BYTES + requestBytes;
    this.#waitingBytes += OVERHEAD_BYTES + requestBytes;
  }

  /** Asks, unless a request is outstanding that may still be answered. */
  ask(): void {
    const { leaderId: leader, core } = this.#raft;
    const old = this.#outstanding;
    if (old && old.leader === leader && old.term === core.term && core.now < old.repeatAt) return;
    this.#outstanding = undefined;
    if (!leader || !this.#needsIndex) return;
    const request = ++this.#lastRequest;
    for (const batch of this.#batches) batch.firstRequest ??= request;
    this.#outstanding = { leader, term: core.term, repeatAt: core.now + core.settings.electionTimeoutMs };
    this.#raft.askReadIndex(request);
  }

  receiveIndex(request: number, readIndex: number): void {
    if (request > this.#lastRequest) return;
    if (request === this.#lastRequest) this.#outstanding = undefined;
    for (const batch of this.#batches) if ((batch.firstRequest ?? NEVER) <= request) batch.readIndex ??= readIndex;
  }

  /** Answers the reads that it can, and fails those that have waited too long. Returns whether there is more to do now. */
  release(appliedIndex: number, hasTimeLeft: () => boolean): boolean {
    for (let batch = this.#batches[0]; batch; batch = this.#batches[0]) {
      const isReady = (batch.readIndex ?? NEVER) <= appliedIndex;
      if (!isReady && this.#raft.core.now < batch.giveUpAt) break;
      // Closed, so that a read made by one of these callbacks starts a batch of its own.
      batch.firstRequest ??= NEVER;
      while (batch.answered < batch.callbacks.length) {
        batch.callbacks[batch.answered++]?.(isReady ? undefined : "notLeader");
        if (!hasTimeLeft()) return true;
      }
      this.#batches.shift();
      this.#waitingBytes -= batch.bytes;
    }
    return !this.#outstanding && this.#raft.leaderId !== undefined && this.#needsIndex;
  }

  failAll(): void {
    for (const { callbacks, answered } of this.#batches.splice(0)) {
      for (const done of callbacks.slice(answered)) done("notLeader");
    }
  }

  get #needsIndex(): boolean {
    const newest = this.#batches.at(-1);
    return newest !== undefined && newest.readIndex === undefined;
  }
}
