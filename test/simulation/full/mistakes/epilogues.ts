// Mistakes that cannot be prevented, or that can be noticed only while nothing else goes wrong.
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import { isLevel } from "../../lasting-faults.js";
import type { Server } from "../../server.js";
import { Violation } from "../../world.js";
import type { Administrator } from "../administrator.js";
import { App } from "../app.js";
import { type Epilogue, newClient } from "../epilogues.js";
import { move } from "../full-faults.js";
import { EVERY_SERVER } from "../internet.js";
import { oneOf, type Stage } from "../stage.js";
import { CheckedWatch } from "../workloads/watching.js";
import { keepsEntries, Schism } from "./schism.js";
import { NOTICED_WITHIN_MS } from "./vigil.js";
import { mayBeWitness } from "./witnesses.js";

async function writeSome(stage: Stage, { client }: App, count: number, value: string): Promise<void> {
  for (let at = 0; at < count; at++) {
    await stage.complete("a write is served", client.write(`/past/${at % 3}`, `${value} ${at}`, { parents: true }));
  }
}

function untilLevel(stage: Stage): Promise<void> {
  return stage.until("every member has applied the whole log", () => isLevel(stage.cluster, stage.cluster.servers));
}

async function readmit(stage: Stage, administrator: Administrator, tries = 3): Promise<void> {
  const { cluster } = stage;
  // A member that does not answer, as a copy does not while it restarts, is kept as it was recorded.
  do await stage.complete("the server is readmitted", administrator.insistOn(cluster.members, cluster.observers));
  while (!cluster.forming.isWhole && tries-- > 0);
  await untilLevel(stage);
  for (const server of [...cluster.members, ...cluster.observers]) {
    await stage.until(`${server.node} takes part again`, () => !cluster.stopOf(server));
    server.process?.checked.checkState();
  }
}

