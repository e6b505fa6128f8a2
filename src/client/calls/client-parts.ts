import type { Address } from "../../rpc/address.js";
import { Channel } from "../cluster/channel.js";
import { Session } from "../sessions/session.js";
import { onAbort } from "../timers.js";
import type { CallOptions, ClientOptions, Lease } from "../types.js";
import { grantLease } from "./lease.js";
import { Watches } from "./watch.js";

const REVOKE_TIMEOUT_MS = 2000;

/** What a client and its views of other directories share. */
export class ClientParts {
  readonly options: ClientOptions;
  readonly channel: Channel;
  readonly session: Session;
  readonly watches: Watches;
  /** Its own, so that a renewal never waits behind a backlog of other commands. */
  readonly #leaseSession: Session;
  readonly #leases = new Set<Lease>();
  #closing: Promise<void> | undefined;

  constructor(addresses: readonly Address[], options: ClientOptions) {
    this.options = options;
    this.channel = new Channel(addresses, options, true);
    this.session = new Session(this.channel);
    this.#leaseSession = new Session(this.channel);
    this.watches = new Watches(this.channel);
  }

  async grantLease(ttlMs: number, options: CallOptions | undefined): Promise<Lease> {
    const lease = await grantLease(this.#leaseSession, ttlMs, options);
    this.#leases.add(lease);
    onAbort(lease.signal, () => this.#leases.delete(lease));
    // Granted while closing: it must not go on renewing.
    if (this.#closing) await lease.revoke({ timeoutMs: REVOKE_TIMEOUT_MS });
    return lease;
  }

  get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const revocations = [...this.#leases].map((lease) => lease.revoke({ timeoutMs: REVOKE_TIMEOUT_MS }));
    this.watches.closeAll();
    // What cannot be ended now expires by itself.
    await Promise.allSettled(revocations);
    await Promise.all([this.session.close(), this.#leaseSession.close()]);
    this.channel.close();
  }
}
