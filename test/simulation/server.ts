import type { Raft } from "../../src/raft/raft.js";
import { type Member, type NodeId, nodeId, storageIdOf, type Write } from "../../src/raft/types.js";
import type { Replica } from "../../src/replica/replica.js";
import type { Cluster } from "./cluster.js";
import { Disk } from "./disk.js";
import { Process } from "./process.js";
import type { Safety } from "./safety.js";
import { Violation } from "./world.js";

/** A server's storage as it was at one moment. */
export interface Folder {
  readonly id: number;
  readonly node: NodeId;
  readonly disk: Disk;
  /** The history that it belongs to. */
  readonly safety: Safety;
}

/** A machine: a disk, a clock and at most one process. */
export class Server {
  readonly id: number;
  readonly hostId: number;
  node: NodeId;
  address: string;
  disk = new Disk();
  /** Set while it runs under the name of a node that has lived on elsewhere, or since. Only an operator can do that. */
  isCopy = false;
  /** Set once it and its copy have each lived on in a history of their own, so that either may be taken for the copy. */
  hasTwin = false;
  process: Process | undefined;
  diskDelayMs: number;
  /** The share of disk operations that stall, and are overtaken by later ones. */
  diskStalls = 0;
  /** What never completes for now. */
  hung: "syncs" | "everything" | undefined;
  clockRate = 1;
  release = "simulated";
  maxTreeBytes: number | undefined;
  readonly #cluster: Cluster;
  /** Set while it is outside the cluster's own history. */
  #apart: Safety | undefined;
  #diskCount = 1;
  #hungOperations: (() => void)[] = [];

  constructor(cluster: Cluster, id: number, hostId = id) {
    this.#cluster = cluster;
    this.id = id;
    this.hostId = hostId;
    this.node = nodeId(String(id), "disk1");
    this.address = `server${id}`;
    this.diskDelayMs = cluster.options.diskDelayMs;
  }

  get member(): Member {
    return { node: this.node, addresses: this.address };
  }

  get safety(): Safety {
    return this.#apart ?? this.#cluster.safety;
  }

  get replica(): Replica {
    if (!this.process) throw new Error(`${this.node} is down`);
    return this.process.replica;
  }

  get raft(): Raft {
    if (!this.process) throw new Error(`${this.node} is down`);
    return this.process.insides.raft;
  }

  /** In its own belief. */
  get leads(): boolean {
    return this.process?.replica.isLeader === true;
  }

  start(): void {
    this.process ??= new Process(this.#cluster, this);
  }

  /** A killed process's connections close; a machine that loses power says nothing. */
  crash(how: "killed" | "silently"): void {
    const { process } = this;
    if (!process) return;
    this.process = undefined;
    process.kill();
    this.#cluster.dropConnections(this, how);
  }

  unlessHung(isRead: boolean, operation: () => void): void {
    if (this.hung === "everything" || (this.hung && !isRead)) this.#hungOperations.push(operation);
    else operation();
  }

  unhang(): void {
    const { world } = this.#cluster;
    this.hung = undefined;
    for (const operation of this.#hungOperations.splice(0)) world.after(world.random.next(), operation);
  }

  /** Leaves the server down. */
  wipe(): void {
    const { id } = this;
    this.mount({
      id,
      node: nodeId(String(id), `disk${++this.#diskCount}`),
      disk: new Disk(),
      safety: this.#cluster.safety,
    });
  }

  copyFolder(): Folder {
    return { id: this.id, node: this.node, disk: this.disk.copy(), safety: this.safety };
  }

  /** Puts a copy of the folder in place of its own, and leaves the server down. */
  mount({ node, disk, safety }: Folder): void {
    this.crash("killed");
    this.node = node;
    this.disk = disk.copy();
    this.isCopy = false;
    this.#apart = safety === this.#cluster.safety ? undefined : safety;
  }

  /** Its history is no longer to be the cluster's. */
  keepApart(safety = this.safety): void {
    this.#apart = safety;
  }

  makeDurable(write: Write): void {
    const { world } = this.#cluster;
    const { disk, safety } = this;
    const replacesEntries = write.firstIndex <= disk.last.index;
    disk.apply(write);
    this.#followIdentity();
    const previous = disk.entries[write.firstIndex - disk.base.index - 2] ?? disk.base;
    safety.seeEntries(previous.term, write.entries);
    world.trace?.(`${this.node} synced ${disk.base.index}..${disk.last.index}, term ${disk.hardState.term}`);
    if (!replacesEntries) return;
    world.count("path: durable entries replaced");
    safety.checkDurability();
  }

  #followIdentity(): void {
    const { storageId = storageIdOf(this.node), why } = this.disk.hardState.copy ?? {};
    if (storageId === storageIdOf(this.node)) return;
    if (!this.isCopy && !this.hasTwin)
      throw new Violation("honesty", `${this.node} took itself for a copy, because ${why}`);
    this.#cluster.world.count("path: copy noticed", `${this.node} at ${this.address}, because ${why}`);
    this.node = nodeId(String(this.id), storageId);
    this.isCopy = false;
  }
}
