import type { Answer, Comparison, Finding, Message, Poll } from "../../raft/messages.js";
import type { Raft } from "../../raft/raft.js";
import { EntryType, type HardState, NO_DATA, type NodeId } from "../../raft/types.js";
import type { ReplicaOptions, StateFault } from "../ports.js";
import type { Insides } from "../status.js";
import { Answering, type WholePoll } from "./answering.js";
import { Mending } from "./mending.js";
import { MAX_OPEN_POLLS, Polling } from "./polling.js";

/** In election timeouts: while the whole states differ and nothing says which is right, they are compared this often. */
const DISPUTED_PERIOD = 120;

const NO_DISPUTES = {};

/** Compares this member's state with the others', in the messages that they exchange anyway, and acts on the outcome. */
export class SelfChecks {
  /** The latest index at which a majority of the voters had the same digests. */
  agreedIndex = 0;
  /** The wall time at which they last had the same whole state; 0 for never. */
  wholeAgreedAt = 0;
  readonly #insides: Insides;
  readonly #raft: Raft;
  readonly #options: ReplicaOptions;
  readonly #input: (change: () => void) => () => void;
  readonly #answering: Answering;
  readonly #mending: Mending;
  /** Set while this server leads. */
  #polling: Polling | undefined;
  #pollAt = 0;
  /** The leader repeats its findings. */
  #lastWholeAgreed: Poll | undefined;
  #scannedAt: number;
  /** The state up to here is as trustworthy as comparing can show. */
  #vouchedIndex = 0;
  #unsent: Answer[] = [];
  #waiters: { readonly index: number; readonly done: (isVouched: boolean) => void }[] = [];

  constructor(insides: Insides, options: ReplicaOptions, input: (change: () => void) => () => void) {
    this.#insides = insides;
    this.#raft = insides.raft;
    this.#options = options;
    this.#input = input;
    this.#answering = new Answering(insides.applier, options, (answer) => this.#submit(answer));
    this.#mending = new Mending(insides.raft.core, insides.applier, options, input);
    this.#scannedAt = insides.raft.core.now;
  }

  /** Set while this server's state is out of service. */
  get fault(): StateFault | undefined {
    return this.#mending.fault;
  }

  /** Set while this server's state differs from another's, and nothing says which is right. */
  get disputedIndex(): number | undefined {
    return this.#disputes.digests ?? this.#disputes.whole;
  }

  get wholePoll(): Readonly<WholePoll> | undefined {
    return this.#answering.whole;
  }

  get deadline(): number {
    return this.#answering.deadline;
  }

