import type { Lease, Lock } from "../../../../src/client/index.js";
import { Directory } from "../../../../src/tree/nodes.js";
import { ChangeKind } from "../../../../src/tree/tree.js";
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import { continues, type Generation } from "../full-cluster.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const QUEUE = "/locks";
const GUARDED = "/guarded";
/** The same for all, as it is for the locks of one process, so that only the library can tell two holders apart. */
const VALUE = "holder";
/** A late timer, and the turns that it takes. */
const SIGNAL_DELAY_MS = 3;

interface Holding {
  readonly app: App;
  readonly lock: Lock;
  /** Of these, the first that had such an entry granted it. There is only one unless a cluster was replaced meanwhile. */
  readonly sources: readonly Generation[];
  /** Whether its signal has fired, as a listener would know. */
  told: boolean;
}

/** Actors take turns at one lock, with leases of their own or the lock's. A meddler sometimes rewrites or removes an entry. */
export class Locks implements Workload {
  readonly actorCount = 4;
  readonly #stage: Stage;
  readonly #holdings: Holding[] = [];
  /** The entries that the meddler has tried to change. */
  readonly #meddledWith = new Set<string>();
  readonly #leases: Lease[] = [];

  constructor(stage: Stage) {
    this.#stage = stage;
    stage.cluster.onCommit.push((_, changes) => {
      for (const { kind, path, contents } of changes) {
        if (path === GUARDED) this.#checkFenced(this.#holdings[Number(contents)] as Holding);
        else if (kind === ChangeKind.removeFile) this.#checkTold(path);
      }
    });
  }

  async run(app: App, number: number): Promise<void> {
    const stage = this.#stage;
    if (number === 0) return stage.world.random.chance(0.4) ? this.#meddle(app) : undefined;
    const bringsLease = stage.world.random.chance(0.4);
    for (let lease: Lease | undefined; !stage.closing; await stage.think(app)) {
      if (bringsLease && (!lease || lease.signal.aborted)) lease = await this.#grant(app);
      const holding = await this.#acquire(app, lease);
      if (holding) await this.#work(holding);
    }
  }

