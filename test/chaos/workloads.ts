// Each workload is one step of a client, which a round repeats.
import {
  type CallOptions,
  type Client,
  ConditionError,
  type Lock,
  LockLostError,
  LookupError,
  type Path,
} from "../../src/client/index.js";
import type { Value } from "../checks/linearizability.js";
import { RevisionOrder } from "./checks.js";
import { ACCOUNTS, layout, numberIn, tagged } from "./history.js";
import type { HttpClient, TreeCalls } from "./http-client.js";
import { Mortal } from "./mortal.js";
import { type Recorder, write } from "./recorder.js";

export const REGISTERS = ["x", "y", "z"];
const DEATH_CHANCE = 0.3;
const SEEN_BY = new WeakMap<Client, RevisionOrder>();

export class Workloads {
  readonly #paths: ReturnType<typeof layout>;
  readonly #lastSeen = new Map<string, Value>();
  readonly #locks: Lock[] = [];

  constructor(
    private readonly recorder: Recorder,
    private readonly addresses: string,
  ) {
    this.#paths = layout(recorder.history.directory);
  }

  async register(client: TreeCalls): Promise<void> {
    const { random } = this.recorder;
    const key = `${this.#paths.registers}/${random.pick(REGISTERS)}`;
    const choice = random.next();
    if (choice < 0.25) await this.getRegister(client, key);
    else if (choice < 0.5) await this.#readRegister(client, key);
    else if (choice < 0.55) await this.#removeRegister(client, key);
    else await this.#writeRegister(client, key, choice < 0.8);
  }

  async getRegister(client: TreeCalls, key: string, options = this.recorder.limits()): Promise<boolean> {
    const start = performance.now();
    const reading = await this.recorder.get(client, key, options);
    if (reading) this.#sawRegister(key, start, reading.contents);
    return reading !== undefined;
  }

  /** Several commands of one session in flight at once. */
  async burst(client: TreeCalls): Promise<void> {
    await Promise.all(Array.from({ length: this.recorder.random.integer(2, 6) }, () => this.register(client)));
  }

  /** Sometimes after a fresh read, which the stale one must not fall behind. */
  async readStale(client: Client): Promise<void> {
    const { recorder } = this;
    const path = `${this.#paths.registers}/${recorder.random.pick(REGISTERS)}`;
    const order = SEEN_BY.get(client) ?? new RevisionOrder();
    SEEN_BY.set(client, order);
    const stale = recorder.random.chance(0.8);
    const finish = order.begin(`a stale read of ${path}`, false);
    const read = () => client.get(path, { ...recorder.limits(), stale });
    const { result } = await recorder.attempt(stale ? "stale read" : "get", read);
    if (!result) return;
    recorder.history.readings.push({ revision: result.revision, path, contents: result.contents?.toString() });
    finish(result.revision);
  }

  async awaitChange(client: HttpClient): Promise<void> {
    const { recorder } = this;
    const waitMs = recorder.random.integer(1, 500);
    const get = (path: Path, options?: CallOptions) => client.awaitChange(String(path), waitMs, options);
    await recorder.get({ get }, `${this.#paths.registers}/${REGISTERS[0]}`);
  }

