import { encodeConfiguration, hasQuorum, includesMember, isVoter, quorumValue, voters } from "./configuration.js";
import type { Core } from "./core.js";
import { type Pacing, Peer } from "./peer.js";
import { Staging } from "./staging.js";
import { type Configuration, EntryType, type Member, type MembershipResult, type NodeId } from "./types.js";

const NO_DATA = Buffer.alloc(0);
/** In election timeouts. */
const FAREWELL = 2;
const TRANSFER_PATIENCE = 2;
const DISK_PATIENCE = 4;
const QUORUM_PATIENCE = 1 / 50;

/** One term of leadership. */
export class Leader implements Pacing {
  readonly peers = new Map<NodeId, Peer>();
  round = 0;
  /** The latest round that a quorum answered. Reads may rely on it only when `isReady`. */
  confirmedRound = 0;
  /** The index of this term's no-op. */
  readonly firstIndex: number;
  staging: Staging | undefined;
  /** Set when the change that `changeMembership` began has ended. */
  membershipResult: MembershipResult | undefined;
  /** Set once this server must step down. */
  resignation: string | undefined;
  readonly #core: Core;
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
  #changing = false;
  #leaving = false;
  /** Once set, this server gives up its leadership, whether or not a successor takes it. */
  #diskHasStalled = false;
  /** Servers that have left hear from the leader until then, so that they learn of it and stop campaigning. */
  #farewellUntil = Number.POSITIVE_INFINITY;

  constructor(core: Core) {
    this.#core = core;
    this.#startedAt = core.now;
    this.#startTime = Math.max(core.resumeTime, core.log.lastTime);
    this.#heartbeatAt = core.now;
    this.#checkingSince = core.now;
    this.#addPeers(voters(core.log.configuration));
    this.firstIndex = this.append(EntryType.noop, NO_DATA);
  }

  get clusterTime(): number {
    return this.#startTime + Math.floor(this.#core.now - this.#startedAt);
  }

  /** Until its no-op commits, a leader does not know how much of its log is committed. */
  get isReady(): boolean {
    return this.#core.commitIndex >= this.firstIndex;
  }

  get isTransferring(): boolean {
    return this.#transfer !== undefined;
  }

