import { expect, test } from "vitest";
import { Story, TIMEOUT } from "../simulation/story.js";

const SEEDS = [1, 2, 3, 4, 5, 6, 7, 8];

function terms(story: Story): number[] {
  return story.servers.map(({ raft }) => raft.core.term);
}

test("a cut-off server rejoins without raising the term or unseating the leader", () => {
  const story = new Story(3);
  const [leader, loner] = story.pick(1, 3);
  const before = terms(story);
  story.isolate(loner);
  story.runFor(20 * TIMEOUT);
  expect(loner.raft.role).toBe("candidate");
  story.network.heal();
  story.runFor(5 * TIMEOUT);
  expect(loner.raft.leaderId).toBe(leader.node);
  expect(terms(story)).toEqual(before);
});

test("a server that can reach only the other follower unseats no one", () => {
  const story = new Story(3);
  const before = terms(story);
  story.network.partition(story.pick(1), story.pick(3));
  story.runFor(20 * TIMEOUT);
  expect(terms(story)).toEqual(before);
  story.commit(story.server(1));
});

test("a leader that hears from no majority steps down, and fails what was waiting on it", () => {
  const story = new Story(3);
  const leader = story.server(1);
  story.isolate(leader);
  const outcomes = story.propose(leader);
  const reads: unknown[] = [];
  leader.replica.read(0, (failure) => reads.push(failure));
  expect(story.until(() => !leader.leads)).toBeLessThan(2.1 * TIMEOUT);
  expect([outcomes, reads]).toEqual([["unknown"], ["notLeader"]]);
});

test("a follower's slow disk starts no election", () => {
  const story = new Story(2);
  const [leader, follower] = story.pick(1, 2);
  follower.diskDelayMs = 20 * TIMEOUT;
  const outcomes = story.propose(leader);
  expect(story.until(() => outcomes.length > 0)).toBeGreaterThan(5 * TIMEOUT);
  expect(outcomes).toEqual(["applied"]);
  expect(story.events.filter(({ event }) => event.type === "election" || event.type === "role")).toEqual([]);
});

test("a follower waiting on its disk does not campaign, even when the leader falls silent", () => {
  const story = new Story(3);
  const [leader, follower] = story.pick(1, 2);
  follower.diskDelayMs = 20 * TIMEOUT;
  story.commit(leader);
  story.isolate(follower);
  story.runFor(5 * TIMEOUT);
  expect(follower.raft.role).toBe("follower");
  story.until(() => follower.raft.role === "candidate");
  expect(follower.disk.last.index).toBe(follower.raft.core.log.lastIndex);
});

test.each(SEEDS)("a connection that breaks to one follower while the leader lives unseats no one (seed %i)", (seed) => {
  const story = new Story(3, { seed });
  const [leader, follower] = story.pick(1, 2 + (seed % 2));
  const before = terms(story);
  story.network.cut(leader, follower);
  story.resetConnections(leader, follower);
  story.resetConnections(follower, leader);
  expect(story.until(() => follower.raft.role === "candidate")).toBeLessThan(TIMEOUT / 4);
  story.runFor(5 * TIMEOUT);
  story.network.heal();
  story.commit(leader);
  story.settle();
  expect(terms(story)).toEqual(before);
});

test.each(SEEDS)("closed connections give a fast failover, and silence waits out the timeout (seed %i)", (seed) => {
  const failoverMs = (how: "killed" | "silently"): number => {
    const story = new Story(seed % 2 === 0 ? 3 : 5, { seed });
    story.server(1).crash(how);
    return story.until(() => story.leader?.replica.isServing === true);
  };
  expect(failoverMs("killed")).toBeLessThan(TIMEOUT / 5);
  expect(failoverMs("silently")).toBeGreaterThan(TIMEOUT * 0.75);
});

test("failover is fast when the first follower in turn is behind", () => {
  const story = new Story(3);
  const [leader, behind, current] = story.pick(1, 2, 3);
  story.network.cut(leader, behind);
  story.commit(leader);
  leader.crash("killed");
  expect(story.until(() => current.replica.isServing)).toBeLessThan(TIMEOUT / 5);
});

test("a vote survives a restart", () => {
  const story = new Story(3);
  const [leader, rival, voter] = story.pick(1, 2, 3);
  const { clusterId, term } = voter.disk.hardState;
  const { epochs } = voter.replica.lineage;
  const body = { type: "voteRequest", preVote: false, transfer: true, lastIndex: 99, lastTerm: term, epochs } as const;
  story.isolate(voter);
  for (const candidate of [leader, rival]) {
    voter.replica.receive(candidate.node, { clusterId, term: term + 1, life: candidate.disk.hardState.life, body });
    story.runFor(TIMEOUT / 10);
    voter.crash("silently");
    voter.start();
  }
  const replies = story.sent.flatMap(({ to, message: { body } }) =>
    body.type === "voteReply" ? [[to.id, body.granted]] : [],
  );
  expect(replies).toEqual([
    [leader.id, true],
    [rival.id, false],
  ]);
});

test("a leader hands over to the member it is asked to, once that member has caught up", () => {
  const story = new Story(3);
  const [leader, heir] = story.pick(1, 3);
  const outcomes = story.propose(leader, 5);
  story.runFor(0.1);
  expect(leader.replica.transferLeadership(heir.node)).toBe(heir.node);
  expect(story.until(() => heir.replica.isServing)).toBeLessThan(TIMEOUT / 5);
  expect(outcomes).toEqual(Array(5).fill("applied"));
});

test("a leader whose successor never takes over goes back to work", () => {
  const story = new Story(3);
  const [leader, heir] = story.pick(1, 3);
  story.isolate(heir);
  leader.replica.transferLeadership(heir.node);
  story.commit(leader);
  expect(story.leader).toBe(leader);
});

test.each([3, 5])("a silent leader of %i is replaced within 1.2 election timeouts", (size) => {
  for (const seed of SEEDS) {
    const story = new Story(size, { seed });
    const leader = story.server(1);
    story.commit(leader);
    story.isolate(leader);
    const silentAt = story.world.now;
    story.servingLeader(leader);
    expect(story.world.now - silentAt).toBeLessThan(1.2 * TIMEOUT);
  }
});

test("after a late heartbeat, followers wait a random time as the paper has it, until they have forgotten", () => {
  const story = new Story(3);
  const trusting = () => story.pick(2, 3).map(({ raft }) => raft.timer.trustsSilence);
  story.commit(story.server(1));
  expect(trusting()).toEqual([true, true]);
  story.isolate(story.server(1));
  story.runFor(TIMEOUT / 2);
  story.network.heal();
  story.runFor(TIMEOUT);
  expect(trusting()).toEqual([false, false]);
  story.runFor(121 * TIMEOUT);
  expect(trusting()).toEqual([true, true]);
});

test("silence is never trusted when heartbeats are too rare for a late one to be noticed", () => {
  const story = new Story(3, { settings: { heartbeatPeriodMs: 0.9 * TIMEOUT } });
  expect(story.server(2).raft.timer.trustsSilence).toBe(false);
});
