import { extended } from "../../../src/protocol/generated/messages.js";
import { encode, toNumber } from "../../../src/protocol/values.js";
import type { Poll } from "../../../src/state/poll-index.js";
import { type Change, ChangeKind } from "../../../src/tree/tree.js";
import { type Client, FOR_EVER, OK, type Script } from "../client.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import { Violation } from "../world.js";
import { bytes, Op, type Stage, succeeded, text, type Workload } from "./workload.js";

type Cursor = Omit<Poll, "onReady">;

/** One long poll, served as the daemon does. If nothing matches for a while, the reply says how far it got. */
export function* poll(client: Client, cursor: Cursor): Script<extended.WatchReply> {
  const reply = yield* client.call<Buffer>(
    (process, respond) => {
      const { replica, machine, afterTurn } = process;
      if (!replica.isServing) return respond("notLeader");
      const { watches } = machine;
      const { leader } = process.insides.raft;
      let ready = false;
      const waiting: Poll = {
        ...cursor,
        onReady: () => {
          ready = true;
        },
      };
      const end = (outcome: extended.WatchReply.$Properties | string): void => {
        afterTurn.delete(check);
        watches.remove(waiting);
        respond(typeof outcome === "string" ? outcome : encode(extended.WatchReply, outcome));
      };
      const check = (): void => {
        if (process.insides.raft.leader !== leader) end("notLeader");
        else if (ready) end(watches.collect(waiting));
      };
      watches.add(waiting);
      afterTurn.add(check);
      process.soon(() => process.insides.raft.leader === leader && watches.catchUp());
      process.after(ELECTION_TIMEOUT_MS, () => {
        if (afterTurn.has(check)) end({ status: OK, revision: watches.progressOf([waiting]) });
      });
    },
    FOR_EVER,
    3 * ELECTION_TIMEOUT_MS,
  );
  return extended.WatchReply.decode(reply as Buffer);
}

function concerns({ path, recursive }: Cursor, change: Change): boolean {
  const isBelow = (inner: string, outer: string): boolean => outer === "/" || inner.startsWith(`${outer}/`);
  if (change.path === path || (recursive && isBelow(change.path, path))) return true;
  return change.kind === ChangeKind.removeDirectory && isBelow(path, change.path);
}

/** A watch from one revision on, whose stream must equal the committed history. */
class Watcher {
  #cursor: Cursor;
  readonly #from: number;
  readonly #received: string[] = [];

  constructor(path: string, recursive: boolean, from: number) {
    this.#cursor = { path, recursive, afterRevision: from, skip: 0 };
    this.#from = from;
  }

  get revision(): number {
    return this.#cursor.afterRevision;
  }

  *advance(client: Client): Script {
    const { world } = client;
    const cursor = this.#cursor;
    const reply = yield* poll(client, cursor);
    if (reply.status !== OK) throw new Violation("watches", reply.error);
    // Keeping part of a reply stands for one that the frame limit cut, perhaps in the middle of a revision.
    const isCut = reply.changes.length > 1 && world.random.chance(0.3);
    const changes = isCut ? reply.changes.slice(0, world.random.integer(1, reply.changes.length - 1)) : reply.changes;
    const through = isCut ? toNumber(reply.changes[changes.length]?.revision) - 1 : toNumber(reply.revision);
    const afterRevision = Math.max(cursor.afterRevision, through);
    for (const { revision, kind, path, contents } of changes) {
      this.#received.push(`${toNumber(revision)} ${kind} ${text(path)} ${text(contents)}`);
      world.count("work: watch event");
    }
    const skip = this.#received.filter((line) => Number.parseInt(line, 10) > afterRevision).length;
    if (skip > 0) world.count("path: watch resumed within a revision");
    this.#cursor = { ...cursor, afterRevision, skip };
  }

  check(history: readonly Change[]): void {
    const expected = history.filter((change) => change.revision > this.#from && concerns(this.#cursor, change));
    const count = expected.filter(({ revision }) => revision <= this.revision).length + this.#cursor.skip;
    const lines = expected.map(({ revision, kind, path, contents }) => `${revision} ${kind} ${path} ${contents}`);
    for (let position = 0; position < Math.max(count, this.#received.length); position++) {
      if (lines[position] === this.#received[position]) continue;
      const detail = `${this.#cursor.path} gave "${this.#received[position]}" where the history has "${lines[position]}"`;
      throw new Violation("watches", detail);
    }
  }
}

const PATHS = ["/", "/", "/a", "/bank", "/locks", "/tree", "/tree/x", "/tree/x/0", "/tree/y/1"];

/** Watchers of all the other workloads, and one client that makes and removes directories above watched paths. */
export class Watching implements Workload {
  readonly clientCount = 3;
  readonly #stage: Stage;
  readonly #watchers: Watcher[] = [];

  constructor(stage: Stage) {
    this.#stage = stage;
  }

  *run(client: Client, number: number): Script {
    const { random } = client.world;
    if (number === 0) return yield* this.#reshape(client);
    const path = random.pick(PATHS);
    const { revision } = succeeded(yield* client.query([{ kind: Op.STAT, path: bytes(path) }]));
    const watcher = new Watcher(path, path === "/" || random.chance(0.6), random.pick([0, toNumber(revision)]));
    this.#watchers.push(watcher);
    while (!this.#stage.closing) {
      yield* watcher.advance(client);
      yield* this.#stage.think();
    }
  }

  *conclude(client: Client): Script {
    const { reference } = client.cluster.safety;
    const { lastIndex } = reference;
    for (const watcher of this.#watchers) {
      while (watcher.revision < lastIndex) yield* watcher.advance(client);
      watcher.check(reference.changes);
    }
  }

  *#reshape(client: Client): Script {
    const { random } = client.world;
    for (let count = 0; !this.#stage.closing; count++) {
      const directory = random.pick(["/tree/x", "/tree/y"]);
      const writes = [0, 1].map((name) => ({
        kind: Op.WRITE,
        path: bytes(`${directory}/${name}`),
        contents: bytes(count),
      }));
      const operations = random.chance(0.6)
        ? [{ kind: Op.MAKE_DIRECTORY, path: bytes(directory) }, ...writes]
        : [{ kind: Op.REMOVE_DIRECTORY, path: bytes(random.pick([directory, "/tree"])) }];
      succeeded(yield* client.command({ transaction: { operations } }));
      yield* this.#stage.think();
      yield* this.#stage.think();
    }
  }
}
