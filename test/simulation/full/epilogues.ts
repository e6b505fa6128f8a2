// Promises that hold only while nothing else goes wrong. Each is tried on a cluster that the run has left whole.
import { callServer, relocateCall } from "../../../src/client/cluster/server-calls.js";
import type { Operation } from "../../../src/client/index.js";
import { storageIdOf } from "../../../src/raft/types.js";
import { ZkConnection, zk } from "../../support/zookeeper.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import { SERVES_WITHIN_MS } from "../lasting-faults.js";
import { Violation } from "../world.js";
import type { Administrator } from "./administrator.js";
import { App } from "./app.js";
import { move } from "./full-faults.js";
import { EVERY_SERVER } from "./internet.js";
import type { Stage } from "./stage.js";
import { CheckedWatch } from "./workloads/watching.js";
import { dialDoor } from "./workloads/znodes.js";

/** Returns false if the cluster is of the wrong shape for it. */
export type Epilogue = (stage: Stage, administrator: Administrator) => Promise<unknown>;

/** A lone server hears of cluster time from nobody, and keeps only what it has logged, once a second. */
const LONE_TERM_MS = 2500;

function serve(stage: Stage, { client }: App, who: string): Promise<void> {
  return stage.complete(`${who} is served`, client.write("/epilogue", who), SERVES_WITHIN_MS);
}

export async function newClient(stage: Stage, addresses: string): Promise<App> {
  const app = new App(stage.cluster, addresses);
  await serve(stage, app, "a new client");
  return app;
}

/** Every member returns at another address, and is told where the others are, as `members relocate` does. */
async function relocateAll(stage: Stage, administrator: Administrator, isExchange: boolean): Promise<unknown> {
  const { cluster } = stage;
  const { members, observers } = cluster;
  const all = [...members, ...observers];
  if (all.length < 2) return false;
  const app = await newClient(stage, EVERY_SERVER);
  const addresses = all.map(({ address }) => address);
  for (const [at, server] of all.entries()) {
    move(cluster, server);
    if (isExchange) server.address = addresses[(at + 1) % all.length];
    cluster.internet.place(server, server.address);
  }
  for (const server of all) server.start();
  const call = relocateCall(
    all.map(({ id, node, address }) => ({ serverId: id, storageId: storageIdOf(node), addresses: address })),
  );
  const platform = cluster.internet.platformOf({ host: app, loop: app });
  const tell = async (address: string): Promise<void> => {
    while (await callServer(address, call, { timeoutMs: 0 }, {}, { platform })) await app.sleep(ELECTION_TIMEOUT_MS);
  };
  await stage.complete("every server is told", Promise.all(all.map(({ address }) => tell(address))));
  await stage.complete("the moves are recorded", administrator.insistOn(members, observers));
  const text = await stage.complete("a read is served after the moves", app.client.readText("/epilogue"));
  if (text !== "a new client") throw new Violation("moves", `a write was lost in the move, leaving ${text}`);
  return undefined;
}

