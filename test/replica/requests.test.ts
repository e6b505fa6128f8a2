import { expect, test } from "vitest";
import { ENTRY_OBJECT_BYTES } from "../../src/raft/log.js";
import { FILLER, Story, TIMEOUT } from "../simulation/story.js";

test("admission waits, and then refuses", () => {
  // A request is charged 256 bytes beyond its own, so two fit in the log and three in the queue.
  const story = new Story(2, { settings: { maxUnappliedBytes: 512, maxWaitingBytes: 768 } });
  const [leader, follower] = story.pick(1, 2);
  const { log } = leader.raft.core;
  const { lastIndex } = log;
  follower.diskDelayMs = TIMEOUT;
  const outcomes = Array.from({ length: 7 }, () => {
    story.runFor(1);
    return story.propose(leader);
  });
  expect(log.lastIndex).toBe(lastIndex + 2);
  expect(outcomes).toEqual([[], [], [], [], [], ["busy"], ["busy"]]);
  story.until(() => outcomes.flat().length === 7);
  expect(outcomes.flat().slice(0, 5)).toEqual(Array(5).fill("applied"));
  expect(log.lastIndex).toBe(lastIndex + 5);
});

test("when leadership ends, only proposals that entered the log have an unknown outcome", () => {
  const story = new Story(3, { settings: { maxUnappliedBytes: 1 } });
  const leader = story.server(1);
  story.isolate(leader);
  const outcomes = story.propose(leader, 3);
  story.until(() => !leader.leads);
  expect(outcomes).toEqual(["unknown", "notLeader", "notLeader"]);
  expect(story.propose(leader)).toEqual(["notLeader"]);
});

test("a leader that was paused and replaced serves no read", () => {
  const story = new Story(3);
  const deposed = story.server(1);
  story.isolate(deposed);
  deposed.process?.pause();
  story.commit(story.servingLeader(deposed));
  deposed.process?.resume();
  const outcomes: unknown[] = [];
  expect(deposed.leads).toBe(true);
  deposed.replica.read(0, (failure) => outcomes.push(failure));
  story.until(() => outcomes.length > 0);
  expect(outcomes).toEqual(["notLeader"]);
});

test("one round serves every waiting read", () => {
  const story = new Story(3);
  const { replica, raft } = story.server(1);
  const round = raft.leader?.round ?? 0;
  const outcomes: unknown[] = [];
  for (let count = 0; count < 100; count++) replica.read(0, (failure) => outcomes.push(failure));
  story.until(() => outcomes.length > 0);
  expect(outcomes).toEqual(Array(100).fill(undefined));
  expect(raft.leader?.round).toBe(round + 1);
});

test("a leader whose own disk is stuck holds bounded memory, and then hands over", () => {
  const story = new Story(3, { settings: { maxCachedBytes: 1000, maxUnappliedBytes: 1000 } });
  const leader = story.server(1);
  leader.diskDelayMs = 50 * TIMEOUT;
  const outcomes = story.propose(leader, 500);
  story.runFor(3 * TIMEOUT);
  expect(leader.raft.core.commitIndex).toBeGreaterThan(leader.disk.last.index);
  expect(leader.raft.core.log.cachedBytes).toBeLessThan(2000 + ENTRY_OBJECT_BYTES);
  expect(story.until(() => outcomes.length === 500)).toBeLessThan(4 * TIMEOUT);
  expect(new Set(outcomes)).toEqual(new Set(["applied", "notLeader"]));
  story.commit(story.servingLeader(leader));
});

test("slow reads are answered over several turns, and the leader keeps its followers", () => {
  const story = new Story(3);
  const leader = story.server(1);
  const { term } = leader.raft.core;
  const rounds = new Set<number | undefined>();
  let answered = 0;
  for (let count = 0; count < 40; count++) {
    leader.replica.read(0, (failure) => {
      story.world.now += TIMEOUT / 10;
      rounds.add(leader.raft.leader?.round);
      answered += Number(!failure);
    });
  }
  story.until(() => answered === 40);
  expect([rounds.size > 10, leader.leads, leader.raft.core.term]).toEqual([true, true, term]);
});

test("a read asks just a quorum, and soon asks the rest when one of those is silent", () => {
  const story = new Story(5);
  const leader = story.server(1);
  const read = () => {
    const outcomes: unknown[] = [];
    leader.replica.read(0, (failure) => outcomes.push(failure));
    return story.until(() => outcomes.length > 0 && outcomes[0] === undefined);
  };
  read();
  const asked = story.sent.filter(({ from }) => from === leader).map(({ to }) => to);
  expect(asked).toHaveLength(2);
  story.drops = ({ to }) => asked.includes(to);
  expect(read()).toBeLessThan(TIMEOUT / 20);
  expect(read()).toBeLessThan(TIMEOUT / 50);
});

