import fs from "node:fs";
import { judgeHealth } from "../../src/client/cluster/health.js";
import { survey } from "../../src/client/cluster/survey.js";
import { Client, MembershipError } from "../../src/client/index.js";
import { KIB } from "../../src/protocol/limits.js";
import { freePort } from "../../src/testing/free-port.js";
import { LocalServer } from "../../src/testing/local-cluster.js";
import { type Context, PATIENCE_MS } from "./context.js";
import { Network } from "./network.js";

const POOL_SIZE = 5;
const FIRST_SIZE = 3;
const LEADER_STATE = 3;
const STATS_TIMEOUT_MS = 300;
const SETTINGS = { electionTimeoutMilliseconds: 250, snapshotMinLogSize: 0, snapshotRatio: 0 };

/** Snapshots hold the watch history, so they grow for many minutes. Spacing them out keeps their cost level. */
function snapshotMinLogSize(ageMs: number): number {
  return Math.min(256, 16 + Math.floor(ageMs / 5000)) * KIB;
}

/** One daemon. Faults overlap, so what they do to it is queued. */
export class Daemon {
  readonly id: string;
  readonly #createdAt = performance.now();
  #queue: Promise<unknown> = Promise.resolve();
  #exitExpected = false;
  /** When it was right for it to log that it stands aside. */
  readonly accusations: { readonly from: number; until: number }[] = [];

  constructor(
    readonly server: LocalServer,
    readonly proxy: string,
    private readonly context: Context,
  ) {
    this.id = server.id;
    server.onExit = () => {
      if (!this.#exitExpected) context.fail(new Error(`server ${this.id} exited unasked; see ${server.logFile}`));
    };
  }

  start(): Promise<void> {
    return this.#inTurn(async () => {
      this.context.signal.throwIfAborted();
      this.#exitExpected = false;
      const { configFile } = this.server;
      const setting = `snapshotMinLogSize = ${snapshotMinLogSize(performance.now() - this.#createdAt)}`;
      fs.writeFileSync(configFile, fs.readFileSync(configFile, "utf8").replace(/^snapshotMinLogSize = .*/m, setting));
      await this.server.start();
    });
  }

  stop(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    return this.#inTurn(() => this.#stop(signal));
  }

  wipe(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#stop("SIGKILL");
      fs.rmSync(this.server.storageFolder, { recursive: true, force: true });
    });
  }

  async whileAccused(task: () => Promise<void>): Promise<void> {
    const accusation = { from: Date.now(), until: Number.POSITIVE_INFINITY };
    this.accusations.push(accusation);
    await task();
    accusation.until = Date.now();
  }

  signal(signal: "SIGSTOP" | "SIGCONT"): Promise<void> {
    return this.#inTurn(async () => {
      if (this.server.pid !== undefined) process.kill(this.server.pid, signal);
    });
  }

  async #stop(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    this.#exitExpected = true;
    const timer = setTimeout(() => {
      this.context.fail(new Error(`server ${this.id} did not exit after ${signal}`));
      void this.server.stop("SIGKILL");
    }, PATIENCE_MS);
    await this.server.stop(signal);
    clearTimeout(timer);
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(task);
    this.#queue = done.catch(() => {});
    return done;
  }
}

/** A pool of daemons behind proxies, some of which are the members. */
export class Cluster {
  readonly network = new Network();
  readonly pool: Daemon[] = [];
  /** The voters. */
  members: readonly Daemon[] = [];
  observers: readonly Daemon[] = [];
  #operator: Client | undefined;

  constructor(private readonly context: Context) {}

  get addresses(): string {
    return this.pool.map(({ proxy }) => proxy).join(",");
  }

  get operator(): Client {
    this.#operator ??= new Client(this.addresses);
    return this.#operator;
  }

  get spares(): Daemon[] {
    return this.pool.filter((daemon) => !this.members.includes(daemon));
  }

  async start(folder: string): Promise<void> {
    for (let id = 1; id <= POOL_SIZE; id++) {
      const port = await freePort();
      const proxy = await this.network.addProxy(String(id), port);
      const server = new LocalServer(folder, id, port, { ...SETTINGS, advertiseAddresses: proxy });
      this.pool.push(new Daemon(server, proxy, this.context));
    }
    await this.pool[0].server.bootstrap();
    await Promise.all(this.pool.map((daemon) => daemon.start()));
    await this.setMembers(this.pool.slice(0, FIRST_SIZE), this.pool.slice(-1));
  }

