import { expect, test } from "vitest";
import { ENTRY_HEADER_BYTES } from "../../src/raft/types.js";
import type { StateMachine } from "../../src/replica/ports.js";
import { nextStep } from "../../src/replica/snapshot-timing.js";
import type { Server } from "../simulation/server.js";
import { Story, TIMEOUT } from "../simulation/story.js";

function chunksSentTo(story: Story, server: Server): number[] {
  return story.sent.flatMap(({ to, message: { body } }) => (to === server && body.type === "chunk" ? body.number : []));
}

function wasReceived(story: Story, follower: Server): boolean {
  return story.events.some(
    ({ server, event }) => server === follower && event.type === "snapshot" && event.stage === "received",
  );
}

/** Server 3 is down, and the leader has compacted the entries that it lacks. */
function storyWithLaggard(): Story {
  const story = new Story(3);
  story.server(3).crash("killed");
  story.commit(story.server(1), 20);
  story.takeSnapshot(story.server(1));
  return story;
}

test("a follower that restarts in the middle of a snapshot gets it again from the start", () => {
  const story = storyWithLaggard();
  const follower = story.server(3);
  follower.start();
  story.until(() => chunksSentTo(story, follower).includes(2));
  follower.crash("silently");
  follower.start();
  story.settle();
  expect(chunksSentTo(story, follower).slice(0, 5)).toEqual([0, 1, 2, 0, 1]);
  expect(follower.disk.snapshots.size).toBe(1);
  expect(follower.disk.snapshot?.index).toBe(story.server(1).disk.snapshot?.index);
});

test("a lost chunk is sent again", () => {
  const story = storyWithLaggard();
  const follower = story.server(3);
  story.drops = ({ message }) => message.body.type === "chunk" && chunksSentTo(story, follower).length === 2;
  follower.start();
  story.settle();
  expect(chunksSentTo(story, follower).slice(0, 4)).toEqual([0, 1, 1, 2]);
});

test("a snapshot replaces a longer log that disagrees with it", () => {
  const story = new Story(3);
  const deposed = story.server(1);
  story.isolate(deposed);
  story.propose(deposed, 100);
  const leader = story.servingLeader(deposed);
  story.commit(leader, 20);
  story.takeSnapshot(leader);
  expect(deposed.disk.last.index).toBeGreaterThan(leader.disk.last.index);
  story.network.heal();
  story.settle();
  expect(wasReceived(story, deposed)).toBe(true);
  expect(deposed.disk.entries).toEqual([]);
  expect(deposed.disk.base).toEqual({ index: leader.disk.last.index, term: leader.disk.last.term });
});

test("a snapshot leaves the later entries of a longer log that agrees with it", () => {
  const story = new Story(3);
  const [leader, follower] = story.pick(1, 3);
  story.commit(leader, 20);
  story.takeSnapshot(leader);
  story.commit(leader, 10);
  story.settle();
  // A restart can forget the commit index, so a transfer that was held up in the network looks useful.
  story.isolate(follower);
  follower.crash("silently");
  follower.disk.committed = undefined;
  follower.start();
  const { snapshot, snapshots, hardState } = leader.disk;
  if (!snapshot) throw new Error("the leader has no snapshot");
  for (const [number, data] of snapshots.get(snapshot.id)?.chunks.entries() ?? []) {
    follower.replica.receive(leader.node, { ...hardState, body: { type: "chunk", snapshot, number, data } });
    story.runFor(TIMEOUT / 10);
  }
  expect(wasReceived(story, follower)).toBe(true);
  expect(follower.disk.entries).toEqual(leader.disk.entries.slice(-10));
});

test("a follower that is slightly behind a snapshot catches up from the tail of the log", () => {
  const story = new Story(3);
  const [leader, follower] = story.pick(1, 3);
  story.commit(leader, 100);
  story.settle();
  follower.crash("killed");
  story.commit(leader, 10);
  story.takeSnapshot(leader);
  follower.start();
  story.settle();
  expect(chunksSentTo(story, follower)).toEqual([]);
});

