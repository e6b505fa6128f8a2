import type { NodeId } from "../raft/types.js";
import type { Replica } from "../replica/replica.js";

/** In election timeouts. The leader itself gives up a little sooner. */
const HANDOVER_PATIENCE = 3;

/** Lets services follow, and move, this server's leadership. */
export class Leadership {
  readonly #replica: Replica;
  readonly #listeners = new Set<() => void>();

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  /** The listener runs whenever the role, the term or the known leader changes. */
  subscribe(listener: () => void): void {
    this.#listeners.add(listener);
  }

  changed(): void {
    for (const listener of this.#listeners) listener();
  }

  /** Resolves to the next leader, or to undefined when no other server took over. */
  handOver(to: NodeId | undefined): Promise<NodeId | undefined> {
    const { raft } = this.#replica;
    if (!this.#replica.transferLeadership(to)) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const finish = (successor: NodeId | undefined): void => {
        clearTimeout(timer);
        this.#listeners.delete(check);
        resolve(successor);
      };
      const check = (): void => {
        if (raft.leaderId && !raft.leader) finish(raft.leaderId);
      };
      const timer = setTimeout(() => finish(undefined), HANDOVER_PATIENCE * raft.core.settings.electionTimeoutMs);
      this.subscribe(check);
    });
  }
}