export const EPILOGUES: Record<string, Epilogue> = {
  "a client's only address dies": async (stage) => {
    const { members } = stage.cluster;
    if (members.length < 3) return false;
    const only = stage.world.random.pick(members);
    const app = await newClient(stage, only.address);
    only.crash(stage.world.random.pick(["killed", "silently"]));
    return serve(stage, app, "a client whose only address has died");
  },

  "every member is replaced under an idle client": async (stage, administrator) => {
    const { members, servers } = stage.cluster;
    const successors = servers.filter((server) => !members.includes(server));
    if (successors.length === 0) return false;
    const app = await newClient(stage, String(members.map(({ address }) => address)));
    await stage.complete("the members are replaced", administrator.insistOn(successors));
    await stage.pass(ELECTION_TIMEOUT_MS);
    await newClient(stage, String(members.map(({ address }) => address)));
    for (const server of members) server.crash("killed");
    return serve(stage, app, "a client whose every address has left");
  },

  "a member moves under traffic": async (stage, administrator) => {
    const { cluster, world } = stage;
    const { members } = cluster;
    if (members.length < 2) return false;
    const app = await newClient(stage, String(members.map(({ address }) => address)));
    const mover = world.random.pick(members);
    move(cluster, mover);
    const write = stage.complete("a write is served after a move", app.client.write("/epilogue", "moving"));
    world.after(ELECTION_TIMEOUT_MS * world.random.magnitude(0.1, 5), () => mover.start());
    await write;
    return stage.complete("the move is recorded", administrator.insistOn(members, cluster.observers));
  },

  "every member moves at once": (stage, administrator) => relocateAll(stage, administrator, false),

  "the members exchange their addresses": (stage, administrator) => relocateAll(stage, administrator, true),

  "a lease is held behind a backlog on a narrow link": async (stage) => {
    const ttlMs = 10 * ELECTION_TIMEOUT_MS;
    const [valueBytes, readCount] = [4000, 50];
    const app = await newClient(stage, EVERY_SERVER);
    const { client } = app;
    await stage.complete("a value is written", client.write("/wide", Buffer.alloc(valueBytes)));
    const lease = await stage.complete("a lease is granted", client.grantLease(ttlMs));
    stage.cluster.wires.limitBandwidth(app, (valueBytes * readCount) / (1.5 * ttlMs));
    const reads = Array.from({ length: readCount }, () => client.read("/wide"));
    await stage.complete("the backlog is read", Promise.all(reads), 20 * ttlMs);
    if (lease.signal.aborted)
      throw new Violation("leases", `its own backlog cost a client its lease: ${lease.signal.reason}`);
  },

  "a dead client's lease runs out while leaders keep dying": async (stage) => {
    const { cluster } = stage;
    const { state } = cluster.safety.reference.machine;
    const app = await newClient(stage, EVERY_SERVER);
    const lease = await stage.complete("a lease is granted", app.client.grantLease(8 * ELECTION_TIMEOUT_MS));
    await stage.complete("a file is leased", app.client.write("/leased", "", { lease }));
    app.crash();
    for (let terms = 0; state.leases.count > 0; terms++) {
      if (terms > 40) throw new Violation("leases", `a dead lease has outlived ${terms} leaders`);
      await stage.until("a leader serves", () => cluster.leader?.replica.isServing === true);
      await stage.pass(cluster.members.length === 1 ? LONE_TERM_MS : 1.5 * ELECTION_TIMEOUT_MS);
      const { leader } = cluster;
      leader?.crash("killed");
      await stage.pass(ELECTION_TIMEOUT_MS / 2);
      leader?.start();
    }
    if (state.tree.leasedFiles.countOf(lease.id) > 0) throw new Violation("leases", "a file outlived its lease");
  },

  "a lone member restarts, and serves stale reads": async (stage) => {
    const { cluster, world } = stage;
    const survivor = world.random.pick([...cluster.members, ...cluster.observers]);
    const writer = await newClient(stage, EVERY_SERVER);
    const hasNoted = (): boolean => (survivor.disk.committed?.index ?? 0) > before;
    const before = cluster.safety.reference.lastIndex;
    while (!hasNoted()) await serve(stage, writer, "a new client");
    for (const server of cluster.servers) server.crash("killed");
    survivor.start();
    const reading = new App(cluster, EVERY_SERVER).client.readText("/epilogue", { stale: true });
    const text = await stage.complete("a stale read is served", reading, SERVES_WITHIN_MS);
    if (text !== "a new client") throw new Violation("stale reads", `a member forgot what it knew, and gave ${text}`);
  },

  "a watcher's member skips a change by loading a snapshot": async (stage) => {
    const { cluster, world } = stage;
    const { leader, members, network } = cluster;
    if (!leader || members.length < 3) return false;
    const writer = await newClient(stage, EVERY_SERVER);
    // Several, since each chooses its member at random.
    const watches = members.map(() => new CheckedWatch(stage, "/skipped", false));
    for (const watch of watches) {
      await stage.complete("a watch opens", watch.open(new App(cluster, EVERY_SERVER, "any")));
      stage.spawn(watch.follow(async () => {}));
    }
    const behind = world.random.pick(members.filter((member) => member !== leader));
    network.cut(leader, behind);
    cluster.resetConnections(leader, behind);
    await stage.complete("the change is made", writer.client.write("/skipped", ""));
    // The second drops the end of the log, which the first leaves.
    for (let count = 0; count < 2; count++) {
      await serve(stage, writer, "a writer");
      leader.process?.input((replica) => replica.startSnapshot());
      await stage.pass(ELECTION_TIMEOUT_MS / 3);
    }
    network.heal();
    return stage.until("every watch has the change", () => watches.every((watch) => watch.isCaughtUp));
  },

  "a follower's ZooKeeper client rides out the leader's crash": async (stage) => {
    const { cluster, world } = stage;
    const { leader, members, observers } = cluster;
    if (!leader || members.length < 3 || !cluster.hasZooKeeperPorts || !stage.clocksAreSound) return false;
    const app = await newClient(stage, EVERY_SERVER);
    const member = world.random.pick([...members, ...observers].filter((each) => each !== leader));
    await stage.pass(2 * ELECTION_TIMEOUT_MS);
    const socket = await stage.complete("the port is dialled", dialDoor(stage, app, member));
    const connection = socket && new ZkConnection(socket);
    if (!connection || !(await stage.complete("a session opens", connection.greeted)))
      throw new Violation("znodes", "no session");
    await stage.complete("a znode is made", connection.must(zk.create("/ridden")));
    const writes = Array.from({ length: 8 }, (_, version) => zk.set("/ridden", "", version));
    const writing = connection.codes(...writes);
    world.after(world.random.magnitude(0.1, 20), () => leader.crash("killed"));
    const codes = await stage.complete("the writes are answered", writing);
    // A member that finds no leader for long enough is right to send its clients away.
    const isExcused = codes.includes("lost") && !cluster.leader?.replica.isServing;
    if (!isExcused && codes.some((code) => code !== "ok")) throw new Violation("znodes", `a failover gave ${codes}`);
    return !isExcused;
  },

  "a cut-off member falls silent before its ZooKeeper client's session ends": async (stage) => {
    const { cluster, world } = stage;
    const { leader, members, network } = cluster;
    if (!leader || members.length < 3 || !cluster.hasZooKeeperPorts || !stage.clocksAreSound) return false;
    const app = await newClient(stage, EVERY_SERVER);
    const member = world.random.pick(members.filter((each) => each !== leader));
    await stage.pass(2 * ELECTION_TIMEOUT_MS);
    const socket = await stage.complete("the port is dialled", dialDoor(stage, app, member));
    // So short that it ends before the member gives up on finding a leader.
    const timeoutMs = Math.max(500, 2 * ELECTION_TIMEOUT_MS);
    const connection = socket && new ZkConnection(socket, { timeoutMs });
    if (!connection || !(await stage.complete("a session opens", connection.greeted))) return false;
    let spokenAt = world.now;
    const write = socket.other.write.bind(socket.other);
    socket.other.write = (bytes) => {
      spokenAt = world.now;
      write(bytes);
    };
    for (const other of cluster.servers) {
      network.cut(member, other);
      network.cut(other, member);
    }
    const ping = (): void => {
      if (connection.isClosed) return;
      connection.send(zk.ping(), () => {});
      app.after(timeoutMs / 10, ping);
    };
    ping();
    await stage.until(
      "the session ends",
      () => !cluster.safety.reference.machine.state.znodes.session(connection.session),
    );
    if (world.now - spokenAt < (2 * timeoutMs) / 3)
      throw new Violation("znodes", `a session has ended, and its member spoke to it ${world.now - spokenAt} ms ago`);
    socket.destroy();
    return network.heal();
  },

  "a revision is cut in two by the size of a frame": async (stage) => {
    // It is by far the costliest.
    if (!stage.world.random.chance(0.15)) return false;
    const [writer, reader] = [await newClient(stage, EVERY_SERVER), await newClient(stage, EVERY_SERVER)];
    const watch = new CheckedWatch(stage, "/", true);
    await stage.complete("a watch opens", watch.open(reader));
    stage.spawn(watch.follow(async () => {}));
    reader.pause();
    for (const sizes of [[1], [600_000], [1, 600_000]]) {
      const operations = sizes.map(
        (size, at): Operation => ({ op: "write", path: `/wide${at}`, contents: "w".repeat(size) }),
      );
      await stage.complete("a large value is written", writer.client.transaction({ operations }));
    }
    reader.resume();
    await stage.complete("a last write is served", reader.client.write("/epilogue", "watched"));
    await stage.pass(ELECTION_TIMEOUT_MS);
    return stage.until("the watch has caught up", () => watch.isCaughtUp);
  },
};