  /** The actors' leases are still being renewed, so an entry that was not given up would stay for ever. */
  async conclude(app: App): Promise<void> {
    while (this.#queue().length > 0) await app.sleep(20);
    // A client that has been idle may learn only now that its cluster was replaced.
    const excuse = (error: unknown): unknown => oneOf(this.#stage.excuses(), error, "a revocation");
    await Promise.all(this.#leases.map((lease) => lease.revoke().catch(excuse)));
  }

  #ttlMs(): number {
    return this.#stage.world.random.integer(2 * ELECTION_TIMEOUT_MS, 8 * ELECTION_TIMEOUT_MS);
  }

  #queue(): string[] {
    const directory = this.#stage.cluster.generation.reference.machine.state.tree.find([QUEUE.slice(1)]);
    return directory instanceof Directory ? [...directory.namesAfter("")].map((name) => `${QUEUE}/${name}`) : [];
  }

  async #grant({ client }: App): Promise<Lease | undefined> {
    const lease = await client
      .grantLease(this.#ttlMs())
      .catch((error) => void oneOf(["TimeoutError"], error, "a grant"));
    if (lease) this.#leases.push(lease);
    return lease;
  }

  async #acquire(app: App, lease: Lease | undefined): Promise<Holding | undefined> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const startedAt = world.now;
    const patience = world.random.chance(0.3) ? stage.patience(app) : {};
    if (this.#queue().length > 0) world.count("work: lock awaited");
    let lock: Lock;
    try {
      lock = await app.client.campaign(QUEUE, VALUE, {
        ...patience,
        ...(lease ? { lease } : { ttlMs: this.#ttlMs() }),
      });
    } catch (error) {
      const allowed = [
        ...stage.excuses(patience).filter((name) => name !== "SessionExpiredError"),
        ...(/too slowly/.test(String(error)) ? ["TimeoutError"] : []),
        ...(lease ? ["LeaseExpiredError"] : []),
        ...(!stage.clocksAreSound || [...this.#meddledWith].some((path) => String(error).includes(path))
          ? ["LockLostError"]
          : []),
      ];
      app.note(`${oneOf(allowed, error, "waiting for a lock")}`);
      return undefined;
    }
    const holding: Holding = { app, lock, sources: cluster.generationsSince(startedAt), told: lock.signal.aborted };
    lock.signal.addEventListener("abort", () => {
      app.note(`is told of ${lock.token}: ${lock.signal.reason}`);
      holding.told = true;
    });
    this.#holdings.push(holding);
    app.note(`holds the lock, with token ${lock.token}`);
    world.count("work: lock acquired");
    return holding;
  }

  /** A holder that has lost its lock just walks away, as the manual allows. */
  async #work(holding: Holding): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const { app, lock } = holding;
    for (let writes = world.random.integer(1, 3); writes > 0; writes--) {
      this.#checkBelief(holding);
      const wasTold = holding.told;
      // A copy is what another process would have, and only the cluster can refuse that.
      const isCopy = !wasTold && cluster.generations.length === 1 && !this.#stage.closing && world.random.chance(0.2);
      const patience = isCopy ? { timeoutMs: 1 } : {};
      try {
        const condition = isCopy ? { ...lock.condition } : lock.condition;
        await app.client.write(GUARDED, String(this.#holdings.indexOf(holding)), { ...patience, condition });
        if (wasTold) throw new Violation("locks", `a write with token ${lock.token} landed after its lock was lost`);
        world.count("work: fenced write landed");
      } catch (error) {
        const { name } = oneOf(["ConditionError", ...stage.excuses(patience)], error, "a fenced write");
        if (name === "ConditionError") world.count("work: fenced write refused");
      }
      await stage.think(app);
    }
    if (!lock.signal.aborted) {
      await lock.release().catch((error) => oneOf(stage.excuses(), error, "a release"));
    }
  }

  #isExcused({ lock, sources }: Holding): boolean {
    const { cluster, clocksAreSound } = this.#stage;
    return !clocksAreSound || this.#meddledWith.has(String(lock.condition.path)) || sources[0] !== cluster.generation;
  }

  /** Whoever reads its signal and finds it quiet is first in the queue. That is mutual exclusion, and first come first served. */
  #checkBelief(holding: Holding): void {
    const { condition, signal, token } = holding.lock;
    const [first] = this.#queue();
    if (signal.aborted || first === condition.path || this.#isExcused(holding)) return;
    throw new Violation("locks", `token ${token} believes that it holds the lock, in the turn of ${first}`);
  }

  /** An entry goes only after its holder's signal has fired, unless the holder is stalled. */
  #checkTold(path: string): void {
    const { world } = this.#stage;
    const holding = this.#holdings.findLast(({ lock }) => lock.condition.path === path);
    if (!holding || holding.told || this.#isExcused(holding)) return;
    if (holding.app.isPaused || world.now - holding.app.resumedAt < SIGNAL_DELAY_MS)
      world.count("work: lock lost in a stall");
    else throw new Violation("leases", `${path} went before its holder was told`);
  }

  #checkFenced({ lock, sources }: Holding): void {
    const [first] = this.#queue();
    if (first === lock.condition.path && continues(this.#stage.cluster.generation, sources, lock.token)) return;
    throw new Violation(
      "locks",
      `a write with token ${lock.token} landed in the turn of ${first}, or in another cluster`,
    );
  }

  async #meddle(app: App): Promise<void> {
    const stage = this.#stage;
    const { world } = stage;
    for (; !stage.closing; await app.sleep(ELECTION_TIMEOUT_MS * world.random.between(1, 8))) {
      const [path] = this.#queue();
      if (!path) continue;
      const options = { condition: { path, exists: true } };
      this.#meddledWith.add(path);
      await (world.random.chance(0.7)
        ? app.client.write(path, VALUE, options)
        : app.client.removeFile(path, options)
      ).then(
        () => world.count("fault: lock entry meddled with"),
        (error) => oneOf(["ConditionError", ...stage.excuses()], error, "meddling"),
      );
    }
  }
}
