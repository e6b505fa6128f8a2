import { Op } from "../../../../src/protocol/zookeeper/codes.js";
import { ChangeKind } from "../../../../src/tree/tree.js";
import { type Hello, type Reply, type Request, ZkConnection, zk } from "../../../support/zookeeper.js";
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import type { Server } from "../../server.js";
import { Violation } from "../../world.js";
import type { App } from "../app.js";
import { ZOOKEEPER_PORT } from "../full-cluster.js";
import type { Socket } from "../sockets.js";
import type { Stage, Workload } from "../stage.js";

const SHARED = "/shared";
const EPHEMERAL = 1;

export async function dialDoor({ cluster }: Stage, app: App, server: Server): Promise<Socket | undefined> {
  const { lookUp, dial } = cluster.internet.platformOf({ host: app, loop: app });
  const options = { connectTimeoutMs: ELECTION_TIMEOUT_MS };
  const dialling = lookUp(server.address).then(([ip = ""]) => dial({ host: ip, ip, port: ZOOKEEPER_PORT }, options));
  const socket = (await dialling.catch(() => undefined)) as Socket | undefined;
  // A rival cluster has sessions of its own.
  if (socket && (socket.other.station.host as Server).safety === cluster.safety) return socket;
  socket?.destroy();
  return undefined;
}

/** What the committed log has done, which is what the clients' answers are held against. */
class Truth {
  /** By znode, oldest first. */
  readonly #writes = new Map<string, { revision: number; value: string }[]>();

  note(path: string, revision: number, value: string): void {
    const writes = this.#writes.get(path) ?? [];
    if (value !== "" && writes.some((each) => each.value === value))
      throw new Violation("znodes", `${value} was written twice`);
    this.#writes.set(path, [...writes, { revision, value }]);
  }

  at(path: string, zxid = Number.POSITIVE_INFINITY) {
    return this.#writes.get(path)?.findLast(({ revision }) => revision <= zxid) ?? { revision: 0, value: undefined };
  }
}

