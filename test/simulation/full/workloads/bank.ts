import type { Operation, TransactionResult } from "../../../../src/client/index.js";
import { File } from "../../../../src/tree/file.js";
import { splitPath } from "../../../../src/tree/path.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import type { Generation } from "../full-cluster.js";
import { oneOf, type Stage, type Workload } from "../stage.js";

const ACCOUNTS = ["/bank/0", "/bank/1", "/bank/2"];
const OPENING_BALANCE = 100;

interface Account {
  readonly path: string;
  readonly balance: number;
  readonly modified: number;
}

function checkTotal(balances: readonly number[], where: string): void {
  const total = balances.reduce((sum, balance) => sum + balance, 0);
  if (total !== ACCOUNTS.length * OPENING_BALANCE)
    throw new Violation("transactions", `the total is ${total} ${where}`);
}

/** A restored cluster's history does not reach back to the files that it was given. */
function isAsOf({ reference }: Generation, revision: number, { path, balance, modified }: Account): boolean {
  const latest = reference.changes.findLast((change) => change.path === path && change.revision <= revision);
  return latest ? latest.revision === modified && Number(latest.contents) === balance : modified < reference.base.index;
}

/** Transfers between files, some of which fail half way. The total never changes. */
export class Bank implements Workload {
  readonly actorCount = 2;
  readonly #stage: Stage;

  constructor(stage: Stage) {
    this.#stage = stage;
    stage.cluster.onCommit.push(({ index }, changes) => {
      if (!changes.some(({ path }) => ACCOUNTS.includes(path))) return;
      const { tree } = stage.cluster.generation.reference.machine.state;
      const files = ACCOUNTS.map((path) => tree.find(splitPath(path)));
      checkTotal(
        files.map((file) => (file instanceof File ? Number(file.contents) : 0)),
        `at revision ${index}`,
      );
    });
  }

  async run(app: App): Promise<void> {
    const stage = this.#stage;
    while (!stage.closing) {
      const [from, to] = stage.world.random.shuffled(await this.#audit(app));
      await (from && to ? this.#transfer(app, from, to) : this.#open(app));
      await stage.think(app);
    }
  }

  async conclude(app: App): Promise<void> {
    await this.#audit(app);
  }

  async #open({ client }: App): Promise<void> {
    const writes = ACCOUNTS.map((path): Operation => ({ op: "write", path, contents: String(OPENING_BALANCE) }));
    const operations: Operation[] = [{ op: "makeDirectory", path: "/bank" }, ...writes];
    await client
      .transaction({ conditions: [{ path: "/bank", exists: false }], operations })
      .catch((error) => oneOf(["ConditionError", ...this.#stage.excuses()], error, "opening the bank"));
  }

  /** Empty when the bank has not been opened. */
  async #audit({ client }: App): Promise<Account[]> {
    const { cluster, world } = this.#stage;
    const startedAt = world.now;
    let outcome: TransactionResult;
    try {
      outcome = await client.transaction({ operations: ACCOUNTS.map((path) => ({ op: "read", path })) });
    } catch (error) {
      oneOf(["LookupError"], error, "an audit");
      return [];
    }
    const { revision, results } = outcome;
    const accounts = results.map(({ contents, stat }, at) => ({
      path: ACCOUNTS[at] as string,
      balance: Number(contents),
      modified: stat?.modified ?? 0,
    }));
    const explains = (generation: Generation): boolean => accounts.every((each) => isAsOf(generation, revision, each));
    if (!cluster.generationsSince(startedAt).some(explains)) {
      throw new Violation("revisions", `the accounts, as read at ${revision}, are not what the history has there`);
    }
    checkTotal(
      accounts.map(({ balance }) => balance),
      `as read at ${revision}`,
    );
    return accounts;
  }

  async #transfer(app: App, from: Account, to: Account): Promise<void> {
    const stage = this.#stage;
    const { world } = stage;
    const amount = world.random.integer(1, 20);
    const doomed = world.random.chance(0.2);
    const conditions = [from, to].map(({ path, modified }) => ({ path, modified }));
    const operations: Operation[] = [
      { op: "write", path: from.path, contents: String(from.balance - amount) },
      { op: "write", path: doomed ? "/bank/missing/0" : to.path, contents: String(to.balance + amount) },
    ];
    const patience = stage.patience(app);
    try {
      await app.client.transaction({ conditions, operations }, patience);
    } catch (caught) {
      const allowed = ["ConditionError", ...(doomed ? ["LookupError"] : []), ...stage.excuses(patience)];
      if (oneOf(allowed, caught, "a transfer").failedOperation === 1) world.count("work: transfer rolled back");
      return;
    }
    if (doomed) throw new Violation("transactions", "a transfer to a missing directory succeeded");
    world.count("work: transfer made");
  }
}
