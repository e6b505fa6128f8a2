import type { peer } from "../../protocol/generated/messages.js";
import type { Lives } from "../../raft/lineage.js";
import { type NodeId, nodeId } from "../../raft/types.js";
import type { Replica } from "../../replica/replica.js";

interface TwinsHost {
  replica(): Replica;
  /** Where it has moved to, if it has, and then where it is recorded. */
  addressesOf(node: NodeId): string | undefined;
  /** Undefined if nobody answers within an election timeout. The server there is shown `lives`. */
  whoIsAt(addresses: string, lives: Lives): Promise<peer.Hello | undefined>;
}

/** A clone of a running server looks like its next life. So a run that still answers where it is recorded keeps its place. */
export class Twins {
  readonly #host: TwinsHost;
  /** For each member, the run that last had no rival. */
  readonly #runs = new Map<NodeId, number>();

  constructor(host: TwinsHost) {
    this.#host = host;
  }

  noteRun(node: NodeId, run: number): void {
    const replica = this.#host.replica();
    for (const other of this.#runs.keys()) if (!replica.addressesOf(other)) this.#runs.delete(other);
    this.#runs.set(node, run);
  }

  /** Resolves to where the caller's twin is, if it has one. Undefined when there is no need to look. */
  find({ serverId, storageId, clusterId, past }: peer.Hello): Promise<string | undefined> | undefined {
    const replica = this.#host.replica();
    const node = nodeId(serverId, storageId);
    const addresses = this.#host.addressesOf(node);
    const binds = clusterId === replica.clusterId && replica.lineage.epochs.length > 0;
    if (!past || !addresses || !binds || this.#runs.get(node) === past.run) return undefined;
    // The caller may have moved, and know better than this server that the one at its old address is a leftover.
    const claimed = past.records?.find((record) => record.node === node)?.life;
    const isLater = claimed && claimed.number >= (replica.lineage.lives[node]?.number ?? 0);
    return this.#host.whoIsAt(addresses, isLater ? { [node]: claimed } : {}).then((answer) => {
      const isSameNode = answer?.clusterId === clusterId && nodeId(answer.serverId, answer.storageId) === node;
      if (isSameNode && answer.past && answer.past.run !== past.run && !answer.past.isStopped) return addresses;
      this.noteRun(node, past.run);
      return undefined;
    });
  }
}
