import type { Platform } from "../../rpc/platform.js";
import { Channel } from "../cluster/channel.js";
import type { KnownCluster } from "../cluster/known-cluster.js";
import { ReportingCluster } from "../cluster/reporting-cluster.js";
import { ClosedError } from "../errors.js";
import { Session } from "../sessions/session.js";
import { onAbort } from "../signals.js";
import type { CallOptions, ClientOptions, Lease, ReadOptions } from "../types.js";
import { grantLease } from "./lease.js";
import { Views } from "./views.js";
import { Watches } from "./watch.js";

const REVOKE_TIMEOUT_MS = 2000;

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
  readonly #reader: Channel;
  readonly #staleReader: Channel;
  readonly #stopper = new AbortController();
  readonly #leases = new Set<Lease>();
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

  async grantLease(ttlMs: number, options: CallOptions | undefined): Promise<Lease> {
    const lease = await grantLease(this.leaseSession, this.session, ttlMs, options);
    this.#leases.add(lease);
    onAbort(lease.signal, () => this.#leases.delete(lease));
    // The client began to close while this was being granted, so the lease must not go on renewing.
    if (this.#closing) await lease.revoke({ timeoutMs: REVOKE_TIMEOUT_MS });
    return lease;
  }

  get isClosing(): boolean {
    return this.closing.aborted;
  }

  /** Aborts as the client begins to close, before its leases and watches end. */
  get closing(): AbortSignal {
    return this.#stopper.signal;
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    this.#stopper.abort(new ClosedError("the client was closed"));
    const revocations = [...this.#leases].map((lease) => lease.revoke({ timeoutMs: REVOKE_TIMEOUT_MS }));
    this.watches.closeAll();
    // What cannot be ended now expires by itself.
    await Promise.allSettled(revocations);
    const sessions = [this.session, this.leaseSession];
    await Promise.all(sessions.map((session) => session.close()));
    for (const channel of [this.channel, this.leaseSession.channel, this.#reader, this.#staleReader]) channel.close();
    this.cluster.close();
  }
}
