import type { Mirror, Operation, TreeEntry, TreeFile } from "../../../../src/client/index.js";
import { File } from "../../../../src/tree/file.js";
import { Directory, type Node } from "../../../../src/tree/nodes.js";
import { isWithin } from "../../../../src/tree/path.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import type { Generation } from "../full-cluster.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const TOP = "/forest";
const DIRECTORIES = [`${TOP}/x`, `${TOP}/x/y`, `${TOP}/z`];

/** By path, with no contents for a directory. */
type Nodes = (readonly [path: string, contents?: string])[];

function nodesOf(path: string, node: Node): Nodes {
  if (node instanceof File) return [[path, node.contents]];
  const children = [...node.directories.entries(), ...node.files.entries()];
  return [[path], ...children.flatMap(([name, child]) => nodesOf(`${path}/${name}`, child))];
}

const show = (nodes: Nodes): string => String(nodes.map((node) => node.join("=")).sort());
const fileNode = ({ path, contents }: TreeFile): Nodes[number] => [path, String(contents)];

/** One actor reshapes a subtree, one reads it in small pages, and one mirrors it. All that they see was committed. */
export class Subtrees implements Workload {
  readonly actorCount = 3;
  readonly #stage: Stage;
  /** Every state that the subtree has had in each cluster. */
  readonly #states = new Map<Generation, { revision: number; nodes: Nodes }[]>();
  readonly #crowds: boolean;
  #acknowledged = 0;
  #mirror: { readonly top: string; readonly copy: Mirror } | undefined;

  constructor(stage: Stage) {
    this.#stage = stage;
    this.#crowds = stage.world.random.chance(0.3);
    this.#record();
    stage.cluster.onNewGeneration.push(() => this.#record());
    stage.cluster.onCommit.push((_, changes) => changes.some(({ path }) => isWithin(path, TOP)) && this.#record());
  }

  async run(app: App, number: number): Promise<void> {
    const stage = this.#stage;
    if (number === 0) return this.#startMirror(app);
    for (let count = 0; !stage.closing; count++) {
      await (number === 1 ? this.#reshape(app, count) : this.#read(app));
      await stage.think(app);
      await stage.think(app);
    }
  }

  async conclude(app: App): Promise<void> {
    if (!this.#mirror) return;
    const { top, copy } = this.#mirror;
    const latest = this.#stateAt(this.#stage.cluster.generation, Number.POSITIVE_INFINITY, top);
    while (show(this.#filesOf(copy)) !== show(latest.filter((node) => node.length > 1))) await app.sleep(20);
    copy.close();
  }

  #record(): void {
    const { generation } = this.#stage.cluster;
    const { tree } = generation.reference.machine.state;
    const top = tree.find([TOP.slice(1)]);
    const states = this.#states.get(generation) ?? [];
    states.push({ revision: tree.revision, nodes: top instanceof Directory ? nodesOf(TOP, top) : [] });
    this.#states.set(generation, states);
  }

  #stateAt(generation: Generation, revision: number, top: string): Nodes {
    const { forkedFrom: fork } = generation;
    if (fork && revision < fork.index) return this.#stateAt(fork.generation, revision, top);
    const state = this.#states.get(generation)?.findLast((each) => each.revision <= revision);
    return (state?.nodes ?? []).filter(([path]) => path.startsWith(`${top}/`));
  }

  #check(what: string, top: string, revision: number, seen: Nodes, sources: readonly Generation[]): void {
    const expected = sources
      .filter(({ reference }) => revision <= reference.lastIndex)
      .map((generation) => this.#stateAt(generation, revision, top))
      .map((nodes) => show(what === "a mirror" ? nodes.filter((node) => node.length > 1) : nodes));
    if (expected.includes(show(seen))) return;
    throw new Violation(
      "subtrees",
      `${what} of ${top} at ${revision} has "${show(seen)}", not "${expected.join('" or "')}"`,
    );
  }

  async #reshape(app: App, count: number): Promise<void> {
    const { client } = app;
    const stage = this.#stage;
    const { random } = stage.world;
    const operations = random
      .shuffled(DIRECTORIES)
      .slice(1)
      .map((directory): Operation => {
        const path = `${directory}/${random.integer(0, 1)}`;
        if (random.chance(0.8)) return { op: "write", path, contents: `${count}`, parents: true };
        return random.chance(0.4)
          ? { op: "removeFile", path }
          : { op: "removeDirectory", path: random.pick([directory, TOP]) };
      });
    // Enough files for the directory to pack them.
    const crowd = this.#crowds && random.chance(0.3) ? Array.from({ length: 17 }, (_, at) => `${TOP}/f${at}`) : [];
    for (const path of crowd) operations.push({ op: "write", path, contents: `${count}`, parents: true });
    try {
      this.#acknowledged = (await client.transaction({ operations })).revision;
      // Unlike a transaction, plain writes change the tree in place unless it is frozen.
      const writePlainly = async (): Promise<void> => {
        for (let left = 3; left > 0; left--) await client.write(`${TOP}/last`, `${count}.${left}`);
      };
      if (random.chance(0.4)) await Promise.all([writePlainly(), this.#read(app)]);
    } catch (error) {
      oneOf([...stage.excuses(), "LookupError"], error, "a change");
    }
  }

  async #read(app: App): Promise<void> {
    const stage = this.#stage;
    const { cluster, world } = stage;
    const [startedAt, acknowledged] = [world.now, this.#acknowledged];
    const top = world.random.pick([TOP, TOP, `${TOP}/x`]);
    const isWalk = world.random.chance(0.5);
    const options = { ...stage.patience(app), pageEntries: world.random.integer(2, 4) };
    let [revision, seen]: [number, Nodes] = [0, []];
    try {
      if (isWalk) {
        const walk = app.client.walkTree(top, options);
        const nodeOf = (entry: TreeEntry): Nodes[number] => (entry.type === "file" ? fileNode(entry) : [entry.path]);
        ({ revision } = await walk.top());
        await stage.think(app);
        for await (const entry of walk) seen.push(nodeOf(entry));
      } else {
        const tree = await app.client.readTree(top, options);
        [revision, seen] = [
          tree.revision,
          [...tree.files.map(fileNode), ...tree.directories.map((path) => [path] as const)],
        ];
      }
    } catch (error) {
      const { name } = oneOf(
        [...stage.excuses(options), ...(isWalk ? ["HistoryLostError"] : [])],
        error,
        "a tree read",
      );
      if (name === "HistoryLostError") world.count("work: walk lost its view");
      return;
    }
    this.#check("a read", top, revision, seen, cluster.generationsSince(startedAt));
    if (revision < acknowledged && cluster.generations.length === 1) {
      throw new Violation("subtrees", `a read at ${revision} began after ${acknowledged} was acknowledged`);
    }
    world.count("work: subtree read");
  }

  #filesOf(copy: Mirror): Nodes {
    return Array.from(copy.files, ([path, contents]) => [path, String(contents)]);
  }

  async #startMirror(app: App): Promise<void> {
    const { cluster, world } = this.#stage;
    const top = world.random.pick([TOP, `${TOP}/x`]);
    const copy = await app.client.mirror(top);
    this.#mirror = { top, copy };
    const check = (): void => this.#check("a mirror", top, copy.revision, this.#filesOf(copy), cluster.generations);
    const follow = async (): Promise<void> => {
      for await (const _ of copy) {
        check();
        world.count("work: mirror changed");
      }
    };
    check();
    this.#stage.spawn(follow());
  }
}
