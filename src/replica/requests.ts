import { Queue } from "../platform/queue.js";
import type { Leader } from "../raft/leader.js";
import type { RaftLog } from "../raft/log.js";
import type { Relay } from "../raft/messages.js";
import type { MembershipResult, NodeId } from "../raft/types.js";
import type { Command, ProposalCallback, ReadCallback, ReplicaSettings } from "./ports.js";
import { Slabs } from "./slabs.js";

/** What a request costs in memory beyond its bytes. */
export const OVERHEAD_BYTES = 256;
/** Urgent proposals may pass each limit by this factor, so that others cannot crowd them out. */
const URGENT_ALLOWANCE = 1.125;

export const NOBODY_WAITS: ProposalCallback = () => {};

interface Proposal extends Command {
  readonly done: ProposalCallback;
  readonly arrivedAt: number;
  /** 0 while it waits for admission. */
  index: number;
}

/** The reads that share one round. */
interface ReadBatch {
  readonly round: number;
  readonly callbacks: ReadCallback[];
  answered: number;
  bytes: number;
  /** The commit index once the round was confirmed. */
  readIndex: number | undefined;
}

/** The requests waiting on one term of leadership. They all fail when it ends. */
export class Requests {
  readonly leader: Leader;
  membershipCallback: ((result: MembershipResult) => void) | undefined;
  readonly #log: RaftLog;
  readonly #settings: ReplicaSettings;
  readonly #waiting = new Queue<Proposal>();
  readonly #urgent = new Queue<Proposal>();
  readonly #slabs = new Slabs();
  readonly #proposed = new Queue<Proposal>();
  readonly #reads: ReadBatch[] = [];
  #waitingBytes = 0;
  #proposedBytes = 0;

  constructor(leader: Leader, log: RaftLog, settings: ReplicaSettings) {
    this.leader = leader;
    this.#log = log;
    this.#settings = settings;
  }

  get canAdmit(): boolean {
    return this.#admissible() !== undefined;
  }

  /** When the oldest unanswered proposal in the log arrived. */
  get oldestArrival(): number | undefined {
    return this.#proposed.peek()?.arrivedAt;
  }

  get proposedCount(): number {
    return this.#proposed.length;
  }

  propose({ type, data }: Command, urgent: boolean, now: number, done: ProposalCallback): void {
    if (this.#waitingBytes >= this.#settings.maxWaitingBytes * (urgent ? URGENT_ALLOWANCE : 1)) {
      done("busy");
      return;
    }
    this.#waitingBytes += OVERHEAD_BYTES + data.length;
    (urgent ? this.#urgent : this.#waiting).push({
      type,
      data: this.#slabs.keep(data),
      done,
      arrivedAt: now,
      index: 0,
    });
  }

  /** Those that there is no room for are lost, as the message might have been. */
  proposeRelayed(from: NodeId, { entryType: type, urgent, commands }: Relay, now: number): void {
    const peer = this.leader.peers.get(from);
    if (!peer) return;
    for (const data of commands) this.propose({ type, data }, urgent, now, NOBODY_WAITS);
    peer.awaitedIndex = this.#log.lastIndex + this.#urgent.length + this.#waiting.length;
  }

  read(requestBytes: number, done: ReadCallback): void {
    if (this.#waitingBytes >= this.#settings.maxWaitingBytes) {
      done("busy");
      return;
    }
    const round = this.leader.requestRound();
    let batch = this.#reads.at(-1);
    if (batch?.round !== round) {
      batch = { round, callbacks: [], answered: 0, bytes: 0, readIndex: undefined };
      this.#reads.push(batch);
    }
    batch.callbacks.push(done);
    batch.bytes += OVERHEAD_BYTES + requestBytes;
    this.#waitingBytes += OVERHEAD_BYTES + requestBytes;
  }

  admit(): void {
    if (this.canAdmit) this.leader.chronicle.noteWrite();
    for (let proposal = this.#admissible()?.shift(); proposal; proposal = this.#admissible()?.shift()) {
      this.#waitingBytes -= OVERHEAD_BYTES + proposal.data.length;
      this.#proposedBytes += OVERHEAD_BYTES + proposal.data.length;
      proposal.index = this.leader.append(proposal.type, proposal.data);
      this.#proposed.push(proposal);
    }
  }

  /** Returns whether the entry was one of these proposals. A leader never replaces its own, so the index tells. */
  applied(index: number, reply: Buffer): boolean {
    const proposal = this.#proposed.peek();
    if (proposal?.index !== index) return false;
    this.#proposed.shift();
    this.#proposedBytes -= OVERHEAD_BYTES + proposal.data.length;
    proposal.done(reply, proposal);
    return true;
  }

  /** Returns true if time ran out first. */
  releaseReads(commitIndex: number, appliedIndex: number, hasTimeLeft: () => boolean): boolean {
    if (!this.leader.isReady) return false;
    for (const batch of this.#reads) if (batch.round <= this.leader.confirmedRound) batch.readIndex ??= commitIndex;
    for (let batch = this.#reads[0]; batch?.readIndex !== undefined; batch = this.#reads[0]) {
      if (batch.readIndex > appliedIndex) break;
      while (batch.answered < batch.callbacks.length) {
        batch.callbacks[batch.answered++]?.(undefined);
        if (!hasTimeLeft()) return true;
      }
      this.#reads.shift();
      this.#waitingBytes -= batch.bytes;
    }
    return false;
  }

  reportMembership(result: MembershipResult | undefined = this.leader.change.result): void {
    const done = this.membershipCallback;
    if (!result || !done) return;
    this.membershipCallback = undefined;
    done(result);
  }

  failAll(): void {
    for (let proposal = this.#proposed.shift(); proposal; proposal = this.#proposed.shift()) {
      proposal.done("unknown", proposal);
    }
    for (const queue of [this.#urgent, this.#waiting]) {
      for (let proposal = queue.shift(); proposal; proposal = queue.shift()) proposal.done("notLeader");
    }
    for (const { callbacks, answered } of this.#reads.splice(0)) {
      for (const done of callbacks.slice(answered)) done("notLeader");
    }
    this.reportMembership(this.leader.change.result ?? { outcome: "notLeader" });
  }

  /** The queue whose first proposal may enter the log now. */
  #admissible(): Queue<Proposal> | undefined {
    const { maxUnappliedBytes, maxCachedBytes } = this.#settings;
    const urgent = this.#urgent.length > 0;
    const queue = urgent ? this.#urgent : this.#waiting;
    const roomBytes = maxUnappliedBytes * (urgent ? URGENT_ALLOWANCE : 1);
    // Followers can commit entries that this server has yet to sync, and those cannot leave its memory.
    const hasRoom = this.#proposedBytes < roomBytes && this.#log.cachedBytes < maxCachedBytes + roomBytes;
    return queue.length > 0 && hasRoom && !this.leader.isTransferring ? queue : undefined;
  }
}
