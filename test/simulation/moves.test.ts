import { expect, test } from "vitest";
import { Administrator } from "./full/administrator.js";
import { FullCluster } from "./full/full-cluster.js";
import { move } from "./full/full-faults.js";
import { Stage } from "./full/stage.js";
import { STORY_SETTINGS, TIMEOUT } from "./story.js";
import { World } from "./world.js";

test("a leader finds a member that moved before it joined, and so does not know to call it", async () => {
  const options = { serverCount: 3, settings: STORY_SETTINGS, latencyMs: 0.2, diskDelayMs: 0.5, turnMs: 0.02 };
  const cluster = new FullCluster(new World(1), options);
  const stage = new Stage(cluster, true);
  const administrator = new Administrator(stage);
  const [first, newcomer, mover] = cluster.servers;
  for (const server of cluster.servers) server.start();
  await stage.complete("the cluster has formed", administrator.insistOn([first], [mover]));
  await stage.until("the observer knows that it is one", () => mover.disk.configuration.observers?.length === 1);
  move(cluster, mover);
  await stage.complete("the newcomer has joined", administrator.insistOn([first, newcomer]));
  await stage.complete("it leads", administrator.transfer(newcomer));
  mover.start();
  await stage.until("the observer follows it", () => mover.replica.leaderId === newcomer.node);
  expect(cluster.leader).toBe(newcomer);
});

test.each([true, false])(
  "a copy of a removed lone voter waits for its original (forgotten: %s)",
  async (isForgotten) => {
    const options = { serverCount: 2, settings: STORY_SETTINGS, latencyMs: 0.2, diskDelayMs: 0.5, turnMs: 0.02 };
    const cluster = new FullCluster(new World(1), options);
    const stage = new Stage(cluster, true);
    const administrator = new Administrator(stage);
    const [original, successor] = cluster.servers;
    for (const server of cluster.servers) server.start();
    await stage.complete("the cluster has formed", administrator.insistOn([original], [successor]));
    await stage.pass(TIMEOUT);
    const copy = Object.assign(cluster.addStray(original.copyFolder()), { isCopy: true });
    await stage.complete("the original is removed", administrator.insistOn([successor], []));
    if (isForgotten) successor.crash("killed");
    successor.start();
    await stage.until("it leads", () => successor.replica.isServing);
    await stage.pass(TIMEOUT);
    expect(!successor.replica.lineage.lives[original.node]).toBe(isForgotten);
    original.process?.pause();
    copy.start();
    await stage.pass(TIMEOUT / 2);
    original.process?.resume();
    await stage.pass(TIMEOUT);
    expect(copy.node).not.toBe(original.node);
  },
);