export const MISTAKEN_EPILOGUES: Record<string, Epilogue> = {
  "a mistaken recovery is made behind a partition": async (stage) =>
    stage.cluster.members.length >= 3 && new Schism(stage).behindPartition(),

  "a majority returns while its successor is out of reach": async (stage) =>
    stage.cluster.members.length >= 3 && new Schism(stage).afterReturn(),

  "a follower is rolled back within one life": async (stage, administrator) => {
    const { cluster, world } = stage;
    const { leader, members, observers } = cluster;
    const spared = [...(members.length >= 3 ? members : []), ...observers].filter((each) => each !== leader);
    if (spared.length === 0) return false;
    const victim = world.random.pick(spared);
    const writer = await newClient(stage, EVERY_SERVER);
    const folder = victim.copyFolder();
    await writeSome(stage, writer, 3, "forgotten");
    const acknowledged = (): number => leader?.raft.leader?.peers.get(victim.node)?.matchIndex ?? 0;
    await stage.until("the leader has its word for them", () => acknowledged() > folder.disk.last.index);
    victim.mount(folder);
    victim.isCopy = true;
    victim.start();
    await stage.until("the rollback is noticed", () => !victim.isCopy, NOTICED_WITHIN_MS);
    return readmit(stage, administrator);
  },

  "all but one are rolled back, and go on without it": async (stage, administrator) => {
    const { cluster, world } = stage;
    const { random } = world;
    const { members, observers, servers } = cluster;
    if (members.length < 3) return false;
    const ahead = random.pick([...members, ...observers]);
    // The first write after a rest begins new lives.
    const loser = await newClient(stage, EVERY_SERVER);
    await stage.pass(ELECTION_TIMEOUT_MS);
    const moment = cluster.takeMoment();
    // The lost history may have used the terms that the other is about to.
    for (let left = random.integer(0, 2); left > 0; left--)
      await stage.complete("a transfer", administrator.transfer(undefined));
    await writeSome(stage, loser, random.integer(1, 6), "lost");
    loser.crash();
    await untilLevel(stage);
    cluster.isolate(ahead);
    // What it has is then on its disk, and what the partition has held back never comes.
    await stage.pass(ELECTION_TIMEOUT_MS / 4);
    for (const server of servers) if (server !== ahead) cluster.resetConnections(ahead, server);
    // It would show the others up as copies, which is another story.
    if (moment.folders.some((folder) => folder.id !== ahead.id && mayBeWitness(ahead, folder))) {
      cluster.network.heal();
      return false;
    }

    cluster.rollBack(moment, ahead);
    for (const server of servers) server.start();
    const writer = new App(cluster, EVERY_SERVER);
    cluster.network.partition([writer], [ahead]);
    await writeSome(stage, writer, random.integer(1, 12), "kept");
    if (random.chance(0.3)) for (const { process } of members) process?.input((replica) => replica.startSnapshot());
    await stage.pass(2 * ELECTION_TIMEOUT_MS);
    const check = keepsEntries([ahead]);
    cluster.honesty.allow([ahead], "forked");
    cluster.network.heal();
    await stage.until("the fork is reported", () => cluster.stopOf(ahead) === "forked", NOTICED_WITHIN_MS);
    await writeSome(stage, writer, 2, "unharmed");
    await stage.until("the fork is on its disk", () => ahead.disk.hardState.fork !== undefined);
    ahead.crash("killed");
    ahead.start();
    await stage.pass(ELECTION_TIMEOUT_MS);
    if (cluster.stopOf(ahead) !== "forked") throw new Violation("lineage", `${ahead.node} forgot its fork`);
    check();
    ahead.wipe();
    ahead.start();
    return readmit(stage, administrator);
  },

  "a leftover finds a majority with no witness in it": async (stage) => {
    const { cluster, world } = stage;
    const { members, servers, network, honesty } = cluster;
    if (members.length < 3 || members.length % 2 === 0) return false;
    const [mover, ...others] = world.random.shuffled(members) as [Server, ...Server[]];
    for (const server of servers) server.crash("killed");
    const leftover = cluster.addStray(mover.copyFolder());
    move(cluster, mover, leftover);
    const sides = [
      [mover, ...others.splice(others.length / 2)],
      [leftover, ...others],
    ] as const;
    const fork = cluster.safety.fork();
    for (const server of sides[1]) server.keepApart(fork);
    const voters = sides.flat();
    network.partition(...sides);
    for (const server of voters) server.start();
    const writers = sides.map((side) => new App(cluster, String(side.map(({ address }) => address))));
    for (const [at, writer] of writers.entries()) network.partition([writer], sides[1 - at] as Server[]);
    for (const [at, writer] of writers.entries())
      await writeSome(stage, writer, world.random.integer(1, 6), `side ${at}`);
    await stage.pass(3 * ELECTION_TIMEOUT_MS);

    // Each side is the other's mirror image, so either may be the one that stops.
    const check = keepsEntries(voters);
    honesty.allow(voters, "forked");
    for (const twin of [mover, leftover]) twin.hasTwin = true;
    network.heal();
    await stage.until("the fork is reported", () => voters.some((each) => cluster.stopOf(each)), NOTICED_WITHIN_MS);
    await stage.pass(NOTICED_WITHIN_MS);
    const serving = sides.filter((side) => side.some(({ process }) => process?.replica.isServing));
    if (serving.length > 1) throw new Violation("lineage", "both sides of a fork go on serving after they have met");
    world.count(`path: ${serving.length > 0 ? "one side" : "neither side"} of an even fork goes on`);
    return check();
  },

  "all are rolled back while a client sleeps": async (stage) => {
    const { cluster, world } = stage;
    const sleeper = await newClient(stage, EVERY_SERVER);
    const { client } = sleeper;
    // Longer than the story, so that only the rollback can end them.
    const ttlMs = 300 * ELECTION_TIMEOUT_MS;
    const moment = cluster.takeMoment();
    const lease = await stage.complete("a lease is granted", client.grantLease(ttlMs));
    const lock = await stage.complete("a lock is granted", client.lock("/past-lock", { ttlMs }));
    await writeSome(stage, sleeper, 3, "lost");
    const mirror = await stage.complete("a mirror loads", client.mirror("/past"));
    const watch = new CheckedWatch(stage, "/past", true);
    await stage.complete("a watch opens", watch.open(sleeper));
    const watching = stage.spawn(
      watch.follow(async () => {}).catch((error) => oneOf(["HistoryLostError"], error, "a watch")),
    );
    const { lastIndex } = cluster.safety.reference;

    sleeper.pause();
    cluster.rollBack(moment);
    for (const server of cluster.servers) server.start();
    const writer = new App(cluster, EVERY_SERVER);
    await writeSome(stage, writer, 1, "kept");
    const goal = world.random.chance(0.8) ? lastIndex + 2 : 0;
    while (cluster.safety.reference.lastIndex < goal)
      await stage.complete("a write is served", writer.client.write("/filler", ""));
    sleeper.resume();
    const files = (): string => String([...mirror.files].map(([path, contents]) => `${path}=${contents}`));
    await stage.until("the watch ends", () => watching.done, 2 * NOTICED_WITHIN_MS);
    await stage.until("the mirror reloads", () => files() === "/past/0=kept 0", 2 * NOTICED_WITHIN_MS);
    return stage.until(
      "the lease and the lock end",
      () => lease.signal.aborted && lock.signal.aborted,
      NOTICED_WITHIN_MS,
    );
  },
};
