import { describe, expect, test } from "vitest";
import type { Envelope } from "../simulation/network.js";
import type { Server } from "../simulation/server.js";
import { Story, TIMEOUT } from "../simulation/story.js";

/** In election timeouts. Staging gives up after six without progress. */
const CROSSING = 10;

function isLarge({ message: { body } }: Envelope) {
  return body.type === "chunk" || (body.type === "append" && body.entries.length > 0);
}

/** Server 2 is to be added, over a link on which each large message takes long, and holds up those behind it. */
function slowStory(copied: "log" | "snapshot") {
  const story = new Story(1, { spares: 1 });
  const [leader, newcomer] = story.pick(1, 2);
  story.commit(leader, 20);
  if (copied === "snapshot") story.takeSnapshot(leader);
  const link = { queue: [] as Envelope[], stepsTaken: 0 };
  story.drops = (envelope) => envelope.to === newcomer && link.queue.push(envelope) > 0;
  const step = () => {
    story.runFor(TIMEOUT / 5);
    newcomer.process?.input((replica) => {
      while (link.queue[0] && (!isLarge(link.queue[0]) || link.stepsTaken === 5 * CROSSING)) {
        link.stepsTaken = 0;
        replica.receive(leader.node, (link.queue.shift() as Envelope).message);
      }
      if (link.queue.length === 0) return;
      link.stepsTaken++;
      replica.callerSending(leader.node);
    });
  };
  const breakLink = () => {
    Object.assign(link, { queue: [], stepsTaken: 0 });
    leader.process?.input((replica) => replica.linkFailed(newcomer.node));
  };
  const change = (voters: Server[], observers: Server[], afterStep = () => {}) => {
    const results = story.beginChange(voters, observers);
    for (let steps = 0; results.length === 0 && steps < 5000; steps++, afterStep()) step();
    return results[0];
  };
  return { story, leader, newcomer, link, breakLink, change };
}

describe.each(["log", "snapshot"] as const)("over a slow link, copying the %s", (copied) => {
  const NO_PROGRESS = { outcome: "bad", reason: expect.stringContaining("no progress") };

  test.each(["a voter", "an observer"])("%s is added, and no chunk is sent twice", (role) => {
    const { story, leader, newcomer, change } = slowStory(copied);
    // Once the copy is made, the messages are small.
    const speedUp = () => {
      if (newcomer.disk.last.index > 20) story.drops = () => false;
    };
    const result = role === "a voter" ? change([leader, newcomer], [], speedUp) : change([leader], [newcomer]);
    expect(result).toEqual({ outcome: "ok" });
    const chunks = story.sent.flatMap(({ message: { body } }) => (body.type === "chunk" ? body.number : []));
    expect([chunks.length > 0, chunks]).toEqual([copied === "snapshot", [...new Set(chunks)]]);
  });

  test("a server whose disk has hung is refused, although bytes go on arriving", () => {
    const { story, leader, newcomer, link, change } = slowStory(copied);
    const startedAt = story.world.now;
    const hang = () => {
      if (link.stepsTaken > 0) newcomer.hung = "syncs";
      story.propose(leader);
    };
    expect(change([leader], [newcomer], hang)).toMatchObject(NO_PROGRESS);
    expect(story.world.now - startedAt).toBeLessThan(2 * CROSSING * TIMEOUT);
  });

  test("a server whose link always breaks in the middle of a message is refused", () => {
    const { leader, newcomer, link, breakLink, change } = slowStory(copied);
    expect(change([leader], [newcomer], () => link.stepsTaken === 15 && breakLink())).toMatchObject(NO_PROGRESS);
  });
});
