import { Chronicle } from "./chronicle.js";
import { everyone, hasQuorum, isVoter, quorumValue } from "./configuration.js";
import type { Core } from "./core.js";
import { DeadlockDetector } from "./deadlock.js";
import { type ChangingLeader, MembershipChange } from "./membership-change.js";
import { type Pacing, Peer } from "./peer.js";
import { EntryType, type Member, type MembershipResult, NO_DATA, type NodeId, type Roster } from "./types.js";

/** In election timeouts. */
const TRANSFER_PATIENCE = 2;
const DISK_PATIENCE = 4;
const QUORUM_PATIENCE = 1 / 50;

/** One term of leadership. */
export class Leader implements Pacing, ChangingLeader {
  readonly peers = new Map<NodeId, Peer>();
  round = 0;
  /** The latest round that a quorum answered. Reads may rely on it only when `isReady`. */
  confirmedRound = 0;
  /** The index of this term's first entry, which changes no state. */
  readonly firstIndex: number;
  readonly change: MembershipChange;
  readonly chronicle: Chronicle;
  /** Set once this server must step down. */
  resignation: string | undefined;
  readonly #core: Core;
  readonly #deadlocks: DeadlockDetector;
  readonly #startedAt: number;
  readonly #startTime: number;
  #roundWanted = false;
  /** Set while only these peers need to hear of the present round, which is until `#askAllAt`. */
  #askedFirst: readonly Peer[] | undefined;
  #askAllAt = Number.POSITIVE_INFINITY;
  #heartbeatAt: number;
  /** A quorum must be heard from within an election timeout of this. */
  #checkingSince: number;
  #transfer: { readonly to: Peer; readonly giveUpAt: number; ordered: boolean } | undefined;
  #leaving = false;
  #giveWayBy: number | undefined;
  /** Once set, this server gives up its leadership, whether or not a successor takes it. */
  #diskHasStalled = false;
  /** For each member that has asked for a read index, its request and the round that must be confirmed first. */
  readonly #readRequests = new Map<NodeId, { readonly id: number; readonly round: number }>();

  constructor(core: Core) {
    this.#core = core;
    this.#deadlocks = new DeadlockDetector(core, this.peers);
    this.#startedAt = core.now;
    this.#startTime = Math.max(core.resumeTime, core.log.lastTime);
    this.#heartbeatAt = core.now;
    this.#checkingSince = core.now;
    this.change = new MembershipChange(core, this);
    this.addPeers(everyone(core.log.configuration));
    this.chronicle = new Chronicle(core, this);
    this.firstIndex = this.chronicle.open() ?? this.append(EntryType.noop, NO_DATA);
  }

  get clusterTime(): number {
    return this.#startTime + Math.floor(this.#core.now - this.#startedAt);
  }

  /** Until its no-op commits, a leader does not know how much of its log is committed. */
  get isReady(): boolean {
    return this.#core.commitIndex >= this.firstIndex;
  }

  /** Whether a majority has answered within the last election timeout, which is not so for a leader that was paused. */
  get hasMajority(): boolean {
    const { log, self, now, settings } = this.#core;
    const answered = (node: NodeId): boolean =>
      node === self || now - (this.peers.get(node)?.heardAt ?? Number.NEGATIVE_INFINITY) < settings.electionTimeoutMs;
    return hasQuorum(log.configuration, answered);
  }

  get isTransferring(): boolean {
    return this.#transfer !== undefined;
  }

