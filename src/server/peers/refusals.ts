import type { Clock } from "../../platform/clock.js";
import type { peer } from "../../protocol/generated/messages.js";
import { voters } from "../../raft/configuration.js";
import { type NodeId, serverIdOf } from "../../raft/types.js";
import type { Replica } from "../../replica/replica.js";
import type { Config } from "../config/config.js";
import type { Standing } from "../lineage/standing.js";
import type { Logs } from "../logging/logs.js";

/** A refusal is forgotten after this long. While its cause lasts, the peer calls again much sooner and renews it. */
const PROBLEM_MEMORY_MS = 5000;

export interface PeerHost {
  readonly self: NodeId;
  readonly config: Config;
  readonly logs: Logs;
  readonly clock: Clock;
  replica(): Replica;
  standing(): Standing;
}

/** Decides which callers this server cannot work with, and remembers what its operator should know of them. */
export class Refusals {
  readonly #host: PeerHost;
  #impostorUntil = 0;
  #refused: { readonly why: string; readonly at: number } | undefined;

  constructor(host: PeerHost) {
    this.#host = host;
  }

  /** Why this server is turning away the peers that call it, if it is. */
  get problem(): string | undefined {
    return this.#refused && this.#host.clock.now() - this.#refused.at < PROBLEM_MEMORY_MS
      ? this.#refused.why
      : undefined;
  }

  /**
   * Whether a working cluster counts this server as a member, although its storage belongs to another cluster, as after
   * a bootstrap by mistake. The working cluster's clients come here too, and must not be served the wrong tree.
   */
  get isImpostor(): boolean {
    return this.#impostorUntil > 0 && this.#host.clock.now() < this.#impostorUntil;
  }

  /** Returns why the caller is refused, if it is. */
  check(hello: peer.Hello): string | undefined {
    const why = this.#find(hello);
    const standing = this.#host.standing();
    // Related clusters settle it between them, and a census is only a question.
    const isExplained = hello.census || standing.stopped || (hello.past && this.#isRelated(hello));
    if (why && !isExplained) this.#note(hello, why);
    return why;
  }

  forget(): void {
    this.#refused = undefined;
    this.#impostorUntil = 0;
  }

  #isRelated(hello: peer.Hello): boolean {
    const standing = this.#host.standing();
    return standing.ancestorIn(hello) !== undefined || standing.descentIn(hello) !== undefined;
  }

  #find(hello: peer.Hello): string | undefined {
    const { self, config } = this.#host;
    const { serverId, clusterUUID } = config;
    const { clusterId, past } = this.#host.replica();
    const { stopped } = this.#host.standing();
    if (clusterUUID && hello.clusterUuid && clusterUUID !== hello.clusterUuid) {
      return `server ${serverId} has clusterUUID ${JSON.stringify(clusterUUID)}, not ${JSON.stringify(hello.clusterUuid)}; correct the address or the configuration`;
    }
    if (stopped && past.isStopped) return stopped.why;
    if (clusterId && hello.clusterId && clusterId !== hello.clusterId) return this.#explainOtherCluster(hello);
    if (!hello.recipient || hello.recipient === self) return undefined;
    if (serverIdOf(hello.recipient) !== serverId) {
      return `server ${serverId} answers at the address of server ${serverIdOf(hello.recipient)}; if members have moved, \`logcabin status\` says what to run; if not, check serverId and listenAddresses`;
    }
    const byCommand = `by \`logcabin members add ${config.addresses}\` (with --observer if it is one)`;
    return (
      stopped?.why ??
      `server ${serverId} is a member with other storage than it has now: its disk was wiped or replaced, or two servers have this id. It counts toward no vote or commit until it is admitted again, ${config.initialMembers ? "which a leader with a majority does by itself" : byCommand}`
    );
  }

  #explainOtherCluster(hello: peer.Hello): string {
    const { serverId } = this.#host.config;
    const ids = `(${this.#host.replica().clusterId}, not ${hello.clusterId})`;
    const problem = `server ${serverId} holds the data of another cluster ${ids}`;
    const caution = "Either may hold writes that the other lacks, so keep the storage of both";
    if (this.#host.standing().ancestorIn(hello)) {
      return `${problem}, which was recovered or restored from that of server ${hello.serverId}. ${caution}, and stop the servers of the one that you do not want`;
    }
    return `${problem}: it was bootstrapped, recovered or restored separately, or given the wrong folder. Bootstrap only one server. ${caution}. To have it join, stop it, move its storage aside and start it without --bootstrap`;
  }

  #note(hello: peer.Hello, why: string): void {
    const { self, config, clock, logs } = this.#host;
    // Just after a wiped server is readmitted, the leader still calls its former identity. That is no problem.
    const replica = this.#host.replica();
    const sameCluster = hello.clusterId === replica.clusterId;
    if (replica.leaderId && sameCluster) return;
    // This server has rightly taken over the address of a member that is down.
    const isAtHome = replica.addressesOf(self) === config.addresses;
    if (sameCluster && isAtHome && hello.recipient && serverIdOf(hello.recipient) !== config.serverId) return;
    // If this server has a leader and the caller is not one, the caller is the one at fault: a leftover of a lost
    // cluster.
    if (hello.recipient && (hello.leading || !replica.leaderId)) this.#refused = { why, at: clock.now() };
    const claimed = !sameCluster && hello.leading && serverIdOf(hello.recipient) === config.serverId;
    // A successor that has taken writes keeps its clients, although an ancestor of an older release cannot stand down.
    const hasSucceeded = this.#host.standing().ancestorIn(hello)?.isLeftBehind;
    if (claimed && !hasSucceeded && (!isAtHome || voters(replica.configuration).length === 1)) {
      this.#impostorUntil = clock.now() + PROBLEM_MEMORY_MS;
    }
    logs.warnSometimes("peers", "refused a peer", `refused server ${hello.serverId}, because ${why}`);
  }
}
