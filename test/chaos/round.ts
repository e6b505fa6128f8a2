// A round works in a directory of its own, and is checked and forgotten once it ends. That bounds a long run's memory.
import { Client, type WatchEvent } from "../../src/client/index.js";
import type { Random } from "../simulation/random.js";
import { checkHistory, Violation } from "./checks.js";
import type { Context } from "./context.js";
import { ACCOUNTS, type Event, emptyHistory, type History, layout, OPENING_BALANCE, tagged } from "./history.js";
import type { HttpClient } from "./http-client.js";
import { Recorder } from "./recorder.js";
import { REGISTERS, Workloads } from "./workloads.js";

/** Holds the number of the latest round, so that each round finds that the one before it has lasted. */
const LATEST_ROUND = "/latest-round";

type SharedStep = "register" | "transfer" | "holdLease" | "holdLock" | "writeAsFormerHolder";
type Step = SharedStep | "burst" | "readStale" | "increment";
type HttpStep = SharedStep | "awaitChange";

/** How many clients repeat each step, and their mean pause, which keeps a run within one core. */
const MIX: readonly [step: Step, clients: number, pauseMs: number][] = [
  ["register", 6, 70],
  ["burst", 1, 200],
  ["readStale", 2, 70],
  ["increment", 2, 200],
  ["transfer", 3, 150],
  ["holdLease", 3, 100],
  ["holdLock", 3, 100],
  ["writeAsFormerHolder", 1, 120],
];

/** The same for the clients that go through gateways. */
const HTTP_MIX: readonly [step: HttpStep, clients: number, pauseMs: number][] = [
  ["register", 3, 70],
  ["transfer", 2, 150],
  ["awaitChange", 1, 50],
  ["holdLease", 2, 150],
  ["holdLock", 3, 100],
  ["writeAsFormerHolder", 1, 200],
];

function expand<Name>(mix: readonly [step: Name, clients: number, pauseMs: number][]) {
  return mix.flatMap(([step, count, pauseMs]) => Array.from({ length: count }, () => ({ step, pauseMs })));
}

function toEvent({ revision, changes }: WatchEvent): Event {
  return {
    revision,
    changes: changes.map((change) =>
      change.type === "write" ? { ...change, contents: change.contents.toString() } : change,
    ),
  };
}

export class Round {
  readonly history: History;
  readonly #paths: ReturnType<typeof layout>;
  readonly #recorder: Recorder;
  readonly #workloads: Workloads;
  /** Opens and closes its session in the middle of the faults. */
  readonly #newcomer: Client;
  readonly #clients: readonly Client[];
  readonly #watching = new Set<{ readonly path: string }>();
  #workers: Promise<void>[] = [];
  #firstRevision = 0;

  constructor(
    private readonly context: Context,
    private readonly number: number,
    private readonly random: Random,
    addresses: string,
    veterans: readonly Client[],
    private readonly http: HttpClient,
  ) {
    this.history = emptyHistory(`/round-${number}`);
    this.#paths = layout(this.history.directory);
    this.#recorder = new Recorder(context, this.history, random);
    this.#workloads = new Workloads(this.#recorder, addresses);
    this.#newcomer = new Client(addresses);
    this.#clients = [...veterans, this.#newcomer];
  }

