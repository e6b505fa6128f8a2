// Epilogues in which one member's state goes wrong. Elsewhere, `Corruptions` fails the run at any alarm.
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import { CANARY, type Corruption } from "../corruption.js";
import { Faults } from "../faults.js";
import { isLevel } from "../lasting-faults.js";
import { ASSUMED_CLOCK_RATES, PATIENCE_MS } from "../plan.js";
import type { Server } from "../server.js";
import { Violation } from "../world.js";
import type { Administrator } from "./administrator.js";
import { App } from "./app.js";
import { type Epilogue, newClient } from "./epilogues.js";
import { EVERY_SERVER } from "./internet.js";
import type { Stage } from "./stage.js";

/** "Within seconds", at the default election timeout. */
const CAUGHT_WITHIN_MS = 8 * ELECTION_TIMEOUT_MS;

function isCaught({ process }: Server): boolean {
  return process?.replica.checks.fault !== undefined;
}

function isDisputed({ process }: Server): boolean {
  return process?.replica.checks.disputedIndex !== undefined;
}

function isWitness({ disk }: Server): boolean {
  return disk.hardState.borrowedAt === undefined;
}

function everyMember({ cluster }: Stage): Server[] {
  return [...cluster.members, ...cluster.observers];
}

function chooseVictim(stage: Stage): Server {
  const { cluster, world } = stage;
  return cluster.leader && world.random.chance(0.5) ? cluster.leader : world.random.pick(everyMember(stage));
}

/** Worked out apart from the product's own judgement. */
function canBeOutvoted(stage: Stage, victim: Server): boolean {
  const { members } = stage.cluster;
  return 2 * members.filter((each) => each !== victim).length > members.length && everyMember(stage).length >= 3;
}

/** Writes the canary everywhere. Half of the time, writes then go on. */
async function prepare(stage: Stage): Promise<App> {
  const { cluster, world } = stage;
  const app = await newClient(stage, EVERY_SERVER);
  await stage.complete("the canary is written", app.client.write(CANARY, "right"));
  await stage.until("every member has it", () => isLevel(cluster, cluster.servers));
  await stage.until("every borrowed state is confirmed", () => everyMember(stage).every(isWitness));
  const keepWriting = async (): Promise<void> => {
    for (let count = 0; count < 20; count++) {
      await app.client.write("/epilogue", String(count));
      await app.sleep(ELECTION_TIMEOUT_MS * world.random.magnitude(0.05, 1));
    }
  };
  if (world.random.chance(0.5)) stage.spawn(keepWriting());
  return app;
}

async function untilCaught(stage: Stage, victim: Server, kind: Corruption, caught: () => boolean): Promise<void> {
  const { cluster, world } = stage;
  cluster.corruptions.inflict(victim, kind);
  // The wrong state then reaches its disk, unless it is rot.
  if (world.random.chance(0.5)) victim.process?.input((replica) => replica.startSnapshot());
  const isInDigests = kind === "misapplied" || kind === "other entry";
  if (!isInDigests && world.random.chance(0.7)) cluster.leader?.process?.input(({ checks }) => checks.verify());
  await stage.until(`${victim.node} is caught`, caught, isInDigests ? CAUGHT_WITHIN_MS : 2 * PATIENCE_MS);
}

/** From now on, no member may give the wrong value, even to a stale read. */
function keepReading(stage: Stage): void {
  const app = new App(stage.cluster, EVERY_SERVER, "any");
  const read = async (): Promise<void> => {
    for (let count = 0; count < 8; count++) {
      const { contents } = await app.client.get(CANARY, { stale: count % 2 === 0 });
      // After a crash of all, a new client's first stale read may be from before the canary.
      const text = count === 0 && !contents ? "right" : String(contents);
      if (text !== "right") throw new Violation("self-checks", `a member that was known to be wrong served ${text}`);
      await app.sleep(ELECTION_TIMEOUT_MS / 3);
    }
  };
  stage.spawn(read());
}

async function untilMended(stage: Stage, app: App): Promise<void> {
  const { cluster } = stage;
  await stage.complete("a write is served", app.client.write("/epilogue", "mended"));
  const isWell = (server: Server): boolean => !isCaught(server) && !isDisputed(server);
  const isWhole = (): boolean => everyMember(stage).every(isWell) && isLevel(cluster, cluster.servers);
  await stage.until("every member is well", isWhole, 3 * PATIENCE_MS);
  for (const { process } of everyMember(stage)) process?.checked.checkState();
}