  /** Has every member scan its whole state. Undefined unless this server leads a cluster that compares. */
  verify(): Poll | undefined {
    let poll: Poll | undefined;
    this.#input(() => {
      poll = this.#raft.leader?.isReady ? this.#pollingNow()?.open("verify") : undefined;
      this.#raft.leader?.requestRound();
    })();
    return poll;
  }

  /** On the leader: says whether its state at this index may be given out as a copy of the cluster's. */
  whenVouched(index: number, done: (isVouched: boolean) => void): void {
    this.#input(() => {
      this.#waiters.push({ index, done });
      this.#pollAt = 0;
      this.#raft.leader?.requestRound();
    })();
  }

  applied(index: number): void {
    if (index >= this.#answering.nextIndex) this.#answering.reached();
  }

  /** The state is about to be replaced by a snapshot. */
  replacing(): void {
    this.#answering.disown();
  }

  /** Adds what there is to tell. */
  annotate(to: NodeId, message: Message): Message {
    const { type } = message.body;
    let comparison: Comparison | undefined;
    if (type === "append" && message.term === this.#raft.core.term) comparison = this.#pollingNow()?.newsFor(to);
    if (type === "accepted" && this.#unsent.length > 0)
      comparison = { polls: [], answers: this.#unsent.splice(0), findings: [] };
    return comparison ? { ...message, comparison } : message;
  }

  /** Call it after Raft has had the message, and so has compared the logs. */
  hear(from: NodeId, message: Message): void {
    const { clusterId, term, body, comparison } = message;
    const { core, leader, leaderId } = this.#raft;
    if (!comparison || term !== core.term || clusterId !== core.hardState.clusterId) return;
    if (core.isStopped || this.#raft.isOutlived(from, message)) return;
    if (body.type === "accepted" && leader?.peers.has(from)) {
      for (const answer of comparison.answers) this.#pollingNow()?.receive(from, answer, body.acceptedIndex);
    } else if (body.type === "append" && from === leaderId) {
      for (const finding of comparison.findings) this.#heed(finding);
      for (const poll of comparison.polls) this.#answering.ask(poll);
    }
  }

  /** Call it in each flush, before anything is sent, applied or written to a snapshot. */
  step(): void {
    const { core } = this.#raft;
    if (!this.fault && this.#options.stateMachine.rottenPaths.length > 0) this.#giveUpState("rot");
    this.#mending.step();
    this.applied(this.#insides.applier.appliedIndex);
    const polling = this.#pollingNow();
    if (polling && core.now >= this.#pollAt) this.#poll(polling);
    if (!this.#isComparing) this.#scanAloneIfDue();
    const vouchedIndex = this.#disputes.whole === undefined ? this.#vouchedIndex : 0;
    core.sharableIndex = this.#isComparing ? vouchedIndex : Number.POSITIVE_INFINITY;
    if (this.#waiters.length > 0) this.#releaseWaiters();
  }

  stepScan(): void {
    const { now } = this.#raft.core;
    if (this.#answering.stepScan(now)) this.#scannedAt = now;
  }

  /** Epochs begin with state machine version 4, as the digests do, and are known before the state has loaded. */
  get #isComparing(): boolean {
    return this.#raft.core.log.lineages.newest.epochs.length > 0;
  }

  /** They are stored, or a restart would have this server vouch for a state that is in doubt. */
  get #disputes(): NonNullable<HardState["disputes"]> {
    return this.#raft.core.hardState.disputes ?? NO_DISPUTES;
  }

  #setDisputes(disputes: NonNullable<HardState["disputes"]>): void {
    const { digests, whole } = this.#disputes;
    if (disputes.digests === digests && disputes.whole === whole) return;
    const isOver = (disputes.digests ?? disputes.whole) === undefined;
    this.#raft.core.updateHardState({ disputes: isOver ? undefined : disputes });
  }

  #scanAloneIfDue(): void {
    const { now } = this.#raft.core;
    const isBusy = this.fault !== undefined || this.#answering.isScanning;
    if (isBusy || now - this.#scannedAt < this.#options.settings.selfCheckPeriodMs) return;
    this.#scannedAt = now;
    this.#answering.scanAlone();
  }

  #pollingNow(): Polling | undefined {
    const leader = this.#isComparing ? this.#raft.leader : undefined;
    if (this.#polling?.leader === leader) return this.#polling;
    this.#pollAt = 0;
    this.#polling =
      leader &&
      new Polling(leader, this.#raft.core, {
        ask: (poll) => this.#answering.ask(poll),
        heed: (finding) => this.#heed(finding),
        unopposedAt: (index) => {
          if (!this.fault && this.disputedIndex === undefined) this.#vouchedIndex = Math.max(this.#vouchedIndex, index);
        },
      });
    return this.#polling;
  }

  #poll(polling: Polling): void {
    const { now, settings } = this.#raft.core;
    const { selfCheckPeriodMs } = this.#options.settings;
    // Sooner than the next heartbeat, so that each has a poll to carry.
    this.#pollAt = now + settings.heartbeatPeriodMs * 0.75;
    polling.ripen();
    polling.open("digests");
    if (this.fault) return;
    const soonerMs =
      this.#disputes.whole === undefined ? selfCheckPeriodMs : DISPUTED_PERIOD * settings.electionTimeoutMs;
    const isDue = polling.isConfirmationDue || now - this.#scannedAt >= Math.min(selfCheckPeriodMs, soonerMs);
    const isScanning = polling.isComparingWhole || this.#answering.isScanning;
    if (isDue && !isScanning && polling.leader.isReady) polling.open("whole");
    this.#provideSnapshot(polling);
  }

  /** A member whose state is wrong wants a snapshot from after all that it has applied, which may need a new entry. */
  #provideSnapshot({ leader }: Polling): void {
    const { raft, applier, snapshotter } = this.#insides;
    const { log } = raft.core;
    for (const { wantedIndex } of leader.peers.values()) {
      if (wantedIndex <= (log.snapshot?.index ?? 0)) continue;
      if (wantedIndex <= applier.appliedIndex) snapshotter.request();
      else if (wantedIndex === log.lastIndex + 1 && !leader.isTransferring) leader.append(EntryType.noop, NO_DATA);
    }
  }

  #submit(facts: Answer): void {
    const { core } = this.#raft;
    const answer = { ...facts, borrowedAt: core.hardState.borrowedAt };
    const polling = this.#pollingNow();
    if (polling) polling.receive(core.self, answer, core.commitIndex);
    else if (this.#unsent.push(answer) > MAX_OPEN_POLLS) this.#unsent.shift();
  }

  #heed({ id, outcome }: Finding): void {
    const poll = this.#answering.answeredPoll(id);
    if (!poll || this.fault) return;
    const { index } = poll;
    const kind = poll.scope === "digests" ? "digests" : "whole";
    const wasDisputed = this.disputedIndex !== undefined;
    const { core } = this.#raft;
    if (outcome === "confirmed" && kind === "whole" && index >= (core.hardState.borrowedAt ?? Number.POSITIVE_INFINITY))
      core.updateHardState({ borrowedAt: undefined });
    if (outcome === "agreed" || outcome === "confirmed") {
      if (kind === "digests") [this.agreedIndex, this.#vouchedIndex] = [index, Math.max(this.#vouchedIndex, index)];
      else if (poll !== this.#lastWholeAgreed)
        [this.#lastWholeAgreed, this.wholeAgreedAt] = [poll, this.#options.clock.wallTime()];
      this.#setDisputes({ ...this.#disputes, [kind]: undefined });
    } else if (outcome === "disputed") {
      this.#setDisputes({ ...this.#disputes, [kind]: this.#disputes[kind] ?? index });
    } else if (outcome === "forked") {
      core.stopAsForked(`a majority of the voters holds other entries than it does, at or before ${index}`);
    } else if (outcome === "wrong") {
      // The digests agreed all along, so they say nothing of when the state went wrong.
      if (kind === "whole") this.#vouchedIndex = 0;
      this.#setDisputes(NO_DISPUTES);
      this.#giveUpState("outvoted");
      return;
    }
    const { disputedIndex } = this;
    if (wasDisputed !== (disputedIndex !== undefined)) this.#options.onEvent({ type: "dispute", index: disputedIndex });
  }

  #giveUpState(cause: StateFault["cause"]): void {
    this.#insides.snapshotter.abort();
    this.#answering.disown();
    this.#unsent = [];
    this.#mending.begin(cause);
  }

  #releaseWaiters(): void {
    const { core, leader } = this.#raft;
    const isHopeless = !leader || this.fault !== undefined || this.disputedIndex !== undefined;
    for (const waiter of this.#waiters.splice(0)) {
      if (isHopeless || waiter.index <= core.sharableIndex) waiter.done(!isHopeless);
      else this.#waiters.push(waiter);
    }
  }
}
