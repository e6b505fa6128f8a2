import type { Faults } from "../../faults.js";
import type { Random } from "../../random.js";
import type { Folder, Server } from "../../server.js";
import type { Administrator } from "../administrator.js";
import type { FullCluster } from "../full-cluster.js";
import type { Stage } from "../stage.js";
import { Vigil } from "./vigil.js";

const MAX_STRAYS = 3;

/** The person who makes the mistakes, with what he has to hand. */
export class Operator {
  readonly stage: Stage;
  readonly cluster: FullCluster;
  readonly random: Random;
  readonly faults: Faults;
  readonly administrator: Administrator;
  readonly vigil: Vigil;
  /** The copies that he has made of folders, in any generation. */
  readonly shelf: Folder[] = [];
  /** A cluster that he has brought up elsewhere, for a test. */
  rehearsal: Server | undefined;
  isAtWork = true;

  constructor(stage: Stage, faults: Faults, administrator: Administrator) {
    this.stage = stage;
    this.cluster = stage.cluster;
    this.random = stage.world.random;
    this.faults = faults;
    this.administrator = administrator;
    this.vigil = new Vigil(stage.world, faults);
  }

  /** Whether it holds some of the cluster's data, and no mistake has been made with it. */
  isSound({ disk, isCopy, safety }: Server): boolean {
    return disk.last.index > 0 && !isCopy && safety === this.cluster.safety;
  }

  shelve(server: Server): Folder | undefined {
    if (!this.isSound(server)) return undefined;
    this.shelf.push(server.copyFolder());
    return this.shelf.at(-1);
  }

  /** For one more stray, by taking away the oldest copy if need be. */
  makeRoom(): boolean {
    const { cluster } = this;
    const oldest = [...cluster.strays].find(({ safety }) => safety === cluster.safety);
    if (oldest && cluster.strays.size >= MAX_STRAYS) cluster.removeStray(oldest);
    return cluster.strays.size < MAX_STRAYS;
  }

  /** Now and then. The other faults know nothing of strays. */
  cutOffFromSome(stray: Server, spared?: Server): void {
    const { cluster, random, faults } = this;
    if (random.chance(0.6)) return;
    cluster.network.partition(
      [stray],
      cluster.servers.filter((each) => each !== spared && random.chance(0.5)),
    );
    faults.later(2 * faults.duration(), () => cluster.network.heal());
  }

  /** `logcabin members add`, for each member that has new storage or a new address. */
  readmit(): void {
    this.stage.spawn(this.administrator.setMembers(this.cluster.members, this.cluster.observers));
  }
}
