import { MembershipError, TimeoutError } from "../../src/client/index.js";
import type { Random } from "../simulation/random.js";
import type { Cluster, Daemon } from "./cluster.js";
import type { Context } from "./context.js";
import { Mistakes } from "./mistakes.js";
import { type Barrier, CLIENTS } from "./network.js";

/** Each fault undoes itself before it resolves. */
type Fault = () => Promise<void>;

const OVERLAP_CHANCE = 0.5;
/** With fewer members, a wiped disk takes the majority with it. */
const MIN_MEMBERS_TO_WIPE = 3;

function names(daemons: readonly Daemon[]): string {
  return daemons.map(({ id }) => id).join(",");
}

function between(some: readonly string[], others: readonly string[]): Barrier {
  return (from, to) => (some.includes(from) && others.includes(to)) || (others.includes(from) && some.includes(to));
}

export class Faults {
  /** These may strike in the middle of any other. */
  readonly #disruptions: Record<string, Fault> = {
    "kill -9 of one server": () => this.#restart([this.#anyMember()], "SIGKILL"),
    "kill -9 of the leader": async () => this.#restart([await this.#leader()], "SIGKILL"),
    "kill -9 of all servers": () => this.#restart(this.cluster.pool, "SIGKILL"),
    "SIGTERM and restart": async () => this.#restart([await this.#victim()], "SIGTERM"),
    SIGSTOP: async () => this.#pause(await this.#victim()),
    "full partition": () => this.#splitInTwo(),
    "one-way partition": () => this.#cutOneWay(),
    "partial partition": () => this.#cutSomeLinks(),
    "replies to clients lost": () => this.#loseReplies(),
    "leadership transfer": () => this.#transferLeadership(),
  };

  /** One at a time, because a wipe is survivable only while the membership is known. */
  readonly #reconfigurations: Record<string, Fault> = {
    "membership grown": () => this.#grow(),
    "membership shrunk": () => this.#shrink(),
    "members replaced": () => this.#replace(),
    "member wiped and readmitted": () => this.#wipe(),
  };

  /** Nothing else strikes meanwhile. A clone whose original does not answer, for one, cannot be told from a move. */
  readonly #mistakes: Record<string, Fault> = {
    "folder rolled back": () => this.#blunder("rollBack"),
    "clone started, and recovered for a test": () => this.#blunder("startClone"),
    "recovery by mistake": () => this.#blunder("recoverBesideMajority"),
  };

  #readmitting = false;

  constructor(
    private readonly context: Context,
    private readonly cluster: Cluster,
    private readonly random: Random,
  ) {}

  /** Deals the faults like cards, so that a short run meets as many kinds as it can. */
  async run(deadline: number): Promise<void> {
    const { context, random } = this;
    const disruptions = Object.entries(this.#disruptions);
    let deck: [string, Fault][] = [];
    do {
      if (deck.length === 0)
        deck = random.shuffled([...disruptions, ...Object.entries({ ...this.#reconfigurations, ...this.#mistakes })]);
      await context.sleep(random.between(100, 1200));
      const [[name, fault]] = deck.splice(0, 1);
      const strikes = [this.#strike(name, fault, 0)];
      if (random.chance(OVERLAP_CHANCE) && !(name in this.#mistakes)) {
        strikes.push(this.#strike(...random.pick(disruptions), random.magnitude(2, 1000)));
      }
      await Promise.all(strikes.map((strike) => context.guard(strike)));
      context.signal.throwIfAborted();
      // A leader that could not reach a wiped server has kept its old storage as the member.
      if (this.#readmitting) await this.cluster.setMembers(this.cluster.members);
      this.#readmitting = false;
      await this.cluster.checkProgress();
    } while (performance.now() < deadline);
  }

  async #strike(name: string, fault: Fault, delayMs: number): Promise<void> {
    await this.context.sleep(delayMs);
    this.context.note(`begin ${name}`);
    await fault();
    this.context.note(`end ${name}`);
    this.context.count(`faults: ${name}`);
  }

  /** From well under an election timeout to longer than any lease. */
  #linger(): Promise<void> {
    return this.context.sleep(this.random.chance(0.2) ? this.random.between(0, 300) : this.random.between(300, 3000));
  }

  async #leader(): Promise<Daemon> {
    const standIn = this.random.pick(this.cluster.members);
    return (await this.cluster.leader()) ?? standIn;
  }

  async #victim(): Promise<Daemon> {
    return this.random.chance(0.6) ? this.#leader() : this.#anyMember();
  }

  #anyMember(): Daemon {
    return this.random.pick([...this.cluster.members, ...this.cluster.observers]);
  }

  #idsExcept(ids: readonly string[]): string[] {
    return this.cluster.pool.map(({ id }) => id).filter((id) => !ids.includes(id));
  }

  async #restart(daemons: readonly Daemon[], signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    this.context.note(`${signal} to ${names(daemons)}`);
    await Promise.all(daemons.map((daemon) => daemon.stop(signal)));
    await this.#linger();
    await Promise.all(daemons.map((daemon) => daemon.start()));
  }

  async #pause(daemon: Daemon): Promise<void> {
    this.context.note(`SIGSTOP to ${daemon.id}`);
    await daemon.signal("SIGSTOP");
    await this.#linger().finally(() => daemon.signal("SIGCONT"));
  }

  async #partition(description: string, barrier: Barrier): Promise<void> {
    this.context.note(description);
    await this.#linger().finally(this.cluster.network.raise(barrier));
  }

  /** Clients mostly reach both sides, so that a deposed leader has the chance to mislead them. */
  async #splitInTwo(): Promise<void> {
    const side = [(await this.#victim()).id];
    if (this.random.chance(0.4)) side.push(this.random.pick(this.#idsExcept(side)));
    const rest = [...this.#idsExcept(side), ...(this.random.chance(0.25) ? [CLIENTS] : [])];
    await this.#partition(`cut ${side} from ${rest}`, between(side, rest));
  }

  async #cutOneWay(): Promise<void> {
    const { id } = await this.#victim();
    const ways: Record<string, Barrier> = {
      "is not heard": (from) => from === id,
      "hears nothing": (_, to) => to === id,
      "cannot call": (_, __, dialler) => dialler === id,
      "cannot be called": (from, to, dialler) => dialler !== id && (from === id || to === id),
    };
    const [way, holds] = this.random.pick(Object.entries(ways));
    await this.#partition(`${id} ${way}`, (from, to, dialler) => dialler !== CLIENTS && holds(from, to, dialler));
  }

  /** Where there is a third member, it still reaches both sides. */
  async #cutSomeLinks(): Promise<void> {
    const victim = await this.#victim();
    const others = this.random.shuffled(this.cluster.members.filter((daemon) => daemon !== victim));
    const lost = others.slice(0, this.random.integer(1, Math.max(1, others.length - 1))).map(({ id }) => id);
    await this.#partition(`cut ${victim.id} from ${lost}`, between([victim.id], lost));
  }

  /** Commands commit, and their clients have to send them again. */
  async #loseReplies(): Promise<void> {
    const { network } = this.cluster;
    for (let times = this.random.integer(2, 6); times > 0; times--) {
      const lift = network.raise((_, to) => to === CLIENTS);
      await this.context.sleep(this.random.between(20, 200)).finally(() => {
        network.reset((caller) => caller === CLIENTS);
        lift();
      });
      await this.context.sleep(this.random.between(20, 200));
    }
  }

  async #transferLeadership(): Promise<void> {
    const { context, cluster, random } = this;
    const successor = random.chance(0.5) ? random.pick(cluster.members).id : undefined;
    try {
      context.note(`${await cluster.operator.transferLeadership(successor, context.patiently)} took over`);
      context.count("cluster: leadership transfers completed");
    } catch (error) {
      if (!(error instanceof MembershipError || error instanceof TimeoutError)) throw error;
      context.note(error.message);
    }
  }

  async #setMembers(members: readonly Daemon[]): Promise<void> {
    const { cluster, context } = this;
    const observers = cluster.pool.filter((daemon) => !members.includes(daemon) && this.random.chance(0.5));
    context.note(`members ${names(cluster.members)} to ${names(members)}, observed by ${names(observers)}`);
    const [promoted, demoted] = [
      members.filter((daemon) => cluster.observers.includes(daemon)),
      observers.filter((daemon) => cluster.members.includes(daemon)),
    ];
    await cluster.setMembers(members, observers);
    context.count("cluster: observers promoted", promoted.length);
    context.count("cluster: voters demoted", demoted.length);
  }

  #some(daemons: readonly Daemon[], most: number): Daemon[] {
    return this.random.shuffled(daemons).slice(0, this.random.integer(1, most));
  }

  async #grow(): Promise<void> {
    if (this.cluster.spares.length === 0) await this.#shrink();
    const { members, spares } = this.cluster;
    const added = this.#some(spares, spares.length);
    const needed = spares.filter((daemon) => !added.includes(daemon));
    const shortfall = Math.max(0, MIN_MEMBERS_TO_WIPE - members.length - added.length);
    await this.#setMembers([...members, ...added, ...needed.slice(0, shortfall)]);
  }

  async #shrink(): Promise<void> {
    if (this.cluster.members.length < MIN_MEMBERS_TO_WIPE) await this.#grow();
    const { members } = this.cluster;
    const removed = this.#some(members, 2);
    await this.#setMembers(members.filter((daemon) => !removed.includes(daemon)));
  }

  /** Removed servers keep running with what they have, and may come back later. */
  async #replace(): Promise<void> {
    if (this.cluster.spares.length === 0) await this.#shrink();
    const { members, spares } = this.cluster;
    const added = this.#some(spares, Math.min(spares.length, members.length));
    await this.#setMembers([...this.random.shuffled(members).slice(added.length), ...added]);
  }

  async #blunder(mistake: "rollBack" | "startClone" | "recoverBesideMajority"): Promise<void> {
    if (this.cluster.members.length < MIN_MEMBERS_TO_WIPE) await this.#grow();
    await new Mistakes(this.context, this.cluster)[mistake](await this.#victim());
  }

  async #wipe(): Promise<void> {
    const { cluster, context } = this;
    if (cluster.members.length < MIN_MEMBERS_TO_WIPE) await this.#grow();
    const victim = await this.#victim();
    context.note(`wiping ${victim.id}`);
    await victim.wipe();
    await victim.start();
    await this.#linger();
    await this.#setMembers(cluster.members);
    this.#readmitting = true;
  }
}
