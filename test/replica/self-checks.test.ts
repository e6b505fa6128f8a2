import { expect, test } from "vitest";
import type { Answer } from "../../src/raft/messages.js";
import { judge } from "../../src/replica/checks/judgement.js";
import type { Server } from "../simulation/server.js";
import { Story, TIMEOUT } from "../simulation/story.js";

const faultOf = ({ replica }: Server) => replica.checks.fault;
const isDisputed = ({ replica }: Server) => replica.checks.disputedIndex !== undefined;

function corrupt(story: Story, victim: Server) {
  story.corruptions.inflict(victim, "misapplied");
  return story.until(() => faultOf(victim) !== undefined);
}

function expectMended(story: Story, victim: Server) {
  story.until(() => faultOf(victim) === undefined);
  story.settle();
  victim.process?.checked.checkState();
}

function restart(server: Server) {
  server.crash("killed");
  server.start();
}

const dropChunks = ({ message }: { message: { body: { type: string } } }) => message.body.type === "chunk";

// Each letter is a member's state, by position: a capital is from another release, "!" is from another log, and
// "@" is "a" as loaded from a leader's snapshot.
test.each([
  ["aab", "012", undefined, "agreed agreed wrong"],
  ["aa!", "012", undefined, "agreed agreed forked"],
  ["abc", "012", undefined, "disputed disputed disputed"],
  ["ab-", "012", undefined, "disputed disputed"],
  ["a--", "012", undefined, "undefined"],
  ["aaB", "012", undefined, "agreed agreed disputed"],
  ["aAb", "012", undefined, "agreed agreed disputed"],
  ["aabb", "0123", undefined, "disputed disputed disputed disputed"],
  ["ab", "0", undefined, "disputed disputed"],
  ["a@b", "012", undefined, "disputed disputed disputed"],
  ["a@a", "012", undefined, "agreed confirmed agreed"],
  ["a@-", "012", undefined, "agreed agreed"],
  ["a@", "01", undefined, "agreed confirmed"],
  ["aab", "0", undefined, "agreed agreed wrong"],
  ["abbb", "01", undefined, "disputed disputed disputed disputed"],
  ["aab--", "012", "234", "disputed disputed disputed"],
  ["aabaa", "012", "234", "agreed agreed wrong agreed agreed"],
])("the answers %s, with the voters %s and then %s, mean: %s", (letters, old, next, expected) => {
  const half = (nodes: string) => [...nodes].map((node) => ({ node, addresses: "" }));
  const answers = new Map<string, Answer>();
  for (const [at, letter] of [...letters].entries()) {
    const state = letter.replace("@", "a").toLowerCase().charCodeAt(0);
    const answer = { id: 1, log: Number(letter === "!"), state, borrowedAt: letter === "@" ? 1 : undefined };
    if (letter !== "-") answers.set(String(at), { ...answer, release: /[A-Z]/.test(letter) ? "new" : "old" });
  }
  const configuration = { members: half(old), next: next ? half(next) : undefined };
  const outcomes = [...answers.values()].map((own) => String(judge(configuration, { answers, isRipe: true }, own)));
  expect(outcomes.join(" ")).toBe(expected);
});

test.each([1, 2])(
  "server %i is caught within an election timeout in an idle cluster, and keeps its term and vote",
  (id) => {
    const story = new Story(3);
    const victim = story.server(id);
    // Its own snapshot is then as new as any that the leader could take.
    story.corruptions.inflict(victim, "misapplied");
    victim.process?.input((replica) => replica.startSnapshot());
    const { term, votedFor } = victim.disk.hardState;
    expect(story.until(() => faultOf(victim) !== undefined)).toBeLessThan(TIMEOUT);
    expect([victim.replica.isServing, victim.replica.mayReadStale(0)]).toEqual([false, false]);
    expectMended(story, victim);
    expect(victim.disk.hardState).toMatchObject(id === 1 ? { term: term + 1 } : { term, votedFor });
  },
);

test("a wrong member stays out of service across a restart, and meanwhile makes up a majority", () => {
  const story = new Story(3);
  const [leader, victim, third] = story.pick(1, 2, 3);
  story.drops = dropChunks;
  corrupt(story, victim);
  story.until(() => victim.disk.hardState.wrongAt !== undefined);
  third.crash("killed");
  restart(victim);
  expect(faultOf(victim)?.stage).toBe("reloading");
  story.commit(story.servingLeader(), 5);
  expect([leader.leads, victim.replica.mayReadStale(0)]).toEqual([true, false]);
  story.drops = () => false;
  third.start();
  expectMended(story, victim);
});

test("a wrong member whose log alone can win is elected, hands over, and is mended", () => {
  const story = new Story(3);
  const [leader, victim, behind] = story.pick(1, 2, 3);
  story.drops = dropChunks;
  corrupt(story, victim);
  behind.crash("killed");
  story.commit(leader, 5);
  leader.crash("killed");
  story.drops = () => false;
  behind.start();
  expect(story.servingLeader()).toBe(behind);
  story.until(() => faultOf(victim) === undefined);
  victim.process?.checked.checkState();
});

