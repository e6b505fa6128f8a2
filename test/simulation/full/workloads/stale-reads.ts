import { ChangeKind } from "../../../../src/tree/tree.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import type { Generation } from "../full-cluster.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const PATH = "/stale";

function heldAt({ reference }: Generation, revision: number, contents: string | undefined): boolean {
  if (revision > reference.lastIndex || revision < Math.max(1, reference.base.index)) return false;
  const latest = reference.changes.findLast((change) => change.path === PATH && change.revision <= revision);
  // A restored cluster's history does not reach back to the files that it was given.
  if (!latest) return contents === undefined || reference.base.index > 0;
  return latest.kind === ChangeKind.write && latest.contents === contents;
}

/** Mixes stale reads with writes and current reads. Each gives a committed state, and no client's revisions go back. */
export class StaleReads implements Workload {
  readonly actorCount = 2;
  readonly #stage: Stage;
  #valueCount = 0;

  constructor(stage: Stage) {
    this.#stage = stage;
  }

  async run(app: App): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    for (let seen = 0; !stage.closing; await stage.think(app)) {
      const patience = stage.patience(app, true);
      try {
        if (world.random.chance(0.4)) seen = await this.#write(app, patience);
        else if (world.random.chance(0.3)) seen = (await app.client.get(PATH, patience)).revision;
        const revision = await this.#readStale(app, patience);
        // Revisions start again in a new cluster.
        if (revision < seen && cluster.generations.length === 1) {
          throw new Violation("stale reads", `a client that had seen revision ${seen} was given ${revision}`);
        }
        seen = revision;
      } catch (error) {
        oneOf(stage.excuses(patience), error, "a call among stale reads");
      }
    }
  }

  async conclude(app: App): Promise<void> {
    await this.#readStale(app, {});
  }

  /** A plain write does not tell its caller the revision, and must bind later reads all the same. */
  async #write({ client }: App, patience: object): Promise<number> {
    const { cluster, world } = this.#stage;
    const value = `s${++this.#valueCount}`;
    if (world.random.chance(0.5)) return (await client.put(PATH, value, patience)).revision;
    await client.write(PATH, value, patience);
    return cluster.generations[0].reference.changes.findLast(({ contents }) => contents === value)?.revision ?? 0;
  }

  async #readStale({ client }: App, patience: object): Promise<number> {
    const { cluster, world } = this.#stage;
    const startedAt = world.now;
    const floor = cluster.safety.reference.lastIndex;
    const { revision, contents } = await client.get(PATH, { ...patience, stale: true });
    if (!cluster.generationsSince(startedAt).some((each) => heldAt(each, revision, contents?.toString()))) {
      throw new Violation("stale reads", `${contents} is not what was committed at revision ${revision}`);
    }
    world.count(revision < floor ? "work: stale read of an old state" : "work: stale read");
    return revision;
  }
}