  async increment(client: Client): Promise<void> {
    const { recorder } = this;
    const tag = recorder.newTag();
    const addOne = (old: Buffer | undefined): string => tagged(numberIn(old) + 1, tag);
    await recorder.command("update", tag, undefined, () =>
      client.update(this.#paths.counter, addOne, recorder.limits()),
    );
  }

  async transfer(client: TreeCalls): Promise<void> {
    const { recorder } = this;
    const { random } = recorder;
    const paths = random.shuffled(ACCOUNTS).map((name) => `${this.#paths.bank}/${name}`);
    const accounts = await recorder.getAll(client, paths);
    if (!accounts) return;
    const tag = recorder.newTag();
    const amount = random.integer(1, 20);
    const changes = [-amount, amount].map((gain, at) =>
      write(paths[at], tagged(numberIn(accounts[at].contents) + gain, tag)),
    );
    const conditions = changes.map(({ path }, at) => ({ path, modified: accounts[at].stat?.modified ?? 0 }));
    // Failing between the two halves must leave no trace of the first.
    const doomed = random.chance(0.1);
    if (doomed) changes.splice(1, 0, write(`${this.#paths.bank}/missing/file`, tagged(0, tag)));
    const operations = changes.map(({ path, contents }) => ({ op: "write", path, contents }) as const);
    const call = async () => (await client.transaction({ conditions, operations }, recorder.limits())).revision;
    await recorder.command("transfer", tag, changes, call, doomed ? LookupError : undefined);
  }

  async holdLease(client: Client | HttpClient): Promise<void> {
    const { recorder } = this;
    const { random, context } = recorder;
    await this.#perhapsMortal(async (mortal) => {
      const granter = mortal?.parts ?? client;
      const grant = () => granter.grantLease(random.integer(400, 2500), recorder.limits());
      const { result: lease } = await recorder.attempt("lease grant", grant);
      if (!lease) return;
      const tag = recorder.newTag();
      const [path, contents] = [`${this.#paths.leased}/${tag}`, tagged(lease.id, tag)];
      const { outcome } = await recorder.command("leased write", tag, [write(path, contents)], () =>
        (mortal?.tree ?? client).write(path, contents, { ...recorder.limits(), lease }),
      );
      if (outcome === "applied") {
        recorder.holders.set(path, lease);
        for (let looks = random.integer(0, 20); looks > 0 && !lease.signal.aborted; looks--) {
          await context.sleep(100);
          await recorder.get(client, path);
        }
        if (lease.signal.aborted) context.count("cluster: leases lost by live holders");
        else if (mortal) context.count("cluster: lease holders that died");
      }
      if (!mortal) await recorder.attempt("lease revocation", () => lease.revoke(recorder.limits()));
    });
  }

  async holdLock(client: Client | HttpClient): Promise<void> {
    const { recorder } = this;
    const { random, context, history } = recorder;
    await this.#perhapsMortal(async (mortal) => {
      const tag = recorder.newTag();
      const ttlMs = random.integer(400, 1500);
      // Under a lease of the caller's, joining the queue is a single command, which must take effect only once.
      const grant = () => (mortal?.parts ?? client).grantLease(ttlMs, recorder.limits());
      const lease = random.chance(0.6) ? (await recorder.attempt("lease grant", grant)).result : undefined;
      const options = { ttlMs, lease, timeoutMs: random.integer(50, 3000) };
      const campaign = () => (mortal?.tree ?? client).campaign(this.#paths.lock, tagged("holder", tag), options);
      // After a stall, a waiter can hear that its entry has expired before its lease's timer runs.
      const { result: lock } = await recorder.attempt("lock", campaign, LockLostError);
      // A contender that gave up may have stood in the queue meanwhile.
      history.commands.push({ tag, outcome: lock ? "applied" : "unknown", revision: lock?.token, requeues: !lease });
      if (lock) await this.#useLock(client, lock);
      if (mortal) {
        if (lock) context.count("cluster: lock holders that died");
        return;
      }
      if (lock) await recorder.attempt("lock release", () => lock.release(recorder.limits()));
      if (lease) await recorder.attempt("lease revocation", () => lease.revoke(recorder.limits()));
    });
  }

  /** Writes as a recent holder would that has not noticed its loss. */
  async writeAsFormerHolder(client: TreeCalls): Promise<void> {
    if (this.#locks.length > 0) await this.#writeFenced(client, this.recorder.random.pick(this.#locks.slice(-2)));
  }

  async #useLock(client: TreeCalls, lock: Lock): Promise<void> {
    const { random, context, history, holders } = this.recorder;
    const rivals = this.#locks.filter(({ signal }) => !signal.aborted).map(({ token }) => token);
    history.acquisitions.push({ token: lock.token, rivals });
    this.#locks.push(lock);
    holders.set(String(lock.condition.path), lock);
    for (let writes = random.integer(1, 4); writes > 0; writes--) {
      await this.#writeFenced(client, lock);
      await context.sleep(random.between(0, 60));
    }
  }

  async #writeFenced(client: TreeCalls, { token, condition }: Lock): Promise<void> {
    const { recorder } = this;
    const tag = recorder.newTag();
    const change = write(this.#paths.fenced, tagged(token, tag));
    const { error } = await recorder.command("fenced write", tag, [change], () =>
      client.write(change.path, change.contents, { ...recorder.limits(), condition }),
    );
    if (error instanceof ConditionError) recorder.context.count("checks: writes stopped by a lost lock");
  }

  async #perhapsMortal(task: (mortal: Mortal | undefined) => Promise<void>): Promise<void> {
    const mortal = this.recorder.random.chance(DEATH_CHANCE) ? new Mortal(this.addresses) : undefined;
    await task(mortal).finally(() => mortal?.die());
  }

  #sawRegister(key: string, start: number, value: Value): void {
    this.recorder.history.registers.push({ kind: "read", key, start, end: performance.now(), value });
    this.#lastSeen.set(key, value);
  }

  async #readRegister(client: TreeCalls, key: string): Promise<void> {
    const { recorder } = this;
    const start = performance.now();
    const { result, error } = await recorder.attempt(
      "read",
      () => client.readText(key, recorder.limits()),
      LookupError,
    );
    if (!error || error instanceof LookupError) this.#sawRegister(key, start, result);
  }

  async #removeRegister(client: TreeCalls, key: string): Promise<void> {
    const { recorder } = this;
    const start = performance.now();
    const { outcome } = await recorder.attempt("remove", () => client.removeFile(key, recorder.limits()));
    const end = outcome === "applied" ? performance.now() : undefined;
    if (outcome !== "refused") recorder.history.registers.push({ kind: "remove", key, start, end });
  }

  async #writeRegister(client: TreeCalls, key: string, compares: boolean): Promise<void> {
    const { recorder } = this;
    const tag = recorder.newTag();
    const value = tagged("value", tag);
    const expected = this.#lastSeen.get(key);
    const condition = compares ? { path: key, contents: expected ?? "" } : undefined;
    const start = performance.now();
    const { outcome, error } = await recorder.command(
      compares ? "compare and set" : "write",
      tag,
      [write(key, value)],
      () => client.write(key, value, { ...recorder.limits(), condition }),
    );
    if (outcome === "refused" && !(error instanceof ConditionError)) return;
    const call = { key, start, end: outcome === "unknown" ? undefined : performance.now(), value };
    const swapped = outcome === "applied";
    recorder.history.registers.push(
      compares ? { kind: "compareAndSet", ...call, expected, swapped } : { kind: "write", ...call },
    );
    if (swapped) this.#lastSeen.set(key, value);
  }
}
