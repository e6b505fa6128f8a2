import type { CallOptions } from "../../../../src/client/index.js";
import { File } from "../../../../src/tree/file.js";
import { ChangeKind } from "../../../../src/tree/tree.js";
import { checkLinearizability, type Operation, type Value } from "../../../checks/linearizability.js";
import { Violation } from "../../world.js";
import { App } from "../app.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

interface Intent {
  readonly condition: { readonly contents: string } | undefined;
  /** The revisions at which it landed, which are more than one only if a rollback has undone the earlier. */
  readonly landings: number[];
  /** Whether it has landed in the history that counts now. */
  hasLanded?: boolean;
  /** The caller was told that it certainly changed nothing. */
  denied?: boolean;
}

/** Reads, writes, swaps and removes a few files through both services. Every written value is unique. */
export class Registers implements Workload {
  readonly actorCount: number;
  readonly #stage: Stage;
  /** For each file, what it has held, and from which true time. */
  readonly #timelines = new Map<string, { value: Value; from: number }[]>();
  readonly #intents = new Map<string, Intent>();
  readonly #calls: Operation[] = [];
  readonly #lastSeen = new Map<string, Value>();

  constructor(stage: Stage) {
    const { cluster, world } = stage;
    this.#stage = stage;
    this.actorCount = world.random.integer(2, 4);
    for (const key of ["/a", "/b", "/c"].slice(0, world.random.integer(1, 3))) {
      this.#timelines.set(key, [{ value: undefined, from: 0 }]);
    }
    cluster.onCommit.push((_, changes) => {
      for (const { kind, path, contents, revision } of changes) {
        const timeline = this.#timelines.get(path);
        if (timeline && kind === ChangeKind.write) this.#land(contents, revision, timeline.at(-1)?.value);
        timeline?.push({ value: kind === ChangeKind.write ? contents : undefined, from: world.now });
      }
    });
    cluster.onNewGeneration.push(() => {
      const { forkedFrom: fork } = cluster.generation;
      for (const intent of fork ? this.#intents.values() : []) {
        intent.hasLanded &&= Number(intent.landings.at(-1)) <= Number(fork?.index);
        // The disks may hold an attempt that the lost history went on to discard.
        intent.denied = false;
      }
      for (const [key, timeline] of this.#timelines) {
        const node = cluster.generation.reference.machine.state.tree.find([key.slice(1)]);
        timeline.push({ value: node instanceof File ? node.contents : undefined, from: world.now });
      }
    });
  }

