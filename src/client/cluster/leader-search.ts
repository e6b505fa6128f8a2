import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { SecureContext } from "node:tls";
import { client } from "../../protocol/generated/messages.js";
import { ClientOp, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { EMPTY, encode, tryDecode } from "../../protocol/values.js";
import { type Address, type Endpoint, formatAddress, parseAddresses, resolveAddress } from "../../rpc/address.js";
import { Connection } from "../../rpc/connection.js";
import { describeNetworkError, dial, UntrustedError } from "../../rpc/dial.js";

/** The pause between tries is this share of the time spent so far, so that a quick failover is followed quickly. */
const BACKOFF_SHARE = 1 / 50;
const MIN_BACKOFF_MS = 5;
const MAX_BACKOFF_MS = 500;
const RESOLVE_AGAIN_MS = 1000;
const MAX_ADDRESSES = 128;

export interface SearchOptions {
  /** False to take the first server that answers. */
  readonly wantsLeader: boolean;
  readonly clusterUuid: string | undefined;
  readonly connectTimeoutMs: number;
  readonly heartbeatMs: number;
  readonly secureContext: SecureContext | undefined;
}

export interface SearchListener {
  onFound(connection: Connection, address: Address): void;
  /** No server can be trusted, and trying again will not help. */
  onHopeless(): void;
}

export function parseHint(hint: string): Address[] {
  try {
    return parseAddresses(hint);
  } catch {
    return [];
  }
}

export async function verifyRecipient(connection: Connection, clusterUuid: string | undefined): Promise<void> {
  const request = encode(client.Recipient, { clusterUuid });
  const { status, body } = await connection.request(Service.client, ClientOp.verifyRecipient, request);
  const reply = status === RpcStatus.ok ? tryDecode(client.Recipient, body) : undefined;
  if (!reply?.ok) throw new UntrustedError(reply?.error || "it is not a LogCabin server");
}

/** Asks every server at once, again and again, until one is the leader. A dead or paused one delays no other. */
export class Search {
  readonly #options: SearchOptions;
  readonly #listener: SearchListener;
  readonly #startedAt = performance.now();
  readonly #stopper = new AbortController();
  readonly #addresses = new Set<string>();
  readonly #connections = new Set<Connection>();
  /** The latest news of each endpoint, or of each address that has none yet. */
  readonly #problems = new Map<string, Error>();

  constructor(addresses: readonly Address[], options: SearchOptions, listener: SearchListener) {
    this.#options = options;
    this.#listener = listener;
    setMaxListeners(0, this.#stopper.signal);
    for (const address of addresses) void this.#pursueAddress(address);
  }

  /** One line for each server. */
  explain(): string {
    return Array.from(this.#problems, ([name, error]) => `  ${name}: ${describeNetworkError(error)}`).join("\n");
  }

  stop(): void {
    this.#stopper.abort();
    for (const connection of this.#connections) connection.close();
  }

  get #stopped(): boolean {
    return this.#stopper.signal.aborted;
  }

  async #pause(milliseconds: number): Promise<void> {
    await sleep(milliseconds, undefined, { signal: this.#stopper.signal }).catch(() => {});
  }

  async #pursueAddress(address: Address): Promise<void> {
    const name = formatAddress(address);
    if (this.#addresses.has(name) || this.#addresses.size >= MAX_ADDRESSES) return;
    this.#addresses.add(name);
    this.#problems.set(name, new Error("the host name is still being looked up"));
    const ips = new Set<string>();
    while (!this.#stopped) {
      try {
        const endpoints = await resolveAddress(address);
        if (ips.size === 0) this.#problems.delete(name);
        for (const endpoint of endpoints) {
          if (!ips.has(endpoint.ip) && ips.size < MAX_ADDRESSES) void this.#pursueEndpoint(endpoint);
          ips.add(endpoint.ip);
        }
      } catch (error) {
        if (ips.size === 0) this.#problems.set(name, error as Error);
      }
      await this.#pause(RESOLVE_AGAIN_MS);
    }
  }

  async #pursueEndpoint(endpoint: Endpoint): Promise<void> {
    const name = formatAddress(endpoint) + (endpoint.ip === endpoint.host ? "" : ` (${endpoint.ip})`);
    this.#problems.set(name, new Error("no answer yet"));
    let connection: Connection | undefined;
    while (!this.#stopped) {
      try {
        if (!connection || connection.closed) {
          if (connection) this.#connections.delete(connection);
          connection = await this.#connect(endpoint);
        }
        if (this.#options.wantsLeader) await this.#requireLeader(connection);
        if (this.#stopped || connection.closed) continue;
        this.#connections.delete(connection);
        this.stop();
        this.#listener.onFound(connection, endpoint);
      } catch (error) {
        if (this.#stopped) return;
        this.#problems.set(name, error as Error);
        if ([...this.#problems.values()].every((each) => each instanceof UntrustedError)) this.#listener.onHopeless();
        const backoffMs = (performance.now() - this.#startedAt) * BACKOFF_SHARE;
        await this.#pause(Math.min(MAX_BACKOFF_MS, Math.max(MIN_BACKOFF_MS, backoffMs)) * (0.75 + Math.random() / 2));
      }
    }
  }

  async #connect(endpoint: Endpoint): Promise<Connection> {
    const socket = await dial(endpoint, { ...this.#options, signal: this.#stopper.signal });
    const connection = new Connection(socket, this.#options.heartbeatMs);
    this.#connections.add(connection);
    try {
      this.#stopper.signal.throwIfAborted();
      await verifyRecipient(connection, this.#options.clusterUuid);
      return connection;
    } catch (error) {
      connection.close();
      this.#connections.delete(connection);
      throw error;
    }
  }

  /** Asks with a read, so that no command is left in doubt on a server that does not lead. */
  async #requireLeader(connection: Connection): Promise<void> {
    let { status, body } = await connection.request(Service.extended, ExtendedOp.query, EMPTY);
    if (status === RpcStatus.invalidService) {
      const readRoot = encode(client.Query, { tree: { read: { path: Buffer.from("/") } } });
      ({ status, body } = await connection.request(Service.client, ClientOp.query, readRoot));
    }
    const refusal = status === RpcStatus.serviceError ? tryDecode(client.ServiceError, body) : undefined;
    if (refusal?.errorCode !== client.ServiceError.Code.NOT_LEADER || refusal.stillLeader) return;
    if (refusal.error) throw new Error(refusal.error);
    const hinted = parseHint(refusal.leaderHint);
    for (const address of hinted) void this.#pursueAddress(address);
    throw new Error(
      hinted.length > 0
        ? `not the leader; it names ${hinted.map(formatAddress).join(",")}`
        : "not the leader, and knows of none (is a majority up, and was the cluster bootstrapped?)",
    );
  }
}
