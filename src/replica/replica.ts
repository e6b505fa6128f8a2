import type { Leader } from "../raft/leader.js";
import type { Lineage } from "../raft/lineage.js";
import type { Message } from "../raft/messages.js";
import { Raft } from "../raft/raft.js";
import type { LoggedConfiguration, MembershipResult, NodeId, Roster } from "../raft/types.js";
import { Applier, type ApplierHost } from "./applier.js";
import { SelfChecks } from "./checks/self-checks.js";
import { Chores } from "./chores.js";
import { Effects } from "./effects.js";
import { MemberReads } from "./member-reads.js";
import { Past } from "./past.js";
import type { Command, ProposalCallback, ReadCallback, ReplicaOptions } from "./ports.js";
import { Relays } from "./relays.js";
import { NOBODY_WAITS, Requests } from "./requests.js";
import { Snapshotter } from "./snapshotter.js";
import { StaleReads } from "./stale-reads.js";
import { type Insides, type ReplicaStatus, statusOf } from "./status.js";
import { Turns } from "./turns.js";

/** Applying and answering reads stop for the turn after this share of the election timeout, so heartbeats go on. */
const TURN_SHARE = 1 / 25;
const NEVER = Number.POSITIVE_INFINITY;

/**
 * Drives Raft against a clock, a transport, a store and a state machine. Inputs only change memory; one flush per turn
 * of the event loop then makes of them one log write, one message per peer and one batch of replies.
 */
export class Replica {
  readonly past: Past;
  readonly checks: SelfChecks;
  readonly #raft: Raft;
  readonly #applier: Applier;
  readonly #snapshotter: Snapshotter;
  readonly #memberReads: MemberReads;
  readonly #relays: Relays;
  readonly #staleReads: StaleReads;
  readonly #effects: Effects;
  readonly #turns: Turns;
  readonly #insides: Insides;
  readonly #options: ReplicaOptions;
  /** Both are set while this server leads. */
  #requests: Requests | undefined;
  #chores: Chores | undefined;
  #announcedConfiguration: LoggedConfiguration | undefined;
  #announcedLineage: Lineage | undefined;
  #stopped = false;

