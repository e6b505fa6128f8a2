// What a server concludes from a hello, on real replicas in the simulator.
import { expect, test } from "vitest";
import { peer } from "../../src/protocol/generated/messages.js";
import { encode } from "../../src/protocol/values.js";
import { descendantOf, type Verdict } from "../../src/raft/lineage.js";
import { storageIdOf } from "../../src/raft/types.js";
import type { Config } from "../../src/server/config/config.js";
import { Standing } from "../../src/server/lineage/standing.js";
import { withVerdict } from "../../src/server/lineage/verdicts.js";
import type { Logs } from "../../src/server/logging/logs.js";
import { lineageAfterRecovery } from "../../src/server/offline/founding.js";
import { Disk } from "../simulation/disk.js";
import type { Server } from "../simulation/server.js";
import { STORY_SETTINGS, Story, TIMEOUT } from "../simulation/story.js";

const OURS = "simulated";
const SILENT = { of: new Proxy({}, { get: () => new Proxy({}, { get: () => () => {} }) }) } as unknown as Logs;

function standingOf({ id, node: self, address: addresses, replica, process: clock }: Server) {
  const config = { serverId: String(id), addresses, folder: "/folder", replica: STORY_SETTINGS } as Config;
  return new Standing({ self, config, clock, logs: SILENT, replica, run: 1, onChange: () => {} });
}

function hello(
  { id, node }: Server,
  past: Omit<peer.Past.$Properties, "run">,
  rest: Partial<peer.Hello.$Properties> = {},
) {
  const fields = {
    serverId: String(id),
    storageId: storageIdOf(node),
    clusterId: OURS,
    past: { run: 2, ...past },
    ...rest,
  };
  return peer.Hello.decode(encode(peer.Hello, fields));
}

function finding(story: Story, changes: Partial<Verdict> = {}): Verdict {
  const { replica, process } = story.server(1);
  return {
    ...{ ancestor: OURS, successor: "next", outcome: "succeeded", choices: 0, isUsed: true },
    ...{ address: story.server(3).address, configurationId: replica.configuration.index },
    ...{ succeededAt: Math.round(process.wallTime()) + 1, sharedIndex: 1, ancestorIndex: 1, successorIndex: 1 },
    ...changes,
  };
}

test.each<[string, Partial<Verdict>, string | undefined]>([
  ["a used successor", {}, "succeeded"],
  ["one that began before this cluster's last write", { succeededAt: 1 }, "contested"],
  ["one that inherited that write, whatever the clocks say", { succeededAt: 1, sharedIndex: 1000 }, "succeeded"],
  ["an unused one, while there is a leader", { isUsed: false }, undefined],
  ["one at an address that is no member's", { address: "elsewhere" }, undefined],
  ["one that was found through an old membership", { configurationId: 1 }, undefined],
  ["another cluster's", { ancestor: "other" }, undefined],
  ["a choice that could never be overruled", { choices: 2 ** 53 }, undefined],
])("a follower hears of %s", (_, changes, kind) => {
  const story = new Story(3);
  const standing = standingOf(story.server(2));
  standing.hear(hello(story.server(1), { verdicts: [finding(story, changes)] }));
  expect([standing.stopped?.kind, story.server(2).replica.past.isStopped]).toEqual([kind, kind !== undefined]);
});

test.each([
  ["memory", STORY_SETTINGS.maxCachedBytes],
  ["the disk", 1],
])("a leader contests a successor over a write too recent to be noted, applied from %s", (_, maxCachedBytes) => {
  const story = new Story(3, { settings: { maxCachedBytes } });
  const verdict = finding(story, { sharedIndex: story.safety.reference.lastIndex });
  story.runFor(TIMEOUT);
  // The leader syncs first, and so drops the entry from a full cache before it is committed.
  for (const follower of story.pick(2, 3)) follower.diskDelayMs = 10;
  story.commit(story.server(1));
  const standing = standingOf(story.server(1));
  standing.hear(hello(story.server(2), { verdicts: [verdict] }));
  expect(standing.stopped?.kind).toBe("contested");
});

test("a member that stood down through an old membership resumes when a leader shows a newer one", () => {
  const story = new Story(3);
  const standing = standingOf(story.server(2));
  const verdict = finding(story);
  standing.hear(hello(story.server(3), { verdicts: [verdict] }));
  expect(standing.stopped?.kind).toBe("succeeded");
  standing.hear(
    hello(story.server(1), { isLed: true, configurationId: verdict.configurationId + 1 }, { leading: true }),
  );
  standing.hear(hello(story.server(3), { verdicts: [verdict] }));
  expect(standing.stopped).toBeUndefined();
  story.commit(story.server(1));
  story.settle();
});

test("a later life is believed of a server with no leader, and not of one that a majority vouches for", () => {
  const story = new Story(3);
  const [, server, stranger] = story.pick(1, 2, 3);
  const claim = hello(stranger, { records: [{ node: server.node, life: { number: 99, mark: 1 } }] });
  const standing = standingOf(server);
  standing.hear(claim);
  expect(standing.stopped).toBeUndefined();
  story.isolate(server);
  story.runFor(3 * TIMEOUT);
  standing.hear(claim);
  expect(standing.stopped?.kind).toBe("copy");
});

test("a server that is still asking around neither votes nor counts toward a commit", () => {
  const story = new Story(2);
  const [leader, follower] = story.pick(1, 2);
  follower.replica.past.setVetting(true);
  const outcomes = story.propose(leader);
  story.runFor(5 * TIMEOUT);
  expect([outcomes, story.leader]).toEqual([["unknown"], undefined]);
  follower.replica.past.setVetting(false);
  story.commit(story.servingLeader());
});

test("verdicts give the same result in any order, and those that stop a cluster are never crowded out", () => {
  const story = new Story(3);
  const outcomes = ["succeeded", "contested", "yielded"] as const;
  const verdicts = [...outcomes.map((outcome) => finding(story, { outcome })), finding(story, { choices: 1 })];
  const others = Array.from({ length: 20 }, (_, at) => finding(story, { successor: `test ${at}`, outcome: "yielded" }));
  for (let count = 0; count < 20; count++) {
    const kept = story.world.random
      .shuffled([...verdicts, ...others])
      .reduce((known, each) => withVerdict(known, each, OURS), []);
    expect([kept[0], kept.length]).toEqual([verdicts[3], 8]);
  }
});

test("recovering the side that lost a choice gives a cluster that yields again", () => {
  const lineage = descendantOf({ clusterId: OURS, index: 1, succeededAt: 5, isLeftBehind: true }, []);
  const saved = { ...new Disk().recover(), snapshot: { lineage, configuration: { members: [] } } };
  const ancestorAfter = (verdicts: Partial<Verdict>[]) =>
    lineageAfterRecovery({ ...saved, hardState: { clusterId: "next", verdicts } } as never, "1").ancestors[1];
  expect(ancestorAfter([])).toMatchObject({ succeededAt: 5, isLeftBehind: true });
  expect(ancestorAfter([{ ancestor: OURS, outcome: "yielded" }])).toMatchObject({
    succeededAt: undefined,
    isLeftBehind: false,
  });
});
