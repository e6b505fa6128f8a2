// A cluster and its successor both run, out of each other's sight. Nothing can prevent that; they must report it when
// they meet, and a person's choice must settle it.
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import { SERVES_WITHIN_MS } from "../../lasting-faults.js";
import type { Server } from "../../server.js";
import { Violation } from "../../world.js";
import { App } from "../app.js";
import { EVERY_SERVER } from "../internet.js";
import { oneOf, type Stage } from "../stage.js";
import { choose } from "./choose.js";
import type { Stop } from "./honesty.js";
import { secede } from "./rivals.js";
import { NOTICED_WITHIN_MS } from "./vigil.js";

const PATH = "/side";
const LOCK = "/schism";
const VERDICTS: Stop[] = ["succeeded", "yielded", "contested"];

interface Side {
  readonly name: string;
  /** Its members. */
  readonly servers: readonly Server[];
  /** With the spares, which may once have been members. */
  readonly machines: readonly Server[];
  /** What it last acknowledged. */
  value: string;
}

/** Returns a check that these servers' disks still hold all that they hold now. */
export function keepsEntries(servers: readonly Server[]): () => void {
  const held = servers.map(({ node, disk, safety }) => {
    const index = Math.min(disk.last.index, safety.reference.lastIndex);
    return { node, disk, last: safety.reference.entryAt(index) ?? disk.last, clusterId: disk.hardState.clusterId };
  });
  return () => {
    const loser = held.find(({ disk, last, clusterId }) => !disk.holds(last) || disk.hardState.clusterId !== clusterId);
    if (loser) throw new Violation("lineage", `${loser.node} has given up entry ${loser.last.index}`);
  };
}

export class Schism {
  readonly #stage: Stage;
  readonly #old: Side;
  readonly #new: Side;
  readonly #founder: Server;

  constructor(stage: Stage) {
    const { members, observers, servers } = stage.cluster;
    const founder = stage.world.random.pick([...members, ...observers]);
    const others = (all: readonly Server[]): Server[] => all.filter((each) => each !== founder);
    this.#stage = stage;
    this.#founder = founder;
    this.#old = { name: "old", servers: others([...members, ...observers]), machines: others(servers), value: "" };
    this.#new = { name: "new", servers: [founder], machines: [founder], value: "" };
  }

