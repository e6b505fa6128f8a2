import { everyone } from "../../src/raft/configuration.js";
import { type Configuration, EntryType, type Member } from "../../src/raft/types.js";
import { type Cluster, ELECTION_TIMEOUT_MS } from "./cluster.js";
import { CALM, type Envelope } from "./network.js";
import { canSpare, chooseMembers, chooseObservers, setMembers } from "./operator.js";
import type { Random } from "./random.js";
import type { Server } from "./server.js";
import type { World } from "./world.js";

/** Moments at which a fault is most likely to do harm. */
const MOMENTS = ["elected", "voted", "campaigning", "reconfiguring", "chunk", "acknowledged"] as const;
type Moment = (typeof MOMENTS)[number];

function momentOf({ message: { body } }: Envelope): Moment | undefined {
  if (body.type === "voteReply") return body.granted && !body.preVote ? "voted" : undefined;
  if (body.type === "voteRequest") return body.preVote ? undefined : "campaigning";
  if (body.type === "chunk" || body.type === "chunkReply") return "chunk";
  if (body.type === "accepted") return "acknowledged";
  if (body.type !== "append") return undefined;
  return body.entries.some(({ type }) => type === EntryType.configuration) ? "reconfiguring" : undefined;
}

export type Fault = (victim: Server) => unknown;

/**
 * Inflicts faults at random times, and in ambush at delicate moments. Each run uses a random few of the kinds, since a
 * run with all of them rarely gets far enough into any one to meet its corners. A fault returns false if it cannot occur.
 */
export class Faults {
  /** Told of each fault, before any server can have felt it. */
  readonly listeners: (() => void)[] = [];
  /** While there are any, no fault begins. */
  readonly truces = new Set<unknown>();
  readonly #cluster: Cluster;
  readonly #world: World;
  readonly #random: Random;
  readonly #clockRates: readonly [number, number];
  readonly #ambushes = new Map<Moment, number>();
  /** The longest that a fault lasts. */
  readonly #outageMs: number;
  #partitionCount = 0;
  #lastConfiguration: Configuration | undefined;
  #stopped = false;

  readonly #sudden: Record<string, Fault> = {
    crash: (victim) => this.#crash(victim, this.duration()),
    "quick restart": (victim) => this.#crash(victim, this.#random.magnitude(0.1, 10)),
    isolation: (victim) => this.#partition(() => this.#cluster.isolate(victim)),
    partition: (victim) => this.#partition(() => this.#cluster.isolate(victim, ...this.#some(0.35))),
    pause: ({ process }) => {
      if (!process) return false;
      process.pause();
      return this.later(this.duration(), () => process.resume());
    },
    "slow disk": (victim) => {
      victim.diskDelayMs = this.#random.magnitude(5, 3 * ELECTION_TIMEOUT_MS);
      this.later(this.duration(), () => this.#restoreDisk(victim));
    },
  };

