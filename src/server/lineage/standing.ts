import type { Clock } from "../../platform/clock.js";
import type { peer } from "../../protocol/generated/messages.js";
import { everyone } from "../../raft/configuration.js";
import type { Ancestor, Lives, Verdict } from "../../raft/lineage.js";
import { type NodeId, nodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import type { Replica } from "../../replica/replica.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logging/logs.js";
import { explainCopy, explainFork, explainVerdict } from "./explanations.js";
import { chosenFor, isFinding, otherSide, stops, verdictFromWire, withVerdict } from "./verdicts.js";

/** In election timeouts: how long a leader's word, or a disagreement, is remembered. Both are renewed while they hold. */
const MEMORY = 10;
/** A leader with no majority has resigned by then. */
const RESIGNATION = 2;
const NO_VERDICTS: readonly Verdict[] = [];

export interface Stop {
  readonly kind: "copy" | "forked" | Verdict["outcome"];
  readonly why: string;
}

interface StandingHost {
  readonly self: NodeId;
  readonly config: Config;
  readonly clock: Clock;
  readonly logs: Logs;
  readonly replica: Replica;
  /** Tells this run of the server from any other. */
  readonly run: number;
  /** The server has stopped or resumed, or has news for the others. */
  onChange(): void;
}

/** Whether this server may take part in its cluster, given what it has heard of its own past and of related clusters. */
export class Standing {
  readonly run: number;
  readonly #host: StandingHost;
  /** What the last leader with a majority said, and until when that holds. */
  #led = { configurationId: 0, until: Number.NEGATIVE_INFINITY };
  #oldLeader: { readonly since: number; readonly until: number } | undefined;
  #disagreement: { readonly text: string; readonly until: number } | undefined;

  constructor(host: StandingHost) {
    this.#host = host;
    this.run = host.run;
    host.replica.past.setVerdicts(host.replica.past.hardState.verdicts, this.#stoppingVerdict !== undefined);
  }

  get verdicts(): readonly Verdict[] {
    return this.#host.replica.past.hardState.verdicts ?? NO_VERDICTS;
  }

  get stopped(): Stop | undefined {
    const { config, replica, self } = this.#host;
    const { fork, copy } = replica.past.hardState;
    if (fork) return { kind: "forked", why: explainFork(config, fork, replica.configuration) };
    const verdict = this.#stoppingVerdict;
    if (verdict)
      return { kind: verdict.outcome, why: explainVerdict(config, verdict, replica.clusterId, replica.past.lastIndex) };
    const isReadmitted = replica.isMember && copy?.storageId === storageIdOf(self);
    return copy?.why && !isReadmitted
      ? { kind: "copy", why: explainCopy(config, copy.why, replica.configuration) }
      : undefined;
  }

  get gaveWayTo(): string | undefined {
    const { clusterId } = this.#host.replica;
    const verdict = this.verdicts.find((each) => each.outcome !== "contested" && stops(each, clusterId));
    return verdict && otherSide(verdict, clusterId);
  }

  get prevailedOver(): string[] {
    const { clusterId } = this.#host.replica;
    return this.verdicts.filter((each) => !stops(each, clusterId)).map((each) => otherSide(each, clusterId));
  }

  get warning(): string | undefined {
    return this.#disagreement && this.#host.clock.now() < this.#disagreement.until
      ? this.#disagreement.text
      : undefined;
  }

  /** For a hello. `lives` are records that another server has shown, and that this one passes on. */
  tell(lives?: Lives): peer.Past.$Properties {
    const { replica, clock } = this.#host;
    const { past, lineage } = replica;
    const ancestors = lineage.ancestors.map(({ clusterId, index, succeededAt, isLeftBehind }) => {
      const ageMs = succeededAt === undefined ? undefined : clock.wallTime() - succeededAt;
      return { clusterId, index, succeededAt, ageMs, isLeftBehind };
    });
    return {
      run: this.run,
      records: Object.entries({ ...lineage.lives, ...lives }).map(([node, life]) => ({ node, life })),
      ancestors,
      verdicts: [...this.verdicts],
      lastIndex: past.lastIndex,
      configurationId: replica.configuration.index,
      isLed: this.#isLed,
      isStopped: past.isStopped,
    };
  }

  /** This cluster's record of the cluster that `hello` comes from, if that is one of its ancestors. */
  ancestorIn(hello: peer.Hello): Ancestor | undefined {
    return this.#host.replica.lineage.ancestors.find(({ clusterId }) => clusterId === hello.clusterId);
  }

  /** The record of this cluster that the sender of `hello` has, if its own descends from this one. */
  descentIn(hello: peer.Hello): peer.Past.Ancestor.$Properties | undefined {
    return hello.past?.ancestors?.find(({ clusterId }) => clusterId === this.#host.replica.clusterId);
  }

  /** Takes in any hello, a request or an answer. */
  hear(hello: peer.Hello): void {
    const { clusterId } = this.#host.replica;
    if (hello.past && clusterId && hello.clusterId === clusterId) this.#hearFellow(hello, hello.past);
    for (const wire of hello.past?.verdicts ?? []) {
      const verdict = verdictFromWire(wire);
      if (verdict) this.#weigh(verdict);
    }
    const ancestor = this.ancestorIn(hello);
    if (ancestor) this.#hearAncestor(hello, ancestor);
  }

  /** This server has dialled a member's recorded address. A successor that it finds anywhere else may be only a test. */
  foundAt(address: string, answer: peer.Hello): void {
    const { replica, clock } = this.#host;
    const descent = this.descentIn(answer);
    if (!descent?.succeededAt) return;
    this.#weigh({
      ancestor: replica.clusterId,
      successor: answer.clusterId,
      outcome: "succeeded",
      choices: 0,
      address,
      configurationId: replica.configuration.index,
      isUsed: descent.isLeftBehind === true,
      // The later of two estimates, so that a wrong clock on either side cannot stop the successor.
      succeededAt: Math.round(Math.max(descent.succeededAt, clock.wallTime() - (descent.ageMs || 0))),
      sharedIndex: descent.index,
      ancestorIndex: replica.past.lastIndex,
      successorIndex: answer.past?.lastIndex ?? 0,
    });
  }

  /** Another run of this node answers at `addresses`, and nothing shows that one to be out of date. */
  foundTwinAt(addresses: string): void {
    const { replica, self } = this.#host;
    const isOwnPlace = everyone(replica.configuration).some(
      (each) => each.node === self && `,${addresses}`.endsWith(`,${each.addresses}`),
    );
    if (!isOwnPlace || replica.lineage.epochs.length === 0) return;
    replica.past.stopAsCopy(`the server that it was copied from is running at ${addresses}`);
  }

  /** A person has decided for this server's cluster. Returns whether that changed anything. */
  choose(): boolean {
    const { clusterId } = this.#host.replica;
    const lost = this.verdicts.filter((verdict) => stops(verdict, clusterId));
    for (const verdict of lost) this.#keep(chosenFor(verdict, clusterId));
    return lost.length > 0;
  }

  noteDisagreement(node: NodeId): void {
    const text = `its committed log has forked from that of server ${serverIdOf(node)}, and either may hold the only copy of a write; keep both folders, and see "A log that has forked" in the manual`;
    this.#disagreement = { text, until: this.#forgetAt };
    this.#host.logs.warnSometimes("raft", "disagreement", `this server finds that ${text}`);
  }

  /** Says in the log why this server stands aside, if it does. */
  announce(): void {
    const { stopped } = this;
    if (stopped) this.#host.logs.of.server.error(stopped.why);
  }

  get #stoppingVerdict(): Verdict | undefined {
    return this.verdicts.find((verdict) => stops(verdict, this.#host.replica.clusterId));
  }

  get #forgetAt(): number {
    return this.#host.clock.now() + MEMORY * this.#host.config.replica.electionTimeoutMs;
  }

  get #isLed(): boolean {
    const { replica, clock } = this.#host;
    return replica.isLeader ? replica.past.leadsMajority() : clock.now() < this.#led.until;
  }

  #hearFellow(hello: peer.Hello, past: peer.Past.$Properties): void {
    const { replica, self } = this.#host;
    const sender = nodeId(hello.serverId, hello.storageId);
    const record = past.records?.find(({ node }) => node === self)?.life;
    // A working majority has committed this very run's life. A later one can only be from a copy with its own majority.
    const isVouchedFor =
      replica.past.isEstablished && (replica.isLeader ? this.#isLed : (replica.leaderId ?? sender) !== sender);
    if (!isVouchedFor && Number.isSafeInteger(record?.number)) replica.past.judge(record, `server ${hello.serverId}`);
    if (!hello.leading || !past.isLed) return;
    this.#led = { configurationId: past.configurationId ?? 0, until: this.#forgetAt };
    // An address in an old membership may have been put to other use. If it has not, the successor is found again.
    const isOutdated = (verdict: Verdict): boolean =>
      isFinding(verdict) && verdict.ancestor === hello.clusterId && verdict.configurationId < this.#led.configurationId;
    this.#store(this.verdicts.some(isOutdated) ? this.verdicts.filter((each) => !isOutdated(each)) : this.verdicts);
  }

  /** Yields if the ancestor still works, and has called at a member's address. Only a successor knows that it is unused. */
  #hearAncestor(hello: peer.Hello, ancestor: Ancestor): void {
    const { replica, config } = this.#host;
    const isWorking = hello.past ? hello.census && hello.past.isLed : this.#keepsLeading(hello);
    if (!isWorking || ancestor.isLeftBehind || !replica.isMember) return;
    this.#keep({
      ancestor: ancestor.clusterId,
      successor: replica.clusterId,
      outcome: "yielded",
      choices: 0,
      address: config.addresses,
      configurationId: 0,
      isUsed: false,
      succeededAt: 0,
      sharedIndex: ancestor.index,
      ancestorIndex: hello.past?.lastIndex ?? 0,
      successorIndex: replica.past.lastIndex,
    });
  }

  /** An older release does not say whether its leader has a majority, but one that has none soon stops calling. */
  #keepsLeading({ leading, recipient }: peer.Hello): boolean {
    const { clock, config } = this.#host;
    if (!leading || !recipient) return false;
    const since = this.#oldLeader && clock.now() < this.#oldLeader.until ? this.#oldLeader.since : clock.now();
    this.#oldLeader = { since, until: this.#forgetAt };
    return clock.now() - since > RESIGNATION * config.replica.electionTimeoutMs;
  }

  #weigh(verdict: Verdict): void {
    const { clusterId } = this.#host.replica;
    if (verdict.ancestor === clusterId && isFinding(verdict)) this.#weighFinding(verdict);
    else if (verdict.ancestor === clusterId || verdict.successor === clusterId) this.#keep(verdict);
  }

  /** A member of the ancestor checks a finding, its own or another's, against what it knows itself. */
  #weighFinding(verdict: Verdict): void {
    const { configuration, leaderId, lineage, past } = this.#host.replica;
    const isRecorded = everyone(configuration).some(({ addresses }) => addresses === verdict.address);
    const newestId = Math.max(configuration.index, this.#isLed ? this.#led.configurationId : 0);
    if (!isRecorded || verdict.configurationId < newestId) return;
    // An unused successor yields to a leader. Before the first epoch there may be one that cannot say so.
    if (!verdict.isUsed && (leaderId || this.#isLed || lineage.epochs.length === 0)) return;
    const isContested = verdict.isUsed && past.hasWrittenSince(verdict.sharedIndex, verdict.succeededAt);
    this.#keep(isContested ? { ...verdict, outcome: "contested", ancestorIndex: past.lastIndex } : verdict);
  }

  #keep(verdict: Verdict): void {
    this.#store(withVerdict(this.verdicts, verdict, this.#host.replica.clusterId));
  }

  #store(verdicts: readonly Verdict[]): void {
    const { replica, logs } = this.#host;
    if (verdicts === this.verdicts) return;
    const before = this.prevailedOver;
    const wasStopped = replica.past.isStopped;
    replica.past.setVerdicts(
      verdicts,
      verdicts.some((each) => stops(each, replica.clusterId)),
    );
    for (const other of this.prevailedOver.filter((each) => !before.includes(each))) {
      logs.of.server.warn(
        `cluster ${other} has given way to this one; its servers keep their data, and their logs say how to read it`,
      );
    }
    if (wasStopped && !replica.past.isStopped) logs.of.server.info("this server takes part in its cluster again");
    this.#host.onChange();
  }
}
