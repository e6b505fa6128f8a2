import type { Socket } from "node:net";
import { type Chain, expiryOf, type Trust } from "./trust.js";

interface Holder {
  chain: Chain;
  expiresAt: number;
  onClosed(objection: string): void;
}

/** Closes each connection, accepted or dialled, once the certificate at its other end is no longer good. */
export class OpenConnections {
  readonly #holders = new Map<Socket, Holder>();
  #nextExpiry = Number.POSITIVE_INFINITY;

  /** The chain is one that `Trust.judge` returned. */
  add(socket: Socket, chain: Chain, onClosed: Holder["onClosed"]): void {
    if (socket.destroyed) return;
    const expiresAt = expiryOf(chain);
    this.#holders.set(socket, { chain, expiresAt, onClosed });
    this.#nextExpiry = Math.min(this.#nextExpiry, expiresAt);
    socket.once("close", () => this.#holders.delete(socket));
  }

  closeExpired(trust: Trust): void {
    const now = Date.now();
    if (now >= this.#nextExpiry) this.#review(trust, ({ expiresAt }) => now >= expiresAt);
  }

  closeUntrusted(trust: Trust): void {
    this.#review(trust, () => true);
  }

  #review(trust: Trust, isInDoubt: (holder: Holder) => boolean): void {
    this.#nextExpiry = Number.POSITIVE_INFINITY;
    for (const [socket, holder] of this.#holders) {
      if (isInDoubt(holder)) {
        const { chain, objection } = trust.judgeAgain(holder.chain);
        if (objection) {
          this.#holders.delete(socket);
          socket.destroy(new Error(`its certificate ${objection}`));
          holder.onClosed(objection);
          continue;
        }
        // A renewed authority takes the old one's place.
        [holder.chain, holder.expiresAt] = [chain, expiryOf(chain)];
      }
      this.#nextExpiry = Math.min(this.#nextExpiry, holder.expiresAt);
    }
  }
}