/** One program, which reconnects and resumes its session as ZooKeeper's clients do. */
class Actor {
  readonly ownPath: string;
  /** True time: when a server last sent anything to its session. */
  spokenAt = Number.NEGATIVE_INFINITY;
  session = 0;
  /** Its writes up to this number have been applied, or may never be. */
  settledCount = 0;
  readonly timeoutMs: number;
  readonly #ignored = new WeakSet<ZkConnection>();
  #hello: Hello = {};
  #zxid = 0;
  #writeCount = 0;
  #lateDials = 0;
  /** The revision of the shared znode that its watch was set on, while it has one. */
  #watched: number | undefined;
  #isWatchSet = false;
  /** The connection that it has left open, and the write that it will send there once it has moved. */
  #forsaken: { readonly connection: ZkConnection; readonly value: string } | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly app: App,
    private readonly truth: Truth,
    private readonly number: number,
    private readonly isJudged: () => boolean,
  ) {
    this.ownPath = `/own${number}`;
    this.timeoutMs = stage.world.random.integer(5 * ELECTION_TIMEOUT_MS, 15 * ELECTION_TIMEOUT_MS);
  }

  async run(): Promise<void> {
    const { stage, app } = this;
    // The last connection shows that the healthy majority serves.
    for (let isDone = false; !isDone && this.isJudged(); await app.sleep(ELECTION_TIMEOUT_MS / 4)) {
      const connection = await this.#connect();
      this.#haunt(connection !== undefined);
      while (connection && !connection.isClosed && !isDone && !this.#forsaken && this.isJudged()) {
        const isLast = stage.closing;
        await this.#work(connection);
        isDone = isLast && !connection.isClosed;
        await stage.think(app);
        if (!isDone && stage.world.random.chance(0.1)) this.#forsake(connection);
      }
      if (isDone && stage.world.random.chance(0.5)) {
        this.session = 0;
        await connection?.call(zk.close());
      }
      if (!this.#forsaken) connection?.socket.destroy();
    }
    this.#haunt(false);
  }

  #forsake(connection: ZkConnection): void {
    this.#forsaken = { connection, value: `${this.number}:${++this.#writeCount}` };
    connection.onEvent = () => {};
    this.#ignored.add(connection);
  }

  /** Its old member may not know yet that the session has moved. The write must not land even so. */
  #haunt(hasMoved: boolean): void {
    if (!this.#forsaken) return;
    const { connection, value } = this.#forsaken;
    this.#forsaken = undefined;
    if (hasMoved && !connection.isClosed) {
      this.stage.world.count("work: znode written on a fenced connection");
      connection.send(zk.set(this.ownPath, value), () => {});
    }
    this.app.after(ELECTION_TIMEOUT_MS, () => connection.socket.destroy());
  }

  #require(holds: boolean, problem: string): void {
    if (!holds && this.isJudged()) throw new Violation("znodes", `actor ${this.number}: ${problem}`);
  }

  async #connect(): Promise<ZkConnection | undefined> {
    const { stage, app, timeoutMs } = this;
    const { world, cluster } = stage;
    const drawn = world.random.pick([...cluster.members, ...cluster.observers]);
    // Some members stay silent for good, and bad luck could draw only those until the time is up.
    const isUnlucky = stage.closing && ++this.#lateDials % 3 === 0;
    const socket = await dialDoor(stage, app, (isUnlucky && cluster.leader) || drawn);
    if (!socket) return undefined;
    const connection = new ZkConnection(socket, { ...this.#hello, timeoutMs, zxid: this.#zxid });
    const { other } = socket;
    const write = other.write.bind(other);
    other.write = (bytes) => {
      if (connection.granted?.timeoutMs && connection.session === this.session) this.spokenAt = world.now;
      write(bytes);
    };
    this.#keepUp(connection);
    const granted = await connection.greeted;
    if (granted?.timeoutMs === 0) this.#expire();
    if (!granted?.timeoutMs) return undefined;
    world.count(this.session ? "work: znode session resumed" : "work: znode session opened");
    [this.#hello, this.session, this.settledCount, this.#isWatchSet] = [
      granted,
      connection.session,
      this.#writeCount,
      false,
    ];
    connection.onEvent = (event) => {
      const hasChanged = this.#watched !== undefined && this.truth.at(SHARED).revision > this.#watched;
      this.#require(event === `changed ${SHARED}` && hasChanged, `nothing called for the event "${event}"`);
      world.count(this.#isWatchSet ? "work: znode event" : "work: znode event after a reconnection");
      this.#watched = undefined;
    };
    const watched = this.#watched === undefined ? [] : [SHARED];
    connection.send(zk.setWatches(this.#zxid, watched, [], []), ({ code }) => {
      this.#isWatchSet ||= code === "ok";
    });
    for (const path of [SHARED, this.ownPath]) void this.#call(connection, zk.create(path));
    void this.#call(connection, zk.create(`/alive${this.session}`, "", EPHEMERAL));
    return connection;
  }

  #expire(): void {
    const { znodes, tree } = this.stage.cluster.safety.reference.machine.state;
    const isGone = !znodes.session(this.session) && tree.leasedFiles.countOf(this.session) === 0;
    this.#require(isGone, `session ${this.session} was said to have expired, and has not`);
    this.stage.world.count("work: znode session expired");
    [this.#hello, this.session, this.#watched, this.spokenAt] = [{}, 0, undefined, Number.NEGATIVE_INFINITY];
  }

  /** Pings, and hangs up on a server that has gone quiet. */
  #keepUp(connection: ZkConnection): void {
    const { app, timeoutMs } = this;
    let heardAt = app.now();
    connection.onFrame = () => {
      heardAt = app.now();
    };
    const look = (): void => {
      if (app.now() - heardAt > (2 * timeoutMs) / 3) connection.socket.destroy();
      if (connection.socket.destroyed) return;
      if (connection.granted) void this.#call(connection, zk.ping());
      app.after(timeoutMs / 3, look);
    };
    app.after(timeoutMs / 3, look);
  }

  #call<Value>(
    connection: ZkConnection,
    request: Request<Value>,
    check?: (reply: Reply<Value>) => void,
  ): Promise<void> {
    return new Promise((resolve) =>
      connection.send(request, (reply) => {
        resolve();
        if (reply.code === "lost" || this.#ignored.has(connection)) return;
        this.#require(reply.code === "ok" || request.op === Op.create2, `opcode ${request.op} gave ${reply.code}`);
        this.#require(reply.zxid >= this.#zxid, `its zxid fell from ${this.#zxid} to ${reply.zxid}`);
        this.#zxid = reply.zxid;
        const isMissed = this.truth.at(SHARED, reply.zxid).revision > (this.#watched ?? Number.POSITIVE_INFINITY);
        this.#require(!isMissed, `a reply at ${reply.zxid} came before an event`);
        if (reply.code === "ok") check?.(reply);
      }),
    );
  }

  /** A run of requests, all sent at once. */
  async #work(connection: ZkConnection): Promise<void> {
    const { truth, ownPath } = this;
    const { world } = this.stage;
    const calls: Promise<void>[] = [];
    let own: string | undefined;
    for (let count = world.random.integer(1, 6); count > 0; count--) {
      const path = world.random.pick([ownPath, SHARED]);
      const kind = world.random.pick(["set", "set", "get", "sync"]);
      if (kind === "set") {
        const value = `${this.number}:${++this.#writeCount}`;
        if (path === ownPath) own = value;
        const check = ({ zxid }: Reply): void => {
          this.#require(truth.at(path, zxid).value === value, `the write of ${value} is not at ${zxid}`);
          world.count("work: znode written");
        };
        calls.push(this.#call(connection, zk.set(path, value), check));
        continue;
      }
      const [wanted, leastRevision] = [
        path === ownPath ? own : undefined,
        kind === "sync" ? truth.at(path).revision : 0,
      ];
      if (kind === "sync") calls.push(this.#call(connection, zk.sync()));
      const read = this.#call(connection, zk.get(path, path === SHARED), ({ zxid, value: { data, stat } }) => {
        this.#require(data === truth.at(path, zxid).value, `${path} did not hold ${data} at ${zxid}`);
        this.#require(data === (wanted ?? data), `it read ${data} between its own write of ${wanted} and its next`);
        this.#require(stat.mzxid >= leastRevision, `it read ${data} after a sync, which is stale`);
        if (path === SHARED) this.#watched = stat.mzxid;
      });
      calls.push(read);
    }
    await Promise.all(calls);
  }
}