/** Makes three servers the voters, and stops a follower, which then misses a write. */
async function leaveOneBehind(stage: Stage, administrator: Administrator) {
  const { cluster, world } = stage;
  if (cluster.servers.length < 3) return undefined;
  const three = world.random.shuffled(cluster.servers).slice(0, 3);
  await stage.complete("three are left", administrator.insistOn(three, []));
  const app = await prepare(stage);
  const { leader } = cluster;
  const behind = three.find((server) => server !== leader);
  if (!leader || !behind || !three.includes(leader)) return undefined;
  behind.crash("killed");
  await stage.complete("a write is served", app.client.write("/epilogue", "ahead"));
  return { app, leader, behind };
}

export const WRONG_STATES: Record<string, Epilogue> = {
  "a wrong state is caught and mended": async (stage) => {
    const { cluster, world } = stage;
    const app = await prepare(stage);
    const victim = chooseVictim(stage);
    const kind = canBeOutvoted(stage, victim) ? world.random.pick(["misapplied", "silent", "rot"] as const) : "rot";
    await untilCaught(stage, victim, kind, () => isCaught(victim));
    keepReading(stage);
    // Until its verdict is on its disk, a restart would leave it to be caught again.
    await stage.until("the verdict is synced", () => kind === "rot" || victim.disk.hardState.wrongAt !== undefined);
    if (world.random.chance(0.3)) {
      victim.crash("killed");
      victim.start();
    }
    if (world.random.chance(0.6)) {
      const faults = new Faults(cluster, ASSUMED_CLOCK_RATES);
      faults.start({ "wiped disk": () => false });
      await stage.pass(ELECTION_TIMEOUT_MS * world.random.between(2, 8));
      faults.stop();
    } else {
      await stage.until("it is mended with no help from a write", () => !isCaught(victim), PATIENCE_MS);
    }
    await untilMended(stage, app);
  },

  "a difference that no majority settles is only an alarm": async (stage, administrator) => {
    const { cluster, world } = stage;
    const pair = world.random.shuffled(cluster.servers).slice(0, 2);
    const [one, other] = pair;
    if (!one || !other) return false;
    const isObserving = world.random.chance(0.3);
    await stage.complete(
      "two are left",
      administrator.insistOn(isObserving ? [one] : pair, isObserving ? [other] : []),
    );
    const app = await prepare(stage);
    // A leader keeps in touch with those that it has just removed, and they would be sound witnesses.
    const peerCount = (): number | undefined => cluster.leader?.process?.insides.raft.leader?.peers.size;
    await stage.until("the leader has let the others go", () => peerCount() === 1);
    cluster.listeners.push((server, { type }) => {
      if (type === "stateFault") throw new Violation("self-checks", `${server.node} was outvoted by one member`);
    });
    await untilCaught(stage, chooseVictim(stage), world.random.pick(["misapplied", "silent"]), () => isDisputed(other));
    await stage.complete("a write is served", app.client.write("/epilogue", "disputed"));
    return stage.pass(2 * ELECTION_TIMEOUT_MS);
  },

  "a wrong leader's snapshot does not make a majority": async (stage, administrator) => {
    const { cluster, world } = stage;
    const three = await leaveOneBehind(stage, administrator);
    if (!three) return false;
    const { app, leader, behind } = three;
    const kind = world.random.pick(["misapplied", "rot"] as const);
    cluster.corruptions.inflict(leader, kind);
    // Its last entry may have been vouched for before it was spoilt, which cannot happen to a real one.
    if (kind === "misapplied") await stage.complete("a write is served", app.client.write("/epilogue", "wrong"));
    leader.process?.input((replica) => replica.renewSnapshot());
    await stage.pass(ELECTION_TIMEOUT_MS * world.random.magnitude(0.05, 3));
    // Whatever it loads is compared with the reference.
    behind.start();
    return stage.pass(6 * ELECTION_TIMEOUT_MS);
  },

  "a copy of a wrong leader's state is no witness": async (stage, administrator) => {
    const { cluster } = stage;
    const three = await leaveOneBehind(stage, administrator);
    if (!three) return false;
    const { leader, behind } = three;
    cluster.corruptions.inflict(leader, "silent");
    cluster.corruptions.share(leader, behind);
    leader.process?.input((replica) => replica.renewSnapshot());
    await stage.pass(2 * ELECTION_TIMEOUT_MS);
    behind.start();
    await stage.pass(4 * ELECTION_TIMEOUT_MS);
    // Were the third outvoted, that would be a false alarm.
    cluster.leader?.process?.input(({ checks }) => checks.verify());
    return stage.pass(4 * ELECTION_TIMEOUT_MS);
  },

  "a member whose entries differ stops, and keeps everything": async (stage) => {
    const { cluster } = stage;
    const app = await prepare(stage);
    const victim = chooseVictim(stage);
    if (!canBeOutvoted(stage, victim)) return false;
    cluster.honesty.allow([victim], "forked");
    await untilCaught(stage, victim, "other entry", () => cluster.stopOf(victim) === "forked");
    return stage.complete("a write is served", app.client.write("/epilogue", "forked"));
  },
};