  get deadline(): number {
    if (this.#leaving && this.#transfer?.ordered) return this.#core.now;
    let deadline = Math.min(
      this.#heartbeatAt,
      this.#askAllAt,
      this.#checkingSince + this.#core.settings.electionTimeoutMs,
    );
    for (const peer of this.peers.values()) deadline = Math.min(deadline, peer.noticeAt);
    return deadline;
  }

  /** The highest state machine version that every member and every server being staged is known to support. */
  get commonVersion(): number {
    const { log, options } = this.#core;
    const { staging } = this.change;
    let version = options.supportedVersion;
    for (const { node } of [...everyone(log.configuration), ...(staging ? everyone(staging) : [])]) {
      version = Math.min(version, this.peers.get(node)?.supportedVersion ?? version);
    }
    return version;
  }

  /** No peer that is keeping up still needs the entries through here from memory. */
  get sentIndex(): number {
    let index = this.#core.log.lastIndex;
    for (const peer of this.peers.values()) if (peer.mode === "streaming") index = Math.min(index, peer.nextIndex - 1);
    return index;
  }

  append(type: number, data: Buffer): number {
    const { log, term } = this.#core;
    log.append({ index: log.lastIndex + 1, term, time: this.clusterTime, type, data });
    return log.lastIndex;
  }

  /** Returns a round that begins after this call. */
  requestRound(): number {
    this.#roundWanted = true;
    return this.round + 1;
  }

  /** `node` may be this server. */
  receiveReadRequest(node: NodeId, id: number): void {
    const { self, log } = this.#core;
    if (node !== self && !this.peers.has(node)) return;
    // The request shows, as an answer to a round would, that its sender was still in this term after the reads arrived.
    const isConfirmed = hasQuorum(log.configuration, (each) => each === self || each === node);
    this.#readRequests.set(node, { id, round: isConfirmed ? 0 : this.requestRound() });
  }

  /** Returns the result if it is known at once; otherwise it appears in `change.result`. */
  changeMembership(oldId: number, wanted: Roster): MembershipResult | undefined {
    if (!this.isReady || this.#transfer || this.#leaving) return { outcome: "notLeader" };
    const result = this.change.begin(oldId, wanted);
    if (!result) this.chronicle.noteWrite();
    return result;
  }

  addPeers(members: readonly Member[]): void {
    for (const member of members) {
      const peer = this.peers.get(member.node);
      if (peer) peer.member = member;
      else if (member.node !== this.#core.self) this.peers.set(member.node, new Peer(this.#core, this, member));
    }
  }

  /** Begins handing over to a member, by default the best placed. Returns which, or undefined if none can take over. */
  transferTo(node: NodeId | undefined): NodeId | undefined {
    const to = this.#successors().find((peer) => node === undefined || peer.member.node === node);
    const giveUpAt = this.#core.now + TRANSFER_PATIENCE * this.#core.settings.electionTimeoutMs;
    if (to) this.#transfer = { to, giveUpAt, ordered: false };
    return to?.member.node;
  }

  /** For a leader with no state to serve from. It stays for as long as a successor may need to catch up. */
  giveWay(): void {
    const { now, settings } = this.#core;
    this.#giveWayBy ??= now + 2 * TRANSFER_PATIENCE * settings.electionTimeoutMs;
    if (now >= this.#giveWayBy) this.resignation ??= "its state is wrong";
    else if (!this.#transfer) this.transferTo(undefined);
  }

  flush(): void {
    this.#advanceCommitIndex();
    const wasSettled = this.change.isSettled;
    this.change.advance();
    if (wasSettled && !isVoter(this.#core.log.configuration, this.#core.self)) this.#leave();
    if (!this.#transfer && !this.#leaving) this.chronicle.recordLives();
    this.#advanceRound();
    if (this.#core.now >= this.#askAllAt) this.#askEveryone();
    for (const peer of this.peers.values()) peer.flush(!this.#askedFirst || this.#askedFirst.includes(peer));
    this.#answerReadRequests();
    this.#advanceTransfer();
    if (this.#diskHasStalled && !this.#transfer) this.resignation = "its disk has stalled";
  }

  #advanceCommitIndex(): void {
    const { log, self } = this.#core;
    const durableOn = (node: NodeId): number =>
      node === self ? log.durableIndex : (this.peers.get(node)?.matchIndex ?? 0);
    const index = quorumValue(log.configuration, durableOn);
    // An older term's entry may be on a majority and still be replaced (Raft paper, figure 8).
    if (index >= this.firstIndex) this.#core.commitThrough(index);
  }

  #advanceRound(): void {
    const { now, settings } = this.#core;
    this.#confirmRounds();
    const checkDue = now >= this.#checkingSince + settings.electionTimeoutMs;
    if (checkDue) this.#checkFitness();
    // Reads that arrive while a round is out share the next.
    const heartbeatDue = checkDue || now >= this.#heartbeatAt;
    if (!heartbeatDue && !(this.#roundWanted && this.confirmedRound === this.round)) return;
    if (heartbeatDue) this.#heartbeatAt = now + settings.heartbeatPeriodMs;
    if (heartbeatDue || this.change.isUnderWay) this.#askEveryone();
    else this.#askJustAQuorum();
    this.round++;
    this.#roundWanted = false;
    this.#confirmRounds();
  }

  /** A round for reads wakes no more followers than it needs: those that answered the last. The rest follow if it is slow. */
  #askJustAQuorum(): void {
    const { log, now, settings } = this.#core;
    const promptest = log.configuration.members
      .flatMap(({ node }) => this.peers.get(node) ?? [])
      .sort((a, b) => b.acknowledgedRound - a.acknowledgedRound || a.heardAt - b.heardAt);
    this.#askedFirst = promptest.slice(0, log.configuration.members.length >> 1);
    this.#askAllAt = now + settings.electionTimeoutMs * QUORUM_PATIENCE;
  }

  #askEveryone(): void {
    this.#askedFirst = undefined;
    this.#askAllAt = Number.POSITIVE_INFINITY;
  }

  /**
   * Steps down if no majority has answered since the last check. Counting from that check, and not by the clock, keeps a
   * leader that was itself paused from blaming its followers.
   */
  #checkFitness(): void {
    const { log, self, now } = this.#core;
    // Any answer counts, because on a slow link the round may still be queued behind entries.
    const answered = (node: NodeId): boolean =>
      node === self || (this.peers.get(node)?.heardAt ?? -1) >= this.#checkingSince;
    if (!hasQuorum(log.configuration, answered)) this.resignation = "a majority stopped answering";
    if (this.#diskHoldsOthersUp(answered) && !this.#diskHasStalled) {
      this.#diskHasStalled = true;
      this.#core.announce({ type: "warning", node: self, text: "is handing over because its disk has stalled" });
      if (!this.#transfer) this.transferTo(undefined);
    }
    if (this.#deadlocks.check(this.#checkingSince, this.firstIndex))
      this.resignation = "it cannot commit, and others might";
    this.#checkingSince = now;
  }

  /**
   * Whether this server's disk has stalled while a majority is ahead of it or waiting for it. Without that majority,
   * every disk may be slow, and another leader would do no better.
   */
  #diskHoldsOthersUp(answered: (node: NodeId) => boolean): boolean {
    const { log, now, settings, writingSince, readingSince } = this.#core;
    const stalledBefore = now - DISK_PATIENCE * settings.electionTimeoutMs;
    const readsStall =
      readingSince < stalledBefore || [...this.peers.values()].some((peer) => peer.loadingSince < stalledBefore);
    if (!readsStall && writingSince >= stalledBefore) return false;
    const aheadFrom = readsStall ? log.durableIndex : log.durableIndex + 1;
    return hasQuorum(log.configuration, (node) => {
      const peer = this.peers.get(node);
      return peer !== undefined && answered(node) && (peer.matchIndex >= aheadFrom || peer.needsLeadersDisk);
    });
  }

  #confirmRounds(): void {
    const { log, self } = this.#core;
    const answered = (node: NodeId): number =>
      node === self ? this.round : (this.peers.get(node)?.acknowledgedRound ?? 0);
    this.confirmedRound = Math.max(this.confirmedRound, quorumValue(log.configuration, answered));
  }

  #answerReadRequests(): void {
    if (!this.isReady) return;
    const { self, commitIndex } = this.#core;
    for (const [node, { id, round }] of this.#readRequests) {
      if (round > this.confirmedRound) continue;
      this.#readRequests.delete(node);
      if (node === self) this.#core.request({ type: "readIndex", id, index: commitIndex });
      else this.peers.get(node)?.sendReadIndex(id, commitIndex);
    }
  }

  /**
   * For a leader that is no longer a voter. It hands over, so that the new members need not wait for a timeout, and it
   * resigns only in a later flush, so that its last replies have gone out.
   */
  #leave(): void {
    if (!this.#leaving && !this.#transfer) this.transferTo(undefined);
    this.#leaving = true;
    if (!this.#transfer || this.#transfer.ordered) this.resignation = "it is no longer a voter";
  }

  /** The live members of the newest membership, most up to date first. */
  #successors(): Peer[] {
    const { log, now, settings } = this.#core;
    const { members, next = members } = log.configuration;
    return next
      .flatMap(({ node }) => this.peers.get(node) ?? [])
      .filter(
        (peer) => peer.mode === "streaming" && !peer.isStateless && now - peer.heardAt < settings.electionTimeoutMs,
      )
      .sort((a, b) => b.matchIndex - a.matchIndex || b.heardAt - a.heardAt);
  }

  #advanceTransfer(): void {
    const transfer = this.#transfer;
    if (!transfer) return;
    const { log, commitIndex, now } = this.#core;
    // Waiting for the last commit spares clients a retry, but that commit may need the disk that has stalled.
    const isSettled = commitIndex === log.lastIndex || this.#diskHasStalled;
    if (now >= transfer.giveUpAt) {
      this.#transfer = undefined;
    } else if (!transfer.ordered && transfer.to.matchIndex === log.lastIndex && isSettled) {
      transfer.ordered = true;
      this.#core.send(transfer.to.member.node, { type: "timeoutNow" });
    }
  }
}
