import type { Effect, Message } from "../raft/messages.js";
import { Raft } from "../raft/raft.js";
import type { Entry, LoggedConfiguration, Member, MembershipResult, NodeId } from "../raft/types.js";
import { Applier, type ApplierHost } from "./applier.js";
import type { Command, ProposalCallback, ReadCallback, ReplicaOptions } from "./ports.js";
import { Requests } from "./requests.js";
import { SnapshotReceiver } from "./snapshot-receiver.js";
import { Snapshotter } from "./snapshotter.js";
import { type Insides, type ReplicaStatus, statusOf } from "./status.js";

/** Applying and answering reads stop for the turn after this share of the election timeout, so heartbeats go on. */
const TURN_SHARE = 1 / 25;
const NEVER = Number.POSITIVE_INFINITY;

/**
 * Drives Raft against a clock, a transport, a store and a state machine. Inputs only change memory; one flush per turn
 * of the event loop then makes of them one log write, one message per peer and one batch of replies.
 */
export class Replica {
  readonly #raft: Raft;
  readonly #applier: Applier;
  readonly #snapshotter: Snapshotter;
  readonly #receiver: SnapshotReceiver;
  readonly #options: ReplicaOptions;
  readonly #insides: Insides;
  /** Set while this server leads. */
  #requests: Requests | undefined;
  /** Of the leader's latest chore, so that only one is in the log at a time. */
  #choreIndex = 0;
  #announcedConfiguration: LoggedConfiguration | undefined;
  #flushScheduled = false;
  #wakeAt = NEVER;
  #cancelWake: (() => void) | undefined;
  #stopped = false;

