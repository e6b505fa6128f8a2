import { hasQuorum } from "./configuration.js";
import type { Core } from "./core.js";
import type { Peer } from "./peer.js";
import type { NodeId } from "./types.js";

/**
 * In checks, of which there is one in each election timeout. It is long, because the silent servers may simply be dead.
 * A slow disk is then all that the cluster has, and resigning gains nothing.
 */
const PATIENCE = 12;

/**
 * Notices a leader that keeps its majority only with the help of a hung disk, its own or a follower's. It can commit
 * nothing, and while the healthy followers hear from it, they will not vote with the servers that it cannot reach.
 */
export class DeadlockDetector {
  readonly #core: Core;
  readonly #peers: ReadonlyMap<NodeId, Peer>;
  #commitIndex = -1;
  #stuckChecks = 0;

  constructor(core: Core, peers: ReadonlyMap<NodeId, Peer>) {
    this.#core = core;
    this.#peers = peers;
  }

  /** Returns whether the leader should make way. `since` is the time of the check before, and `firstIndex` its no-op. */
  check(since: number, firstIndex: number): boolean {
    const { log, commitIndex } = this.#core;
    const isBehind = (peer: Peer): boolean => peer.matchIndex < Math.max(commitIndex + 1, firstIndex);
    const isCatchingUp = [...this.#peers.values()].some((peer) => isBehind(peer) && peer.progress.at >= since);
    const isStuck = commitIndex < log.lastIndex && commitIndex === this.#commitIndex && !isCatchingUp;
    this.#stuckChecks = isStuck ? this.#stuckChecks + 1 : 0;
    this.#commitIndex = commitIndex;
    const mayBeHealthy = (node: NodeId): boolean => {
      const peer = this.#peers.get(node);
      return peer !== undefined && (peer.heardAt < since || !isBehind(peer));
    };
    return this.#stuckChecks >= PATIENCE && hasQuorum(log.configuration, mayBeHealthy);
  }
}
