import type { extended } from "../../protocol/generated/messages.js";

const MAX_REMEMBERED = 16;

type Claims = Pick<extended.ServerStatus, "clusterId" | "ancestors" | "prevailedOver" | "gaveWayTo">;

interface Visit {
  ancestors: readonly string[];
  gaveWayTo: string;
}

/**
 * Keeps a client from going back to a cluster that one it has used was recovered or restored from. There its writes
 * would be missing, and its fencing tokens would fall.
 */
export class Ancestry {
  /** By id, the clusters that the client has been in, the latest last. */
  readonly #visits = new Map<string, Visit>();

  enter(status: Claims): void {
    const visit = { ancestors: this.#visits.get(status.clusterId)?.ancestors ?? [], gaveWayTo: "" };
    // The client could only come back here from clusters that have given way, and they have no more say.
    for (const [id, { ancestors }] of this.#visits) {
      if (id === status.clusterId || ancestors.includes(status.clusterId)) this.#visits.delete(id);
    }
    this.#visits.set(status.clusterId, visit);
    this.hear(status);
    const [oldest = ""] = this.#visits.keys();
    if (this.#visits.size > MAX_REMEMBERED) this.#visits.delete(oldest);
  }

  /** A member that is still joining knows of no ancestors, so silence withdraws nothing. */
  hear({ clusterId, ancestors, gaveWayTo }: Claims): void {
    const visit = this.#visits.get(clusterId);
    if (visit && ancestors.length > 0) visit.ancestors = ancestors;
    if (visit && gaveWayTo) visit.gaveWayTo = gaveWayTo;
  }

  forbids({ clusterId, prevailedOver }: Claims): boolean {
    return [...this.#visits].some(
      ([id, { ancestors, gaveWayTo }]) =>
        ancestors.includes(clusterId) && gaveWayTo !== clusterId && !prevailedOver.includes(id),
    );
  }
}