test("snapshots start by size unless inhibited, and a restart resumes from one", () => {
  const story = new Story(1, { settings: { snapshotMinLogBytes: 1000 } });
  const server = story.server(1);
  server.replica.inhibitSnapshots(Number.POSITIVE_INFINITY);
  story.commit(server, 100);
  story.runFor(TIMEOUT);
  expect(server.disk.snapshot).toBeUndefined();
  server.replica.inhibitSnapshots(0);
  story.until(() => server.disk.base.index > 0);
  server.crash("killed");
  server.start();
  story.commit(story.servingLeader());
  expect(server.replica.status().appliedIndex).toBe(server.disk.last.index);
  expect(story.events.filter(({ event }) => event.type === "snapshot" && event.stage === "loaded")).toHaveLength(1);
});

test("an unanswered chunk is repeated ever more rarely, and no snapshot overtakes a follower that is catching up", () => {
  const story = new Story(3, { settings: { snapshotMinLogBytes: 2100, snapshotRatio: 0 } });
  const [leader, behind] = story.pick(1, 3);
  story.drops = ({ to }) => to === behind;
  story.commit(leader, 20);
  story.takeSnapshot(leader);
  const { snapshot } = leader.raft.core.log;
  story.drops = ({ message }) => message.body.type === "chunk";
  story.runFor(16 * TIMEOUT);
  expect(story.sent.filter(({ message }) => message.body.type === "chunk").length).toBeLessThanOrEqual(5);
  story.commit(leader, 150);
  story.runFor(TIMEOUT);
  expect(leader.raft.core.log.snapshot).toBe(snapshot);
  story.commit(leader, 100);
  story.until(() => leader.raft.core.log.snapshot !== snapshot);
});

/** A state machine that claims to be large, so that its turns are long. */
function storyWithTurns(): Story {
  const large = (machine: StateMachine): StateMachine => ({
    supportedVersion: machine.supportedVersion,
    bytes: 2 ** 24,
    digests: { log: 0, state: 0 },
    rottenPaths: [],
    apply: (entry) => machine.apply(entry),
    snapshot: () => machine.snapshot(),
    restore: () => machine.restore(),
    choreDueAt: (version) => machine.choreDueAt(version),
    chore: (version) => machine.chore(version),
  });
  return new Story(3, { settings: { snapshotMinLogBytes: 20_000 }, wrapStateMachine: large });
}

function growLog(story: Story, bytes: number): void {
  while (story.server(1).raft.core.log.lastIndex * ENTRY_HEADER_BYTES < bytes) story.commit(story.server(1), 10);
}

test("servers whose snapshots fall due together take them in turn, even when nothing more is written", () => {
  const story = storyWithTurns();
  const times: number[] = [];
  story.listeners.push((_, event) => event.type === "snapshot" && times.push(story.world.now));
  growLog(story, 20_500);
  story.runFor(7000);
  expect(times).toHaveLength(3);
  expect(Math.min(times[1] - times[0], times[2] - times[1])).toBeGreaterThan(2000);
});

test("no server waits for its turn while its log grows on, nor for one that is down", () => {
  const story = storyWithTurns();
  story.server(2).crash("killed");
  growLog(story, 30_500);
  story.runFor(TIMEOUT);
  expect(story.pick(1, 3).map(({ disk }) => disk.snapshot !== undefined)).toEqual([true, true]);
});

test("a snapshot rests between steps only on a busy server, and hurries when the log gains on it", () => {
  expect(nextStep(4, false, 1e6, 0)).toEqual({ restMs: 0, chunkCount: 1 });
  expect(nextStep(4, true, 1e6, 1000)).toEqual({ restMs: 12, chunkCount: 1 });
  expect(nextStep(4, true, 1e6, 5e5)).toEqual({ restMs: 0, chunkCount: 3 });
});
