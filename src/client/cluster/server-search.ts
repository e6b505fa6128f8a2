import { setMaxListeners } from "node:events";
import { toNumber } from "../../protocol/values.js";
import { type Address, type Endpoint, formatAddress, parseAddressesOrNone } from "../../rpc/address.js";
import type { Connection } from "../../rpc/connection.js";
import { describeNetworkError, UntrustedError } from "../../rpc/dial.js";
import { onAbort } from "../signals.js";
import { askStanding, askToReadHere, connect, type Standing, type Target } from "./handshake.js";
import type { KnownCluster } from "./known-cluster.js";
import { Nearest } from "./nearest.js";

/** The pause between tries is this share of the time spent so far, so that a quick failover is followed quickly. */
const BACKOFF_SHARE = 1 / 50;
const MIN_BACKOFF_MS = 5;
const MAX_BACKOFF_MS = 500;
const LOOK_UP_AGAIN_MS = 1000;
const MAX_ADDRESSES = 128;
/** Another cluster is not used until the servers of the known one have had this long to answer. */
const LOYALTY_MS = 1000;

const LOOKING_UP = new Error("the host name is still being looked up");
const OFFERED = new Error("it answers, and a nearer member is being looked for");
const NO_ANSWER_YET = new Error("no answer yet");
const OUT_OF_TOUCH = "it is not a member, has no leader, or is far behind it";
const TOO_STALE = "it is not a member, has only just started, or is behind what this client has already seen";

interface SearchListener {
  /** `standing` is undefined when any server would do. */
  onFound(connection: Connection, endpoint: Endpoint, standing: Standing | undefined): void;
  /** No server can be trusted, and trying again will not help. */
  onHopeless(): void;
}

function nameOf(endpoint: Endpoint): string {
  return formatAddress(endpoint) + (endpoint.ip === endpoint.host ? "" : ` (${endpoint.ip})`);
}

/** Asks every server at once, again and again, until one can serve. A dead or paused one delays no other. */
export class ServerSearch {
  readonly #cluster: KnownCluster;
  readonly #target: Target;
  readonly #nearest: Nearest;
  readonly #listener: SearchListener;
  readonly #startedAt: number;
  readonly #stopper = new AbortController();
  readonly #leads = new Set<string>();
  readonly #addresses = new Set<string>();
  readonly #endpoints = new Set<string>();
  readonly #connections = new Set<Connection>();
  /** The latest news of each endpoint, or of each address that has none yet. */
  readonly #problems = new Map<string, Error>();
  /** Where the user's addresses have pointed during this search, and the clusters that answered there. */
  readonly #seedEndpoints = new Set<string>();
  readonly #seedClusters = new Set<string>();
  /** By endpoint, the ids of the servers that last answered for the known cluster. */
  readonly #loyalServers = new Map<string, string>();