  /** Resolves when the time is up, with the last calls still under way. */
  async work(durationMs: number): Promise<void> {
    const { context, history, random } = this;
    await this.#setUp();
    const deadline = performance.now() + durationMs;
    const start = this.#firstRevision - 1;
    const register = `${this.#paths.registers}/${random.pick(REGISTERS)}`;
    this.#follow(history.directory, true, start, history.events);
    this.#addStream(this.#paths.bank, true, start);
    this.#addStream(register, false, start);
    this.#addStream(`${history.directory}/never-written`, false, start);
    this.#addStream(history.directory, true, start, 0.02);
    this.#addHttpStream(history.directory, true, start);
    this.#addHttpStream(register, false, start);
    const repeat = async (step: () => Promise<void>, pauseMs: number): Promise<void> => {
      do {
        await step();
        await context.sleep(random.between(0, 2 * pauseMs));
      } while (performance.now() < deadline);
    };
    const clients = random.shuffled(this.#clients);
    const workers = [
      ...expand(MIX).map(({ step, pauseMs }, at) =>
        repeat(() => this.#workloads[step](clients[at % clients.length]), pauseMs),
      ),
      ...expand(HTTP_MIX).map(({ step, pauseMs }) => repeat(() => this.#workloads[step](this.http), pauseMs)),
    ];
    const lateWatch = context.sleep(random.between(0, durationMs)).then(() => this.#addStreamFromNow());
    const lateState = context.sleep(random.between(0, durationMs)).then(() => this.#addHttpStreamWithState());
    this.#workers = [...workers, lateWatch, lateState].map((worker) => context.guard(worker));
    await context.sleep(durationMs);
  }

  /** Reads what the round left, removes it, and checks the history. */
  async settle(): Promise<void> {
    const { context, history } = this;
    await Promise.all(this.#workers);
    context.signal.throwIfAborted();
    await context.eventually(async () => {
      const lists = [this.#paths.leased, this.#paths.lock].map((path) => this.#client().list(path, context.patiently));
      history.leftovers = (await Promise.all(lists)).flat();
      return history.leftovers.length === 0;
    });
    await this.#readEverything();
    await this.#client().removeDirectory(history.directory, context.patiently);
    // Served from the cluster's history, which by now may have been through snapshots and restarts.
    this.#addStream(history.directory, true, this.#firstRevision - 1);
    if (!(await context.eventually(() => this.#watching.size === 0))) {
      throw new Violation("watches never reported the removal of the round's directory", [...this.#watching]);
    }
    checkHistory(history);
    this.#countChecks();
  }

  async close(): Promise<void> {
    await Promise.all(this.#workers);
    await this.#newcomer.close();
  }

  #client(): Client {
    return this.random.pick(this.#clients);
  }

  async #setUp(): Promise<void> {
    const { registers, bank, leased, lock } = this.#paths;
    const tag = this.#recorder.newTag();
    const contents = tagged(OPENING_BALANCE, tag);
    const conditions = [{ path: LATEST_ROUND, contents: this.number === 1 ? "" : String(this.number - 1) }];
    const operations = [
      { op: "write", path: LATEST_ROUND, contents: String(this.number) } as const,
      ...[registers, bank, leased, lock].map((path) => ({ op: "makeDirectory", path }) as const),
      ...ACCOUNTS.map((name) => ({ op: "write", path: `${bank}/${name}`, contents }) as const),
    ];
    const { revision } = await this.#client().transaction({ conditions, operations }, this.context.patiently);
    this.history.commands.push({ tag, outcome: "applied", revision });
    this.#firstRevision = revision;
  }

  async #readEverything(): Promise<void> {
    const { registers, bank, counter, fenced } = this.#paths;
    const { patiently } = this.context;
    const answers = await Promise.all([
      ...REGISTERS.map((name) => this.#workloads.getRegister(this.#client(), `${registers}/${name}`, patiently)),
      ...[counter, fenced, ...ACCOUNTS.map((name) => `${bank}/${name}`), ...this.#recorder.holders.keys()].map((path) =>
        this.#recorder.get(this.#client(), path, patiently),
      ),
    ]);
    if (!answers.every(Boolean)) throw new Error("the reads at the end of a round got no answer");
  }

  #addStream(path: string, recursive: boolean, after: number, reopenChance = 0): void {
    const events: Event[] = [];
    this.history.streams.push({ path, recursive, after: [after, after], events });
    this.#follow(path, recursive, after, events, reopenChance);
  }

  #addHttpStream(path: string, recursive: boolean, after: number): void {
    const events: Event[] = [];
    this.history.streams.push({ path, recursive, after: [after, after], events });
    this.#track(path, this.#collect(this.http.watch(path, recursive, after), events, 0));
  }

  /** Resolves once it has its state. The history that it would need to resume is never lost within a round. */
  async #addHttpStreamWithState(): Promise<void> {
    const { directory: path, states, streams } = this.history;
    const events: Event[] = [];
    const watch = this.http.watch(path, true, (state) => {
      states.push(state);
      streams.push({ path, recursive: true, after: [state.revision, state.revision], events });
    });
    this.#track(path, this.#collect(watch, events, 0));
    if (!(await this.context.eventually(() => states.length > 0))) throw new Violation("a stream got no state", path);
  }

  async #addStreamFromNow(): Promise<void> {
    const { context } = this;
    const path = this.history.directory;
    const client = this.#client();
    const low = context.revisions.highest;
    const watch = await client.watch(path, { ...context.patiently, recursive: true });
    const { revision: high } = await client.get(LATEST_ROUND, context.patiently);
    const events: Event[] = [];
    this.history.streams.push({ path, recursive: true, after: [low, high], events });
    this.#track(path, this.#collect(watch, events, 0));
  }

  #follow(path: string, recursive: boolean, after: number, events: Event[], reopenChance = 0): void {
    const follow = async (): Promise<void> => {
      for (let ended = false; !ended; ) {
        const afterRevision = events.at(-1)?.revision ?? after;
        const watch = await this.#client().watch(path, { ...this.context.patiently, recursive, afterRevision });
        ended = await this.#collect(watch, events, reopenChance);
      }
    };
    this.#track(path, follow());
  }

  #track(path: string, watching: Promise<unknown>): void {
    const entry = { path };
    this.#watching.add(entry);
    void this.context.guard(watching.then(() => this.#watching.delete(entry)));
  }

  /** Resolves to true once the round's directory has been removed, or to false if it chose to stop early. */
  async #collect(watch: AsyncIterable<WatchEvent>, events: Event[], stopChance: number): Promise<boolean> {
    for await (const event of watch) {
      events.push(toEvent(event));
      this.context.revisions.saw(event.revision);
      for (const { type, path } of event.changes) {
        if (type === "removeFile") this.#recorder.noteAbsence(path);
        if (type === "removeDirectory") return true;
      }
      if (this.random.chance(stopChance)) return false;
    }
    throw new Error("a watch ended by itself");
  }

  #countChecks(): void {
    const { events, streams, states, commands, readings, registers, acquisitions } = this.history;
    const counts = {
      rounds: 1,
      "register calls linearized": registers.length,
      "commands matched with the history": commands.length,
      "reads matched with the history": readings.length,
      "revisions replayed": events.length,
      "events of other watches compared": streams.reduce((sum, stream) => sum + stream.events.length, 0),
      "states of streams compared": states.length,
      "leased files that went after their holder": this.#recorder.holders.size,
      "lock acquisitions in order": acquisitions.length,
    };
    for (const [name, times] of Object.entries(counts)) this.context.count(`checks: ${name}`, times);
  }
}
