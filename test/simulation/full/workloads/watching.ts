import type { Operation, Watch, WatchEvent } from "../../../../src/client/index.js";
import { type Change, ChangeKind } from "../../../../src/tree/tree.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import { continues, type Generation } from "../full-cluster.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const PATHS = ["/", "/", "/a", "/bank", "/locks", "/tree", "/tree/x", "/tree/x/0", "/tree/y/1"];
const TYPES = Object.fromEntries(Object.entries(ChangeKind).map(([name, kind]) => [kind, name]));

/** One watch, whose events must be the committed history of one cluster, revision by revision. */
export class CheckedWatch {
  readonly #stage: Stage;
  readonly #path: string;
  readonly #recursive: boolean;
  /** The clusters that all its events so far could be from. */
  #sources: Generation[] = [];
  #revision = 0;
  #watch: Watch | undefined;

  constructor(stage: Stage, path: string, recursive: boolean) {
    this.#stage = stage;
    this.#path = path;
    this.#recursive = recursive;
  }

  get isCaughtUp(): boolean {
    const { generation } = this.#stage.cluster;
    return continues(generation, this.#sources, this.#revision) && this.#nextIn(generation).length === 0;
  }

  /** Reads, and watches from there. */
  async open({ client }: App): Promise<void> {
    const { cluster, world } = this.#stage;
    const startedAt = world.now;
    this.#sources = [];
    this.#revision = (await client.transaction({})).revision;
    const sources = cluster.generationsSince(startedAt);
    this.#watch = await client.watch(this.#path, { recursive: this.#recursive, afterRevision: this.#revision });
    this.#sources = sources;
  }

  /** Resolves once it is closed. */
  async follow(afterEach: () => Promise<void>): Promise<void> {
    for await (const event of this.#watch ?? []) {
      this.#check(event);
      await afterEach();
    }
  }

  close(): void {
    this.#watch?.close();
  }

  #check({ revision, changes }: WatchEvent): void {
    const seen = String(
      changes.map((each) => `${revision} ${each.type} ${each.path} ${"contents" in each ? each.contents : ""}`),
    );
    const expectedIn = (generation: Generation): string =>
      String(
        this.#nextIn(generation).map((each) => `${each.revision} ${TYPES[each.kind]} ${each.path} ${each.contents}`),
      );
    const possible = this.#stage.cluster.generations.filter((each) => continues(each, this.#sources, this.#revision));
    const sources = possible.filter((generation) => expectedIn(generation) === seen);
    if (sources.length === 0) {
      const expected = possible.map(expectedIn).join(" or ");
      throw new Violation("watches", `${this.#path} gave "${seen.slice(0, 200)}", not "${expected.slice(0, 200)}"`);
    }
    this.#sources = sources;
    this.#revision = revision;
    this.#stage.world.count("work: watch event");
  }

  #nextIn({ reference }: Generation): Change[] {
    const later = reference.changes.filter((change) => change.revision > this.#revision && this.#concerns(change));
    return later.filter(({ revision }) => revision === later[0]?.revision);
  }

  #concerns(change: Change): boolean {
    const isBelow = (inner: string, outer: string): boolean => outer === "/" || inner.startsWith(`${outer}/`);
    if (change.path === this.#path || (this.#recursive && isBelow(change.path, this.#path))) return true;
    return change.kind === ChangeKind.removeDirectory && isBelow(this.#path, change.path);
  }
}

/** Watchers of all the other workloads, and one actor that makes and removes directories above watched paths. */
export class Watching implements Workload {
  readonly actorCount = 3;
  readonly #stage: Stage;
  readonly #watches: CheckedWatch[] = [];

  constructor(stage: Stage) {
    this.#stage = stage;
  }

  async run(app: App, number: number): Promise<void> {
    if (number === 0) await this.#reshape(app);
    else this.#stage.spawn(this.#keepWatching(app));
  }

  async conclude(app: App): Promise<void> {
    while (!this.#watches.every((watch) => watch.isCaughtUp)) await app.sleep(20);
    for (const watch of this.#watches) watch.close();
  }

  async #keepWatching(app: App): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const path = world.random.pick(PATHS);
    const watch = new CheckedWatch(stage, path, path === "/" || world.random.chance(0.6));
    this.#watches.push(watch);
    for (;;) {
      const startedAt = world.now;
      try {
        await watch.open(app);
        return await watch.follow(async () =>
          stage.closing || world.random.chance(0.8) ? undefined : stage.think(app),
        );
      } catch (error) {
        // No run writes enough to outgrow the history.
        oneOf(cluster.generationsSince(startedAt).length > 1 ? ["HistoryLostError"] : [], error, "a watch");
        world.count("work: watch ended with its cluster");
      }
    }
  }

  async #reshape(app: App): Promise<void> {
    const stage = this.#stage;
    const { world } = stage;
    for (let count = 0; !stage.closing; count++) {
      const directory = world.random.pick(["/tree/x", "/tree/y"]);
      const writes = [0, 1].map(
        (name): Operation => ({ op: "write", path: `${directory}/${name}`, contents: `${count}` }),
      );
      const operations: Operation[] = world.random.chance(0.6)
        ? [{ op: "makeDirectory", path: directory }, ...writes]
        : [{ op: "removeDirectory", path: world.random.pick([directory, "/tree"]) }];
      await app.client.transaction({ operations }).catch((error) => oneOf(stage.excuses(), error, "a change"));
      await stage.think(app);
      await stage.think(app);
    }
  }
}
