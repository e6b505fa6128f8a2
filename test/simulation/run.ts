import type { ReplicaSettings } from "../../src/replica/ports.js";
import { Client, type Crowd, FOR_EVER, type Script, sleep, spawn } from "./client.js";
import { Cluster, type ClusterOptions, ELECTION_TIMEOUT_MS } from "./cluster.js";
import { Faults } from "./faults.js";
import { setMembers } from "./operator.js";
import type { Random } from "./random.js";
import type { Server } from "./server.js";
import { Bank } from "./workloads/bank.js";
import { FASTEST_ASSUMED_CLOCK, Locks } from "./workloads/locks.js";
import { Registers } from "./workloads/registers.js";
import { Watching } from "./workloads/watching.js";
import type { Stage, Workload } from "./workloads/workload.js";
import { Violation, World } from "./world.js";

/** How long a cluster without faults may take over any one step. */
const PATIENCE_MS = 60 * ELECTION_TIMEOUT_MS;
const AMPLE_BYTES = 1 << 20;
/** A lone server hears of cluster time from nobody, and keeps only what it has logged, once a second. */
const LONE_TERM_MS = 2500;

export interface RunResult {
  /** Undefined when every check held. */
  readonly failure: Error | undefined;
  readonly counts: ReadonlyMap<string, number>;
  readonly eventCount: number;
  readonly fingerprint: number;
}

function chooseOptions(random: Random, serverCount: number): ClusterOptions {
  const bound = (least: number, most: number): number =>
    random.chance(0.6) ? Math.round(random.magnitude(least, most)) : AMPLE_BYTES;
  const settings: ReplicaSettings = {
    electionTimeoutMs: ELECTION_TIMEOUT_MS,
    heartbeatPeriodMs: ELECTION_TIMEOUT_MS * random.pick([0.25, 0.5]),
    backoffMs: random.magnitude(5, 50),
    maxEntriesPerAppend: bound(1, 6),
    maxAppendBytes: bound(20, 600),
    maxInFlightBytes: bound(20, 2000),
    maxCachedBytes: bound(20, 12_000),
    maxUnappliedBytes: bound(200, 3000),
    maxWaitingBytes: bound(500, 5000),
    snapshotMinLogBytes: bound(500, 6000),
    snapshotRatio: random.magnitude(0.2, 2),
  };
  const latencyMs = random.magnitude(0.2, 5);
  return { serverCount, settings, latencyMs, diskDelayMs: random.magnitude(0.2, 5), turnMs: random.magnitude(0.05, 1) };
}

/** One seed: form a cluster, load it under faults, stop the faults, and see that everything comes right. */
class Run implements Stage {
  readonly cluster: Cluster;
  closing = false;
  readonly #world: World;
  readonly #size: number;
  readonly #thinkMs: number;
  readonly #crowd: Crowd = { revision: 0, timeoutMs: ELECTION_TIMEOUT_MS };