  constructor(cluster: KnownCluster, target: Target, listener: SearchListener) {
    this.#cluster = cluster;
    this.#target = target;
    this.#nearest = new Nearest(cluster.platform);
    this.#listener = listener;
    this.#startedAt = cluster.platform.clock.now();
    setMaxListeners(0, this.#stopper.signal);
    for (const address of cluster.seeds) void this.#pursueAddress(address, true);
    // The user's addresses may be tunnels, so they are preferred. The members' own addresses are tried once one of the
    // user's has failed, or after this pause.
    if (cluster.members.length > 0)
      void this.#pause(cluster.dialling.connectTimeoutMs).then(() => this.#pursueMembers());
  }

  /** One line for each server. */
  explain(): string {
    return Array.from(this.#problems, ([name, error]) => `  ${name}: ${describeNetworkError(error)}`).join("\n");
  }

  stop(): void {
    this.#stopper.abort("the search is over");
    this.#nearest.choose();
    for (const connection of this.#connections) connection.close();
  }

  get #stopped(): boolean {
    return this.#stopper.signal.aborted;
  }

  /** Never ends once the search has stopped. */
  #pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#stopped) return;
      const cancel = this.#cluster.platform.clock.after(milliseconds, () => {
        stopListening();
        resolve();
      });
      const stopListening = onAbort(this.#stopper.signal, cancel);
    });
  }

  /** `text` is a list of addresses, as servers give them. */
  #pursue(text: string): void {
    if (this.#leads.has(text) || this.#leads.size >= MAX_ADDRESSES) return;
    this.#leads.add(text);
    for (const address of parseAddressesOrNone(text)) void this.#pursueAddress(address, false);
  }

  #pursueMembers(): void {
    for (const addresses of this.#cluster.members) this.#pursue(addresses);
  }

  async #pursueAddress(address: Address, isSeed: boolean): Promise<void> {
    const { names } = this.#cluster;
    const name = formatAddress(address);
    if (this.#addresses.has(name) || (!isSeed && this.#addresses.size >= MAX_ADDRESSES)) return;
    this.#addresses.add(name);
    const known = names.lastKnown(address);
    let isResolved = known.length > 0;
    if (!isResolved) this.#problems.set(name, LOOKING_UP);
    for (const endpoint of known) void this.#pursueEndpoint(endpoint);
    while (!this.#stopped) {
      try {
        const endpoints = await names.lookUp(address);
        if (!isResolved) this.#problems.delete(name);
        isResolved = true;
        for (const endpoint of endpoints) {
          if (isSeed) this.#seedEndpoints.add(nameOf(endpoint));
          void this.#pursueEndpoint(endpoint);
        }
      } catch (error) {
        if (!isResolved) this.#problems.set(name, error as Error);
      }
      await this.#pause(LOOK_UP_AGAIN_MS);
    }
  }

  async #pursueEndpoint(endpoint: Endpoint): Promise<void> {
    const name = nameOf(endpoint);
    if (this.#endpoints.has(name) || this.#endpoints.size >= 2 * MAX_ADDRESSES) return;
    this.#endpoints.add(name);
    this.#problems.set(name, NO_ANSWER_YET);
    let connection: Connection | undefined;
    let standing: Standing | undefined;
    while (!this.#stopped) {
      try {
        if (!connection || connection.closed) {
          if (connection) this.#connections.delete(connection);
          this.#loyalServers.delete(name);
          standing = undefined;
          connection = await connect(this.#cluster, endpoint, this.#stopper.signal);
          this.#connections.add(connection);
        }
        if (!this.#stopped) standing = await this.#ask(name, connection, standing);
        if (this.#stopped || connection.closed) continue;
        if (standing) this.#requireUsable(name, standing);
        if (standing?.readsHere && !(await this.#offer(name, standing))) continue;
        if (this.#stopped || connection.closed) continue;
        // Another of the client's connections may have entered a cluster meanwhile.
        if (standing?.readsHere) this.#requireUsable(name, standing);
        this.#connections.delete(connection);
        this.stop();
        this.#listener.onFound(connection, endpoint, standing);
        return;
      } catch (error) {
        if (!this.#stopped) await this.#backOff(name, error as Error);
      }
    }
    connection?.close();
  }

  #ask(name: string, connection: Connection, earlier: Standing | undefined): Promise<Standing> | undefined {
    if (this.#target === "server") return undefined;
    if (this.#target === "leader") return askStanding(connection, earlier);
    // During an election the trial read waits. Note the member from its status alone, or its cluster would seem gone.
    return askToReadHere(this.#cluster, connection, this.#target, ({ clusterId, serverId, problem }) => {
      if (clusterId === this.#cluster.id && !problem) this.#loyalServers.set(name, String(serverId));
    });
  }

  /** Resolves to whether this member is the one to use, once the others have had their chance to be nearer. */
  #offer(name: string, standing: Standing): Promise<boolean> {
    this.#problems.set(name, OFFERED);
    for (const { addresses } of standing.status?.members ?? []) this.#pursue(addresses);
    const isChosen = this.#nearest.offer(standing);
    if (!this.#awaitsAnyBut(name)) this.#nearest.choose();
    return isChosen;
  }

  #awaitsAnyBut(name: string): boolean {
    return [...this.#problems].some(
      ([other, problem]) => other !== name && (problem === NO_ANSWER_YET || problem === LOOKING_UP),
    );
  }

  #backOff(name: string, problem: Error): Promise<void> {
    const { platform } = this.#cluster;
    const isUntrusted = (each: Error): boolean => each instanceof UntrustedError;
    this.#problems.set(name, problem);
    this.#pursueMembers();
    if (!this.#awaitsAnyBut(name)) this.#nearest.choose();
    if (isUntrusted(problem) && [...this.#problems.values()].every(isUntrusted)) this.#listener.onHopeless();
    const backoffMs = (platform.clock.now() - this.#startedAt) * BACKOFF_SHARE;
    return this.#pause(Math.min(MAX_BACKOFF_MS, Math.max(MIN_BACKOFF_MS, backoffMs)) * (0.75 + platform.random() / 2));
  }

  /** Throws why the server cannot be used, after following up the other servers that it names. */
  #requireUsable(name: string, { clusterId, status, refusal, readsHere }: Standing): void {
    const knownId = this.#cluster.id;
    if (this.#seedEndpoints.has(name)) this.#seedClusters.add(clusterId);
    // The server has found that it was bootstrapped by mistake, so it is no reason to stay with its cluster.
    if (refusal?.error && !refusal.leaderHint) {
      this.#loyalServers.delete(name);
      throw new Error(refusal.error);
    }
    if (clusterId === knownId && status) this.#loyalServers.set(name, String(status.serverId));
    // A former member's address, or an IP address that its name once had, may belong to anyone by now.
    if (clusterId && clusterId !== knownId && !this.#seedClusters.has(clusterId)) {
      throw new Error("it is in another cluster, which none of the given addresses leads to");
    }
    if (!refusal) {
      if (!clusterId) throw new Error("it has only just joined a cluster");
      if (knownId === undefined || clusterId === knownId) return;
      // What is left of a cluster that was replaced can answer stale reads for ever.
      if (this.#target === "staleMember" && !toNumber(status?.leaderId))
        throw new Error("it is in another cluster, which has no leader");
      this.#requireKnownClusterGone(name);
      return;
    }
    this.#pursue(refusal.leaderHint);
    for (const { addresses } of status?.members ?? []) this.#pursue(addresses);
    if (readsHere) throw new Error(this.#target === "member" ? OUT_OF_TOUCH : TOO_STALE);
    throw new Error(
      refusal.leaderHint
        ? `not the leader; it names ${refusal.leaderHint}`
        : "not the leader, and knows of none (is a majority up, and was the cluster bootstrapped?)",
    );
  }

  /** One member that was wiped and bootstrapped by mistake must not draw the client away from a cluster that lives. */
  #requireKnownClusterGone(name: string): void {
    const cluster = this.#cluster;
    const now = cluster.platform.clock.now();
    cluster.strangerSeenAt ??= now;
    this.#pursueMembers();
    const mayLive = now - cluster.strangerSeenAt < LOYALTY_MS && this.#awaitsAnyBut(name);
    if (mayLive || cluster.isMajority([...this.#loyalServers.values()])) {
      throw new Error("it leads another cluster than the one that this client has been using, which is still there");
    }
  }
}
