import { File } from "../../../../src/tree/file.js";
import { splitPath } from "../../../../src/tree/path.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import type { Generation } from "../full-cluster.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const PREFIX = "/once/";

function createdAt({ reference }: Generation, path: string): number | undefined {
  const file = reference.machine.state.tree.find(splitPath(path));
  return file instanceof File ? file.created : undefined;
}

/** Two actors each send every keyed transaction, again and again until it is answered. Each writes a file of its own. */
export class Keyed implements Workload {
  readonly actorCount = 2;
  readonly #stage: Stage;

  constructor(stage: Stage) {
    this.#stage = stage;
    stage.cluster.onCommit.push(({ index }, changes) => {
      for (const { path } of changes) {
        if (!path.startsWith(PREFIX) || createdAt(stage.cluster.generation, path) === index) continue;
        throw new Violation("idempotency", `the transaction for ${path} took effect again, at ${index}`);
      }
    });
  }

  async run(app: App): Promise<void> {
    const stage = this.#stage;
    for (let number = 0; !stage.closing; await stage.think(app)) {
      if (await this.#send(app, number, stage.patience(app))) number++;
      await stage.think(app);
    }
  }

  /** The oldest key has been through the most snapshots. */
  async conclude(app: App): Promise<void> {
    await this.#send(app, 0, {});
  }

  async #send(app: App, number: number, patience: object): Promise<boolean> {
    const { cluster, world } = this.#stage;
    const [path, startedAt] = [PREFIX + number, world.now];
    if (createdAt(cluster.generation, path)) world.count("work: keyed transaction repeated");
    const result = await app.client
      .transaction(
        { operations: [{ op: "write", path, contents: "", parents: true }] },
        { ...patience, idempotencyKey: `key ${number}` },
      )
      .catch((error) => void oneOf(this.#stage.excuses(patience), error, "a keyed transaction"));
    if (!result) return false;
    if (cluster.generationsSince(startedAt).some((each) => createdAt(each, path) === result.revision)) return true;
    throw new Violation("idempotency", `${path} was not written at ${result.revision}, as its result says`);
  }
}
