import { expect, test } from "vitest";
import { Story, TIMEOUT } from "../simulation/story.js";

test("a leader removes itself, reports success, and hands over at once", () => {
  const story = new Story(3);
  const [leader, ...rest] = story.pick(1, 2, 3);
  expect(story.setMembers(rest)).toEqual({ outcome: "ok" });
  expect(story.until(() => !leader.leads)).toBeLessThan(TIMEOUT / 10);
  expect(story.until(() => rest.some(({ replica }) => replica.isServing))).toBeLessThan(TIMEOUT / 5);
  story.events.length = 0;
  story.runFor(10 * TIMEOUT);
  expect(story.events.filter(({ event }) => event.type === "election")).toEqual([]);
});

test("when a leader dies in the joint phase, the next one finishes the change", () => {
  const story = new Story(3, { spares: 2 });
  const leader = story.server(1);
  const wanted = story.pick(3, 4, 5);
  story.beginChange(wanted);
  story.until(() => story.pick(2, 3).every(({ raft }) => raft.core.log.configuration.next));
  expect(leader.raft.core.log.configuration.next).toBeDefined();
  leader.crash("silently");
  story.until(() => story.members.includes(story.server(5)) && !story.safety.committedConfiguration.next);
  expect(story.safety.committedConfiguration.members).toEqual(wanted.map(({ member }) => member));
  story.until(() => wanted.some(({ replica }) => replica.isServing));
  story.commit(story.servingLeader());
});

test("a joint configuration that reached nobody is rolled back with its entry", () => {
  const story = new Story(3, { spares: 1 });
  const leader = story.server(1);
  const before = leader.raft.core.log.configuration;
  story.drops = ({ from }) => from === leader && leader.raft.core.log.configuration.next !== undefined;
  expect(story.setMembers(story.servers)).toEqual({ outcome: "notLeader" });
  expect(leader.disk.configuration.next).toHaveLength(4);
  story.commit(story.servingLeader(leader));
  story.drops = () => false;
  story.settle();
  expect(leader.raft.core.log.configuration).toEqual(before);
});

test.each([
  ["old", [2, 3]],
  ["new", [4, 5]],
])("a joint configuration commits nothing without its %s half", (_, silent) => {
  const story = new Story(3, { spares: 2 });
  const { core } = story.server(1).raft;
  story.drops = ({ to }) => silent.includes(to.id) && core.log.configuration.next !== undefined;
  expect(story.setMembers(story.pick(1, 4, 5))).toEqual({ outcome: "notLeader" });
  expect(core.commitIndex).toBe(core.log.configuration.index - 1);
});

test("staging refuses an unreachable newcomer, and changes nothing", () => {
  const story = new Story(3, { spares: 2 });
  const [leader, unreachable] = story.pick(1, 5);
  const { configuration } = leader.raft.core.log;
  unreachable.crash("silently");
  expect(story.setMembers(story.servers)).toMatchObject({ outcome: "bad", members: [unreachable.member] });
  expect(leader.raft.core.log.configuration).toBe(configuration);
  expect(story.setMembers(story.pick(1, 2, 3, 4))).toEqual({ outcome: "ok" });
});

test("one change runs at a time, a stale id is refused, and the same members change nothing", () => {
  const story = new Story(2, { spares: 1 });
  const leader = story.server(1);
  const first = story.beginChange(story.servers);
  expect(story.beginChange([leader])).toMatchObject([{ outcome: "changed" }]);
  story.until(() => first.length > 0);
  const { index } = leader.raft.core.log.configuration;
  const stale: unknown[] = [];
  leader.replica.changeMembership(index - 1, [leader.member], (result) => stale.push(result));
  expect(stale).toMatchObject([{ outcome: "changed" }]);
  story.runFor(TIMEOUT);
  const { lastIndex } = leader.raft.core.log;
  expect(story.setMembers(story.servers.toReversed())).toEqual({ outcome: "ok" });
  expect(leader.raft.core.log).toMatchObject({ lastIndex, configuration: { index } });
});

test("a wiped member counts for nothing, and returns by one membership change", () => {
  const story = new Story(3);
  const [first, second, wiped] = story.pick(1, 2, 3);
  wiped.wipe();
  wiped.start();
  second.crash("silently");
  const outcomes = story.propose(first);
  story.runFor(10 * TIMEOUT);
  expect([outcomes, story.leader, wiped.disk.last.index]).toEqual([["unknown"], undefined, 0]);

  second.start();
  expect(story.setMembers(story.servers)).toEqual({ outcome: "ok" });
  story.settle();
  second.crash("killed");
  story.commit(story.servingLeader());
  expect(story.safety.committedConfiguration.members).toContainEqual(wiped.member);
});

test("servers of different cluster ids exchange nothing", () => {
  const story = new Story(2, { spares: 1 });
  const [leader, stranger] = story.pick(1, 3);
  const foreign = { clusterId: "another", term: 1, votedFor: "" };
  stranger.crash("silently");
  stranger.disk.hardState = foreign;
  stranger.start();
  expect(story.setMembers(story.servers)).toMatchObject({ outcome: "bad", members: [stranger.member] });
  expect([stranger.disk.hardState, stranger.disk.entries]).toEqual([foreign, []]);

  const { hardState } = leader.disk;
  const last = { lastIndex: 99, lastTerm: 99, previousIndex: 0, previousTerm: 0 };
  const append = { ...last, type: "append", commitIndex: 0, round: 1, clusterTime: 0, entries: [] } as const;
  const request = { ...last, type: "voteRequest", preVote: false, transfer: true } as const;
  for (const body of [append, request]) leader.replica.receive(stranger.node, { clusterId: "another", term: 99, body });
  story.commit(leader);
  expect(leader.disk.hardState).toEqual(hardState);
  expect(story.sent.filter(({ from }) => from === stranger).length).toBe(0);
});

test("a leader that removes itself under load hands over at once, and leaves no write in doubt", () => {
  const story = new Story(3);
  const [leader, ...staying] = story.pick(1, 2, 3);
  const results = story.beginChange(staying);
  const outcomes: string[][] = [];
  while (leader.leads) {
    outcomes.push(story.propose(leader));
    story.runFor(0.05);
  }
  expect(story.until(() => staying.some((server) => server.leads))).toBeLessThan(TIMEOUT / 10);
  expect(results).toEqual([{ outcome: "ok" }]);
  expect(outcomes.flat()).not.toContain("unknown");
});
