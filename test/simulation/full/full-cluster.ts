import { bootstrapWrite } from "../../../src/raft/configuration.js";
import type { Message } from "../../../src/raft/messages.js";
import { type Configuration, type Entry, type NodeId, storageIdOf } from "../../../src/raft/types.js";
import type { Replica } from "../../../src/replica/replica.js";
import { assemble } from "../../../src/server/assemble.js";
import { configFrom, readSettings } from "../../../src/server/config/config.js";
import type { Logs } from "../../../src/server/logging/logs.js";
import { Counters } from "../../../src/server/monitoring/counters.js";
import type { AllParts } from "../../../src/server/parts.js";
import { Door } from "../../../src/server/zookeeper/door.js";
import type { Change } from "../../../src/tree/tree.js";
import { Cluster, type ClusterOptions, ELECTION_TIMEOUT_MS } from "../cluster.js";
import { Disk } from "../disk.js";
import { describe, type Host } from "../network.js";
import type { Process } from "../process.js";
import type { Origin, Reference } from "../reference.js";
import { Safety } from "../safety.js";
import { type Folder, Server } from "../server.js";
import type { World } from "../world.js";
import type { App } from "./app.js";
import { Forming } from "./forming.js";
import { clusterIdsIn, foundOn, type Heritage, heritageOfNothing, heritageOn } from "./founding.js";
import { Internet } from "./internet.js";
import { Honesty, type Stop } from "./mistakes/honesty.js";
import { checkStandsAside } from "./mistakes/witnesses.js";
import { type Socket, Wires } from "./sockets.js";

const FIRST_STRAY_ID = 500;
export const ZOOKEEPER_PORT = 2181;
const ZOOKEEPER = {
  address: { host: "unused", port: ZOOKEEPER_PORT },
  directory: "/znodes",
  containerMs: 20 * ELECTION_TIMEOUT_MS,
  minSessionMs: 500,
  maxSessionMs: 600_000,
  needsCertificates: false,
};

const CONFIG = configFrom(
  readSettings([], "the simulator", {
    LOGCABIN_SERVER_ID: "1",
    LOGCABIN_LISTEN_ADDRESSES: "unused",
    LOGCABIN_TCP_CONNECT_TIMEOUT_MILLISECONDS: String(2 * ELECTION_TIMEOUT_MS),
    LOGCABIN_TCP_HEARTBEAT_TIMEOUT_MILLISECONDS: String(ELECTION_TIMEOUT_MS),
  }),
);

/** One cluster's life, from its founding or a rollback of all its servers until the next. Times are true time. */
export interface Generation {
  readonly reference: Reference;
  /** The ids of the clusters that it was recovered or restored from. */
  readonly ancestry: readonly string[];
  /** After a rollback: whose history it shares, and through which entry. */
  readonly forkedFrom: { readonly generation: Generation; readonly index: number } | undefined;
  endedAt: number;
}

export interface Moment {
  readonly generation: Generation;
  readonly safety: Safety;
  readonly folders: readonly Folder[];
}

