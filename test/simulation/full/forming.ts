// Servers with `initialMembers`: they found their cluster and return to it by themselves, and never found a second.
import { everyone } from "../../../src/raft/configuration.js";
import type { Config } from "../../../src/server/config/config.js";
import { type Folders, NO_FOLDERS } from "../../../src/server/forming/folders.js";
import type { Disk } from "../disk.js";
import type { Server } from "../server.js";
import { Violation } from "../world.js";
import type { FullCluster } from "./full-cluster.js";

export class Forming {
  /** Undefined while the servers have no such key. */
  listed: readonly Server[] | undefined;
  readonly #cluster: FullCluster;
  /** Each stands for the storage that a server does not have while it cannot open its folder. */
  readonly #damaged = new WeakSet<Disk>();
  /** The cluster that the servers have founded, if they have. */
  #founded: string | undefined;

  constructor(cluster: FullCluster) {
    this.#cluster = cluster;
  }

  get initialMembers(): Config["initialMembers"] {
    return this.listed?.map(({ id }) => `server${id}:5254`);
  }

  foldersOf(server: Server): Folders {
    return this.#damaged.has(server.disk) ? { ...NO_FOLDERS, damage: "its storage is damaged" } : NO_FOLDERS;
  }

  /** Leaves it down. */
  damage(server: Server): void {
    server.wipe();
    this.#damaged.add(server.disk);
  }

  /** Whether the committed membership has each member with the storage that it has now. */
  get isWhole(): boolean {
    const { committedConfiguration } = this.#cluster.safety;
    const members = everyone(committedConfiguration);
    const isHere = members.every(({ node }) => this.#cluster.serverOf(node).node === node);
    return members.length > 0 && isHere && !committedConfiguration.next;
  }

  /** A founding that was lost with its founder's disk, before any other server heard of it, does not count. */
  seeFounding(founder: Server, clusterId: string): void {
    const cluster = this.#cluster;
    if (clusterId === this.#founded) return;
    const holder = cluster.servers.find(
      (each) => each !== founder && (each.disk.hardState.clusterId || each.process?.replica.clusterId),
    );
    if (holder || cluster.safety.reference.lastIndex > 0) {
      throw new Violation(
        "one cluster",
        `${founder.node} founded a second, beside ${holder?.node ?? "one that is lost"}`,
      );
    }
    cluster.world.count(this.#founded ? "path: cluster founded anew" : "path: cluster founded", founder.node);
    this.#founded = clusterId;
    cluster.forgetEntries();
  }
}
