import { Client, type ClientOptions } from "../../../src/client/index.js";
import { type Cancel, sleep } from "../../../src/platform/clock.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import { EventLoop } from "../event-loop.js";
import { ASSUMED_CLOCK_RATES } from "../plan.js";
import type { FullCluster } from "./full-cluster.js";

const FIRST_ID = 100;

/** The defaults, in proportion to the shorter election timeout. */
const OPTIONS: ClientOptions = {
  timeoutMs: 0,
  connectTimeoutMs: 2 * ELECTION_TIMEOUT_MS,
  heartbeatTimeoutMs: ELECTION_TIMEOUT_MS,
};

/** A user's process, on a machine of its own, with one real client. */
export class App extends EventLoop {
  readonly hostId: number;
  readonly client: Client;
  readonly #cluster: FullCluster;
  readonly #shortestTimerMs: number;

  constructor(
    cluster: FullCluster,
    addresses: string,
    readFrom = cluster.world.random.pick(["leader", "any"] as const),
  ) {
    super(cluster.world, cluster.options.turnMs, cluster.world.random.between(...ASSUMED_CLOCK_RATES));
    this.#cluster = cluster;
    this.#shortestTimerMs = cluster.world.random.chance(0.05) ? 0 : cluster.world.random.between(25, 60);
    this.hostId = FIRST_ID + cluster.apps.push(this);
    const onUnreachable = (explanation: string): void => this.note(explanation);
    this.client = new Client(
      addresses,
      { ...OPTIONS, onUnreachable, readFrom },
      cluster.internet.platformOf({ host: this, loop: this }),
    );
  }

  /** Timers may always be late. Most applications' short ones are, which spares a run most of its retries. */
  override after(delayMs: number, task: () => void): Cancel {
    return super.after(Math.max(delayMs, this.#shortestTimerMs), task);
  }

  sleep(durationMs: number): Promise<void> {
    return sleep(this, durationMs);
  }

  note(text: string): void {
    this.#cluster.world.trace?.(`app ${this.hostId} ${text}`);
  }

  crash(): void {
    this.kill();
    this.#cluster.wires.dropAll(this, "killed");
  }
}
