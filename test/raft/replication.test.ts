import { expect, test } from "vitest";
import { Story, TIMEOUT } from "../simulation/story.js";

test("a long divergence takes few round trips", () => {
  const story = new Story(3);
  const deposed = story.server(1);
  story.isolate(deposed);
  story.propose(deposed, 1000);
  story.until(() => !deposed.leads);
  story.commit(story.servingLeader(deposed), 1000);
  // A later leader starts probing at the end of its log.
  const second = story.servingLeader();
  second.replica.transferLeadership(undefined);
  story.commit(story.servingLeader(second), 1000);
  story.network.heal();
  story.settle();
  expect(deposed.raft.core.log.truncatedCount).toBe(1000);
  const rejections = story.sent.filter(({ from, message }) => from === deposed && message.body.type === "rejected");
  expect(rejections.length).toBeLessThanOrEqual(2);
});

test("an append that arrives again, late, truncates nothing", () => {
  const story = new Story(5);
  const [leader, follower] = story.pick(1, 2);
  story.isolate(leader, follower);
  for (let count = 0; count < 3; count++) {
    story.propose(leader);
    story.runFor(5);
  }
  const { lastIndex } = follower.raft.core.log;
  expect(lastIndex).toBe(follower.raft.core.commitIndex + 3);
  for (const { to, message } of story.sent.toReversed()) if (to === follower) to.replica.receive(leader.node, message);
  expect(follower.raft.core.log).toMatchObject({ lastIndex, truncatedCount: 0 });
});

test("a lone leader commits only what its own disk has synced", () => {
  const story = new Story(1);
  const leader = story.server(1);
  leader.diskDelayMs = 5 * TIMEOUT;
  const outcomes = story.propose(leader);
  story.until(() => outcomes.length > 0);
  expect(outcomes).toEqual(["applied"]);
  expect(leader.disk.last.index).toBe(leader.raft.core.commitIndex);
});

test("a follower that is far behind is fed from the leader's disk", () => {
  const story = new Story(3, { settings: { maxCachedBytes: 500, maxAppendBytes: 200 } });
  const [leader, follower] = story.pick(1, 3);
  follower.crash("killed");
  for (let count = 0; count < 20; count++) story.commit(leader, 10);
  expect(leader.raft.core.log.cachedBytes).toBeLessThanOrEqual(500);
  follower.start();
  story.settle();
  expect(follower.disk.entries).toEqual(leader.disk.entries);
});

test("a follower that was short of room gets more as soon as its disk has caught up", () => {
  const story = new Story(2, { settings: { maxCachedBytes: 20, maxEntriesPerAppend: 1, backoffMs: 5 * TIMEOUT } });
  const outcomes = story.propose(story.server(1), 20);
  expect(story.until(() => outcomes.length === 20)).toBeLessThan(TIMEOUT);
  expect(story.sent.some(({ message: { body } }) => body.type === "accepted" && body.busy)).toBe(true);
});

test("a follower whose disk is stuck is offered entries only once per backoff", () => {
  const story = new Story(3, { settings: { maxCachedBytes: 20, maxEntriesPerAppend: 1, backoffMs: 5 * TIMEOUT } });
  const [leader, stuck] = story.pick(1, 3);
  stuck.diskDelayMs = 100 * TIMEOUT;
  story.commit(leader, 2);
  story.runFor(TIMEOUT);
  story.sent.length = 0;
  story.runFor(10 * TIMEOUT);
  const offers = story.sent.filter(
    ({ to, message: { body } }) => to === stuck && body.type === "append" && body.entries[0],
  );
  expect(offers.length).toBe(2);
});

test("a message that takes many timeouts to arrive unseats no one", () => {
  const story = new Story(2);
  const [leader, follower] = story.pick(1, 2);
  const { term } = leader.raft.core;
  story.drops = ({ message }) => message.body.type === "append";
  for (let step = 0; step < 50; step++) {
    follower.replica.callerSending(leader.member.node);
    story.runFor(TIMEOUT / 5);
  }
  expect([leader.leads, follower.raft.role, leader.raft.core.term]).toEqual([true, "follower", term]);
});
