import type { Cancel } from "../../platform/clock.js";
import type { extended } from "../../protocol/generated/messages.js";
import { type Address, parseAddressesOrNone } from "../../rpc/address.js";
import { Names } from "../../rpc/names.js";
import type { Platform } from "../../rpc/platform.js";
import { addressList } from "../arguments.js";
import type { ClientOptions } from "../types.js";
import { Ancestry } from "./ancestry.js";
import { ClientCredentials } from "./credentials.js";
import type { KnownServer } from "./known-server.js";
import { Timeline } from "./timeline.js";

const DEFAULT_TIMEOUT_MS = 30_000;
/** Members' names are looked up this long after they are learned, which spares a short command the work. */
const PREPARE_AFTER_MS = 200;

interface Dialling {
  readonly clusterUuid: string | undefined;
  readonly connectTimeoutMs: number;
  readonly heartbeatMs: number;
  readonly credentials: ClientCredentials | undefined;
}

function diallingOf(options: ClientOptions): Dialling {
  const { clusterUuid, tls, connectTimeoutMs = 1000, heartbeatTimeoutMs = 500 } = options;
  return {
    clusterUuid,
    connectTimeoutMs: Number(connectTimeoutMs),
    heartbeatMs: Number(heartbeatTimeoutMs),
    credentials: tls ? new ClientCredentials(tls) : undefined,
  };
}

/** What a trial read has shown of a server. */
export interface Trial {
  readonly server: KnownServer;
  /** Undefined unless the read was answered. */
  readonly revision: number | undefined;
  /** Set if it answered from before what the client had already seen of this timeline. */
  readonly fellShortOf: Timeline | undefined;
}

/** What a client knows of its cluster: how to dial it, who its members are, which cluster it is, and how far it has got. */
export class KnownCluster {
  /** The addresses that the user gave. Only they can lead the client to another cluster. */
  readonly seeds: readonly Address[];
  readonly platform: Platform;
  readonly names: Names;
  readonly dialling: Dialling;
  readonly defaultTimeoutMs: number;
  /** When a leader of another cluster was first seen. Cleared whenever a server is chosen for use. */
  strangerSeenAt: number | undefined;
  readonly ancestry: Ancestry = new Ancestry();
  #timeline: Timeline | undefined;
  #members: readonly string[] = [];
  #voterIds: readonly string[] = [];
  #cancelPreparing: Cancel | undefined;
  readonly #listeners = new Set<() => void>();

  constructor(seeds: string | readonly string[], options: ClientOptions, platform: Platform) {
    this.seeds = addressList(seeds);
    this.platform = platform;
    this.names = new Names(platform);
    this.dialling = diallingOf(options);
    this.defaultTimeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  }

  /** Undefined until a leader has been found. */
  get id(): string | undefined {
    return this.#timeline?.clusterId;
  }

  /** Undefined until a leader has been found. It is another object whenever the cluster was replaced or rolled back. */
  get timeline(): Timeline | undefined {
    return this.#timeline;
  }

  get revisionSeen(): number {
    return this.#timeline?.revisionSeen ?? 0;
  }

  /** Each member's addresses, as the leader last gave them. */
  get members(): readonly string[] {
    return this.#members;
  }

  isMajority(serverIds: readonly string[]): boolean {
    return 2 * this.#voterIds.filter((id) => serverIds.includes(id)).length > this.#voterIds.length;
  }

  /** The listener runs whenever the client goes on in another timeline. */
  onReplaced(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Called when a leader, or a member that has one, has been found. `ReportingCluster` overrides it. */
  reached(): void {}

  /** A server is about to be used. */
  enter({ server, revision = 0, fellShortOf }: Trial): void {
    const old = this.#timeline;
    let timeline = old?.clusterId === server.clusterId ? old : new Timeline(server.clusterId);
    if (timeline === fellShortOf || timeline.isLostOn(server)) timeline = timeline.rollBack(server, revision);
    timeline.extend(server, revision);
    this.#timeline = timeline;
    this.strangerSeenAt = undefined;
    if (server.status) this.ancestry.enter(server.status);
    if (!old || old === timeline) return;
    this.learnMembers([]);
    for (const listener of [...this.#listeners]) listener();
  }

  learnMembers(
    members: readonly Pick<extended.MemberStatus.$Properties, "serverId" | "addresses" | "observer">[],
  ): void {
    this.#voterIds = members.filter(({ observer }) => !observer).map(({ serverId }) => String(serverId));
    this.#members = members.map(({ addresses }) => addresses);
    this.#cancelPreparing?.();
    this.#cancelPreparing = this.platform.clock.inBackground(PREPARE_AFTER_MS, () =>
      this.names.prepare(this.#members.flatMap(parseAddressesOrNone)),
    );
  }

  close(): void {
    this.#cancelPreparing?.();
  }
}