/** Whether a generation's history through `index` is that of one of these. */
export function continues(generation: Generation, sources: readonly Generation[], index: number): boolean {
  const { forkedFrom: fork } = generation;
  if (sources.includes(generation) || !fork) return sources.includes(generation);
  // An entry that was on the disks at that moment may have been committed since in both.
  const entry = generation.reference.entryAt(index);
  const isIn = ({ reference }: Generation): boolean => !!entry && entry === reference.entryAt(index);
  if (sources.some(isIn)) return true;
  return (index <= fork.index || isIn(fork.generation)) && continues(fork.generation, sources, index);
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
  /** Machines that the operator has started beside the cluster's own, on copies of their folders. */
  readonly strays = new Set<Server>();
  readonly generations: Generation[] = [];
  /** Told of each committed entry, in every generation. */
  readonly onCommit: ((entry: Entry, changes: readonly Change[]) => void)[] = [];
  readonly onNewGeneration: (() => void)[] = [];
  /** Memberships that were asked for, with the id of the one that each would replace. */
  readonly requested = new Set<Configuration & { readonly oldId: number }>();
  readonly honesty = new Honesty(this.world);
  readonly forming: Forming = new Forming(this);
  /** For the servers that start from now on. */
  hasZooKeeperPorts = false;
  readonly #parts = new WeakMap<Process, AllParts>();
  #strayCount = 0;
  #clusterCount = 0;

  constructor(world: World, options: ClusterOptions) {
    super(world, options);
    this.wires = new Wires(world, this.network);
    this.internet = new Internet(this.wires);
    for (const server of this.servers) this.internet.place(server, server.address);
    this.#begin(this.safety, []);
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

  /** Why a running server serves nobody, if it does not. */
  stopOf({ process }: Server): Stop | undefined {
    return process && this.#parts.get(process)?.standing.stopped?.kind;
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
        initialMembers: this.forming.initialMembers,
      },
      logs: tracingLogs(this.world, server.node),
      counters: new Counters(),
      store: Object.assign(process.store, {
        storageId: storageIdOf(server.node),
        saved: server.disk.recover(),
        logBytes: 0,
      }),
      folders: this.forming.foldersOf(server),
      createReplica: process.createReplica,
      onOffer: () => {
        this.world.count("path: damaged folder set aside", server.node);
        server.wipe();
        server.start();
      },
      onNewIdentity: () =>
        process.next(() => {
          server.crash("killed");
          server.start();
        }),
    });
    this.#parts.set(process, parts);
    const { past } = parts.replica;
    const begin = past.begin.bind(past);
    past.begin = (clusterId, founders) => {
      this.forming.seeFounding(server, clusterId);
      begin(clusterId, founders);
      this.safety.seeEntries(0, bootstrapWrite(clusterId, ...founders).entries);
    };
    process.onTurn = () => this.honesty.observe(server, parts.replica.past.isStopped ? this.stopOf(server) : undefined);
    const door = this.hasZooKeeperPorts ? new Door(parts, ZOOKEEPER, () => this.world.random.next()) : undefined;
    parts.zookeeper = door;
    const accept = (socket: Socket, port: number): void => {
      if (port !== ZOOKEEPER_PORT) return void (rpc.admit(socket) && rpc.serve(socket, undefined));
      if (rpc.admitGuest(socket)) door?.serve(socket, undefined);
    };
    this.internet.listen({ ...station, accept });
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
    if (from.isCopy) checkStandsAside(from, this.serverOf(to), message);
    if (!this.strays.has(from)) this.network.filter?.({ from, to: this.serverOf(to), message });
  }

  /** Another machine, with a copy of a server's folder and at a new address. It is switched off. */
  addStray(folder: Folder): Server {
    const stray = new Server(this, folder.id, FIRST_STRAY_ID + this.#strayCount++);
    stray.address = `stray${stray.hostId}`;
    stray.mount(folder);
    this.internet.place(stray, stray.address);
    this.strays.add(stray);
    return stray;
  }

  removeStray(stray: Server): void {
    stray.crash("killed");
    this.internet.remove(stray);
    this.strays.delete(stray);
  }

  /** Before any server has started, makes the first cluster a restored one, whose revisions have 16 digits. */
  async startHigh(): Promise<void> {
    this.world.count("start: 16-digit revisions");
    this.generations.pop();
    this.server(1).disk = new Disk();
    this.#begin(await this.found(this.server(1), heritageOfNothing()), []);
  }

  /** Before any server has started, makes them all blank, with `initialMembers`. */
  startBlank(): void {
    this.world.count("start: blank servers");
    this.forming.listed = this.servers;
    this.server(1).disk = new Disk();
    this.forgetEntries();
  }

  /** Those of a cluster that never committed any. */
  forgetEntries(): void {
    const { reference, maxClockRate } = this.safety;
    this.safety = Object.assign(new Safety(this.world, this.disks, undefined, reference), { maxClockRate });
  }

  /** Makes a stopped server the only member of a new cluster. Returns the checks for that. */
  async found(founder: Server, heritage: Heritage): Promise<Safety> {
    const origin = await foundOn(founder, heritage, this.#newClusterId(), this.world.wallTime);
    return this.#newSafety(origin);
  }

  /**
   * Wipes every server, and founds a new cluster on one: from a backup, from its own disk, or from nothing. Leaves them
   * all down.
   */
  async refound(founder: Server, from: Heritage | "its disk" | undefined): Promise<void> {
    this.#end();
    const heritage = from === "its disk" ? heritageOn(founder) : from;
    for (const server of this.servers) if (server !== founder || from !== "its disk") server.wipe();
    const safety = heritage ? await this.found(founder, heritage) : this.#newSafety();
    this.#begin(safety, heritage ? clusterIdsIn(heritage) : []);
    if (!heritage) founder.makeDurable(bootstrapWrite(this.#newClusterId(), founder.member));
  }

  /** Snapshots of every volume, all taken at once. */
  takeMoment(): Moment {
    const safety = this.safety.fork();
    return { generation: this.generation, safety, folders: this.servers.map((server) => server.copyFolder()) };
  }

  /** Puts the servers back to a moment, once, and leaves them down. One that is spared goes on with the lost history. */
  rollBack({ generation, safety, folders }: Moment, spared?: Server): void {
    spared?.keepApart();
    this.#end(spared);
    for (const folder of folders) if (folder.id !== spared?.id) this.server(folder.id).mount(folder);
    this.#begin(safety, generation.ancestry, { generation, index: safety.reference.lastIndex });
  }

  #newClusterId(): string {
    return `cluster ${++this.#clusterCount}`;
  }

  #newSafety(origin?: Origin): Safety {
    return Object.assign(new Safety(this.world, this.disks, origin), { maxClockRate: this.safety.maxClockRate });
  }

  #end(spared?: Server): void {
    for (const stray of this.strays) this.removeStray(stray);
    for (const server of this.servers) if (server !== spared) server.crash("killed");
    this.requested.clear();
    this.generation.endedAt = this.world.now;
  }

  #begin(safety: Safety, ancestry: readonly string[], forkedFrom?: Generation["forkedFrom"]): void {
    const { reference } = safety;
    this.safety = safety;
    this.generations.push({ reference, ancestry, forkedFrom, endedAt: Number.POSITIVE_INFINITY });
    reference.observers.push((entry, changes) => {
      for (const tell of this.onCommit) tell(entry, changes);
    });
    for (const tell of this.onNewGeneration) tell();
  }
}
