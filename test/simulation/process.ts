import type { Write } from "../../src/raft/types.js";
import type { ReplicaEvent } from "../../src/replica/ports.js";
import { Replica } from "../../src/replica/replica.js";
import type { Insides } from "../../src/replica/status.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import type { Cluster } from "./cluster.js";
import { SimulatedStore, type StoreHost } from "./disk.js";
import { CheckedStateMachine } from "./reference.js";
import type { Watermarks } from "./safety.js";
import type { Server } from "./server.js";

/** One run of a server, from start to crash: the real replica and state machine on a simulated clock and store. */
export class Process implements StoreHost {
  readonly replica: Replica;
  insides!: Insides;
  readonly machine: TreeStateMachine;
  readonly checked: CheckedStateMachine;
  /** Run after every turn. */
  readonly afterTurn = new Set<() => void>();
  readonly #cluster: Cluster;
  readonly #server: Server;
  readonly #store: SimulatedStore;
  readonly #marks: Watermarks = { commitIndex: 0, leader: undefined, lastIndex: 0, lastTerm: 0 };
  /** Set while paused. */
  #backlog: (() => void)[] | undefined;
  #alive = true;
  #rate: number;
  /** What the clock read when its rate last changed, and the true time then. */
  #reading: number;
  #readAt: number;

  constructor(cluster: Cluster, server: Server) {
    const { world, options, safety } = cluster;
    const { random } = world;
    const { node } = server;
    this.#cluster = cluster;
    this.#server = server;
    this.#rate = server.clockRate;
    this.#reading = random.between(0, 10_000);
    this.#readAt = world.now;
    this.#store = new SimulatedStore(world, server.disk, this);
    this.machine = new TreeStateMachine(server.maxTreeBytes);
    const pieceCount = random.integer(2, 5);
    this.checked = new CheckedStateMachine(this.machine, node, safety.reference, pieceCount, () => this.#observe());
    this.replica = new Replica(
      {
        self: node,
        settings: options.settings,
        saved: server.disk.recover(),
        clock: this,
        transport: { send: (to, message) => cluster.send(server, to, message) },
        store: this.#store,
        stateMachine: options.wrapStateMachine?.(this.checked, server) ?? this.checked,
        random: () => random.next(),
        onEvent: (event: ReplicaEvent) => cluster.announce(server, event),
      },
      (insides) => {
        this.insides = insides;
      },
    );
  }

  get isPaused(): boolean {
    return this.#backlog !== undefined;
  }

  now(): number {
    return this.#reading + (this.#cluster.world.now - this.#readAt) * this.#rate;
  }

  soon(task: () => void): void {
    const { world, options } = this.#cluster;
    world.after(options.turnMs * world.random.between(0.1, 1), () => this.run(task));
  }

  /** Like Node's timers, these may fire a little early or late. */
  after(delayMs: number, task: () => void): () => void {
    const { world } = this.#cluster;
    let cancelled = false;
    world.after(Math.max(0.5, delayMs / this.#rate + world.random.between(-0.1, 1)), () => {
      if (!cancelled) this.run(() => cancelled || task());
    });
    return () => {
      cancelled = true;
    };
  }

  setClockRate(rate: number): void {
    this.#reading = this.now();
    this.#readAt = this.#cluster.world.now;
    this.#rate = rate;
  }

  diskDelayMs(): number {
    const { random } = this.#cluster.world;
    const { diskDelayMs, diskStalls } = this.#server;
    const stallMs = random.chance(diskStalls)
      ? random.magnitude(10, 4 * this.#cluster.options.settings.electionTimeoutMs)
      : 0;
    return diskDelayMs * random.between(0.3, 1.7) + stallMs;
  }

  makeDurable(write: Write): void {
    this.#server.makeDurable(write);
  }

  run(task: () => void): void {
    if (!this.#alive) return;
    if (this.#backlog) {
      this.#backlog.push(task);
      return;
    }
    task();
    this.#observe();
    if (this.afterTurn.size > 0) for (const hook of this.afterTurn) hook();
  }

  input(task: (replica: Replica) => void): void {
    this.run(() => task(this.replica));
  }

  pause(): void {
    this.#backlog ??= [];
  }

  /** Timers, sockets and the disk all have news, and nothing says which is heard first. */
  resume(): void {
    const { world } = this.#cluster;
    const backlog = this.#backlog ?? [];
    this.#backlog = undefined;
    for (const task of backlog) world.after(world.random.next(), () => this.run(task));
  }

  kill(): void {
    this.#alive = false;
    this.#store.crash();
  }

  #observe(): void {
    this.#cluster.safety.observe(this.insides.raft, this.#marks);
  }
}
