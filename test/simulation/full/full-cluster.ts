import { bootstrapWrite } from "../../../src/raft/configuration.js";
import type { Message } from "../../../src/raft/messages.js";
import { type Configuration, type Entry, type NodeId, storageIdOf } from "../../../src/raft/types.js";
import type { Replica } from "../../../src/replica/replica.js";
import { assemble } from "../../../src/server/assemble.js";
import { buildConfig } from "../../../src/server/config/config.js";
import { found } from "../../../src/server/founding.js";
import type { Logs } from "../../../src/server/logs.js";
import { Counters } from "../../../src/server/monitoring/counters.js";
import { TreeStateMachine } from "../../../src/state/state-machine.js";
import type { Change } from "../../../src/tree/tree.js";
import { Cluster, type ClusterOptions, ELECTION_TIMEOUT_MS } from "../cluster.js";
import { describe, type Host } from "../network.js";
import type { Process } from "../process.js";
import { asPiece, type Origin, type Reference } from "../reference.js";
import { Safety } from "../safety.js";
import type { Server } from "../server.js";
import { Violation, type World } from "../world.js";
import type { App } from "./app.js";
import { Internet } from "./internet.js";
import { Wires } from "./sockets.js";

const CONFIG = buildConfig([], "the simulator", {
  LOGCABIN_SERVER_ID: "1",
  LOGCABIN_LISTEN_ADDRESSES: "unused",
  LOGCABIN_TCP_CONNECT_TIMEOUT_MILLISECONDS: String(2 * ELECTION_TIMEOUT_MS),
  LOGCABIN_TCP_HEARTBEAT_TIMEOUT_MILLISECONDS: String(ELECTION_TIMEOUT_MS),
});

/** One cluster's life, from a bootstrap or a restore until its servers are all wiped. Times are true time. */
export interface Generation {
  readonly number: number;
  readonly reference: Reference;
  endedAt: number;
}

function tracingLogs(world: World, node: NodeId): Logs {
  const log = (...parts: unknown[]): void => world.trace?.(`${node} logs: ${parts.at(-1)}`);
  const logger = { debug: () => {}, info: log, warn: log, error: log };
  return { of: new Proxy({}, { get: () => logger }), warnSometimes: log } as unknown as Logs;
}

/** Whole servers, as the daemon assembles them, and the applications that use them, on a network of byte streams. */
export class FullCluster extends Cluster {
  readonly wires: Wires;
  readonly internet: Internet;
  readonly apps: App[] = [];
  readonly generations: Generation[] = [];
  /** Told of each committed entry, in every generation. */
  readonly onCommit: ((entry: Entry, changes: readonly Change[]) => void)[] = [];
  readonly onNewGeneration: (() => void)[] = [];
  /** Memberships that were asked for, with the id of the one that each would replace. */
  readonly requested = new Set<Configuration & { readonly oldId: number }>();

  constructor(world: World, options: ClusterOptions) {
    super(world, options);
    this.wires = new Wires(world, this.network);
    this.internet = new Internet(this.wires);
    for (const server of this.servers) this.internet.place(server, server.address);
    this.#beginGeneration();
  }

  get generation(): Generation {
    return this.generations.at(-1) as Generation;
  }

  override get hosts(): readonly Host[] {
    return [...this.servers, ...this.apps];
  }

  override get possibleConfigurations(): Configuration[] {
    const { index } = this.safety.committedConfiguration;
    return [...super.possibleConfigurations, ...[...this.requested].filter(({ oldId }) => oldId >= index)];
  }

  /** Those that may have answered a call which began then. */
  generationsSince(startedAt: number): Generation[] {
    return this.generations.filter(({ endedAt }) => endedAt >= startedAt);
  }

  override boot(server: Server, process: Process): Replica {
    const station = { host: server, loop: process };
    const { parts, rpc } = assemble({
      platform: this.internet.platformOf(station),
      config: {
        ...CONFIG,
        serverId: String(server.id),
        addresses: server.address,
        maxTreeBytes: server.maxTreeBytes ?? CONFIG.maxTreeBytes,
        replica: this.options.settings,
      },
      logs: tracingLogs(this.world, server.node),
      counters: new Counters(),
      store: Object.assign(process.store, {
        storageId: storageIdOf(server.node),
        saved: server.disk.recover(),
        logBytes: 0,
      }),
      createReplica: process.createReplica,
      onNewIdentity: () => this.world.fail(new Violation("lineage", `${server.node} was taken for a copy`)),
    });
    this.internet.listen({ ...station, accept: (socket) => rpc.admit(socket) && rpc.serve(socket, undefined) });
    return parts.replica;
  }

  override dropConnections(crashed: Server, how: "killed" | "silently"): void {
    this.wires.dropAll(crashed, how);
  }

  override resetConnections(server: Server, at: Server): void {
    this.wires.reset(server, at);
  }

  override seeMessage(from: Server, to: NodeId, message: Message): void {
    super.seeMessage(from, to, message);
    this.world.trace?.(`${from.node} -> ${to} ${describe(message)}`);
    this.network.filter?.({ from, to: this.serverOf(to), message });
  }

  /** Wipes every server, and founds a new cluster on one, from a backup or from nothing. Leaves them all down. */
  async refound(founder: Server, backup: readonly Buffer[] | undefined): Promise<void> {
    const { maxClockRate } = this.safety;
    const clusterId = `generation ${this.generations.length + 1}`;
    for (const server of this.servers) server.wipe();
    this.requested.clear();
    this.generation.endedAt = this.world.now;
    const origin = backup && (await this.#restore(founder, backup, clusterId));
    this.safety = new Safety(this.world, this.disks, origin);
    this.safety.maxClockRate = maxClockRate;
    if (!origin) founder.makeDurable(bootstrapWrite(clusterId, founder.member));
    this.#beginGeneration();
    for (const tell of this.onNewGeneration) tell();
  }

  async #restore({ disk, member }: Server, backup: readonly Buffer[], clusterId: string): Promise<Origin> {
    const machine = new TreeStateMachine();
    const loader = machine.restore();
    for (const chunk of backup) loader.add(chunk);
    loader.finish();
    const chunks: Buffer[] = [];
    const wait = <Result>(start: (done: (result: Result) => void) => void) => new Promise(start);
    const store: Parameters<typeof found>[0]["store"] = {
      saved: disk.recover(),
      write: (write, done) => done(disk.apply(write)),
      beginSnapshot: () => ({
        id: 1,
        append: (more, done) => done(chunks.push(...more)),
        finish: (index, done) => done(disk.snapshots.set(1, { index, chunks: chunks.map(asPiece) })),
        discard: () => {},
      }),
    };
    await found({ store, wait, self: member }, machine, clusterId, Date.UTC(2030, 0) + Math.floor(this.world.now));
    return { snapshot: disk.snapshot as Origin["snapshot"], chunks };
  }

  #beginGeneration(): void {
    const { reference } = this.safety;
    this.generations.push({ number: this.generations.length + 1, reference, endedAt: Number.POSITIVE_INFINITY });
    reference.observers.push((entry, changes) => {
      for (const tell of this.onCommit) tell(entry, changes);
    });
  }
}
