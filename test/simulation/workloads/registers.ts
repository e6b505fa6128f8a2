import { client as wire } from "../../../src/protocol/generated/messages.js";
import { toNumber } from "../../../src/protocol/values.js";
import { ChangeKind } from "../../../src/tree/tree.js";
import { checkLinearizability, type Operation, type Value } from "../../checks/linearizability.js";
import { type Client, FOR_EVER, OK, type Script } from "../client.js";
import { Violation } from "../world.js";
import { bytes, If, Op, type Stage, text, type Workload } from "./workload.js";

const { CONDITION_NOT_MET, LOOKUP_ERROR } = wire.Status;

/** Reads, writes, swaps and removes a few files through both services. Every written value is unique. */
export class Registers implements Workload {
  readonly clientCount: number;
  readonly #stage: Stage;
  readonly #keys: string[];
  readonly #history: Operation[] = [];
  /** The revision at which each value was committed. */
  readonly #landed = new Map<string, number>();
  readonly #lastSeen = new Map<string, Value>();
  #valueCount = 0;

  constructor(stage: Stage) {
    const { world, safety } = stage.cluster;
    this.#stage = stage;
    this.clientCount = world.random.integer(2, 4);
    this.#keys = ["/a", "/b", "/c"].slice(0, world.random.integer(1, 3));
    safety.reference.observers.push((_, changes) => {
      for (const { kind, path, contents, revision } of changes) {
        if (kind !== ChangeKind.write || !this.#keys.includes(path)) continue;
        if (this.#landed.has(contents)) throw new Violation("exactly once", `${contents} was written twice`);
        this.#landed.set(contents, revision);
      }
    });
  }

  *run(client: Client): Script {
    const { random } = client.world;
    while (!this.#stage.closing) {
      const key = random.pick(this.#keys);
      if (random.chance(0.4)) yield* this.#read(client, key, this.#stage.patience());
      else yield* this.#change(client, key, this.#stage.patience());
      yield* this.#stage.think();
    }
  }

  *conclude(client: Client): Script {
    for (const key of this.#keys) {
      yield* this.#read(client, key, FOR_EVER);
      yield* this.#change(client, key, FOR_EVER);
    }
    const verdict = checkLinearizability(this.#history);
    if (verdict.result !== "linearizable") throw new Violation("linearizability", verdict.explanation);
  }

  *#read(client: Client, key: string, attempts: number): Script {
    const { world } = client;
    const start = world.now;
    const reply = yield* client.treeQuery({ read: { path: bytes(key) } }, attempts);
    if (!reply) return;
    if (reply.status !== OK && reply.status !== LOOKUP_ERROR) throw new Violation("replies", `${reply.error}`);
    const value = reply.read ? text(reply.read.contents) : undefined;
    this.#lastSeen.set(key, value);
    this.#history.push({ key, start, end: world.now, kind: "read", value });
    world.count("work: register read");
  }

  *#change(client: Client, key: string, attempts: number): Script {
    const { world } = client;
    const { random } = world;
    const start = world.now;
    const path = bytes(key);
    const value = random.chance(0.85) ? `v${++this.#valueCount}` : undefined;
    const expected = this.#lastSeen.get(key);
    const condition = random.chance(0.4) ? { path, contents: bytes(expected ?? "") } : undefined;
    const contents = bytes(value ?? "");
    let status: wire.Status | null | undefined;
    let revision: number | undefined;
    if (random.chance(0.6)) {
      const request = value ? { write: { path, contents } } : { removeFile: { path } };
      status = (yield* client.treeCommand({ ...request, condition }, attempts))?.status;
    } else {
      const conditions = condition ? [{ kind: If.CONTENTS, ...condition }] : [];
      const operations = [{ kind: value ? Op.WRITE : Op.REMOVE_FILE, path, contents }];
      const outcome = yield* client.command({ transaction: { conditions, operations } }, attempts);
      status = outcome?.status;
      revision = outcome && toNumber(outcome.revision);
    }

    const call = { key, start, end: status === undefined ? undefined : world.now };
    if (condition) this.#history.push({ ...call, kind: "compareAndSet", expected, value, swapped: status === OK });
    else this.#history.push(value ? { ...call, kind: "write", value } : { ...call, kind: "remove" });
    world.count(status === undefined ? "work: register change of unknown outcome" : "work: register change");
    if (status === undefined) return;
    if (status !== OK && !(condition && status === CONDITION_NOT_MET)) {
      throw new Violation("replies", `a change to ${key} gave status ${status}`);
    }
    if (status === OK) this.#lastSeen.set(key, value);
    const landedAt = value && this.#landed.get(value);
    if (value && landedAt !== (status === OK ? (revision ?? landedAt ?? 0) : undefined)) {
      throw new Violation("exactly once", `${value} got status ${status} at ${revision}, and landed at ${landedAt}`);
    }
  }
}
