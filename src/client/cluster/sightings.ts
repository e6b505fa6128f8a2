// Which cluster a client may use, when the servers that answer are not all in the one that it knows.
import type { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import type { KnownCluster } from "./known-cluster.js";
import type { KnownServer } from "./known-server.js";

const UNINVITED = "it is in another cluster, which none of the given addresses leads to";
const LEFT_BEHIND =
  "this client has used a cluster that was recovered or restored from this server's, and does not go back";
const SUCCEEDED = "a cluster that was recovered or restored from this server's is in use at another of the addresses";

/** What one search has heard from the servers that answer, by endpoint. */
export class Sightings {
  readonly #cluster: KnownCluster;
  /** Where the user's addresses have pointed during this search, and the clusters that answered there. */
  readonly #seedEndpoints = new Set<string>();
  readonly #seedClusters = new Set<string>();
  /** Those that stand for their cluster. */
  readonly #servers = new Map<string, KnownServer>();

  constructor(cluster: KnownCluster) {
    this.#cluster = cluster;
  }

  addSeed(name: string): void {
    this.#seedEndpoints.add(name);
  }

  /** A server that serves nobody is no reason to stay with its cluster, or to leave another. */
  note(name: string, server: KnownServer, standsAside: boolean): void {
    if (this.#seedEndpoints.has(name)) this.#seedClusters.add(server.clusterId);
    if (server.status) this.#cluster.ancestry.hear(server.status);
    if (standsAside) this.#servers.delete(name);
    else this.#servers.set(name, server);
  }

  forget(name: string): void {
    this.#servers.delete(name);
  }

  /** Why the server's cluster must not be used, whether or not it has a leader. */
  objectionTo({ clusterId, status }: KnownServer): string | undefined {
    if (!clusterId) return undefined;
    // A former member's address, or an IP address that its name once had, may belong to anyone by now.
    if (clusterId !== this.#cluster.id && !this.#seedClusters.has(clusterId)) return UNINVITED;
    if (!status) return undefined;
    if (this.#cluster.ancestry.forbids(status)) return LEFT_BEHIND;
    return this.#isSucceeded(status) ? SUCCEEDED : undefined;
  }

  /** Whether a majority of the known cluster answers. Against a rollback, only those that hold what was seen count. */
  isKnownClusterThere(rival: KnownServer): boolean {
    const { id, timeline } = this.#cluster;
    const loyalIds = [...this.#servers.values()].flatMap((server) => {
      const { status } = server;
      if (!status || server.clusterId !== id || this.#isSucceeded(status)) return [];
      return rival.clusterId !== id || timeline?.judge(server) === "holds" ? String(status.serverId) : [];
    });
    return this.#cluster.isMajority(loyalIds);
  }

  /**
   * An unused successor may be a mistake, which yields unless a client uses it. One at an address that the known
   * cluster does not record may be a copy for a test, and must not draw that cluster's clients away.
   */
  #isSucceeded({ clusterId, prevailedOver }: extended.ServerStatus): boolean {
    const { id, members } = this.#cluster;
    return [...this.#servers.values()].some(({ status: other }) => {
      if (!other?.ancestors.includes(clusterId) || prevailedOver.includes(other.clusterId)) return false;
      if (!toNumber(other.leaderId) || !this.#seedClusters.has(other.clusterId)) return false;
      if (other.prevailedOver.includes(clusterId)) return true;
      return other.used && (clusterId !== id || members.includes(other.addresses));
    });
  }
}