test("a wrong member cannot become the only voter", () => {
  const story = new Story(3);
  story.drops = dropChunks;
  corrupt(story, story.server(2));
  story.runFor(TIMEOUT);
  expect(story.setMembers(story.pick(2))?.outcome).toBe("bad");
});

test("a fourth wrong state is not reloaded until a restart", () => {
  const story = new Story(3);
  const victim = story.server(2);
  for (let count = 0; count < 3; count++) {
    corrupt(story, victim);
    expectMended(story, victim);
  }
  corrupt(story, victim);
  story.runFor(20 * TIMEOUT);
  expect(faultOf(victim)?.stage).toBe("givenUp");
  restart(victim);
  expectMended(story, victim);
});

test("a difference between releases is an alarm, until the upgrade ends", () => {
  const story = new Story(3);
  const upgrade = (server: Server) => {
    server.release = "next";
    restart(server);
    story.servingLeader();
    story.settle();
  };
  const victim = story.server(3);
  upgrade(victim);
  story.corruptions.inflict(victim, "misapplied");
  story.runFor(10 * TIMEOUT);
  expect([story.servers.map(isDisputed), faultOf(victim)]).toEqual([[false, false, true], undefined]);
  upgrade(story.server(2));
  story.server(1).release = "next";
  restart(story.server(1));
  story.until(() => faultOf(victim) !== undefined);
  expectMended(story, victim);
  expect(isDisputed(victim)).toBe(false);
});

test("a tie is settled by the voter that returns", () => {
  const story = new Story(3);
  const [leader, sound, absent] = story.pick(1, 2, 3);
  absent.crash("killed");
  story.corruptions.inflict(leader, "misapplied");
  story.until(() => isDisputed(leader) && isDisputed(sound));
  story.commit(leader, 3);
  absent.start();
  story.until(() => faultOf(leader) !== undefined);
  expectMended(story, leader);
  story.until(() => !story.servers.some(isDisputed));
});

test("a voter that loaded a wrong leader's snapshot does not outvote the sound one", () => {
  const story = new Story(3);
  const [leader, sound, behind] = story.pick(1, 2, 3);
  behind.crash("killed");
  story.commit(leader, 3);
  story.corruptions.inflict(leader, "silent");
  // Its copy is wrong too, which is no fault of its own.
  story.corruptions.share(leader, behind);
  leader.process?.input((replica) => replica.renewSnapshot());
  story.runFor(2 * TIMEOUT);
  behind.start();
  story.until(() => behind.disk.hardState.borrowedAt !== undefined);
  story.until(() => story.servers.every(isDisputed));
  story.runFor(10 * TIMEOUT);
  expect(story.servers.map(faultOf)).toEqual([undefined, undefined, undefined]);
  sound.process?.checked.checkState();
});

test("a borrowed state is confirmed at once, and then counts", () => {
  const story = new Story(3);
  const [leader, victim, behind] = story.pick(1, 2, 3);
  behind.crash("killed");
  story.commit(leader, 3);
  leader.process?.input((replica) => replica.renewSnapshot());
  story.runFor(2 * TIMEOUT);
  behind.start();
  story.until(() => behind.disk.hardState.borrowedAt !== undefined);
  expect(story.until(() => behind.disk.hardState.borrowedAt === undefined)).toBeLessThan(4 * TIMEOUT);
  corrupt(story, victim);
  expectMended(story, victim);
});

test("a dispute outlasts a restart", () => {
  const story = new Story(2);
  const [leader, other] = story.pick(1, 2);
  story.corruptions.inflict(leader, "silent");
  story.takeSnapshot(leader);
  leader.process?.input(({ checks }) => checks.verify());
  story.until(() => story.servers.every(({ disk }) => disk.hardState.disputes !== undefined));
  restart(leader);
  restart(other);
  story.commit(story.servingLeader());
  story.runFor(4 * TIMEOUT);
  expect(story.servers.map(isDisputed)).toEqual([true, true]);
});

test("in a dispute the log is kept, so that the absent voter can replay it", () => {
  const story = new Story(3, { settings: { snapshotMinLogBytes: 10_000 } });
  const [leader, sound, absent] = story.pick(1, 2, 3);
  absent.crash("killed");
  story.corruptions.inflict(leader, "misapplied");
  story.until(() => isDisputed(leader) && isDisputed(sound));
  for (let count = 0; count < 20; count++) story.commit(leader, 50);
  expect(leader.disk.snapshot).toBeUndefined();
  absent.start();
  story.until(() => faultOf(leader) !== undefined);
  expectMended(story, leader);
  // It was only put off.
  story.until(() => absent.disk.snapshot !== undefined);
});

test("the deciding voter's answers count when they are late", () => {
  const story = new Story(3);
  const [leader, victim, slow] = story.pick(1, 2, 3);
  const late = new Set<unknown>();
  story.drops = ({ from, to, message }) => {
    if (from !== slow || late.has(message)) return false;
    late.add(message);
    story.world.after(1.5 * TIMEOUT, () => story.network.send(from, to, to.node, message));
    return true;
  };
  corrupt(story, victim);
  story.drops = () => false;
  expectMended(story, victim);
  story.until(() => !isDisputed(leader));
});
