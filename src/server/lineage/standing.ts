import type { Clock } from "../../platform/clock.js";
import type { peer } from "../../protocol/generated/messages.js";
import { everyone } from "../../raft/configuration.js";
import type { Ancestor, Lives, Verdict } from "../../raft/lineage.js";
import { type NodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import type { Replica } from "../../replica/replica.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logs.js";
import { explainCopy, explainFork, explainVerdict } from "./explanations.js";
import { chosenFor, otherSide, stops, verdictFromWire, withVerdict } from "./verdicts.js";

/** In election timeouts: how long a leader's word, or a disagreement, is remembered. Both are renewed while they hold. */
const MEMORY = 10;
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
  #ledUntil = Number.NEGATIVE_INFINITY;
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
    const { replica, self, config } = this.#host;
    const { past } = hello;
    if (!past || !replica.clusterId) return;
    if (hello.clusterId === replica.clusterId) {
      replica.past.judge(past.records?.find(({ node }) => node === self)?.life, `server ${hello.serverId}`);
      if (hello.leading && past.isLed) this.#ledUntil = this.#forgetAt;
    }
    for (const wire of past.verdicts ?? []) {
      const verdict = verdictFromWire(wire);
      if (verdict) this.#weigh(verdict);
    }
    // Only the successor can know that it is still unused. The census shows that it has taken a member's place.
    const ancestor = hello.census && past.isLed ? this.ancestorIn(hello) : undefined;
    if (!ancestor || ancestor.isLeftBehind) return;
    this.#keep({
      ancestor: ancestor.clusterId,
      successor: replica.clusterId,
      outcome: "yielded",
      choices: 0,
      address: config.addresses,
      isUsed: false,
      succeededAt: 0,
      sharedIndex: ancestor.index,
      ancestorIndex: past.lastIndex ?? 0,
      successorIndex: replica.past.lastIndex,
    });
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
      isUsed: descent.isLeftBehind === true,
      // The later of two estimates, so that a wrong clock on either side cannot stop the successor.
      succeededAt: Math.max(descent.succeededAt, clock.wallTime() - (descent.ageMs ?? 0)),
      sharedIndex: descent.index,
      ancestorIndex: replica.past.lastIndex,
      successorIndex: answer.past?.lastIndex ?? 0,
    });
  }

  /** Another run of this node answers at `addresses`, and nothing shows that one to be out of date. */
  foundTwinAt(addresses: string): void {
    const { replica, self } = this.#host;
    const isOwnPlace = everyone(replica.configuration).some(
      (each) => each.node === self && each.addresses === addresses,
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
    const text = `its committed log has forked from that of server ${serverIdOf(node)}, and either may hold the only copy of a write; keep both folders, and see "When servers disagree" in the manual`;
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
    return replica.isLeader ? replica.past.leadsMajority() : clock.now() < this.#ledUntil;
  }

  /** A member of the ancestor checks a verdict that nobody has chosen against what it knows itself. */
  #weigh(verdict: Verdict): void {
    const { replica } = this.#host;
    const { clusterId } = replica;
    if (verdict.ancestor !== clusterId || verdict.choices > 0 || verdict.outcome === "yielded") {
      if (verdict.ancestor === clusterId || verdict.successor === clusterId) this.#keep(verdict);
      return;
    }
    // Whoever found it may have an old membership, with an address that has been put to other use.
    if (!everyone(replica.configuration).some(({ addresses }) => addresses === verdict.address)) return;
    if (!verdict.isUsed && (replica.leaderId || this.#isLed)) return;
    const isContested = verdict.isUsed && replica.past.wroteAt > verdict.succeededAt;
    this.#keep(isContested ? { ...verdict, outcome: "contested", ancestorIndex: replica.past.lastIndex } : verdict);
  }

  #keep(verdict: Verdict): void {
    const { replica, logs } = this.#host;
    const { clusterId, past } = replica;
    const verdicts = withVerdict(this.verdicts, verdict, clusterId);
    if (verdicts === this.verdicts) return;
    const isSuspended = verdicts.some((each) => stops(each, clusterId));
    past.setVerdicts(verdicts, isSuspended);
    if (!isSuspended)
      logs.of.server.warn(
        `cluster ${otherSide(verdict, clusterId)} has given way to this one; its servers keep their data, and their logs say how to read it`,
      );
    this.#host.onChange();
  }
}