  constructor(world: World) {
    const { random } = world;
    this.#world = world;
    this.#size = random.pick([1, 2, 3, 3, 3, 3, 3, 4, 5, 5, 5, 6, 7]);
    this.#thinkMs = random.magnitude(20, 150);
    this.cluster = new Cluster(world, chooseOptions(random, this.#size + random.integer(0, 2)));
    world.count(`size: ${this.#size}`, JSON.stringify(this.cluster.options));
  }

  think(): Script {
    return sleep(this.#world, this.#thinkMs * this.#world.random.magnitude(0.02, 3));
  }

  patience(): number {
    return this.#world.random.pick([1, 2, FOR_EVER, FOR_EVER]);
  }

  play(): void {
    const { cluster } = this;
    const world = this.#world;
    const { random } = world;
    const clockRates: [number, number] = random.chance(0.7) ? [0.96, FASTEST_ASSUMED_CLOCK] : [0.7, 1.5];
    cluster.safety.maxClockRate = clockRates[1];
    const workloads: Workload[] = [new Registers(this)];
    for (const Kind of [Bank, Watching, Locks]) if (random.chance(0.4)) workloads.push(new Kind(this));

    for (const server of cluster.servers) {
      // Leaders that disagree about the limit change it through the log.
      if (random.chance(0.1)) server.maxTreeBytes = AMPLE_BYTES * server.id;
      server.start();
    }
    this.#establish(cluster.servers.slice(0, this.#size));
    const inspector = new Client(cluster, this.#crowd);
    this.#complete("a session opens", inspector.openSession());
    for (const workload of workloads) if (workload.setUp) this.#complete("setting up ends", workload.setUp(inspector));

    let running = 0;
    for (const workload of workloads) {
      for (let number = 0; number < workload.clientCount; number++) {
        running++;
        spawn(this.#session(workload, number), () => running--);
      }
    }
    const faults = new Faults(cluster, clockRates);
    faults.start();
    world.runFor(ELECTION_TIMEOUT_MS * random.between(15, 40));
    faults.stop();
    world.trace?.("faults stop");
    this.closing = true;
    // Hasty retries are a fault too: they can outrun a cluster whose bounds are tiny, however well it works.
    this.#crowd.timeoutMs = 10 * ELECTION_TIMEOUT_MS;

    this.#await("every client finishes", () => running === 0);
    this.#establish(cluster.members);
    if (random.chance(0.5)) this.#outlastLeases();
    this.#await("dead leases end", () => cluster.safety.reference.machine.state.leases.count === 0);
    for (const workload of workloads) {
      if (workload.conclude) this.#complete("the last calls are answered", workload.conclude(inspector));
    }
    this.#converge();
    for (const member of cluster.members) member.process?.checked.checkState();
  }

  *#session(workload: Workload, number: number): Script {
    const client = new Client(this.cluster, this.#crowd);
    yield* client.openSession();
    yield* workload.run(client, number);
  }

  #await(what: string, condition: () => boolean): void {
    if (!this.#world.runUntil(condition, PATIENCE_MS)) throw new Violation("progress", `gave up waiting until ${what}`);
  }

  #complete(what: string, script: Script): void {
    let ended = false;
    spawn(script, () => {
      ended = true;
    });
    this.#await(what, () => ended);
  }

  /** Makes these servers the members, on the disks that they have now. */
  #establish(servers: readonly Server[]): void {
    const { cluster } = this;
    const world = this.#world;
    const members = servers.map(({ member }) => member);
    function* insist(): Script {
      for (let outcome = ""; outcome !== "ok"; ) {
        yield* sleep(world, ELECTION_TIMEOUT_MS / 4);
        const { leader } = cluster;
        if (!leader) continue;
        yield (resume) => {
          setMembers(cluster, leader, members, (result) => {
            outcome = result.outcome;
            world.after(0, resume);
          });
        };
      }
    }
    this.#complete("the membership is set", insist());
  }

  #converge(): void {
    const { members, safety } = this.cluster;
    const isLevel = ({ process }: Server): boolean =>
      process?.insides.applier.appliedIndex === safety.reference.lastIndex;
    this.#await("every member has applied the whole log", () => members.every(isLevel));
  }

  /** With no client writing, kills each leader well within a time to live. Dead leases must end all the same. */
  #outlastLeases(): void {
    const { cluster } = this;
    const world = this.#world;
    const { state } = cluster.safety.reference.machine;
    const termMs = cluster.members.length === 1 ? LONE_TERM_MS : 1.5 * ELECTION_TIMEOUT_MS;
    for (let terms = 0; state.leases.count > 0; terms++) {
      if (terms > 40) throw new Violation("leases", `a dead lease has outlived ${terms} leaders`);
      this.#await("a leader serves", () => cluster.leader?.replica.isServing === true);
      world.runFor(termMs);
      const { leader } = cluster;
      leader?.crash("killed");
      world.runFor(ELECTION_TIMEOUT_MS / 2);
      leader?.start();
      world.count("fault: leader killed while a dead lease runs out");
    }
  }
}

/** The same seed gives the same run, event for event. */
export function simulate(seed: number, print?: (line: string) => void): RunResult {
  const world = new World(seed, print);
  let failure: Error | undefined;
  try {
    new Run(world).play();
  } catch (error) {
    failure = error instanceof Error ? error : new Error(String(error));
  }
  return { failure, counts: world.counts, eventCount: world.eventCount, fingerprint: world.fingerprint };
}
