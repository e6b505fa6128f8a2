import type { Disk } from "../../disk.js";
import type { Server } from "../../server.js";
import { Violation, type World } from "../../world.js";

export type Stop = "copy" | "forked" | "succeeded" | "yielded" | "contested";

/**
 * No server stops unless the operator has given it cause. What he did is noted here as he does it, and nothing that a
 * server believes comes into it. `Server` checks in the same way that only a copy takes a new identity.
 */
export class Honesty {
  readonly #world: World;
  readonly #causes = new WeakMap<Disk, readonly Stop[]>();
  readonly #forbidden = new WeakSet<Disk>();
  readonly #counted = new WeakMap<Disk, Stop>();

  constructor(world: World) {
    this.#world = world;
  }

  /** For as long as they have the disks that they have now. */
  allow(servers: readonly Server[], ...stops: Stop[]): void {
    for (const { disk } of servers) this.#causes.set(disk, stops);
  }

  /** Its cluster is one that must stop before it has served anybody. */
  forbidWork({ disk }: Server): void {
    this.#forbidden.add(disk);
  }

  observe({ node, address, disk, isCopy, leads }: Server, stop: Stop | undefined): void {
    if (leads && (isCopy || this.#forbidden.has(disk))) {
      throw new Violation("lineage", `${node} leads at ${address}, as ${isCopy ? "a copy" : "a rival of the cluster"}`);
    }
    if (!stop || stop === "copy") return;
    if (!this.#causes.get(disk)?.includes(stop)) throw new Violation("honesty", `${node} stopped as ${stop}`);
    if (this.#counted.get(disk) !== stop) this.#world.count(`path: server stopped as ${stop}`, `${node} at ${address}`);
    this.#counted.set(disk, stop);
  }
}