  /** `expose` is for the simulator's checks. */
  constructor(options: ReplicaOptions, expose?: (insides: Insides) => void) {
    this.#options = options;
    const host: ApplierHost = {
      input: (handler) => this.#input(handler),
      hasTimeLeft: this.#hasTimeLeft,
      onApplied: (index, reply) => {
        if (this.#requests?.applied(index, reply)) this.past.noteAcknowledged();
        this.checks.applied(index);
      },
      onRestoring: () => {
        this.checks.replacing();
        options.onEvent({ type: "restoring" });
      },
    };
    const { clock, stateMachine } = options;
    const supportedVersion = Math.min(
      stateMachine.supportedVersion,
      options.settings.heldVersion ?? Number.POSITIVE_INFINITY,
    );
    this.#raft = new Raft({ ...options, supportedVersion, wallTime: () => clock.wallTime() }, clock.now());
    this.past = new Past(this.#raft, clock, (change) => this.#input<void>(change)());
    this.#applier = new Applier(this.#raft.core, options, host);
    this.#snapshotter = new Snapshotter(this.#raft, this.#applier, options, host);
    this.#memberReads = new MemberReads(this.#raft, options);
    this.#relays = new Relays(this.#raft);
    this.#staleReads = new StaleReads(this.#raft, this.#applier);
    this.#turns = new Turns(options.clock, () => this.#flush());
    this.#insides = { raft: this.#raft, applier: this.#applier, snapshotter: this.#snapshotter };
    this.checks = new SelfChecks(this.#insides, options, (change) => this.#input<void>(change));
    this.#effects = new Effects(this.#raft, this.#memberReads, this.checks, options, host);
    expose?.(this.#insides);
    this.#wake();
  }

  get isLeader(): boolean {
    return this.#raft.leader !== undefined;
  }

  /** Whether this server leads, and its state machine holds all that earlier leaders committed. */
  get isServing(): boolean {
    const leader = this.#servingLeader;
    return leader !== undefined && this.#applier.appliedIndex >= leader.firstIndex;
  }

  /** While a snapshot is being loaded, or a wrong state replaced, the state machine holds nothing that may be read. */
  get isRestoring(): boolean {
    return this.#applier.restoring || this.#raft.core.isStateless;
  }

  /** As a voter or an observer, as far as this server knows. */
  get isMember(): boolean {
    return this.#raft.isMember;
  }

  /** As of the latest turn. Infinite unless this server leads. */
  get clusterTime(): number {
    return this.#raft.leader?.clusterTime ?? NEVER;
  }

  get leaderId(): NodeId | undefined {
    return this.#raft.leaderId;
  }

  /** Empty until this server is bootstrapped or first hears from a leader. */
  get clusterId(): string {
    return this.#raft.core.hardState.clusterId;
  }

  /** The newest in the log, committed or not. */
  get configuration(): LoggedConfiguration {
    return this.#raft.core.log.configuration;
  }

  /** The newest in the log, committed or not. */
  get lineage(): Lineage {
    return this.#raft.core.log.lineages.newest;
  }

  get committedLineage(): Lineage {
    return this.past.committed;
  }

  /** As the membership records them. */
  addressesOf(node: NodeId): string | undefined {
    return this.#raft.addressesOf(node);
  }

  status(): ReplicaStatus {
    return statusOf(this.#insides);
  }

  /** Calls back with the state machine's reply once the command is applied. An urgent one goes ahead of those waiting. */
  propose(command: Command, urgent: boolean, done: ProposalCallback): void {
    this.#wake();
    if (this.#requests) this.#requests.propose(command, urgent, this.#raft.core.now, done);
    else done("notLeader");
  }

  /** Has the leader log it, whichever member that is. It may be lost, or logged twice. Only applying shows which. */
  relay(command: Command, urgent: boolean): void {
    this.#wake();
    if (this.#requests) this.#requests.propose(command, urgent, this.#raft.core.now, NOBODY_WAITS);
    else this.#relays.add(command, urgent);
  }

  /** Calls back when the state machine reflects every write acknowledged before this call. */
  read(requestBytes: number, done: ReadCallback): void {
    this.#wake();
    if (this.#requests) this.#requests.read(requestBytes, done);
    else done("notLeader");
  }

  /** The same on any member. It fails if this server finds no leader, or cannot catch up, within a few election timeouts. */
  readOnMember(requestBytes: number, done: ReadCallback): void {
    this.#wake();
    if (this.#stopped || !this.isMember || this.#raft.core.isStopped || this.checks.fault) done("notLeader");
    else this.#memberReads.read(requestBytes, done);
  }

  /** Whether the state machine may be read as it is, by a caller that has seen this index. */
  mayReadStale(leastIndex: number): boolean {
    return !this.isRestoring && this.#staleReads.mayServe(leastIndex, this.#options.clock.now());
  }

  changeMembership(oldId: number, wanted: Roster, done: (result: MembershipResult) => void): void {
    this.#begin();
    const requests = this.#requests;
    const result = requests ? requests.leader.changeMembership(oldId, wanted) : ({ outcome: "notLeader" } as const);
    if (result) done(result);
    else if (requests) requests.membershipCallback = done;
  }

  /** Holds new proposals back and hands over. Returns the successor, or undefined if there is none to be had. */
  transferLeadership(to: NodeId | undefined): NodeId | undefined {
    this.#begin();
    return this.#raft.leader?.transferTo(to);
  }

  /** While there is a reason, this server hands over any leadership and does not campaign. */
  setUnfit(reason: string | undefined): void {
    this.#begin();
    this.#raft.unfitBecause = reason;
  }

  receive(from: NodeId, message: Message): void {
    if (this.#stopped) return;
    this.#begin();
    this.#raft.receive(from, message);
    this.checks.hear(from, message);
    this.#trackLeadership();
    const { body, clusterId } = message;
    if (body.type === "relay" && clusterId === this.clusterId && !this.#raft.isOutlived(from, message))
      this.#requests?.proposeRelayed(from, body, this.#raft.core.now);
  }

  /** The connection that this server dialled to `node` has failed. */
  linkFailed(node: NodeId): void {
    this.#begin();
    this.#raft.leader?.peers.get(node)?.linkFailed();
  }

  /** The connection that `node` dialled to this server has closed. */
  callerLost(node: NodeId): void {
    this.#begin();
    this.#raft.callerLost(node);
  }

  /** A large message from `node` is slow to arrive. */
  callerSending(node: NodeId): void {
    this.#begin();
    this.#raft.callerSending(node, this.#effects.isStoringChunk);
  }

  /** Starts one, inhibited or not, unless one is running. */
  startSnapshot(): void {
    this.#begin();
    this.#snapshotter.request();
  }

  /** Writes the state afresh, and drops the old snapshot and all the log that has been applied. */
  renewSnapshot(): void {
    this.#begin();
    this.#snapshotter.renew();
  }

  abortSnapshot(): void {
    this.#begin();
    this.#snapshotter.abort();
  }

  /** Keeps snapshots from starting by themselves for this long; 0 allows them again. */
  inhibitSnapshots(durationMs: number): void {
    this.#begin();
    this.#snapshotter.inhibitedUntil = durationMs > 0 ? this.#raft.core.now + durationMs : Number.NEGATIVE_INFINITY;
  }

  stop(): void {
    this.#stopped = true;
    this.#turns.stop();
    this.#memberReads.failAll();
    this.#snapshotter.abort();
    this.#trackLeadership();
  }

  /** Schedules a flush. The clock is read only for the first input of a turn, as requests come by the thousand. */
  #wake(): void {
    if (!this.#turns.isScheduled) this.#begin();
  }

  /** The same for an input that Raft will stamp with the time. */
  #begin(): void {
    this.#raft.core.advanceTo(this.#options.clock.now());
    this.#turns.schedule();
  }

  #input<Value>(handler: (value: Value) => void): (value: Value) => void {
    return (value) => {
      if (this.#stopped) return;
      this.#begin();
      handler(value);
      this.#trackLeadership();
    };
  }

  readonly #hasTimeLeft = (): boolean => {
    const { now, settings } = this.#raft.core;
    return this.#options.clock.now() - now < settings.electionTimeoutMs * TURN_SHARE;
  };

  get #servingLeader(): Leader | undefined {
    return this.#stopped || this.#raft.core.isStateless ? undefined : this.#raft.leader;
  }

  /** Follows every input that can change the role, so that no request outlives the term that it was made in. */
  #trackLeadership(): void {
    const leader = this.#servingLeader;
    const ended = this.#requests;
    if (ended?.leader === leader) return;
    this.#requests = leader && new Requests(leader, this.#raft.core.log, this.#options.settings);
    this.#chores = leader && new Chores(leader, this.#options.stateMachine);
    ended?.failAll();
  }

  #flush(): void {
    if (this.#stopped) return;
    const [raft, applier] = [this.#raft, this.#applier];
    const { core } = raft;
    core.advanceTo(this.#options.clock.now());
    this.checks.step();
    this.#trackLeadership();
    this.#chores?.proposeIfDue(applier.appliedIndex);
    this.#requests?.admit();
    this.#memberReads.ask();
    this.#relays.send();
    const effects = raft.flush();
    this.#trackLeadership();
    this.#effects.perform(effects);
    if (raft.leaderId) this.#staleReads.noteLeader();
    if (core.log.configuration !== this.#announcedConfiguration) {
      this.#announcedConfiguration = core.log.configuration;
      this.#options.onEvent({ type: "configuration" });
    }

    if (this.committedLineage !== this.#announcedLineage) {
      this.#announcedLineage = this.committedLineage;
      this.#options.onEvent({ type: "lineage" });
    }
    if (core.isStopped || core.isStateless) this.#memberReads.failAll();

    this.#applyAndReply();
    this.#snapshotter.step();
    this.checks.stepScan();
    this.#trackLeadership();
    core.log.evict(Math.min(applier.appliedIndex, raft.leader?.sentIndex ?? NEVER), core.settings.maxCachedBytes);

    const choreAt = core.now + (this.#chores?.delayMs(applier.appliedIndex) ?? NEVER);
    const workAt = Math.min(choreAt, this.#snapshotter.deadline, this.checks.deadline);
    if (applier.hasWork || this.#requests?.canAdmit) this.#wake();
    else this.#turns.scheduleBy(Math.min(raft.deadline, this.#memberReads.deadline, workAt));
  }

  #applyAndReply(): void {
    const { core } = this.#raft;
    const applier = this.#applier;
    const requests = this.#requests;
    const arrivedAt = requests?.oldestArrival;
    const proposedCount = requests?.proposedCount;
    applier.step();
    if (this.#memberReads.release(this.isRestoring ? 0 : applier.appliedIndex, this.#hasTimeLeft)) this.#wake();
    if (!requests) return;
    if (arrivedAt !== undefined && requests.proposedCount !== proposedCount) {
      this.#options.onEvent({ type: "commit", durationMs: core.now - arrivedAt });
    }
    if (requests.releaseReads(core.commitIndex, applier.appliedIndex, this.#hasTimeLeft)) this.#wake();
    requests.reportMembership();
  }
}
