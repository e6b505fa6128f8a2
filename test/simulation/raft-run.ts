// The fast mode: bare replicas, on a network that also loses, repeats and reorders single messages.
import type { Replica } from "../../src/replica/replica.js";
import { Cluster, ELECTION_TIMEOUT_MS } from "./cluster.js";
import { Faults } from "./faults.js";
import { breakMinority, isLevel, SERVES_FOR_MS, SERVES_WITHIN_MS } from "./lasting-faults.js";
import { chooseObservers, setMembers } from "./operator.js";
import { drawPlan, PATIENCE_MS, startServers } from "./plan.js";
import type { Server } from "./server.js";
import { Violation, type World } from "./world.js";

/** An entry type that the state machine passes over. */
const MARKER = 200;

/** Proposes and reads at whichever servers believe that they lead, and checks each answer against the committed log. */
class Load {
  /** When the latest proposal, and the latest read, that succeeded began. */
  readonly servedSince = { proposal: -1, read: -1 };
  #stopped = false;
  #count = 0;
  readonly #cluster: Cluster;
  readonly #committed = new Set<string>();
  readonly #refused = new Set<string>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    cluster.safety.reference.observers.push(({ type, data }) => {
      if (type !== MARKER) return;
      if (this.#refused.has(String(data)))
        throw new Violation("replies", `proposal ${data} was refused, and committed`);
      this.#committed.add(String(data));
    });
  }

  start(meanGapMs: number): void {
    const { world, servers } = this.#cluster;
    const { random } = world;
    world.after(meanGapMs * random.magnitude(0.02, 4), () => {
      const leaders = servers.filter((server) => server.leads);
      const { process } = random.pick(leaders.length > 0 ? leaders : servers);
      process?.input((replica) => (random.chance(0.35) ? this.#read(replica, "read") : this.#propose(replica)));
      if (random.chance(0.3)) random.pick(servers).process?.input((replica) => this.#read(replica, "readOnMember"));
      if (!this.#stopped) this.start(meanGapMs);
    });
  }

  stop(): void {
    this.#stopped = true;
  }

  #propose(replica: Replica): void {
    const { world } = this.#cluster;
    const startedAt = world.now;
    const name = String(++this.#count).padEnd(world.random.integer(5, 60), ".");
    replica.propose({ type: MARKER, data: Buffer.from(name) }, world.random.chance(0.1), (outcome) => {
      world.count(`work: proposal ${typeof outcome === "string" ? outcome : "applied"}`);
      if (outcome === "unknown") return;
      if ((typeof outcome === "string") === this.#committed.has(name)) {
        throw new Violation("replies", `the log contradicts the answer to proposal ${name}`);
      }
      if (typeof outcome === "string") this.#refused.add(name);
      else this.servedSince.proposal = Math.max(this.servedSince.proposal, startedAt);
    });
  }

  #read(replica: Replica, how: "read" | "readOnMember"): void {
    const { world, safety } = this.#cluster;
    const startedAt = world.now;
    const floor = safety.reference.lastIndex;
    replica[how](0, (failure) => {
      if (failure) return;
      const { appliedIndex } = replica.status();
      if (appliedIndex < floor) throw new Violation("linearizability", `a read begun at ${floor} saw ${appliedIndex}`);
      this.servedSince.read = Math.max(this.servedSince.read, startedAt);
      world.count(replica.isLeader ? "work: read" : "work: read on a follower");
    });
  }
}

function insist(world: World, what: string, condition: () => boolean, limitMs = PATIENCE_MS): void {
  if (!world.runUntil(condition, limitMs)) throw new Violation("progress", `gave up waiting until ${what}`);
}

function form(cluster: Cluster, servers: readonly Server[]): void {
  let outcome: string | undefined;
  insist(cluster.world, "the founder leads", () => cluster.leader?.replica.isServing === true);
  const members = servers.map(({ member }) => member);
  const observers = chooseObservers(cluster, servers).map(({ member }) => member);
  setMembers(cluster, cluster.server(1), { members, observers }, (result) => {
    outcome = result.outcome;
  });
  insist(cluster.world, "the cluster has formed", () => outcome === "ok");
}

export function runRaftAlone(world: World): void {
  const plan = drawPlan(world);
  const cluster = new Cluster(world, plan.options);
  startServers(cluster, plan);
  form(cluster, cluster.servers.slice(0, plan.size));

  const load = new Load(cluster);
  const faults = new Faults(cluster, plan.clockRates);
  load.start(ELECTION_TIMEOUT_MS * world.random.magnitude(0.08, 0.4));
  faults.start();
  world.runFor(plan.faultyMs);
  faults.stop();

  const healthy = breakMinority(cluster);
  for (const pauseMs of [0, SERVES_FOR_MS]) {
    world.runFor(pauseMs);
    const since = world.now;
    const isServed = (): boolean => Math.min(load.servedSince.proposal, load.servedSince.read) >= since;
    insist(world, "the healthy majority serves", isServed, SERVES_WITHIN_MS);
  }
  load.stop();
  insist(world, "every healthy member has applied the whole log", () => isLevel(cluster, healthy));
  for (const server of healthy) if (cluster.members.includes(server)) server.process?.checked.checkState();
}
