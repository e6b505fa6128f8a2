import { setMaxListeners } from "node:events";
import { toNumber } from "../../protocol/values.js";
import { type Address, type Endpoint, formatAddress, parseAddressesOrNone } from "../../rpc/address.js";
import type { Connection } from "../../rpc/connection.js";
import { describeNetworkError, UntrustedError } from "../../rpc/dial.js";
import { onAbort } from "../signals.js";
import { askStanding, askToReadHere, connect, type Standing, type Target } from "./handshake.js";
import type { KnownCluster } from "./known-cluster.js";
import { KnownServer } from "./known-server.js";
import { Nearest } from "./nearest.js";
import { Sightings } from "./sightings.js";

/** The pause between tries is this share of the time spent so far, so that a quick failover is followed quickly. */
const BACKOFF_SHARE = 1 / 50;
const MIN_BACKOFF_MS = 5;
const MAX_BACKOFF_MS = 500;
const LOOK_UP_AGAIN_MS = 1000;
const MAX_ADDRESSES = 128;
/** Another cluster is not used until the servers of the known one have had this long to answer. */
const LOYALTY_MS = 1000;
/** A client's first leader is not used until the other addresses, where its successor may be, have had this long. */
const FIRST_CHOICE_MS = 50;

const LOOKING_UP = new Error("the host name is still being looked up");
const OFFERED = new Error("it answers, and a nearer member is being looked for");
const WAITING = new Error("it leads, and the other addresses are being given time to answer");
const NO_ANSWER_YET = new Error("no answer yet");
const OUT_OF_TOUCH = "it is not a member, has no leader, or is far behind it";
const TOO_STALE = "it is not a member, has only just started, or is behind what this client has already seen";

interface SearchListener {
  /** `standing` is undefined when any server would do. */
  onFound(server: KnownServer, endpoint: Endpoint, standing: Standing | undefined): void;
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
  readonly #sightings: Sightings;

  constructor(cluster: KnownCluster, target: Target, listener: SearchListener) {
    this.#cluster = cluster;
    this.#target = target;
    this.#sightings = new Sightings(cluster);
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
          if (isSeed) this.#sightings.addSeed(nameOf(endpoint));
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
    let server: KnownServer | undefined;
    while (!this.#stopped) {
      try {
        if (!server || server.connection.closed) server = await this.#connect(name, endpoint, server);
        const { connection } = server;
        const standing = this.#stopped ? undefined : await this.#ask(server);
        if (this.#stopped || connection.closed) continue;
        if (standing) this.#requireUsable(name, standing);
        if (standing?.readsHere && !(await this.#offer(name, standing))) continue;
        if (standing && !standing.readsHere && !this.#cluster.timeline) await this.#hearOthers(name);
        if (this.#stopped || connection.closed) continue;
        // More may be known by now, or another of the client's connections may have entered a cluster.
        if (standing) this.#requireUsable(name, standing);
        this.#connections.delete(connection);
        this.stop();
        this.#listener.onFound(server, endpoint, standing);
        return;
      } catch (error) {
        if (!this.#stopped) await this.#backOff(name, error as Error);
      }
    }
    server?.connection.close();
  }

  async #connect(name: string, endpoint: Endpoint, earlier: KnownServer | undefined): Promise<KnownServer> {
    if (earlier) this.#connections.delete(earlier.connection);
    this.#sightings.forget(name);
    const server = new KnownServer(await connect(this.#cluster, endpoint, this.#stopper.signal));
    this.#connections.add(server.connection);
    // During an election the trial read waits. Note the server from its status alone, or its cluster would seem gone.
    server.onStatus = ({ problem, stopped }) => this.#sightings.note(name, server, Boolean(problem || stopped));
    return server;
  }

  #ask(server: KnownServer): Promise<Standing> | undefined {
    if (this.#target === "server") return undefined;
    if (this.#target === "leader") return askStanding(this.#cluster, server);
    return askToReadHere(this.#cluster, server, this.#target);
  }

  /** Followers answer before their leader does, so this seldom waits unless an address is silent. */
  async #hearOthers(name: string): Promise<void> {
    const { clock } = this.#cluster.platform;
    const until = clock.now() + FIRST_CHOICE_MS;
    this.#problems.set(name, WAITING);
    while (this.#awaitsAnyBut(name) && clock.now() < until) await this.#pause(1);
  }

  /** Resolves to whether this member is the one to use, once the others have had their chance to be nearer. */
  #offer(name: string, standing: Standing): Promise<boolean> {
    this.#problems.set(name, OFFERED);
    for (const { addresses } of standing.server.status?.members ?? []) this.#pursue(addresses);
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
  #requireUsable(name: string, standing: Standing): void {
    const { server, refusal, readsHere } = standing;
    const { status } = server;
    // The server has stood down, or has found that it was bootstrapped by mistake.
    const standsAside = Boolean(refusal?.error && !refusal.leaderHint);
    this.#sightings.note(name, server, standsAside);
    const objection = standsAside ? refusal?.error : this.#sightings.objectionTo(server);
    if (objection) throw new Error(objection);
    if (!refusal) {
      this.#requireTimelineKeptOrGone(name, standing);
      return;
    }
    this.#pursue(refusal.leaderHint);
    for (const { addresses } of status?.members ?? []) this.#pursue(addresses);
    if (readsHere) throw new Error(this.#target === "member" ? OUT_OF_TOUCH : TOO_STALE);
    throw new Error(
      refusal.leaderHint
        ? `not the leader; it names ${refusal.leaderHint}`
        : "not the leader, and knows of none (is a majority up, and has the cluster been founded?)",
    );
  }

  #requireTimelineKeptOrGone(name: string, { server, revision }: Standing): void {
    const { timeline } = this.#cluster;
    if (!server.clusterId) throw new Error("it has only just joined a cluster");
    if (!timeline) return;
    const isOurs = server.clusterId === timeline.clusterId;
    // Only an answered read shows that the server has all that its cluster has committed.
    if (isOurs && revision === undefined && timeline.judge(server) !== "holds") {
      throw new Error("it cannot tell yet whether it has all that this client has seen");
    }
    if (isOurs && !timeline.isLostOn(server)) return;
    const other = isOurs ? "a cluster that has lost what this client has seen" : "another cluster";
    // What is left of a cluster that was replaced can answer stale reads for ever.
    if (this.#target === "staleMember" && !toNumber(server.status?.leaderId)) {
      throw new Error(`it is in ${other}, which has no leader`);
    }
    if (this.#mayKnownClusterLive(name, server)) {
      throw new Error(`it leads ${other}, and the one that this client has been using is still there`);
    }
  }

  /** One member that was bootstrapped or rolled back by mistake must not draw the client away from a cluster that lives. */
  #mayKnownClusterLive(name: string, rival: KnownServer): boolean {
    const cluster = this.#cluster;
    const now = cluster.platform.clock.now();
    cluster.strangerSeenAt ??= now;
    this.#pursueMembers();
    const mayYetAnswer = now - cluster.strangerSeenAt < LOYALTY_MS && this.#awaitsAnyBut(name);
    return mayYetAnswer || this.#sightings.isKnownClusterThere(rival);
  }
}