  /** The old majority was alive all along, behind a partition. Either side may take writes, or not. */
  async behindPartition(): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    await this.#writeBefore();
    cluster.isolate(this.#founder);
    await secede(cluster, this.#founder);
    this.#founder.start();
    await stage.until("both sides lead", () => this.#founder.leads && cluster.leader?.replica.isServing === true);
    const isUsed = world.random.chance(0.75);
    const isContested = world.random.chance(0.6);
    if (isUsed) await this.#write(this.#new);
    await stage.pass(ELECTION_TIMEOUT_MS);
    if (isContested) await this.#write(this.#old);
    await this.#meet(isUsed ? (isContested ? "contested" : "succeeded") : "yielded");
    await this.#settle();
  }

  /** The majority was given up for lost, and returns while its successor is out of reach. */
  async afterReturn(): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const loyal = new App(cluster, EVERY_SERVER);
    const token = async (timeoutMs = 0): Promise<number> => {
      const lock = await loyal.client.lock(LOCK, { ttlMs: 5 * ELECTION_TIMEOUT_MS, timeoutMs });
      await lock.release().catch((error) => oneOf(["SessionExpiredError"], error, "a release"));
      return lock.token;
    };
    let highest = await stage.complete("the old cluster grants a lock", token());
    const checkToken = (next: number): void => {
      if (next <= highest) throw new Violation("lineage", `a client's fencing token fell from ${highest} to ${next}`);
      highest = next;
    };
    await this.#writeBefore();
    for (const server of this.#old.machines) server.crash(world.random.pick(["killed", "silently"]));
    await secede(cluster, this.#founder);
    this.#founder.start();
    checkToken(await stage.complete("the successor grants a lock", token()));
    await this.#write(this.#new);

    cluster.network.partition(
      [this.#founder],
      cluster.hosts.filter((each) => each !== this.#founder),
    );
    for (const server of this.#old.machines) server.start();
    await this.#write(this.#old);
    const attempt = token(15 * ELECTION_TIMEOUT_MS).then(checkToken, (error) =>
      oneOf(["TimeoutError"], error, "a lock"),
    );
    await stage.complete("a client that has met the successor gives up", attempt);
    await this.#meet("contested");
    const kept = await this.#settle();
    const last = await stage.complete("the client follows the choice", token());
    if (kept === this.#new) checkToken(last);
  }

  /** A client that can reach only this side. */
  #clientOf(side: Side): App {
    const { cluster } = this.#stage;
    const app = new App(cluster, String(side.servers.map(({ address }) => address)));
    cluster.network.partition([app], this.#opposite(side).machines);
    return app;
  }

  #opposite(side: Side): Side {
    return side === this.#old ? this.#new : this.#old;
  }

  async #writeBefore(): Promise<void> {
    const stage = this.#stage;
    const app = new App(stage.cluster, EVERY_SERVER);
    await stage.complete("a write is served", app.client.write(PATH, "shared"));
    app.crash();
    const { lastIndex } = stage.cluster.safety.reference;
    await stage.until("the founder has it", () => this.#founder.disk.last.index >= lastIndex);
    this.#old.value = "shared";
    this.#new.value = "shared";
  }

  async #write(side: Side): Promise<void> {
    const app = this.#clientOf(side);
    await this.#stage.complete(`the ${side.name} side serves`, app.client.write(PATH, side.name), SERVES_WITHIN_MS);
    side.value = side.name;
    app.crash();
  }

  async #meet(verdict: Stop): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const losers = { yielded: [this.#new], succeeded: [this.#old] }[verdict as string] ?? [this.#old, this.#new];
    const check = keepsEntries(losers.flatMap(({ servers }) => servers));
    for (const { machines } of losers) cluster.honesty.allow(machines, verdict);
    // Only the old leader knows of its very latest writes, so a follower may stand down before it hears of the contest.
    if (verdict === "contested") cluster.honesty.allow(this.#old.machines, "succeeded", verdict);
    world.count(`path: two sides meet, and it is ${verdict}`, "");
    cluster.network.heal();
    const haveStopped = (): boolean =>
      losers.every(({ servers }) => servers.every((each) => cluster.stopOf(each) === verdict));
    await stage.until(`the meeting is reported as ${verdict}`, haveStopped, NOTICED_WITHIN_MS);
    await (losers.length === 1
      ? this.#checkServedBy(this.#opposite(losers[0] as Side))
      : this.#checkSilent(this.#old, this.#new));
    check();
  }

  /** Chooses a side, whatever the verdict was, and sees that the choice outlasts a restart. */
  async #settle(): Promise<Side> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const kept = world.random.pick([this.#old, this.#new]);
    const dropped = this.#opposite(kept);
    const stop = dropped === this.#old ? "succeeded" : "yielded";
    const check = keepsEntries(dropped.servers);
    cluster.honesty.allow(cluster.servers, ...VERDICTS);
    await stage.complete("a side is chosen", choose(cluster, world.random.pick(kept.servers)));
    world.count(`path: the ${kept.name} side is chosen`, "");
    const { clusterId } = this.#founder.disk.hardState;
    const hasStored = ({ disk }: Server): boolean =>
      (disk.hardState.verdicts ?? []).every(({ successor, outcome }) => successor !== clusterId || outcome === stop);
    const isSettled = (): boolean =>
      kept.servers.every((each) => !cluster.stopOf(each) && hasStored(each)) &&
      dropped.servers.every((each) => cluster.stopOf(each) === stop && hasStored(each));
    await stage.until("every member has heard of the choice", isSettled, NOTICED_WITHIN_MS);
    await this.#checkServedBy(kept);
    cluster.honesty.allow(kept.servers);
    if (world.random.chance(0.5)) {
      for (const server of cluster.servers) server.crash("killed");
      for (const server of cluster.servers) server.start();
      await this.#checkServedBy(kept);
    }
    await this.#checkSilent(dropped);
    check();
    return kept;
  }

  /** A new client that lists every address gets this side's data, and can write. */
  async #checkServedBy({ name, value }: Side): Promise<void> {
    const stage = this.#stage;
    const app = new App(stage.cluster, EVERY_SERVER);
    const write = app.client.write("/served", "", { condition: { path: PATH, contents: value } });
    await stage.complete(`the ${name} side serves its own data`, write, SERVES_WITHIN_MS);
    app.crash();
  }

  async #checkSilent(...sides: Side[]): Promise<void> {
    const asking = sides.map(async (side) => {
      const app = this.#clientOf(side);
      const text = await app.client
        .readText(PATH, { stale: true, timeoutMs: ELECTION_TIMEOUT_MS })
        .catch((error) => void oneOf(["TimeoutError"], error, "a read"));
      if (text !== undefined) throw new Violation("lineage", `the ${side.name} side has stopped, and served "${text}"`);
      app.crash();
    });
    await this.#stage.complete("a stopped side serves nobody", Promise.all(asking));
  }
}
