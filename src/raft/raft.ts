import { findFork } from "./agreement.js";
import { everyone, hasQuorum, isMember, voters } from "./configuration.js";
import { Core, type RaftOptions } from "./core.js";
import { ElectionTimer } from "./election-timer.js";
import { Follower } from "./follower.js";
import { invariant } from "./invariant.js";
import { Leader } from "./leader.js";
import { supersedes } from "./lineage.js";
import type { Append, Chunk, Effect, Message, VoteReply, VoteRequest } from "./messages.js";
import { OwnLife } from "./own-life.js";
import { type NodeId, type Role, type SnapshotInfo, serverIdOf } from "./types.js";
import { askAll, CALLING_CARD, candidacy, holdsCommitted, isUpToDate, mayStand, removalOf } from "./voting.js";

/** A server with no state campaigns after this many timeouts with no leader, as its log may be the only one that can win. */
const LAST_RESORT_TIMEOUTS = 4;

/**
 * One server's consensus state: terms, elections and which role handles a message. It does no I/O. The driver sets the
 * time, gives any number of inputs, and then carries out what `flush` returns.
 */
export class Raft {
  readonly core: Core;
  readonly timer: ElectionTimer;
  readonly ownLife: OwnLife;
  /** While set, it counts toward no vote or commit: it has yet to hear whether it is a copy, or has been succeeded. */
  isVetting = false;
  /** Set while this server leads. */
  leader: Leader | undefined;
  /** Why this server must not lead, while it must not. It still votes and follows. */
  unfitBecause: string | undefined;
  /** The leadership that has had its one chance to hand over for that reason. */
  #retiring: Leader | undefined;
  /** Set once this term's leader has been heard from. */
  #follower: Follower | undefined;
  /** Set while that leader is believed to be alive. */
  #liveLeader: NodeId | undefined;
  /** Who would vote for this server in the next term. */
  #preVotes: Set<NodeId> | undefined;
  /** Who voted for it in this term. Kept through later pre-votes, so that a slow disk's late vote still counts. */
  #votes: Set<NodeId> | undefined;
  /** The index of a committed configuration that another server says does not name this one. */
  #removedAt = 0;
  #timeoutsWithoutLeader = 0;
  #announced = { role: "follower", term: 0, leader: undefined as NodeId | undefined };

  constructor(options: RaftOptions, now: number) {
    this.core = new Core(options, now);
    this.timer = new ElectionTimer(this.core);
    this.ownLife = new OwnLife(this.core);
    if (hasQuorum(this.core.log.configuration, (node) => node === options.self)) this.timer.campaignAt = now;
  }

  get role(): Role {
    if (this.leader) return "leader";
    return this.#votes || this.#preVotes ? "candidate" : "follower";
  }

  get leaderId(): NodeId | undefined {
    return this.leader ? this.core.self : this.#liveLeader;
  }

  /** As a voter or an observer, as far as this server knows. */
  get isMember(): boolean {
    const { log, self } = this.core;
    return log.configuration.index > this.#removedAt && isMember(log.configuration, self);
  }

  get clusterTime(): number {
    return this.leader?.clusterTime ?? Math.max(this.core.resumeTime, this.core.log.lastTime);
  }

  /** When `flush` must next be called if no input comes first. */
  get deadline(): number {
    if (this.leader) return this.leader.deadline;
    const waits = this.#holdsTimer || (!this.#isEligible() && !this.#liveLeader && !this.isMember);
    return waits ? Number.POSITIVE_INFINITY : this.timer.campaignAt;
  }

  addressesOf(node: NodeId): string | undefined {
    const { configuration } = this.core.log;
    const member = this.leader?.peers.get(node)?.member ?? everyone(configuration).find((each) => each.node === node);
    return member?.addresses;
  }

  /** Whether the message is from a life of its sender that a later one has superseded. Such a one counts for nothing. */
  isOutlived(from: NodeId, { life }: Message): boolean {
    return supersedes(this.core.log.lineages.newest.lives[from], life);
  }