  /** `expose` is for the simulator's checks. */
  constructor(options: ReplicaOptions, expose?: (insides: Insides) => void) {
    this.#options = options;
    const host: ApplierHost = {
      input: (handler) => this.#input(handler),
      hasTimeLeft: this.#hasTimeLeft,
      onApplied: (index, reply) => this.#requests?.applied(index, reply),
    };
    this.#raft = new Raft({ ...options, supportedVersion: options.stateMachine.supportedVersion }, options.clock.now());
    this.#applier = new Applier(this.#raft.core, options, host);
    this.#snapshotter = new Snapshotter(this.#raft, this.#applier, options, host);
    this.#receiver = new SnapshotReceiver(this.#raft, options, host);
    this.#insides = { raft: this.#raft, applier: this.#applier, snapshotter: this.#snapshotter };
    expose?.(this.#insides);
    this.#wake();
  }

  get isLeader(): boolean {
    return this.#raft.leader !== undefined;
  }

  /** Whether this server leads, and its state machine holds all that earlier leaders committed. */
  get isServing(): boolean {
    const { leader } = this.#raft;
    return !this.#stopped && leader !== undefined && this.#applier.appliedIndex >= leader.firstIndex;
  }

  /** While a snapshot is being loaded, the state machine holds nothing that may be read. */
  get isRestoring(): boolean {
    return this.#applier.restoring;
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

  /** Calls back when the state machine reflects every write acknowledged before this call. */
  read(requestBytes: number, done: ReadCallback): void {
    this.#wake();
    if (this.#requests) this.#requests.read(requestBytes, done);
    else done("notLeader");
  }

  changeMembership(oldId: number, members: readonly Member[], done: (result: MembershipResult) => void): void {
    this.#begin();
    const requests = this.#requests;
    const result = requests ? requests.leader.changeMembership(oldId, members) : ({ outcome: "notLeader" } as const);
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
    this.#trackLeadership();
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
    this.#raft.callerSending(node);
  }

  /** Starts one, inhibited or not, unless one is running. */
  startSnapshot(): void {
    this.#begin();
    this.#snapshotter.request();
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
    this.#cancelWake?.();
    this.#snapshotter.abort();
    this.#trackLeadership();
  }

  /** Schedules a flush. */
  #wake(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.#raft.core.advanceTo(this.#options.clock.now());
    this.#options.clock.soon(this.#flush);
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

  #begin(): void {
    if (this.#flushScheduled) this.#raft.core.advanceTo(this.#options.clock.now());
    else this.#wake();
  }

  /** Follows every input that can change the role, so that no request outlives the term that it was made in. */
  #trackLeadership(): void {
    const leader = this.#stopped ? undefined : this.#raft.leader;
    const ended = this.#requests;
    if (ended?.leader === leader) return;
    this.#requests = leader && new Requests(leader, this.#raft.core.log, this.#options.settings);
    this.#choreIndex = 0;
    ended?.failAll();
  }

  readonly #flush = (): void => {
    this.#flushScheduled = false;
    if (this.#stopped) return;
    const [raft, applier] = [this.#raft, this.#applier];
    const { core } = raft;
    core.advanceTo(this.#options.clock.now());
    this.#proposeChore();
    this.#requests?.admit();
    const effects = raft.flush();
    this.#trackLeadership();
    for (const effect of effects) this.#perform(effect);
    if (core.log.configuration !== this.#announcedConfiguration) {
      this.#announcedConfiguration = core.log.configuration;
      this.#options.onEvent({ type: "configuration" });
    }

    this.#applyAndReply();
    this.#snapshotter.step();
    this.#receiver.step();
    const unneededIndex = Math.min(applier.appliedIndex, raft.leader?.sentIndex ?? NEVER);
    core.log.evict(unneededIndex, core.settings.maxCachedBytes);

    if (applier.hasWork || this.#requests?.canAdmit) this.#wake();
    else this.#wakeBy(Math.min(raft.deadline, core.now + this.#choreDelayMs()));
  };

  #applyAndReply(): void {
    const { core } = this.#raft;
    const requests = this.#requests;
    const arrivedAt = requests?.oldestArrival;
    const proposedCount = requests?.proposedCount;
    this.#applier.step();
    if (!requests) return;
    if (arrivedAt !== undefined && requests.proposedCount !== proposedCount) {
      this.#options.onEvent({ type: "commit", durationMs: core.now - arrivedAt });
    }
    if (requests.releaseReads(core.commitIndex, this.#applier.appliedIndex, this.#hasTimeLeft)) this.#wake();
    requests.reportMembership();
  }

  #choreDelayMs(): number {
    const { leader } = this.#raft;
    if (!leader || !this.isServing || leader.isTransferring || this.#applier.appliedIndex < this.#choreIndex)
      return NEVER;
    return this.#options.stateMachine.choreDueAt(leader.commonVersion) - leader.clusterTime;
  }

  #proposeChore(): void {
    const { leader } = this.#raft;
    if (!leader || this.#choreDelayMs() > 0) return;
    const { type, data } = this.#options.stateMachine.chore(leader.commonVersion);
    this.#choreIndex = leader.append(type, data);
  }

  /** Waking early is harmless, so the timer is left alone when its deadline only moves later. */
  #wakeBy(deadline: number): void {
    if (deadline >= this.#wakeAt) return;
    this.#cancelWake?.();
    this.#wakeAt = deadline;
    this.#cancelWake = this.#options.clock.after(Math.max(0, deadline - this.#raft.core.now), () => {
      this.#wakeAt = NEVER;
      this.#wake();
    });
  }

  readonly #written: () => void = this.#input<void>(() => this.#raft.written());

  #perform(effect: Effect): void {
    const { transport, store, settings, onEvent } = this.#options;
    if (effect.type === "send") {
      transport.send(effect.to, effect.message);
    } else if (effect.type === "write") {
      store.write(effect.write, this.#written);
    } else if (effect.type === "event") {
      onEvent(effect.event);
    } else if (effect.type === "storeChunk") {
      this.#receiver.receive(effect.term, effect.chunk);
      this.#wake();
    } else if (effect.type === "loadEntries") {
      const done = this.#input((entries: Entry[]) => this.#raft.leader?.peers.get(effect.to)?.entriesLoaded(entries));
      store.readEntries(effect.firstIndex, effect.lastIndex, settings.maxAppendBytes, done);
    } else {
      const { to, snapshot, number } = effect;
      const done = this.#input((data: Buffer | undefined) => {
        this.#raft.leader?.peers.get(to)?.chunkLoaded(snapshot, number, data);
      });
      store.readChunk(snapshot.id, number, done);
    }
  }
}