  readonly #others: Record<string, Fault> = {
    "crash of all": () => {
      for (const server of this.#cluster.servers) this.#crash(server, this.duration());
    },
    "hung disk": (victim) => {
      victim.hung = this.#random.pick(["syncs", "everything"]);
      this.later(2 * this.duration(), () => victim.unhang());
    },
    "erratic disk": (victim) => {
      victim.diskStalls = this.#random.magnitude(0.02, 0.3);
    },
    "graceful stop": (victim) => {
      victim.process?.input((replica) => replica.stop());
      return this.#crash(victim, this.duration());
    },
    "one-way partition": (victim) => {
      const { network } = this.#cluster;
      const outward = this.#random.chance(0.5);
      this.#partition(() => {
        for (const other of this.#some(0.8)) network.cut(outward ? victim : other, outward ? other : victim);
      });
    },
    "partial partition": () => {
      const { network, servers } = this.#cluster;
      this.#partition(() => {
        for (const server of servers) network.partition([server], this.#some(0.2));
      });
    },
    "bad weather": () => {
      const share = (most: number): number => (this.#random.chance(0.6) ? this.#random.magnitude(0.01, most) : 0);
      const maxDelayMs = this.#random.magnitude(10, 10 * ELECTION_TIMEOUT_MS);
      const ordered = this.#random.chance(0.2);
      this.#cluster.network.weather = {
        loss: share(0.4),
        duplication: share(0.4),
        delay: share(0.5),
        maxDelayMs,
        ordered,
      };
    },
    "connection closed": (victim) => {
      for (const other of this.#some(0.6)) if (other !== victim) this.#cluster.resetConnections(victim, other);
    },
    "clock drift": (victim) => {
      victim.clockRate = this.#random.pick([...this.#clockRates, this.#random.between(...this.#clockRates)]);
      victim.process?.setClockRate(victim.clockRate);
    },
    "wiped disk": (victim) => {
      if (!canSpare(this.#cluster, [victim])) return false;
      victim.wipe();
      return this.later(this.duration(), () => victim.start());
    },
    "membership change": () => this.#changeMembership(),
    "leadership transfer": () => {
      const to = this.#random.chance(0.5) ? this.#random.pick(this.#cluster.servers).node : undefined;
      const process = this.#cluster.leader?.process;
      process?.input((replica) => replica.transferLeadership(to));
      return process !== undefined;
    },
    "snapshot on demand": ({ process }) => {
      process?.input((replica) => {
        if (this.#random.chance(0.3)) replica.abortSnapshot();
        replica.startSnapshot();
      });
    },
  };

  constructor(cluster: Cluster, clockRates: readonly [number, number]) {
    this.#cluster = cluster;
    this.#world = cluster.world;
    this.#random = cluster.world.random;
    this.#clockRates = clockRates;
    this.#outageMs = ELECTION_TIMEOUT_MS * this.#random.between(2, 8);
  }

  /** `more` adds kinds of fault, or replaces those of the same names. */
  start(more: Record<string, Fault> = {}): void {
    const random = this.#random;
    const kinds = Object.entries({ ...this.#sudden, ...this.#others, ...more });
    const share = random.between(5, 10) / kinds.length;
    for (const [name, fault] of kinds) {
      if (!random.chance(name === "membership change" ? 0.65 : share)) continue;
      const isDisruptive = name in this.#sudden || name === "crash of all" || name === "graceful stop";
      this.repeat(name, fault, ELECTION_TIMEOUT_MS * random.magnitude(isDisruptive ? 4 : 2, isDisruptive ? 30 : 15));
    }
    for (const moment of MOMENTS) {
      const rarity = moment === "acknowledged" ? 50 : 1;
      if (random.chance(0.35)) this.#ambushes.set(moment, random.between(0.1, 0.6) / rarity);
    }
    this.#cluster.listeners.push((server, event) => {
      if (event.type === "role" && event.role === "leader") this.#ambush("elected", server);
    });
    const splitChance = random.pick([0, 0.2, 0.5]);
    this.#cluster.network.filter = (envelope) => {
      const moment = momentOf(envelope);
      if (moment === "reconfiguring") this.#splitMembership(envelope.from, splitChance);
      if (moment) this.#ambush(moment, random.chance(0.75) ? envelope.from : envelope.to);
      return true;
    };
  }

  /** Ends every fault but the drift of clocks. */
  stop(): void {
    const { network, servers } = this.#cluster;
    this.#stopped = true;
    network.filter = undefined;
    network.weather = CALM;
    network.heal();
    for (const server of servers) {
      this.#restoreDisk(server);
      server.diskStalls = 0;
      server.unhang();
      server.start();
      server.process?.resume();
    }
  }

  /** How long one fault lasts. */
  duration(): number {
    return this.#outageMs * this.#random.magnitude(0.1, 1);
  }

  /** Ends a fault, unless `stop` has already, and perhaps left a lasting one in its place. */
  later(delayMs: number, end: () => unknown): void {
    this.#world.after(delayMs, () => this.#stopped || end());
  }

  /** Inflicts a fault at random times, until `stop`. */
  repeat(name: string, fault: Fault, meanGapMs: number): void {
    this.#world.after(-Math.log(1 - this.#random.next()) * meanGapMs, () => {
      const { leader, servers, members } = this.#cluster;
      const victim =
        leader && this.#random.chance(0.4) ? leader : this.#random.pick(this.#random.pick([servers, members]));
      this.#inflict(name, fault, victim);
      if (!this.#stopped) this.repeat(name, fault, meanGapMs);
    });
  }

  #ambush(moment: Moment, victim: Server): void {
    const random = this.#random;
    if (this.#stopped || !random.chance(this.#ambushes.get(moment) ?? 0)) return;
    this.#world.count(`fault: ambush when ${moment}`);
    const [name, fault] = random.pick(Object.entries(this.#sudden));
    const { latencyMs, diskDelayMs } = this.#cluster.options;
    this.#world.after(random.magnitude(0.01, 6 * (latencyMs + diskDelayMs)), () => this.#inflict(name, fault, victim));
  }

  /** Just as a configuration leaves the leader, leaves it with only the old members, only the new ones, or alone. */
  #splitMembership(leader: Server, chance: number): void {
    const cluster = this.#cluster;
    const { log, commitIndex } = leader.raft.core;
    const { index, members, next = members } = log.configuration;
    if (index <= commitIndex || log.configuration === this.#lastConfiguration) return;
    this.#lastConfiguration = log.configuration;
    if (!this.#random.chance(chance)) return;
    const side = this.#random.pick([next, next, log.configurationAt(index - 1).members, []]);
    const split = (): void => cluster.isolate(leader, ...side.map(({ node }) => cluster.serverOf(node)));
    this.#inflict("partition between memberships", () => this.#partition(split), leader);
  }

  #inflict(name: string, fault: Fault, victim: Server): void {
    if (this.#stopped || this.truces.size > 0) return;
    if (fault(victim) !== false) this.#world.count(`fault: ${name}`, victim.node);
    // One that did not come about may have restarted a server on its way.
    for (const listen of this.listeners) listen();
  }

  #some(share: number): Server[] {
    return this.#cluster.servers.filter(() => this.#random.chance(share));
  }

  #restoreDisk(server: Server): void {
    server.diskDelayMs = this.#cluster.options.diskDelayMs;
  }

  #crash(victim: Server, downMs: number): boolean {
    if (!victim.process) return false;
    victim.crash(this.#random.chance(0.6) ? "killed" : "silently");
    this.later(downMs, () => victim.start());
    return true;
  }

  /** A new partition replaces the last one, or adds to it. */
  #partition(cut: () => void): void {
    const { network } = this.#cluster;
    const number = ++this.#partitionCount;
    if (this.#random.chance(0.6)) network.heal();
    cut();
    this.later(2 * this.duration(), () => number === this.#partitionCount && network.heal());
  }

  #changeMembership(): boolean {
    const random = this.#random;
    const leaders = this.#cluster.servers.filter((server) => server.leads);
    if (leaders.length === 0) return false;
    const leader = random.pick(leaders);
    const chosen = chooseMembers(this.#cluster);
    if (chosen.length === 0) return false;
    // A member that is down cannot say that its disk is new, so it is named as the configuration has it.
    const known = everyone(leader.raft.core.log.configuration);
    const name = ({ process, member }: Server): Member =>
      process ? member : (known.find(({ addresses }) => addresses === member.addresses) ?? member);
    // A paused leader would stage these later, unseen by the rule that limits which disks may be wiped.
    if (leader.process?.isPaused) return false;
    setMembers(this.#cluster, leader, {
      members: chosen.map(name),
      observers: chooseObservers(this.#cluster, chosen).map(name),
    });
    return true;
  }
}