test.each(["syncs", "everything"] as const)(
  "a leader whose %s hang resigns, though one follower needs its snapshot",
  (hung) => {
    const story = new Story(3);
    const [leader, level, behind] = story.pick(1, 2, 3);
    behind.crash("killed");
    story.commit(leader, 100);
    story.takeSnapshot(leader);
    leader.hung = hung;
    // A real store syncs when it opens a snapshot, so no chunk is sent in either case.
    story.drops = ({ from, message }) => from === leader && message.body.type === "chunk";
    behind.start();
    story.propose(leader);
    expect(story.until(() => level.leads)).toBeLessThan(8 * TIMEOUT);
    story.commit(story.servingLeader(leader));
  },
);

test.each([
  ["its own", 3, 1, [3]],
  ["a follower's", 5, 2, [4, 5]],
])("a leader makes way when its majority rests on a hung disk, %s", (_, size, hungId, unreachableIds) => {
  const story = new Story(size);
  const leader = story.server(1);
  const unreachable = story.pick(...unreachableIds);
  story.server(hungId).hung = "syncs";
  story.drops = ({ from, to }) => from === leader && unreachable.includes(to);
  story.propose(leader);
  expect(story.until(() => !leader.leads)).toBeLessThan(15 * TIMEOUT);
  story.commit(story.servingLeader(leader));
});

test("a new leader does not make way while its one follower is steadily catching up", () => {
  const story = new Story(3, { settings: { maxEntriesPerAppend: 2, maxInFlightBytes: 1 } });
  const [leader, slow, dead] = story.pick(1, 2, 3);
  story.drops = () => true;
  story.propose(leader, 200);
  story.until(() => !leader.leads);
  dead.crash("killed");
  slow.diskDelayMs = TIMEOUT / 3;
  story.drops = () => false;
  story.until(() => leader.leads);
  const { term } = leader.raft.core;
  expect(story.until(() => leader.replica.isServing)).toBeGreaterThan(15 * TIMEOUT);
  expect(leader.raft.core.term).toBe(term);
});

test("a change that would need a voter whose disk has hung is refused, even in an idle cluster", () => {
  const story = new Story(3);
  const [leader, hung] = story.pick(1, 2);
  story.runFor(TIMEOUT);
  hung.hung = "syncs";
  const results = story.beginChange([leader, hung]);
  story.until(() => results.length > 0);
  expect(results).toMatchObject([{ outcome: "bad" }]);
  story.commit(leader);
});

test("a leader keeps leading when every disk is as slow as its own", () => {
  const story = new Story(3);
  const leader = story.server(1);
  for (const server of story.servers) server.hung = "syncs";
  const outcomes = story.propose(leader);
  story.runFor(20 * TIMEOUT);
  for (const server of story.servers) server.unhang();
  story.until(() => outcomes.length > 0);
  expect([outcomes, leader.leads]).toEqual([["applied"], true]);
});

test("an urgent proposal goes ahead of those that wait, and is taken when they are refused", () => {
  const story = new Story(3, { settings: { maxUnappliedBytes: 4096, maxWaitingBytes: 8192 } });
  const leader = story.server(1);
  const outcomes: string[] = story.propose(leader, 40);
  leader.replica.propose(FILLER, true, (reply) => outcomes.push(Buffer.isBuffer(reply) ? "urgent" : reply));
  story.until(() => outcomes.length === 41);
  expect(outcomes.slice(7, 10)).toEqual(["busy", "urgent", "applied"]);
});

test("small entries in the log do not keep what arrived beside them alive", () => {
  const story = new Story(3);
  const leader = story.server(1);
  story.server(3).hung = "syncs";
  for (let count = 0; count < 1000; count++) {
    leader.replica.propose({ type: 200, data: Buffer.alloc(40_000).subarray(0, 30) }, false, () => {});
  }
  const { log } = leader.raft.core;
  story.until(() => log.lastIndex > 1000);
  const entries = log.cached(log.firstCachedIndex, log.lastIndex, Number.POSITIVE_INFINITY);
  const held = [...new Set(entries.map(({ data }) => data.buffer))].reduce(
    (sum, { byteLength }) => sum + byteLength,
    0,
  );
  expect(entries.length).toBeGreaterThanOrEqual(1000);
  expect(held).toBeLessThan(log.cachedBytes);
});

test("a leader that has nothing to write resigns when it cannot read what its followers lack", () => {
  const story = new Story(5, { settings: { maxCachedBytes: 1000 } });
  const [leader, level, dead, ...behind] = story.pick(1, 2, 3, 4, 5);
  for (const server of behind) server.crash("killed");
  story.commit(leader, 50);
  dead.crash("killed");
  story.propose(leader);
  story.until(
    () =>
      leader.disk.last.index === leader.raft.core.log.lastIndex && level.disk.last.index > leader.raft.core.commitIndex,
  );
  leader.hung = "everything";
  for (const server of behind) server.start();
  expect(story.until(() => level.leads)).toBeLessThan(8 * TIMEOUT);
});