  get deadline(): number {
    if (this.#leaving && this.#transfer?.ordered) return this.#core.now;
    return Math.min(this.#heartbeatAt, this.#askAllAt, this.#checkingSince + this.#core.settings.electionTimeoutMs);
  }

  /** The highest state machine version that every member and every server being staged is known to support. */
  get commonVersion(): number {
    const { log, options } = this.#core;
    let version = options.supportedVersion;
    for (const { node } of [...voters(log.configuration), ...(this.staging?.members ?? [])]) {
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

  /** Returns the result if it is known at once; otherwise it appears in `membershipResult`. */
  changeMembership(oldId: number, members: readonly Member[]): MembershipResult | undefined {
    const { configuration } = this.#core.log;
    if (!this.isReady || this.#transfer || this.#leaving) return { outcome: "notLeader" };
    if (this.#changing || configuration.next || configuration.index > this.#core.commitIndex) {
      return { outcome: "changed", reason: "another membership change is under way" };
    }
    if (oldId !== configuration.index) {
      return { outcome: "changed", reason: `the current configuration is ${configuration.index}, not ${oldId}` };
    }
    const current = configuration.members;
    if (members.length === current.length && members.every((member) => includesMember(current, member))) {
      return { outcome: "ok" };
    }
    this.#changing = true;
    this.membershipResult = undefined;
    this.#farewellUntil = Number.POSITIVE_INFINITY;
    this.staging = new Staging(this.#core, members, this.requestRound());
    this.#addPeers(members);
    return undefined;
  }

  /** Begins handing over to a member, by default the best placed. Returns which, or undefined if none can take over. */
  transferTo(node: NodeId | undefined): NodeId | undefined {
    const to = this.#successors().find((peer) => node === undefined || peer.member.node === node);
    const giveUpAt = this.#core.now + TRANSFER_PATIENCE * this.#core.settings.electionTimeoutMs;
    if (to) this.#transfer = { to, giveUpAt, ordered: false };
    return to?.member.node;
  }

  flush(): void {
    this.#advanceCommitIndex();
    this.#advanceMembership();
    this.#advanceRound();
    if (this.#core.now >= this.#askAllAt) this.#askEveryone();
    for (const peer of this.peers.values()) peer.flush(!this.#askedFirst || this.#askedFirst.includes(peer));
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
    if (heartbeatDue || this.#changing) this.#askEveryone();
    else this.#askJustAQuorum();
    this.round++;
    this.#roundWanted = false;
    this.#confirmRounds();
  }

  /** A round for reads wakes no more followers than it needs: those that answered the last. The rest follow if it is slow. */
  #askJustAQuorum(): void {
    const { log, now, settings } = this.#core;
    const promptest = [...this.peers.values()].sort(
      (a, b) => b.acknowledgedRound - a.acknowledgedRound || a.heardAt - b.heardAt,
    );
    this.#askedFirst = promptest.slice(0, log.configuration.members.length >> 1);
    this.#askAllAt = now + settings.electionTimeoutMs * QUORUM_PATIENCE;
  }

  #askEveryone(): void {
    this.#askedFirst = undefined;
    this.#askAllAt = Number.POSITIVE_INFINITY;
  }

  /** Each check starts a round and judges what came since the last, which spares a leader that was itself paused. */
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
    this.#checkingSince = now;
  }

  /** When every disk is slow, another leader would do no better, so a majority must be ahead of this one or waiting for it. */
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

  #advanceMembership(): void {
    const { log, commitIndex, self, now } = this.#core;
    const { configuration } = log;
    if (this.staging) {
      const result = this.staging.check(this.peers);
      if (!result) return;
      const next = this.staging.members;
      this.staging = undefined;
      if (result.outcome === "ok") this.#appendConfiguration({ members: configuration.members, next });
      else this.#endChange(result, now);
    } else if (!this.isReady || configuration.index > commitIndex) {
      return;
    } else if (configuration.next) {
      this.#appendConfiguration({ members: configuration.next });
      this.#changing = true;
    } else {
      if (this.#changing) this.#endChange({ outcome: "ok" }, now + FAREWELL * this.#core.settings.electionTimeoutMs);
      if (!isVoter(configuration, self)) this.#leave();
    }
    if (now >= this.#farewellUntil) this.#dropFormerPeers();
  }

  #appendConfiguration(configuration: Configuration): void {
    this.append(EntryType.configuration, encodeConfiguration(configuration));
  }

  #endChange(result: MembershipResult, farewellUntil: number): void {
    this.#changing = false;
    this.membershipResult = result;
    this.#farewellUntil = farewellUntil;
    // A failed change may have tried members at other addresses.
    this.#addPeers(voters(this.#core.log.configuration));
  }

  /** Hands over first, so that the new members need not wait for a timeout. Its last replies go out a flush earlier. */
  #leave(): void {
    if (!this.#leaving && !this.#transfer) this.transferTo(undefined);
    this.#leaving = true;
    if (!this.#transfer || this.#transfer.ordered) this.resignation = "it is no longer a member";
  }

  #addPeers(members: readonly Member[]): void {
    for (const member of members) {
      const peer = this.peers.get(member.node);
      if (peer) peer.member = member;
      else if (member.node !== this.#core.self) this.peers.set(member.node, new Peer(this.#core, this, member));
    }
  }

  #dropFormerPeers(): void {
    this.#farewellUntil = Number.POSITIVE_INFINITY;
    for (const node of this.peers.keys()) if (!isVoter(this.#core.log.configuration, node)) this.peers.delete(node);
  }

  /** The live members of the newest membership, most up to date first. */
  #successors(): Peer[] {
    const { log, now, settings } = this.#core;
    const { members, next = members } = log.configuration;
    return next
      .flatMap(({ node }) => this.peers.get(node) ?? [])
      .filter((peer) => peer.mode === "streaming" && now - peer.heardAt < settings.electionTimeoutMs)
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
