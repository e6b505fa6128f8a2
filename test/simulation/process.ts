import type { Write } from "../../src/raft/types.js";
import type { ReplicaOptions } from "../../src/replica/ports.js";
import { Replica } from "../../src/replica/replica.js";
import type { Insides } from "../../src/replica/status.js";
import type { TreeStateMachine } from "../../src/state/state-machine.js";
import type { Cluster } from "./cluster.js";
import { SimulatedStore, type StoreHost } from "./disk.js";
import { EventLoop } from "./event-loop.js";
import { CheckedStateMachine } from "./reference.js";
import type { Watermarks } from "./safety.js";
import type { Server } from "./server.js";

/** One run of a server, from start to crash, on a simulated clock and store. */
export class Process extends EventLoop implements StoreHost {
  readonly store: SimulatedStore;
  readonly replica: Replica;
  declare insides: Insides;
  declare checked: CheckedStateMachine;
  declare onTurn: (() => void) | undefined;
  readonly #cluster: Cluster;
  readonly #server: Server;
  readonly #marks: Watermarks = { commitIndex: 0, leader: undefined, lastIndex: 0, lastTerm: 0 };

  constructor(cluster: Cluster, server: Server) {
    super(cluster.world, cluster.options.turnMs, server.clockRate);
    this.#cluster = cluster;
    this.#server = server;
    this.store = new SimulatedStore(cluster.world, server.disk, this);
    this.replica = cluster.boot(server, this);
  }

  /** The real replica, with the checks around it. */
  readonly createReplica = (options: ReplicaOptions): Replica => {
    const cluster = this.#cluster;
    const server = this.#server;
    const machine = options.stateMachine as TreeStateMachine;
    const pieceCount = cluster.world.random.integer(2, 5);
    const { reference } = server.safety;
    this.checked = new CheckedStateMachine(machine, server.node, reference, pieceCount, () => this.afterTurn());
    this.checked.isExcused = (when) => cluster.corruptions.excuses(server, when);
    const watched: ReplicaOptions = {
      ...options,
      stateMachine: cluster.options.wrapStateMachine?.(this.checked, server) ?? this.checked,
      transport: {
        send: (to, message) => {
          cluster.seeMessage(server, to, message);
          options.transport.send(to, message);
        },
      },
      onEvent: (event) => {
        cluster.announce(server, event);
        options.onEvent(event);
      },
    };
    return new Replica(watched, (insides) => {
      this.insides = insides;
    });
  };

  diskDelayMs(): number {
    const { world, options } = this.#cluster;
    const { random } = world;
    const { diskDelayMs, diskStalls } = this.#server;
    const stallMs = random.chance(diskStalls) ? random.magnitude(10, 4 * options.settings.electionTimeoutMs) : 0;
    return diskDelayMs * random.between(0.3, 1.7) + stallMs;
  }

  unlessHung(isRead: boolean, operation: () => void): void {
    this.#server.unlessHung(isRead, operation);
  }

  makeDurable(write: Write): void {
    this.#server.makeDurable(write);
  }

  input(task: (replica: Replica) => void): void {
    this.run(() => task(this.replica));
  }

  override kill(): void {
    super.kill();
    this.store.crash();
  }

  protected override afterTurn(): void {
    if (!this.isAlive) return;
    this.onTurn?.();
    this.#server.safety.observe(this.insides.raft, this.#marks);
  }
}
