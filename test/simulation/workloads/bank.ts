import { client as wire } from "../../../src/protocol/generated/messages.js";
import { toNumber } from "../../../src/protocol/values.js";
import { type Client, FOR_EVER, OK, type Script } from "../client.js";
import { Violation } from "../world.js";
import { bytes, If, Op, type Stage, succeeded, text, type Workload } from "./workload.js";

const ACCOUNTS = ["/bank/0", "/bank/1", "/bank/2"];
const OPENING_BALANCE = 100;

interface Account {
  readonly path: Buffer;
  readonly balance: number;
  readonly modified: number;
}

function checkTotal(balances: Iterable<number>, where: string): void {
  const total = [...balances].reduce((sum, balance) => sum + balance, 0);
  if (total !== ACCOUNTS.length * OPENING_BALANCE)
    throw new Violation("transactions", `the total is ${total} ${where}`);
}

/** Transfers between files, some of which fail half way. The total never changes. */
export class Bank implements Workload {
  readonly clientCount = 2;
  readonly #stage: Stage;

  constructor(stage: Stage) {
    this.#stage = stage;
    const balances = new Map<string, number>();
    stage.cluster.safety.reference.observers.push(({ index }, changes) => {
      for (const { path, contents } of changes) if (ACCOUNTS.includes(path)) balances.set(path, Number(contents));
      if (balances.size > 0 && changes.length > 0) checkTotal(balances.values(), `at revision ${index}`);
    });
  }

  *setUp(client: Client): Script {
    const writes = ACCOUNTS.map((path) => ({ kind: Op.WRITE, path: bytes(path), contents: bytes(OPENING_BALANCE) }));
    const operations = [{ kind: Op.MAKE_DIRECTORY, path: bytes("/bank") }, ...writes];
    succeeded(yield* client.command({ transaction: { operations } }));
  }

  *run(client: Client): Script {
    while (!this.#stage.closing) {
      const [from, to] = client.world.random.shuffled(yield* this.#audit(client));
      if (from && to) yield* this.#transfer(client, from, to);
      yield* this.#stage.think();
    }
  }

  *conclude(client: Client): Script {
    yield* this.#audit(client);
  }

  *#audit(client: Client): Script<Account[]> {
    const reads = ACCOUNTS.map((path) => ({ kind: Op.READ, path: bytes(path) }));
    const outcome = succeeded(yield* client.query(reads, FOR_EVER));
    const revision = toNumber(outcome.revision);
    const { changes } = client.cluster.safety.reference;
    const accounts = ACCOUNTS.map((path, position) => {
      const result = outcome.results[position];
      const modified = toNumber(result?.stat?.modified);
      const latest = changes.findLast((change) => change.path === path && change.revision <= revision);
      if (latest?.revision !== modified || latest.contents !== text(result?.contents)) {
        throw new Violation("revisions", `${path}, as read at ${revision}, is not what the history has there`);
      }
      return { path: bytes(path), balance: Number(latest.contents), modified };
    });
    checkTotal(
      accounts.map(({ balance }) => balance),
      `as read at ${revision}`,
    );
    return accounts;
  }

  *#transfer(client: Client, from: Account, to: Account): Script {
    const { world } = client;
    const amount = world.random.integer(1, 20);
    const conditions = [from, to].map(({ path, modified }) => ({ kind: If.MODIFIED, path, revision: modified }));
    const doomed = world.random.chance(0.2);
    const operations = [
      { kind: Op.WRITE, path: from.path, contents: bytes(from.balance - amount) },
      { kind: Op.WRITE, path: doomed ? bytes("/bank/missing/0") : to.path, contents: bytes(to.balance + amount) },
    ];
    const outcome = yield* client.command({ transaction: { conditions, operations } }, this.#stage.patience());
    if (!outcome) return;
    if (outcome.status === wire.Status.CONDITION_NOT_MET) world.count("work: transfer in conflict");
    else if (doomed && outcome.failedOperation === 1) world.count("work: transfer rolled back");
    else if (!doomed && outcome.status === OK) world.count("work: transfer made");
    else throw new Violation("transactions", `a transfer gave status ${outcome.status}: ${outcome.error}`);
  }
}
