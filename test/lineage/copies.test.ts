import { expect, test } from "vitest";
import { addressesOf, startAll } from "../../src/testing/local-cluster.js";
import { followersOf, logOf, ownClient, raftStats } from "../support/clusters.js";
import { enter, expectWhole, moveFolderAway } from "../support/operator.js";
import { complaint, output } from "../support/programs.js";
import {
  cloneOf,
  commandIn,
  copyOf,
  daemon,
  expectNoneAccused,
  putBack,
  startAnew,
  status,
  stopAll,
  untilStopped,
  watchedCluster,
} from "./support.js";

test("a leftover that is switched on after a move does not vote, and the write survives", async () => {
  const cluster = await watchedCluster();
  const [one, two, old] = cluster.servers;
  const client = cluster.client();
  await old.stop();
  const moved = await cloneOf(old);
  await startAnew(moved, [one, two], client);
  await output("logcabin", ["-c", cluster.addresses, "members", "replace", "3", moved.address]);
  await two.stop();
  await client.write("/acknowledged", "kept");
  await stopAll([one, moved]);

  await startAll([two, old]);
  expect(await untilStopped(old, "copy")).toMatch(/server \d knows of a later life/);
  const { status: exit, stdout } = await status([two, old]);
  expect([exit, stdout]).toEqual([1, expect.stringContaining(`At ${old.address}, the folder of server 3 is a copy`)]);
  await expect(ownClient(addressesOf([two, old]), { timeoutMs: 1500 }).write("/x", "")).rejects.toThrow("timed out");

  await one.start();
  expect(await client.readText("/acknowledged")).toBe("kept");
  await moved.start();
  await expectWhole({ servers: [one, two, moved], observers: cluster.observers });
  expectNoneAccused([one, two, moved, ...cluster.observers]);
});

test("a folder that was rolled back stands aside however often it starts, until it is readmitted", async () => {
  const cluster = await watchedCluster();
  const client = cluster.client();
  const [voter] = await followersOf(cluster);
  const victims = [voter, ...cluster.observers];
  const others = cluster.all.filter((server) => !victims.includes(server));
  await stopAll(victims, "SIGTERM");
  const copies = victims.map(copyOf);
  await Promise.all(victims.map((victim) => startAnew(victim, others, client)));
  await stopAll(cluster.all);

  for (const [at, victim] of victims.entries()) putBack(copies[at], victim);
  for (let count = 0; count < 3; count++) {
    await startAll(victims);
    await stopAll(victims);
  }
  await startAll(cluster.all);
  const problems = await Promise.all(victims.map((victim) => untilStopped(victim, "copy")));
  await client.write("/served", "");
  const { failuresTolerated, members } = JSON.parse((await status(others, "--json")).stdout);
  expect(failuresTolerated).toBe(0);
  expect(members.filter(({ stopped }) => stopped === "copy")).toHaveLength(2);

  for (const problem of problems) await enter(commandIn(problem, "logcabin members"), cluster.addresses);
  await expectWhole(cluster);
  expect((await status(cluster.all)).stdout).not.toContain("copy");
  await stopAll(victims);
  await startAll(victims);
  await expectWhole(cluster);
  expectNoneAccused(others);
});

test("a clone stands aside, its running original does not, and the clone can be recovered for a test", async () => {
  const cluster = await watchedCluster();
  const client = cluster.client();
  await client.write("/shared", "production");
  const leader = await cluster.leader();
  const clones = await Promise.all([leader, (await followersOf(cluster))[0]].map(cloneOf));
  const { currentTerm } = await raftStats(client, leader);
  await startAll(clones);
  for (const clone of clones) expect(await untilStopped(clone, "copy")).toContain("logcabind --recover");

  const [trial] = clones;
  await trial.stop();
  await daemon(trial, "--recover");
  await trial.start();
  await ownClient(trial.address).write("/shared", "test");
  expect(await client.readText("/shared")).toBe("production");
  expect(await raftStats(client, leader)).toMatchObject({ currentTerm });
  await stopAll(cluster.all);
  await startAll(cluster.all);
  await expectWhole(cluster);
  expect(await ownClient(trial.address).readText("/shared")).toBe("test");
  expectNoneAccused(cluster.all);
});

test("a server whose committed log has forked stops, harms no other, and keeps its writes", async () => {
  const cluster = await watchedCluster();
  const [one, two, three] = cluster.servers;
  // With two of three put back and the witnesses down, nobody can tell.
  await stopAll(cluster.all, "SIGTERM");
  const copy = copyOf(three);
  await startAll([one, three]);
  const first = cluster.client();
  for (let count = 0; count < 20; count++) await first.write("/only-on-one", "precious");
  await first.close();
  await stopAll([one, three], "SIGTERM");
  putBack(copy, three);
  await startAll([two, three]);
  const client = cluster.client();
  await client.write("/other", "");
  await startAnew(await three.stop().then(() => three), [two], client);

  await startAll([one, ...cluster.observers]);
  const problem = await untilStopped(one, "forked");
  await client.write("/unharmed", "");
  expect(await status(cluster.all)).toMatchObject({ status: 1, stdout: expect.stringContaining("has forked") });
  await one.stop("SIGKILL");
  await one.start();
  const reading = ownClient(one.address, { timeoutMs: 1500 }).read("/only-on-one", { stale: true });
  await expect(reading).rejects.toThrow("has forked");

  expect(await complaint("logcabin", ["-c", cluster.addresses, "members", "add", one.address])).toContain("has forked");
  await one.stop();
  expect(await enter(`${commandIn(problem, "logcabind --export")} -c ${one.configFile}`, "")).toContain("precious");
  moveFolderAway(one);
  await one.start();
  await enter(commandIn(problem, "logcabin members"), cluster.addresses);
  await expectWhole(cluster);
  expect((await status(cluster.all)).status).toBe(0);
  expect(logOf(two)).not.toContain("invariant");
  expectNoneAccused([two, three, ...cluster.observers]);
});