/** ZooKeeper's clients, on every member. Their order, watches and sessions are checked until the cluster is replaced. */
export class Znodes implements Workload {
  readonly actorCount = 3;
  readonly #stage: Stage;
  readonly #truth = new Truth();
  readonly #actors: Actor[] = [];

  constructor(stage: Stage) {
    this.#stage = stage;
    stage.cluster.hasZooKeeperPorts = true;
    stage.cluster.onCommit.push(({ index }, changes) => {
      if (!this.#isJudged()) return;
      for (const { kind, path, contents } of changes)
        if (kind === ChangeKind.write && path.startsWith("/znodes/"))
          this.#noteWrite(path.slice("/znodes".length), index, contents);
      for (const actor of this.#actors) this.#checkBelief(actor);
    });
  }

  run(app: App, number: number): Promise<void> {
    this.#actors[number] = new Actor(this.#stage, app, this.#truth, number, this.#isJudged);
    return this.#actors[number].run();
  }

  async conclude(app: App): Promise<void> {
    const { tree } = this.#stage.cluster.safety.reference.machine.state;
    while (tree.reservation.directory?.leasedCount) await app.sleep(ELECTION_TIMEOUT_MS);
  }

  readonly #isJudged = (): boolean => this.#stage.cluster.generations.length === 1;

  #noteWrite(path: string, revision: number, value: string): void {
    this.#truth.note(path, revision, value);
    const [number, count] = value.split(":").map(Number);
    const actor = count ? this.#actors[number] : undefined;
    if (!actor) return;
    if (count <= actor.settledCount)
      throw new Violation("znodes", `${value} was written out of order, or by a fenced connection`);
    actor.settledCount = count;
  }

  #checkBelief({ session, spokenAt, timeoutMs }: Actor): void {
    const { world, cluster, clocksAreSound } = this.#stage;
    const hasEnded = session !== 0 && !cluster.safety.reference.machine.state.znodes.session(session);
    if (hasEnded && clocksAreSound && world.now - spokenAt < (2 * timeoutMs) / 3)
      throw new Violation(
        "znodes",
        `session ${session} has ended, and a server spoke to it ${world.now - spokenAt} ms ago`,
      );
  }
}