  async run(shared: App, number: number): Promise<void> {
    const stage = this.#stage;
    const { random } = stage.world;
    // One that was given a single address may rightly lose the cluster, so it never waits for ever.
    const hasOneAddress = number === 0 && random.chance(0.4);
    const app = hasOneAddress ? new App(stage.cluster, random.pick(stage.cluster.members).address) : shared;
    while (!stage.closing) {
      const key = random.pick([...this.#timelines.keys()]);
      const patience = stage.patience(app, hasOneAddress);
      await (random.chance(0.4) ? this.#read(app, key, patience) : this.#change(app, key, patience));
      await stage.think(app);
    }
  }

  async conclude(app: App): Promise<void> {
    for (const key of this.#timelines.keys()) {
      await this.#read(app, key, {});
      await this.#change(app, key, {});
    }
    // This second check knows nothing of the log. It holds only within one cluster's life.
    if (this.#stage.cluster.generations.length > 1) return;
    const verdict = checkLinearizability(this.#calls);
    if (verdict.result !== "linearizable") throw new Violation("linearizability", verdict.explanation);
  }

  #land(value: string, revision: number, replaced: Value): void {
    const intent = this.#intents.get(value) as Intent;
    if (intent.hasLanded) throw new Violation("exactly once", `${value} was written twice`);
    if (intent.denied) throw new Violation("replies", `${value} landed after its caller was told that it had not`);
    if (intent.condition && intent.condition.contents !== (replaced ?? "")) {
      throw new Violation("conditions", `${value} replaced ${replaced}, against its condition`);
    }
    intent.landings.push(revision);
    intent.hasLanded = true;
  }

  #valuesSince(key: string, startedAt: number): Value[] {
    const timeline = this.#timelines.get(key) ?? [];
    const first = timeline.findLastIndex(({ from }) => from < startedAt);
    return timeline.slice(Math.max(0, first)).map(({ value }) => value);
  }

  async #read(app: App, key: string, patience: CallOptions): Promise<void> {
    const stage = this.#stage;
    const { world } = stage;
    const start = world.now;
    let value: Value;
    try {
      const { client } = app;
      const contents = world.random.chance(0.7)
        ? await client.read(key, patience)
        : (await client.get(key, patience)).contents;
      value = contents?.toString();
    } catch (caught) {
      const error = oneOf(["LookupError", ...stage.excuses(patience)], caught, "a read");
      if (error.mayHaveBeenApplied) throw new Violation("replies", "a read may have been applied");
      if (error.name !== "LookupError") return;
    }
    app.note(`reads ${value} in ${key}`);
    if (!this.#valuesSince(key, start).includes(value)) {
      throw new Violation("linearizability", `a read gave ${value}, which ${key} never held during the call`);
    }
    this.#lastSeen.set(key, value);
    this.#calls.push({ key, start, end: world.now, kind: "read", value });
    world.count("work: register read");
  }

  /** Resolves to the revision, where the call gives it. */
  async #send({ client }: App, path: string, value: Value, options: object): Promise<number | undefined> {
    if (this.#stage.world.random.chance(0.6)) {
      await (value ? client.write(path, value, options) : client.removeFile(path, options));
      return undefined;
    }
    const operation = value ? ({ op: "write", path, contents: value } as const) : ({ op: "removeFile", path } as const);
    return (await client.transaction({ operations: [operation] }, options)).revision;
  }

  async #change(app: App, key: string, patience: CallOptions): Promise<void> {
    const stage = this.#stage;
    const { world } = stage;
    const start = world.now;
    const value = world.random.chance(0.85) ? `v${this.#intents.size}` : undefined;
    const expected = this.#lastSeen.get(key);
    const condition = world.random.chance(0.4) ? { path: key, contents: expected ?? "" } : undefined;
    const intent: Intent = { condition, landings: [] };
    if (value) this.#intents.set(value, intent);
    const record = (end: number | undefined, swapped: boolean): void => {
      if (condition) this.#calls.push({ key, start, end, kind: "compareAndSet", expected, value, swapped });
      else this.#calls.push(value ? { key, start, end, kind: "write", value } : { key, start, end, kind: "remove" });
    };

    let revision: number | undefined;
    try {
      revision = await this.#send(app, key, value, { ...patience, condition });
    } catch (caught) {
      const error = oneOf([...(condition ? ["ConditionError"] : []), ...stage.excuses(patience)], caught, "a change");
      app.note(`sets ${key} to ${value}: ${error}`);
      world.count(`work: change ended with ${error.name}${error.mayHaveBeenApplied ? ", in doubt" : ""}`);
      if (error.mayHaveBeenApplied) return record(undefined, false);
      intent.denied = true;
      if (intent.hasLanded) throw new Violation("replies", `${value} landed, and its caller was told: ${error}`);
      if (error.name !== "ConditionError") return;
      if (this.#valuesSince(key, start).every((held) => held === expected)) {
        throw new Violation("conditions", `${key} held ${expected} throughout a call whose condition failed`);
      }
      return record(world.now, false);
    }
    app.note(`sets ${key} to ${value}`);
    const { landings } = intent;
    if (value ? !landings.includes(revision ?? landings[0] ?? 0) : !this.#valuesSince(key, start).includes(value)) {
      throw new Violation("durability", `setting ${key} to ${value} was acknowledged, and landed at [${landings}]`);
    }
    this.#lastSeen.set(key, value);
    record(world.now, true);
    world.count("work: register change");
  }
}
