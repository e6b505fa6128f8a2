import { expect, test } from "vitest";
import { epochAt, MAX_EPOCHS, NO_LINEAGE, withNote } from "../../src/raft/lineage.js";
import type { Append, Message } from "../../src/raft/messages.js";
import type { Server } from "../simulation/server.js";
import { Story, TIMEOUT } from "../simulation/story.js";

function lifeOf(server: Server, witness: Server) {
  return witness.replica.lineage.lives[server.node];
}

function restart(story: Story, server: Server) {
  server.crash("killed");
  server.start();
  story.runFor(TIMEOUT);
}

/** As the leader would send it now, but for the changes. */
function heartbeat(leader: Server, changes: Partial<Append>): Message {
  const { log, commitIndex, hardState } = leader.raft.core;
  const previous = { previousIndex: log.lastIndex, previousTerm: log.lastTerm };
  const previousEpoch = epochAt(log.lineages.newest, log.lastIndex);
  const rest = { commitIndex, round: 1, clusterTime: 0, entries: [] };
  return { ...hardState, body: { type: "append", ...previous, previousEpoch, ...rest, ...changes } };
}

test("each start is a new life, which every member learns of", () => {
  const story = new Story(3);
  const [, witness, server] = story.pick(1, 2, 3);
  story.runFor(TIMEOUT);
  const { number } = lifeOf(server, witness);
  restart(story, server);
  expect(lifeOf(server, witness)).toEqual({ ...server.disk.hardState.life, number: number + 1 });
});

test("starts that no leader hears of do not add up", () => {
  const story = new Story(3);
  const server = story.server(3);
  story.runFor(TIMEOUT);
  const { number } = lifeOf(server, server);
  story.isolate(server);
  for (let count = 0; count < 10; count++) restart(story, server);
  expect(server.disk.hardState.life?.number).toBeLessThanOrEqual(number + 1);
});

test("lives are renewed while the log grows, and an idle cluster logs nothing", () => {
  const story = new Story(3);
  const [leader, server] = story.pick(1, 3);
  story.runFor(50 * TIMEOUT);
  const { lastIndex } = leader.raft.core.log;
  const { number } = lifeOf(server, leader);
  story.runFor(50 * TIMEOUT);
  expect(leader.raft.core.log.lastIndex).toBe(lastIndex);
  story.commit(leader);
  story.runFor(TIMEOUT);
  expect(lifeOf(server, leader).number).toBe(number + 1);
});

test("a life that is not synced is not shown, and holds no message back", () => {
  const story = new Story(3);
  const [leader, server] = story.pick(1, 3);
  story.runFor(TIMEOUT);
  const recorded = lifeOf(server, leader);
  server.hung = "syncs";
  restart(story, server);
  expect(server.raft.core.hardState.life).not.toEqual(recorded);
  expect(story.sent.findLast(({ from }) => from === server)?.message.life).toEqual(recorded);
  expect(leader.raft.leader?.peers.get(server.node)?.heardAt).toBeGreaterThan(leader.raft.core.now - TIMEOUT / 2);
});

test("a candidate in a life that has been outlived gets no answer", () => {
  const story = new Story(3);
  const [, voter, server] = story.pick(1, 2, 3);
  story.runFor(TIMEOUT);
  const { hardState } = server.disk;
  restart(story, server);
  const body = { type: "voteRequest", preVote: false, transfer: true, lastIndex: 999, lastTerm: 999 } as const;
  voter.replica.receive(server.node, { ...hardState, term: 999, body });
  expect(voter.raft.core.hardState).toMatchObject({ term: hardState.term });
});

test("a follower that lacks what its leader knows it had synced takes itself for a copy", () => {
  const story = new Story(3);
  const [leader, follower] = story.pick(1, 2);
  const heldIndex = follower.raft.core.log.lastIndex + 1;
  follower.replica.receive(leader.node, heartbeat(leader, { previousIndex: heldIndex, heldIndex }));
  expect(follower.raft.core.hardState.copy?.why).toContain("lacks entries");
  expect(follower.raft.core.isStopped).toBe(true);
});

test.each<[string, Partial<Append>]>([
  ["term", { previousTerm: 1 }],
  ["epoch, in the same term", { previousEpoch: 7 }],
])("a committed entry of another %s stops the follower for good, and the others go on", (_, changes) => {
  const story = new Story(3);
  const [leader, follower] = story.pick(1, 2);
  story.runFor(TIMEOUT);
  const { entries } = follower.disk;
  const { length } = entries;
  follower.replica.receive(leader.node, heartbeat(leader, changes));
  story.runFor(TIMEOUT);
  story.sent.length = 0;
  restart(story, follower);
  story.commit(leader, 3);
  expect(follower.disk.hardState.fork).toContain("server 1 leads with another entry");
  expect(follower.disk.entries).toHaveLength(length);
  expect(story.sent.filter(({ from }) => from === follower)).toEqual([]);
  expect(follower.replica.mayReadStale(0)).toBe(false);
});

test("a candidate whose log has forked gets no vote, however long that log is", () => {
  const story = new Story(3);
  const [, voter, candidate] = story.pick(1, 2, 3);
  const { hardState } = candidate.disk;
  const log = { lastIndex: 999, lastTerm: hardState.term, commitIndex: 999, epochs: [[2, 7]] } as const;
  const body = { type: "voteRequest", preVote: true, transfer: true, ...log } as const;
  voter.replica.receive(candidate.node, { ...hardState, term: hardState.term + 1, body });
  story.runFor(1);
  expect(story.sent.findLast(({ from }) => from === voter)?.message.body).toMatchObject({ granted: false });
  expect(story.events).toContainEqual({ server: voter, event: { type: "disagreement", node: candidate.node } });
});

test("a report of entries beyond the leader's log neither crashes it nor counts", () => {
  const story = new Story(3);
  const [leader, follower] = story.pick(1, 2);
  const body = {
    type: "accepted",
    acceptedIndex: 999,
    durableIndex: 999,
    round: 1,
    supportedVersion: 3,
    busy: false,
  } as const;
  leader.replica.receive(follower.node, { ...follower.disk.hardState, body });
  expect(leader.raft.leader?.peers.get(follower.node)?.matchIndex).toBeLessThan(999);
  story.commit(leader);
});

test("an epoch is 0 before the first, and unknown once it has been forgotten", () => {
  const notes = Array.from({ length: MAX_EPOCHS + 1 }, (_, at) => ({ index: 10 * (at + 1), epoch: at + 1 }));
  const epochsAt = (count: number) =>
    [9, 10, 20, 29].map((index) => epochAt(notes.slice(0, count).reduce(withNote, NO_LINEAGE), index));
  expect(epochsAt(3)).toEqual([0, 1, 2, 2]);
  expect(epochsAt(notes.length)).toEqual([undefined, undefined, 2, 2]);
});
