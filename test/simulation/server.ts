import type { Raft } from "../../src/raft/raft.js";
import { type Member, type NodeId, nodeId, type Write } from "../../src/raft/types.js";
import type { Replica } from "../../src/replica/replica.js";
import type { Cluster } from "./cluster.js";
import { Disk } from "./disk.js";
import { Process } from "./process.js";

/** A machine: a disk, a clock and at most one process. */
export class Server {
  readonly id: number;
  node: NodeId;
  address: string;
  disk = new Disk();
  process: Process | undefined;
  diskDelayMs: number;
  /** The share of disk operations that stall, and are overtaken by later ones. */
  diskStalls = 0;
  /** What never completes for now. */
  hung: "syncs" | "everything" | undefined;
  clockRate = 1;
  maxTreeBytes: number | undefined;
  readonly #cluster: Cluster;
  #diskCount = 1;
  #hungOperations: (() => void)[] = [];

  constructor(cluster: Cluster, id: number) {
    this.#cluster = cluster;
    this.id = id;
    this.node = nodeId(String(id), "disk1");
    this.address = `server${id}`;
    this.diskDelayMs = cluster.options.diskDelayMs;
  }

  get member(): Member {
    return { node: this.node, addresses: this.address };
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
    this.crash("killed");
    this.disk = new Disk();
    this.node = nodeId(String(this.id), `disk${++this.#diskCount}`);
  }

  makeDurable(write: Write): void {
    const { safety, world } = this.#cluster;
    const { disk } = this;
    const replacesEntries = write.firstIndex <= disk.last.index;
    disk.apply(write);
    const previous = disk.entries[write.firstIndex - disk.base.index - 2] ?? disk.base;
    safety.seeEntries(previous.term, write.entries);
    world.trace?.(`${this.node} synced ${disk.base.index}..${disk.last.index}, term ${disk.hardState.term}`);
    if (!replacesEntries) return;
    world.count("path: durable entries replaced");
    safety.checkDurability();
  }
}
