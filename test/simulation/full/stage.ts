import { type CallOptions, LogCabinError } from "../../../src/client/index.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import { PATIENCE_MS } from "../plan.js";
import { Violation, type World } from "../world.js";
import type { App } from "./app.js";
import type { FullCluster } from "./full-cluster.js";

export interface Workload {
  /** How many copies of `run` go on at once. */
  readonly actorCount: number;
  run(app: App, number: number): Promise<void>;
  /** Runs once every actor has finished, while a majority is healthy. */
  conclude(app: App): Promise<void>;
}

/** Returns the error if it is one of the library's, with one of these names. Any other breaks a promise. */
export function oneOf(names: readonly string[], error: unknown, call: string): LogCabinError {
  if (error instanceof LogCabinError && names.includes(error.name)) return error;
  throw error instanceof LogCabinError ? new Violation("replies", `${call} threw ${error}`) : error;
}

/** What the users' programs share, and how the run waits for them. */
export class Stage {
  readonly cluster: FullCluster;
  readonly world: World;
  /** Set once the actors are to finish what they are doing. */
  closing = false;
  /** Whether the servers' clocks are as leases assume. */
  readonly clocksAreSound: boolean;
  readonly #thinkMs: number;

  constructor(cluster: FullCluster, clocksAreSound: boolean) {
    this.cluster = cluster;
    this.world = cluster.world;
    this.clocksAreSound = clocksAreSound;
    this.#thinkMs = cluster.world.random.magnitude(30, 200);
  }

  think(app: App): Promise<void> {
    return app.sleep(this.#thinkMs * this.world.random.magnitude(0.02, 3));
  }

  /** Some calls are given up, by a timeout or by a signal, which can leave their outcome unknown. */
  patience(app: App, mustEnd = false): CallOptions {
    const { random } = this.world;
    if (!mustEnd && random.chance(0.5)) return {};
    const timeoutMs = ELECTION_TIMEOUT_MS * random.magnitude(0.05, 5);
    if (random.chance(0.8)) return { timeoutMs };
    const controller = new AbortController();
    app.after(timeoutMs, () => controller.abort("enough"));
    return { signal: controller.signal };
  }

  /** The errors that a call with these options may end with, whatever it asked. */
  excuses({ timeoutMs, signal }: CallOptions = {}): string[] {
    const wasReplaced = this.cluster.generations.length > 1;
    return [timeoutMs && "TimeoutError", signal?.aborted && "AbortError", wasReplaced && "SessionExpiredError"].filter(
      (name) => typeof name === "string",
    );
  }

  /** Lets work go on beside the run. Its failure is the run's. */
  spawn(work: Promise<unknown>): { done: boolean } {
    const progress = { done: false };
    work.then(() => Object.assign(progress, { done: true }), this.world.fail);
    return progress;
  }

  async pass(durationMs: number): Promise<void> {
    await this.world.settleUntil(() => false, durationMs);
  }

  async until(what: string, condition: () => boolean, limitMs = PATIENCE_MS): Promise<void> {
    if (await this.world.settleUntil(condition, limitMs)) return;
    throw new Violation("progress", `gave up waiting until ${what}`);
  }

  async complete<Result>(what: string, work: Promise<Result>, limitMs?: number): Promise<Result> {
    const progress = this.spawn(work);
    await this.until(what, () => progress.done, limitMs);
    return work;
  }
}
