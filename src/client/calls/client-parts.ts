import type { Platform } from "../../rpc/platform.js";
import { Channel } from "../cluster/channel.js";
import type { KnownCluster } from "../cluster/known-cluster.js";
import { ReportingCluster } from "../cluster/reporting-cluster.js";
import { ClosedError } from "../errors.js";
import { Session } from "../sessions/session.js";
import { onAbort } from "../signals.js";
import type { ClientOptions, GrantOptions, Lease, ReadOptions } from "../types.js";
import { CLEAN_UP_LIMITS, CleanUps } from "./clean-ups.js";
import { grantLease, type HeldLease } from "./lease.js";
import { Views } from "./views.js";
import { Watches } from "./watch.js";

/** The connections, sessions and leases that a `Client` shares with the trees that `at` makes from it. */
export class ClientParts {
  readonly options: ClientOptions;
  readonly platform: Platform;
  readonly cluster: KnownCluster;
  readonly channel: Channel;
  readonly session: Session;
  readonly watches: Watches;
  readonly views: Views;
  /** On a connection of its own, so that a renewal never waits behind other calls or their replies. */
  readonly leaseSession: Session;
  readonly cleanUps = new CleanUps();
  readonly #reader: Channel;
  readonly #staleReader: Channel;
  readonly #stopper = new AbortController();
  readonly #leases = new Map<number, HeldLease>();
  #closing: Promise<void> | undefined;

  constructor(addresses: string | readonly string[], options: ClientOptions, platform: Platform) {
    const cluster = new ReportingCluster(addresses, options, platform);
    const onUnreachable = (explanation: string): void => cluster.reportOutage(explanation);
    this.options = options;
    this.platform = platform;
    this.cluster = cluster;
    this.channel = new Channel(cluster, { target: "leader", onUnreachable });
    this.session = new Session(this.channel);
    this.#reader =
      options.readFrom === "any" ? new Channel(cluster, { target: "member", onUnreachable }) : this.channel;
    this.#staleReader = new Channel(cluster, { target: "staleMember", onUnreachable });
    this.watches = new Watches(this.#reader);
    this.views = new Views(cluster, (read) => this.readerFor(read));
    const unlessReported = (explanation: string): void => {
      if (!this.channel.isSearching) onUnreachable(explanation);
    };
    this.leaseSession = new Session(new Channel(cluster, { target: "leader", onUnreachable: unlessReported }));
  }

  readerFor({ stale }: ReadOptions): Channel {
    return stale ? this.#staleReader : this.#reader;
  }

  async grantLease(ttlMs: number, options: GrantOptions | undefined): Promise<Lease> {
    const lease = this.keep(await grantLease(this, ttlMs, options));
    // The client began to close while this was being granted, so the lease must not go on renewing.
    if (this.#closing) await lease.revoke(CLEAN_UP_LIMITS);
    return lease;
  }

  /** Has closing revoke it. */
  keep(lease: HeldLease): HeldLease {
    const { id, signal } = lease;
    if (signal.aborted) return lease;
    this.#leases.set(id, lease);
    onAbort(signal, () => this.#leases.delete(id));
    return lease;
  }

  /** If this client renews that lease, its holder need not wait for the next renewal to hear of its end. */
  noteRevoked(leaseId: number): void {
    this.#leases.get(leaseId)?.markRevoked();
  }

  get isClosing(): boolean {
    return this.closing.aborted;
  }

  /** Aborts as the client begins to close, before its leases and watches end. */
  get closing(): AbortSignal {
    return this.#stopper.signal;
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    // Users' listeners may call this, from the lines below or from within a revocation that has yet to register its work.
    // So the waiting begins only once the present code has run.
    this.#closing = Promise.resolve().then(() => this.#finishClosing());
    this.#stopper.abort(new ClosedError("the client was closed"));
    for (const lease of this.#leases.values()) this.cleanUps.inBackground(lease.revoke(CLEAN_UP_LIMITS));
    this.cleanUps.begin();
    this.watches.closeAll();
    return this.#closing;
  }

  async #finishClosing(): Promise<void> {
    await this.cleanUps.finish(this.platform.clock);
    const sessions = [this.session, this.leaseSession];
    await Promise.all(sessions.map((session) => session.close()));
    for (const channel of [this.channel, this.leaseSession.channel, this.#reader, this.#staleReader]) channel.close();
    this.cluster.close();
  }
}
