import { type Platform, SYSTEM_PLATFORM } from "../rpc/platform.js";
import { ClientParts } from "./calls/client-parts.js";
import { getLease, grantDetachedLease, listLeases, renewLease, revokeLease } from "./calls/leases-by-id.js";
import { getMembership, setMembership, transferLeadership } from "./calls/membership.js";
import { runEnvelope } from "./calls/transactions.js";
import { callServer, GET_INFO, GET_STATS, type ServerCall } from "./cluster/server-calls.js";
import type { Timeline } from "./cluster/timeline.js";
import { checkOptions } from "./options.js";
import { resolvePath } from "./paths.js";
import { Tree } from "./tree.js";
import type {
  CallOptions,
  ClientOptions,
  DetachedLease,
  GrantOptions,
  Lease,
  LeaseDetails,
  LeaseInfo,
  LeaseListOptions,
  LeasePageOptions,
  LeaseReference,
  Membership,
  MembershipOptions,
  ServerInfo,
  ServerStats,
} from "./types.js";

export function defaultCluster(): string {
  return process.env.LOGCABIN_CLUSTER || "127.0.0.1:5254,127.0.0.1:5255,127.0.0.1:5256";
}

/**
 * A connection to a cluster. It connects on first use, and follows the leader from then on. It dials the members' own
 * addresses only when one of the given ones fails or does not lead, so keep those out of reach if traffic must stay in a
 * tunnel. Leases use a second connection, so that no backlog of calls delays a renewal.
 *
 * It moves to a restored or recovered cluster only through an address that it was given, and only once a majority of the
 * old one no longer answers, or the successor is at a member's address or has prevailed. So a copy that was restored for
 * a test draws no client away. When the given addresses lead to both, it prefers the successor, once that has taken a
 * write; a new client gives the other addresses 50 ms to answer. It goes back only if the successor has given way.
 */
export class Client extends Tree {
  readonly #parts: ClientParts;

  /** `cluster` lists `host[:port]` for some or all servers. The default is $LOGCABIN_CLUSTER, else `logcabin dev`'s. */
  constructor(cluster?: string | readonly string[], options?: ClientOptions);
  /** @internal */
  constructor(cluster: string, options: ClientOptions, platform: Platform);
  constructor(
    cluster: string | readonly string[] = defaultCluster(),
    options: ClientOptions = {},
    platform: Platform = SYSTEM_PLATFORM,
  ) {
    checkOptions(options, "client");
    const parts = new ClientParts(cluster, options, platform);
    super(parts, resolvePath("/", options.workingDirectory ?? "/"));
    this.#parts = parts;
  }

  /** @internal */
  get revisionSeen(): number {
    return this.#parts.cluster.revisionSeen;
  }

  /** @internal */
  get timeline(): Timeline | undefined {
    return this.#parts.cluster.timeline;
  }

  /** @internal */
  get hasCertificate(): boolean {
    return this.#parts.options.tls !== undefined;
  }

  /** @internal */
  async importZnodes(body: Buffer): Promise<void> {
    await runEnvelope(this.#parts.session, { kind: "importZnodes", body }, {});
  }

  /** The library renews it until it is revoked or the client is closed, unless `renew` is false. */
  grantLease(ttlMs: number, options?: GrantOptions & { readonly renew?: true | undefined }): Promise<Lease>;
  grantLease(ttlMs: number, options: GrantOptions): Promise<DetachedLease>;
  async grantLease(ttlMs: number, options?: GrantOptions): Promise<DetachedLease> {
    checkOptions(options, "grant");
    if (options?.renew === false) return grantDetachedLease(this.#parts.session, ttlMs, options);
    return this.#parts.grantLease(ttlMs, options);
  }

  /** Gives the lease its whole time to live again. Throws a `LeaseExpiredError` if it has ended. */
  async renewLease(lease: LeaseReference, options?: CallOptions): Promise<{ id: number; ttlMs: number }> {
    checkOptions(options, "call");
    return renewLease(this.#parts.leaseSession, lease, options);
  }

  /** Ends the lease, and removes its files. Throws a `LeaseExpiredError` if it has ended already. */
  async revokeLease(lease: LeaseReference, options?: CallOptions): Promise<void> {
    checkOptions(options, "call");
    return revokeLease(this.#parts, lease, options);
  }

  /** The living leases of this identity, by id. An administrator gets everyone's, as does any client without TLS. */
  async listLeases(options?: LeaseListOptions): Promise<LeaseInfo[]> {
    checkOptions(options, "leaseList");
    return listLeases(this.#parts.channel, options);
  }

  /** Who holds a lease, and a page of its files. Throws a `LeaseExpiredError` unless `listLeases` would give it. */
  async getLease(lease: LeaseReference, options: LeasePageOptions = {}): Promise<LeaseDetails> {
    checkOptions(options, "leasePage");
    return getLease(this.#parts.channel, lease, options);
  }

  async getMembership(options?: CallOptions): Promise<Membership> {
    checkOptions(options, "call");
    return getMembership(this.#parts.channel, options);
  }

  /** Makes exactly these servers the voters, if the membership is still the one with `oldId`. It has no default timeout. */
  async setMembership(oldId: number, servers: readonly ServerInfo[], options: MembershipOptions = {}): Promise<void> {
    checkOptions(options, "membership");
    return setMembership(this.#parts.channel, oldId, servers, options);
  }

  /** Moves leadership to a member, by default the best placed one, and resolves to the new leader's id. */
  async transferLeadership(serverId?: string, options?: CallOptions): Promise<string> {
    checkOptions(options, "call");
    return transferLeadership(this.#parts.channel, serverId, options);
  }

  /** Asks one server, which need not be a member, who it is. */
  serverInfo(address: string, options?: CallOptions): Promise<ServerInfo> {
    return this.#ask(address, GET_INFO, options);
  }

  serverStats(address: string, options?: CallOptions): Promise<ServerStats> {
    return this.#ask(address, GET_STATS, options);
  }

  /** Revokes this client's leases, ends its watches and its session, and fails the calls still waiting. */
  close(): Promise<void> {
    return this.#parts.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #ask<Result>(address: string, call: ServerCall<Result>, options: CallOptions | undefined): Promise<Result> {
    checkOptions(options, "call");
    return callServer(address, call, this.#parts.options, options, this.#parts);
  }
}
