import { expect } from "vitest";
import { stored } from "../../src/protocol/generated/messages.js";
import { CommandType } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import type { MembershipResult } from "../../src/raft/types.js";
import type { Failure, ReplicaEvent, ReplicaSettings } from "../../src/replica/ports.js";
import { Cluster, type ClusterOptions, ELECTION_TIMEOUT_MS } from "./cluster.js";
import type { Envelope } from "./network.js";
import { setMembers } from "./operator.js";
import type { Server } from "./server.js";
import { World } from "./world.js";

export const TIMEOUT = ELECTION_TIMEOUT_MS;
const AMPLE_BYTES = 1 << 20;

export const STORY_SETTINGS: ReplicaSettings = {
  electionTimeoutMs: TIMEOUT,
  heartbeatPeriodMs: TIMEOUT / 4,
  backoffMs: TIMEOUT / 2,
  lineagePeriodMs: 20 * TIMEOUT,
  maxEntriesPerAppend: 1000,
  maxAppendBytes: AMPLE_BYTES,
  maxInFlightBytes: AMPLE_BYTES,
  maxCachedBytes: AMPLE_BYTES,
  maxUnappliedBytes: AMPLE_BYTES,
  maxWaitingBytes: AMPLE_BYTES,
  snapshotMinLogBytes: AMPLE_BYTES,
  snapshotRatio: 4,
  selfCheckPeriodMs: 1000 * TIMEOUT,
};

/** Changes nothing, and needs no session. */
export const FILLER = { type: CommandType.housekeeping, data: encode(stored.Housekeeping, {}) } as const;

export interface StoryOptions extends Pick<ClusterOptions, "wrapStateMachine"> {
  /** Servers that run, and are not members. */
  readonly spares?: number;
  readonly seed?: number;
  readonly settings?: Partial<ReplicaSettings>;
}

/** A cluster led by server 1, where only the faults that a test names occur. The safety checks run throughout. */
export class Story extends Cluster {
  /** Since the cluster formed. */
  readonly sent: Envelope[] = [];
  readonly events: { readonly server: Server; readonly event: ReplicaEvent }[] = [];
  drops: (envelope: Envelope) => boolean = () => false;

  constructor(size: number, { spares = 0, seed = 1, settings, wrapStateMachine }: StoryOptions = {}) {
    super(new World(seed), {
      serverCount: size + spares,
      settings: { ...STORY_SETTINGS, ...settings },
      latencyMs: 0.2,
      diskDelayMs: 0.5,
      turnMs: 0.02,
      wrapStateMachine,
    });
    for (const server of this.servers) server.start();
    this.servingLeader();
    expect(this.setMembers(this.servers.slice(0, size))).toEqual({ outcome: "ok" });
    // The notes on the lineage that a new cluster makes are then out of the way.
    this.commit(this.servingLeader());
    this.runFor(TIMEOUT / 2);
    this.settle();
    this.network.filter = (envelope) => this.sent.push(envelope) > 0 && !this.drops(envelope);
    this.listeners.push((server, event) => this.events.push({ server, event }));
  }

  runFor(durationMs: number): void {
    this.world.runFor(durationMs);
  }

  /** Returns how long it took. */
  until(condition: () => boolean): number {
    const startedAt = this.world.now;
    if (!this.world.runUntil(condition, 100 * TIMEOUT)) throw new Error(`this never came true: ${condition}`);
    return this.world.now - startedAt;
  }

  /** Waits for a leader other than `former`. */
  servingLeader(former?: Server): Server {
    this.until(() => this.leader !== former && this.leader?.replica.isServing === true);
    return this.leader as Server;
  }

  /** Waits until every member has applied and synced the leader's whole log. */
  settle(): void {
    const isLevel = ({ replica, disk }: Server): boolean =>
      Math.min(replica.status().appliedIndex, disk.last.index) === this.leader?.raft.core.log.lastIndex;
    this.until(() => [...this.members, ...this.observers].every(isLevel));
  }

  /** The list fills as the proposals end. */
  propose(server: Server, count = 1): ("applied" | Failure)[] {
    const outcomes: ("applied" | Failure)[] = [];
    server.process?.input((replica) => {
      for (let number = 0; number < count; number++) {
        replica.propose(FILLER, false, (reply) => outcomes.push(Buffer.isBuffer(reply) ? "applied" : reply));
      }
    });
    return outcomes;
  }

  commit(server: Server, count = 1): void {
    const outcomes = this.propose(server, count);
    this.until(() => outcomes.length === count);
    expect(new Set(outcomes)).toEqual(new Set(["applied"]));
  }

  /** The list gets the result when the change ends. */
  beginChange(servers: readonly Server[], observing: readonly Server[] = []): MembershipResult[] {
    const results: MembershipResult[] = [];
    const members = servers.map(({ member }) => member);
    setMembers(this, this.servingLeader(), { members, observers: observing.map(({ member }) => member) }, (result) =>
      results.push(result),
    );
    return results;
  }

  setMembers(servers: readonly Server[], observing: readonly Server[] = []): MembershipResult | undefined {
    const results = this.beginChange(servers, observing);
    this.until(() => results.length > 0);
    return results[0];
  }

  takeSnapshot(server: Server): void {
    const { appliedIndex } = server.replica.status();
    server.process?.input((replica) => replica.startSnapshot());
    this.until(() => (server.disk.snapshot?.index ?? 0) >= appliedIndex);
  }

  pick<const Ids extends number[]>(...ids: Ids): { [Position in keyof Ids]: Server } {
    return ids.map((id) => this.server(id)) as { [Position in keyof Ids]: Server };
  }
}