  async stop(): Promise<void> {
    await this.#operator?.close();
    await Promise.all(this.pool.map((daemon) => daemon.stop("SIGKILL")));
    this.network.close();
  }

  /** Undefined when no server says that it leads. */
  async leader(): Promise<Daemon | undefined> {
    const stats = await Promise.all(this.members.map((daemon) => this.#raftStats(daemon)));
    const terms = stats.map((each) => (each?.state === LEADER_STATE ? each.currentTerm : -1));
    return this.members[terms.indexOf(Math.max(0, ...terms))];
  }

  /** Tries until it succeeds, so that the membership is known afterwards. */
  async setMembers(members: readonly Daemon[], observing: readonly Daemon[] = this.observers): Promise<void> {
    const { context, operator } = this;
    const [servers, observers] = [members, observing].map((list) =>
      list.map(({ id, proxy }) => ({ id, addresses: proxy })),
    );
    let refusal: unknown;
    const changed = await context.eventually(async () => {
      try {
        const { id } = await operator.getMembership(context.patiently);
        await operator.setMembership(id, servers, { ...context.patiently, observers });
        return true;
      } catch (error) {
        if (!(error instanceof MembershipError)) throw error;
        context.count("cluster: membership changes refused and tried again");
        refusal = error;
        return false;
      }
    });
    if (!changed) throw new Error(`the membership could not be changed: ${refusal}`);
    [this.members, this.observers] = [members, observing];
  }

  /** A leader that could not reach it keeps its old storage as the member, so this tries until it has caught up. */
  async readmit(daemon: Daemon): Promise<void> {
    const isBack = async (): Promise<boolean> => {
      await this.setMembers(this.members);
      const { members } = judgeHealth(await survey(this.addresses, {}));
      return members.some(({ id, problem }) => id === daemon.id && !problem);
    };
    if (!(await this.context.eventually(isBack))) throw new Error(`server ${daemon.id} could not be readmitted`);
  }

  /** With no fault in force, a write must commit and reach every member, and the members must be the chosen ones. */
  async checkProgress(): Promise<void> {
    const { context, operator } = this;
    const operations = [{ op: "write", path: "/progress", contents: "" }] as const;
    const finish = context.revisions.begin("the write after a fault", true);
    const { revision } = await operator.transaction({ operations }, context.patiently);
    finish(revision);
    for (const daemon of [...this.members, ...this.observers]) {
      const caughtUp = async (): Promise<boolean> => ((await this.#raftStats(daemon))?.commitIndex ?? 0) >= revision;
      if (!(await context.eventually(caughtUp))) throw new Error(`server ${daemon.id} never reached ${revision}`);
    }
    const { servers, observers } = await operator.getMembership(context.patiently);
    const ids = (...lists: (readonly { id: string }[])[]) =>
      lists.map((list) => list.map(({ id }) => id).sort()).join(" and ");
    const [found, chosen] = [ids(servers, observers), ids(this.members, this.observers)];
    if (found !== chosen) throw new Error(`the members are ${found}, not ${chosen}`);
    context.count("checks: recoveries of every member after a fault");
  }

  /** Counts snapshots, and fails on a logged error, such as a crash while stopping or an honest server accused. */
  checkLogs(): void {
    const landmarks = { "snapshots written": "snapshot written", "snapshots transferred": "snapshot received" };
    for (const { server, accusations } of this.pool) {
      const lines = fs.readFileSync(server.logFile, "utf8").split("\n");
      for (const [name, text] of Object.entries({ ...landmarks, "elections won": "now the leader" })) {
        this.context.count(`cluster: ${name}`, lines.filter((line) => line.includes(text)).length);
      }
      const isDeserved = (line: string): boolean => {
        const at = Date.parse(JSON.parse(line).time);
        return /keeps its data/.test(line) && accusations.some(({ from, until }) => from <= at && at <= until);
      };
      const error = lines.find((line) => /"level":"(error|fatal)"/i.test(line) && !isDeserved(line));
      if (error) this.context.fail(new Error(`server ${server.id} logged an error: ${error}`));
    }
  }

  /** Asked directly, whatever the partitions. Undefined when the server does not answer. */
  async #raftStats({ server }: Daemon): Promise<Record<string, number> | undefined> {
    if (server.pid === undefined) return undefined;
    const stats = await this.operator.serverStats(server.address, { timeoutMs: STATS_TIMEOUT_MS }).catch(() => {});
    return stats?.raft as Record<string, number> | undefined;
  }
}
