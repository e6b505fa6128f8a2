import { client, extended } from "../protocol/generated/messages.js";
import { ClientOp, ExtendedOp, Service } from "../protocol/services.js";
import { EMPTY, encode, parseServerId, toNumber, toServerId, toWireId } from "../protocol/values.js";
import { type Platform, SYSTEM_PLATFORM } from "../rpc/platform.js";
import { wholeNumber } from "./arguments.js";
import { ClientParts } from "./calls/client-parts.js";
import { grantDetachedLease, listLeases, renewLease, revokeLease } from "./calls/leases-by-id.js";
import { limitsOf, SimpleRequest } from "./cluster/request.js";
import { callServer, GET_INFO, GET_STATS, type ServerCall, toServerInfo } from "./cluster/server-calls.js";
import { InvalidArgumentError, MembershipError } from "./errors.js";
import { checkOptions } from "./options.js";
import { resolvePath } from "./paths.js";
import { Tree } from "./tree.js";
import type {
  CallOptions,
  ClientOptions,
  DetachedLease,
  GrantOptions,
  Lease,
  LeaseInfo,
  LeaseReference,
  Membership,
  ServerInfo,
  ServerStats,
} from "./types.js";

const GET_MEMBERS = { service: Service.client, opcode: ClientOp.getConfiguration, writes: false };
const SET_MEMBERS = { service: Service.client, opcode: ClientOp.setConfiguration, writes: true };
const TRANSFER = { service: Service.extended, opcode: ExtendedOp.transfer, writes: true };

export function defaultCluster(): string {
  return process.env.LOGCABIN_CLUSTER || "127.0.0.1:5254,127.0.0.1:5255,127.0.0.1:5256";
}

function wireId(id: string): ReturnType<typeof toWireId> {
  const canonical = parseServerId(String(id));
  if (canonical) return toWireId(canonical);
  throw new InvalidArgumentError(`${JSON.stringify(String(id))} is not a server id, which is a whole number above 0`);
}

function describe(servers: readonly ServerInfo[]): string {
  return servers
    .map(({ id, addresses }) => `server ${id} at ${addresses}`)
    .sort()
    .join(", ");
}

/** A connection to a cluster. It connects on first use, and follows the leader from then on. */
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

  /** The library renews it until it is revoked or the client is closed, unless `renew` is false. */
  grantLease(ttlMs: number, options?: CallOptions & { readonly renew?: true | undefined }): Promise<Lease>;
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
    // Behind the writes already sent, which may need the lease.
    return revokeLease(this.#parts.session, lease, options);
  }

  /** The living leases of this identity, by id. An administrator gets everyone's. */
  async listLeases(options?: CallOptions): Promise<LeaseInfo[]> {
    checkOptions(options, "call");
    return listLeases(this.#parts.channel, options);
  }

  async getMembership(options?: CallOptions): Promise<Membership> {
    checkOptions(options, "call");
    const interpret = (body: Buffer): Membership => {
      const { id, servers } = client.Configuration.decode(body);
      return { id: toNumber(id), servers: servers.map(toServerInfo) };
    };
    return this.#parts.channel.call(GET_MEMBERS, EMPTY, interpret, limitsOf(options));
  }

  /** Makes exactly these servers the members, if the membership is still the one with `oldId`. */
  async setMembership(oldId: number, servers: readonly ServerInfo[], options: CallOptions = {}): Promise<void> {
    checkOptions(options, "call");
    const members = servers.map(({ id, addresses }) => ({ serverId: wireId(id), addresses }));
    const body = encode(client.Configuration, { id: wholeNumber(oldId, "oldId"), servers: members });
    const { channel, cluster } = this.#parts;
    const bindings = [{ clusterId: cluster.id, subject: `membership ${oldId}`, Kind: MembershipError }];
    // Copying the log to a new server takes as long as it takes, so the client's default timeout does not apply.
    const limits = { timeoutMs: options.timeoutMs ?? 0, signal: options.signal, bindings };
    const request = new SimpleRequest(channel, SET_MEMBERS, limits, body, (reply) =>
      client.SetConfigurationReply.decode(reply),
    );
    channel.submit(request);
    const { ok, configurationChanged, configurationBad } = await request.promise;
    if (ok) return;
    // An earlier attempt, whose reply was lost with its leader, may be what changed the configuration.
    if (request.inDoubt && configurationChanged) {
      const now = await this.getMembership(options).catch(() => undefined);
      if (now && now.id !== oldId && describe(now.servers) === describe(servers)) return;
    }
    const unusable = `${describe((configurationBad?.badServers ?? []).map(toServerInfo))}: unreachable or too slow`;
    const reason = configurationChanged?.error || configurationBad?.error || unusable;
    throw new MembershipError(`cannot change the membership: ${reason}`, { mayHaveBeenApplied: request.inDoubt });
  }

  /** Moves leadership to a member, by default the best placed one, and resolves to the new leader's id. */
  async transferLeadership(serverId?: string, options?: CallOptions): Promise<string> {
    checkOptions(options, "call");
    const target = serverId === undefined ? undefined : wireId(serverId);
    const body = (repeated: boolean): Buffer => encode(extended.Transfer, { serverId: target, repeated });
    const interpret = (reply: Buffer): string => {
      const { serverId: successor, error } = extended.Transfer.decode(reply);
      if (error) throw new MembershipError(error);
      return toServerId(successor);
    };
    return this.#parts.channel.call(TRANSFER, body, interpret, limitsOf(options));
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
    return callServer(address, call, this.#parts.options, options, this.#parts.platform);
  }
}
