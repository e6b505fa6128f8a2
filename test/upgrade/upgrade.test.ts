import path from "node:path";
import { test as anyTest, expect } from "vitest";
import type { LocalServer } from "../../src/testing/index.js";
import { logOf, ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { documented, enter } from "../support/operator.js";
import { commandLine, launch, output } from "../support/programs.js";
import { lacksHistory, type Release, releasedCommandLine } from "../support/released.js";
import { asMember, releasedCluster, runningVersion } from "./mixed-cluster.js";

const test = anyTest.skipIf(lacksHistory());
const NEW = commandLine("logcabind");
const NEWEST_VERSION = 4;
/** These may have to build a release, and they restart servers a dozen times. */
const SLOW = { timeout: 400_000 };

type MixedCluster = Awaited<ReturnType<typeof releasedCluster>>;

async function restoreWith(release: Release, addresses: string) {
  const backup = path.join(scratchFolder(), "backup");
  await output("logcabin", ["-c", addresses, "backup", backup]);
  const old = [...releasedCommandLine("logcabind", release), "-c", (await spareServer(1)).configFile];
  return { old, ...(await launch([...old, "--restore", backup]).ended) };
}

/** The first two voters run the new release. Both go back, from folders that it wrote, and then forward again. */
async function stepBack(cluster: MixedCluster, release: Release, version: number) {
  const { OLD, servers, addresses, restart, lead, takeSnapshot, leadInTurn } = cluster;
  const upgraded = servers.slice(0, 2);
  for (const server of upgraded) {
    await lead(server);
    await takeSnapshot(server);
  }
  expect(await restoreWith(release, addresses)).toMatchObject({ status: 0 });
  for (const server of upgraded) await restart(server, OLD);
  await leadInTurn(version);
  await takeSnapshot(upgraded[0]);
  for (const server of upgraded) await restart(server, NEW);
}

/** It is too late for that. The old release must say so, and must not spoil the folder. */
async function tryToGoBack({ OLD, servers, start, stop, lead }: MixedCluster) {
  await stop(servers[0]);
  const { status, stderr } = await launch([...OLD, "-c", servers[0].configFile]).ended;
  expect([status, stderr]).toEqual([1, expect.stringContaining("use a newer release")]);
  await start(servers[0], NEW);
  await lead(servers[0]);
}

test("a cluster of 0.1.0 is upgraded server by server, with a step back, under its client", SLOW, async () => {
  const cluster = await releasedCluster("0.1.0", ["0.1.0"]);
  const { OLD, servers, addresses, operator, start, stop, restart, restartBehind, lead, leadInTurn } = cluster;
  const [first, second, third] = servers;

  // These come to share a poll, which the old leader ends when either of them closes.
  const twins = [await operator.watch("/twin"), await operator.watch("/twin")];
  await operator.write("/twin", "1");
  await Promise.all(twins.map((watch) => watch.next()));
  await operator.read("/twin");
  twins[0].close();
  await operator.write("/twin", "2");
  expect(String((await twins[1].next()).value.changes[0].contents)).toBe("2");
  twins[1].close();
  await operator.removeFile("/twin");

  await restartBehind(first, NEW, second);
  await leadInTurn(2);
  const keyedWrite = () => operator.put("/bulk", "keyed", { idempotencyKey: "key" });
  const unsupported = (reason: string) => ({ name: "UnsupportedError", message: expect.stringContaining(reason) });
  await expect(keyedWrite()).rejects.toMatchObject(unsupported("an older release"));
  await expect(operator.readTree("/0.1.0/lock")).rejects.toMatchObject(unsupported("an older release"));
  await lead(first);
  // A call that the old leader knows, so that it sends the client on.
  await operator.getMembership();
  await expect(keyedWrite()).rejects.toMatchObject(unsupported("once every member has been upgraded"));
  await expect(operator.tryLock("/0.1.0/lock")).rejects.toMatchObject(unsupported("needs state machine version 3"));
  expect((await operator.readTree("/0.1.0/lock")).files).toHaveLength(1);
  const members = servers.map(asMember);
  const demoteThird = async () =>
    operator.setMembership((await operator.getMembership()).id, members.slice(0, 2), { observers: members.slice(2) });
  await expect(demoteThird()).rejects.toMatchObject(unsupported("once every member has been upgraded"));
  const reader = ownClient(addresses, { readFrom: "any" });
  expect([await reader.readText("/0.1.0/alive"), await reader.readText("/0.1.0/alive", { stale: true })]).toEqual([
    "yes",
    "yes",
  ]);
  await restart(second, NEW);
  await restartBehind(third, OLD, first);
  await stepBack(cluster, "0.1.0", 2);
  await stop(third);
  await cluster.progress();
  expect(await cluster.shownVersions()).toEqual([2, 2, undefined]);
  await start(third, NEW);
  await leadInTurn(NEWEST_VERSION);
  expect(await cluster.shownVersions()).toEqual(Array(3).fill(NEWEST_VERSION));
  expect(await keyedWrite()).toEqual(await keyedWrite());
  await tryToGoBack(cluster);
  await demoteThird();
  await cluster.finish();
});

test("a cluster of 0.2.0 with an observer is upgraded likewise, under both releases' clients", SLOW, async () => {
  const cluster = await releasedCluster("0.2.0", ["0.1.0", "0.2.0"], 1);
  const { OLD, servers, observers, operator, start, stop, restart, restartBehind, leadInTurn } = cluster;
  const [first, second, third] = servers;
  const keyedWrite = () => operator.put("/keyed", "once", { idempotencyKey: "key" });
  const written = await keyedWrite();

  await restartBehind(first, NEW, second);
  await leadInTurn(3);
  await restart(second, NEW);
  await restartBehind(third, OLD, first);
  await stepBack(cluster, "0.2.0", 3);
  // An observer holds the version back, whether it runs the old release or is down.
  await restart(third, NEW);
  await leadInTurn(3);
  await stop(observers[0]);
  await cluster.progress();
  expect(await cluster.shownVersions()).toEqual([3, 3, 3, undefined]);
  await start(observers[0], NEW);
  await leadInTurn(NEWEST_VERSION);
  await expect.poll(cluster.shownVersions).toEqual(Array(4).fill(NEWEST_VERSION));
  expect(await keyedWrite()).toEqual(written);
  await tryToGoBack(cluster);
  await cluster.finish();
});

test("the manual tries an upgrade from 0.2.0, goes back, and then goes on", SLOW, async () => {
  const cluster = await releasedCluster("0.2.0", ["0.2.0"], 1);
  const { OLD, servers, observers, addresses, operator, start, stop, restart, takeSnapshot, leadInTurn } = cluster;
  const all = [...servers, ...observers];
  const edit = (command: string, { configFile }: LocalServer) =>
    enter(documented(`${command} /etc/logcabin/logcabin.conf`), addresses, {
      "/etc/logcabin/logcabin.conf": configFile,
    });
  const hold = (server: LocalServer) => edit("echo 'holdStateMachineVersion = 3' >>", server);
  const release = (server: LocalServer) => edit("sed -i '/^holdStateMachineVersion/d'", server);
  const noLease = () => operator.write("/file", "", { noLease: true });

  for (const server of all) await hold(server).then(() => restart(server, NEW));
  await leadInTurn(3);
  expect(
    (await enter("logcabin status", addresses)).match(/Server \d: holdStateMachineVersion = 3 keeps/g),
  ).toHaveLength(4);
  await expect(noLease()).rejects.toThrow("holdStateMachineVersion");
  await Promise.all([servers[0], observers[0]].map(takeSnapshot));
  expect(await restoreWith("0.2.0", addresses)).toMatchObject({ status: 0 });

  for (const server of all) await restart(server, OLD);
  await leadInTurn(3);
  expect(logOf(servers[0])).toMatch(/WARNING.*holdStateMachineVersion.* is ignored/);
  expect(await enter("logcabin du", addresses)).toMatch(/ - {2}in all\n$/);

  // The observer alone holds it now, and does so while it is down too.
  await restart(observers[0], NEW);
  for (const server of servers) await release(server).then(() => restart(server, NEW));
  await expect(noLease()).rejects.toThrow("holdStateMachineVersion");
  await stop(observers[0]);
  await leadInTurn(3);
  await release(observers[0]);
  await start(observers[0], NEW);
  await expect.poll(cluster.shownVersions).toEqual(Array(4).fill(NEWEST_VERSION));
  await noLease();
  await cluster.finish();
});

test("a hold that comes too late is reported, and its server joins and leads as usual", async () => {
  const cluster = await ownCluster({ size: 1 });
  const [client, late] = [cluster.client(), await spareServer(2, { holdStateMachineVersion: 3 })];
  await client.write("/file", "", { noLease: true });
  await late.start();
  await enter(`logcabin members add ${late.address} && logcabin transfer 2`, cluster.addresses);
  await client.write("/file", "", { noLease: true });
  const warning = "holdStateMachineVersion = 3 comes too late: the cluster is at version 4";
  expect(await enter("logcabin status", cluster.addresses)).toContain(`Server 2: ${warning}`);
  await expect.poll(() => logOf(late)).toContain(warning);
});

test.for([
  ["0.1.0", 2],
  ["0.2.0", 3],
] as const)("%s can take over a cluster that was bootstrapped with a hold at %i", async ([release, version]) => {
  const server = await spareServer(1, { holdStateMachineVersion: version });
  await server.bootstrap();
  await server.start();
  const client = ownClient(server.address);
  await client.write("/file", "held");
  await expect(client.write("/file", "", { noLease: true })).rejects.toThrow(`the cluster runs version ${version}`);
  await server.stop();
  launch([...releasedCommandLine("logcabind", release), "-c", server.configFile]);
  expect(await client.readText("/file")).toBe("held");
});

test.for(["0.1.0", "0.2.0"] as const)(
  "%s refuses a newer state machine's backup, and can then start",
  async (release) => {
    const cluster = await ownCluster({ size: 1 });
    await expect.poll(() => runningVersion(cluster.client(), cluster.servers[0])).toBe(NEWEST_VERSION);
    const { old, status, stderr } = await restoreWith(release, cluster.addresses);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^[^\n]*version 4[^\n]*use a newer release\n$/)]);
    expect((await launch([...old, "--bootstrap"]).ended).status).toBe(0);
  },
);
