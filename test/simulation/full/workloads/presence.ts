import type { Registration } from "../../../../src/client/index.js";
import { File } from "../../../../src/tree/file.js";
import { Directory } from "../../../../src/tree/nodes.js";
import { splitPath } from "../../../../src/tree/path.js";
import { ChangeKind } from "../../../../src/tree/tree.js";
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const REGISTERED = "/present/instance";
const JOBS = "/jobs";
const QUEUE = `${JOBS}/lock`;

/** One actor keeps a file registered. Two try a lock that nobody waits for, and whose directories go with it. */
export class Presence implements Workload {
  readonly actorCount = 3;
  readonly #stage: Stage;
  #registration: Registration | undefined;
  #lastHeldAt = Number.NEGATIVE_INFINITY;

  constructor(stage: Stage) {
    this.#stage = stage;
    stage.cluster.onCommit.push((_, changes) => {
      for (const { kind, path } of changes) {
        if (path === REGISTERED && kind === ChangeKind.removeFile && !stage.closing)
          stage.world.count("work: registration lost");
        if (!path.startsWith(JOBS)) continue;
        this.#lastHeldAt = stage.world.now;
        if (this.#queue().length > 1) throw new Violation("locks", `tryLock joined a queue, which is ${this.#queue()}`);
      }
    });
  }

  async run(app: App, number: number): Promise<void> {
    const stage = this.#stage;
    while (!stage.closing && (number > 0 || !this.#registration)) {
      await (number === 0 ? this.#register(app) : this.#tryLock(app));
      await app.sleep(ELECTION_TIMEOUT_MS * stage.world.random.between(1, 6));
    }
  }

  async conclude(app: App): Promise<void> {
    while (this.#registration && !this.#isRegistered()) await app.sleep(20);
    await this.#registration?.close();
    while (this.#find(JOBS) instanceof Directory || this.#find(REGISTERED) instanceof File) await app.sleep(20);
  }

  #find(path: string): unknown {
    return this.#stage.cluster.generation.reference.machine.state.tree.find(splitPath(path));
  }

  /** A file that a restore brought back has a lease that is nobody's. */
  #isRegistered(): boolean {
    const { leases, time } = this.#stage.cluster.generation.reference.machine.state;
    const file = this.#find(REGISTERED);
    return file instanceof File && leases.find(file.lease, "", time) !== undefined;
  }

  #queue(): string[] {
    const directory = this.#find(QUEUE);
    return directory instanceof Directory ? [...directory.namesAfter("")].map((name) => `${QUEUE}/${name}`) : [];
  }

  #ttlMs(): number {
    return this.#stage.world.random.integer(3 * ELECTION_TIMEOUT_MS, 8 * ELECTION_TIMEOUT_MS);
  }

  async #register({ client }: App): Promise<void> {
    this.#registration = await client
      .register(REGISTERED, "here", { ttlMs: this.#ttlMs() })
      .catch((error) => void oneOf(["TimeoutError"], error, "registering"));
  }

  async #tryLock(app: App): Promise<void> {
    const stage = this.#stage;
    const { cluster, world, clocksAreSound } = stage;
    const startedAt = world.now;
    const lock = await app.client.tryLock(QUEUE, { ttlMs: this.#ttlMs(), removeDirectory: true }).catch((error) => {
      oneOf(["TimeoutError", ...(clocksAreSound ? [] : ["LockLostError"])], error, "tryLock");
      return null;
    });
    const isOneCluster = cluster.generationsSince(startedAt).length === 1;
    if (lock === undefined) {
      const wasFree = this.#queue().length === 0 && this.#lastHeldAt < startedAt;
      if (wasFree && isOneCluster) throw new Violation("locks", "tryLock refused a lock that was free throughout");
      world.count("work: tryLock refused");
    }
    if (!lock) return;
    if (!lock.signal.aborted && clocksAreSound && isOneCluster && this.#queue()[0] !== lock.condition.path) {
      throw new Violation("locks", `tryLock gave token ${lock.token} in the turn of ${this.#queue()[0]}`);
    }
    await app.sleep(ELECTION_TIMEOUT_MS * world.random.between(0, 3));
    await lock.release().catch((error) => oneOf(stage.excuses(), error, "a release"));
  }
}