  receive(from: NodeId, message: Message): void {
    const { core } = this;
    const { clusterId, term, life, body } = message;
    if (core.isStopped || this.isOutlived(from, message)) return;
    const fromLeader = body.type === "append" || body.type === "chunk";
    if (fromLeader && !core.hardState.clusterId) core.updateHardState({ clusterId });
    if (clusterId !== core.hardState.clusterId || from === core.self) return;

    if (body.type === "voteRequest") {
      this.#receiveVoteRequest(from, term, body);
      return;
    }
    // A granted pre-vote names a term that nobody has entered.
    const isPromise = body.type === "voteReply" && body.preVote && body.granted;
    if (term > core.term && !isPromise) this.#enterTerm(term);
    if (body.type === "voteReply") {
      this.#receiveVote(from, term, body);
    } else if (term < core.term) {
      if (fromLeader) this.timer.noteLateness(from);
      if (fromLeader) core.send(from, { type: "rejected", rejectedIndex: 0, hintIndex: 0, hintTerm: 0, round: 0 });
    } else if (fromLeader) {
      this.#receiveFromLeader(from, body);
    } else if (body.type === "timeoutNow") {
      if (!this.leader && this.#mayCampaign()) this.#startElection(true);
    } else if (body.type === "readRequest") {
      this.leader?.receiveReadRequest(from, body.id);
    } else if (body.type === "readReply") {
      // The reads would be answered from entries that have yet to be compared with this leader's.
      const isEarly = Math.min(body.index, core.commitIndex) > (this.#follower?.acceptedIndex ?? 0);
      if (!isEarly) core.request({ type: "readIndex", id: body.id, index: body.index });
    } else if (body.type !== "relay") {
      const peer = this.leader?.peers.get(from);
      this.leader?.chronicle.hearOf(from, life);
      if (body.type === "accepted") peer?.receiveAccepted(body);
      else if (body.type === "chunkReply") peer?.receiveChunkReply(body);
      // Round 0 answers a message from an earlier term, and says nothing about the log.
      else if (body.round > 0) peer?.receiveRejected(body);
    }
  }

  /** Asks the leader, which may be this server, what is committed. The answer is a `readIndex` effect, if any comes. */
  askReadIndex(id: number): void {
    if (this.leader) this.leader.receiveReadRequest(this.core.self, id);
    else if (this.#liveLeader) this.core.send(this.#liveLeader, { type: "readRequest", id });
  }

  /** The outstanding write is durable. */
  written(): void {
    const wasDurable = this.core.hardStateIsDurable;
    this.core.written();
    // Votes and requests for them leave only now, so the wait for an outcome starts now.
    if (!wasDurable) this.timer.restart();
    this.#countVotes();
  }

  /** The connection that `node` dialled to this server has closed. */
  callerLost(node: NodeId): void {
    if (node !== this.#liveLeader) return;
    this.#liveLeader = undefined;
    const others = voters(this.core.log.configuration).filter((member) => member.node !== node);
    const turn = others.findIndex((member) => member.node === this.core.self);
    this.timer.hurry(Math.max(0, turn));
  }

  /** A large message from `node` is on its way in, and its heartbeats are queued behind that. */
  callerSending(node: NodeId, isStoringChunk: boolean): void {
    if (node !== this.#liveLeader) return;
    this.timer.heardFromLeader(node);
    this.#follower?.reportArrival(isStoringChunk);
  }

  /** Tells the leader of `term` which chunk of its snapshot this server needs next. */
  chunkStored(term: number, snapshotIndex: number, nextChunk: number): void {
    if (term !== this.core.term || !this.#follower) return;
    this.core.send(this.#follower.leader, { type: "chunkReply", snapshotIndex, nextChunk });
  }

  /**
   * Makes a fully stored snapshot current, keeping the entries after `baseIndex` where the log agrees with it. Returns
   * false if it is older than the current one. A snapshot holds only committed entries, so this is right in any role and term.
   */
  adoptSnapshot(snapshot: SnapshotInfo, baseIndex: number): boolean {
    const { core } = this;
    if (snapshot.index < (core.log.snapshot?.index ?? 0)) return false;
    if (core.log.termAt(snapshot.index) === snapshot.term) {
      core.log.compact(snapshot, baseIndex);
    } else {
      invariant(!this.leader && snapshot.index > core.commitIndex, "a snapshot agrees with all that is committed");
      core.log.replaceWith(snapshot, core.commitIndex);
      core.resumeTime = snapshot.time;
    }
    core.commitThrough(snapshot.index);
    return true;
  }

  flush(): Effect[] {
    const { core } = this;
    this.ownLife.step(this.isMember);
    if (core.isStopped) this.withdraw();
    if (!this.leader && core.now >= this.timer.campaignAt && !this.#holdsTimer) this.#timeOut();
    if (this.unfitBecause) this.#retire(this.unfitBecause);
    if (core.isStateless) this.leader?.giveWay();
    if (!this.isVetting) this.#follower?.flush();
    this.leader?.flush();
    if (this.leader?.resignation) {
      core.announce({ type: "warning", node: core.self, text: `stepped down because ${this.leader.resignation}` });
      this.#standDown();
    }
    const { role, leaderId: leader } = this;
    if (role !== this.#announced.role || leader !== this.#announced.leader || core.term !== this.#announced.term) {
      this.#announced = { role, term: core.term, leader };
      core.announce({ type: "role", role, term: core.term, leader });
    }
    return core.takeEffects();
  }

  /** Gives up any role, and forgets the leader. */
  withdraw(): void {
    this.#standDown();
    this.#liveLeader = undefined;
  }

  get #holdsTimer(): boolean {
    return this.core.waitingOnDisk || this.isVetting || this.core.isStopped;
  }

  #retire(reason: string): void {
    const { leader } = this;
    if (!leader) this.#standDown();
    else if (this.#retiring !== leader && !leader.isTransferring) leader.transferTo(undefined);
    this.#retiring = leader;
    if (leader && !leader.isTransferring) leader.resignation ??= reason;
  }

  #receiveFromLeader(from: NodeId, body: Append | Chunk): void {
    this.#follower ??= new Follower(this.core, from);
    const isRival = this.leader !== undefined || this.#follower.leader !== from;
    const forkIndex = isRival ? undefined : findFork(this.core, body);
    if (isRival || forkIndex !== undefined) {
      const sign = isRival ? `is a second leader of term ${this.core.term}` : `leads with another entry ${forkIndex}`;
      this.core.stopAsForked(`server ${serverIdOf(from)} ${sign}`);
      this.withdraw();
      return;
    }
    this.#standDown();
    this.#liveLeader = from;
    this.#timeoutsWithoutLeader = 0;
    this.timer.heardFromLeader(from);
    if (body.type === "append") this.#follower.receiveAppend(body);
    else this.#follower.receiveChunk(body);
  }

  #receiveVoteRequest(from: NodeId, term: number, request: VoteRequest): void {
    const { core, timer } = this;
    const { preVote } = request;
    const withholding = !request.transfer && (this.leader !== undefined || core.now < timer.withholdVotesUntil);
    if (term > core.term && !preVote && !withholding) this.#enterTerm(term);

    const hasVote = preVote ? term > core.term : term === core.term && ["", from].includes(core.hardState.votedFor);
    const isFit = holdsCommitted(core, from, request) && isUpToDate(request, core.log);
    const granted = hasVote && isFit && !withholding && !this.isVetting;
    if (granted && preVote) timer.yieldTurn();
    if (granted && !preVote) {
      core.updateHardState({ votedFor: from });
      this.#preVotes = undefined;
      timer.standBack();
    }
    core.send(from, { type: "voteReply", preVote, granted, ...removalOf(core, from) }, granted ? term : core.term);
  }

  #receiveVote(from: NodeId, term: number, { preVote, granted, removedAt = 0 }: VoteReply): void {
    this.#removedAt = Math.max(this.#removedAt, removedAt);
    if (!granted || term !== this.core.term + Number(preVote)) return;
    (preVote ? this.#preVotes : this.#votes)?.add(from);
    this.#countVotes();
  }

  #countVotes(): void {
    const { core } = this;
    const wins = (votes: Set<NodeId> | undefined): boolean =>
      votes !== undefined && hasQuorum(core.log.configuration, (node) => votes.has(node));
    if (core.isStopped) return;
    if (wins(this.#votes) && core.hardStateIsDurable) {
      this.#standDown();
      this.leader = new Leader(core);
      this.#timeoutsWithoutLeader = 0;
    } else if (wins(this.#preVotes)) {
      this.#startElection(false);
    }
  }

  #isEligible(): boolean {
    return !this.unfitBecause && !this.isVetting && mayStand(this.core);
  }

  #mayCampaign(): boolean {
    return this.#isEligible() && (!this.core.isStateless || this.#timeoutsWithoutLeader >= LAST_RESORT_TIMEOUTS);
  }

  #timeOut(): void {
    const { core } = this;
    const silent = this.timer.trustsSilence ? this.#liveLeader : undefined;
    this.timer.restart();
    this.#timeoutsWithoutLeader++;
    if (silent) {
      // As sure a sign as a closed connection, so the followers campaign in turn instead of at random.
      this.callerLost(silent);
      return;
    }
    this.#liveLeader = undefined;
    if (this.role === "candidate") core.announce({ type: "election", stage: "failed" });
    if (!this.#mayCampaign()) {
      this.#standDown();
      if (this.isMember) askAll(core, CALLING_CARD, core.term + 1);
      return;
    }
    core.announce({ type: "election", stage: "started" });
    this.#preVotes = new Set([core.self]);
    this.#requestVotes(true, false);
    this.#countVotes();
  }

  #startElection(transfer: boolean): void {
    const { core } = this;
    if (transfer) core.announce({ type: "election", stage: "started" });
    this.#enterTerm(core.term + 1);
    core.updateHardState({ votedFor: core.self });
    this.#votes = new Set([core.self]);
    this.timer.restart();
    this.#requestVotes(false, transfer);
  }

  #requestVotes(preVote: boolean, transfer: boolean): void {
    askAll(this.core, candidacy(this.core, preVote, transfer), this.core.term + Number(preVote));
  }

  #enterTerm(term: number): void {
    this.#standDown();
    this.#follower = undefined;
    this.#liveLeader = undefined;
    this.core.updateHardState({ term, votedFor: "" });
  }

  #standDown(): void {
    this.#votes = undefined;
    this.#preVotes = undefined;
    if (!this.leader) return;
    this.core.resumeTime = this.leader.clusterTime;
    this.leader = undefined;
    this.timer.standBack();
  }
}
