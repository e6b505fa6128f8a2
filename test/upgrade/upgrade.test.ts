import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import type * as Library from "../../src/client/index.js";
import type { LocalServer } from "../../src/testing/index.js";
import { logOf, ownClient, ownCluster, raftStats, scratchFolder, spareServer } from "../support/clusters.js";
import { commandLine, launch, output } from "../support/programs.js";
import { importReleased, lacksHistory, releasedCommandLine } from "../support/released.js";

async function runningVersion(client: Library.Client, server: LocalServer) {
  return ((await client.serverStats(server.address)).stateMachine as Record<string, number>).runningVersion;
}

/** Writes, watches, and holds a lease and a lock. `finish` checks that all of that went undisturbed. */
async function startWork(client: Library.Client) {
  await client.makeDirectory("/work");
  const lease = await client.grantLease(20_000);
  await client.write("/alive", "yes", { lease });
  const lock = await client.lock("/lock", { ttlMs: 20_000 });
  const watch = await client.watch("/work", { recursive: true });
  const [written, seen, errors]: [string[], string[], unknown[]] = [[], [], []];
  let running = true;
  const writing = (async () => {
    while (running) {
      const file = `/work/${String(written.length).padStart(6, "0")}`;
      await client.write(file, file, { condition: lock.condition });
      written.push(file);
    }
  })().catch((error) => errors.push(error));
  (async () => {
    for await (const event of watch) seen.push(...event.changes.map((change) => change.path));
  })().catch((error) => errors.push(error));

  return {
    async progress() {
      const count = written.length;
      await expect.poll(() => errors.length > 0 || seen.length > count + 10).toBe(true);
      expect(errors).toEqual([]);
    },
    async finish() {
      running = false;
      await writing;
      await expect.poll(() => seen).toEqual(written);
      expect([errors, lease.signal.aborted, lock.signal.aborted]).toEqual([[], false, false]);
      expect(await Promise.all(written.map((file) => client.readText(file)))).toEqual(written);
      expect(await client.list("/lock")).toEqual([path.basename(lock.condition.path)]);
      expect(await client.readText("/alive")).toBe("yes");
      await Promise.all([lock.release(), lease.revoke()]);
      expect(await client.list("/")).toEqual(["lock/", "work/", "bulk"]);
    },
  };
}

test.skipIf(lacksHistory())("a released cluster is upgraded server by server, under a released client", async () => {
  const released: typeof Library = await importReleased("client/index.js");
  const [OLD, NEW] = [releasedCommandLine("logcabind"), commandLine("logcabind")];
  const servers = [await spareServer(1), await spareServer(2), await spareServer(3)];
  const [first, second, third] = servers;
  const addresses = servers.map(({ address }) => address).join();
  const operator = ownClient(addresses);
  const daemons = new Map<LocalServer, ReturnType<typeof launch>>();
  const start = async (server: LocalServer, program: string[]) => {
    daemons.set(server, launch([...program, "-c", server.configFile, "-l", server.logFile]));
    await operator.serverInfo(server.address);
  };
  const stop = async (server: LocalServer) => {
    daemons.get(server)?.child.kill("SIGTERM");
    expect((await daemons.get(server)?.ended)?.status).toBe(0);
  };
  expect((await launch([...OLD, "-c", first.configFile, "--bootstrap"]).ended).status).toBe(0);
  await Promise.all(servers.map((server) => start(server, OLD)));
  const members = servers.map(({ id, address }) => ({ id, addresses: address }));
  await operator.setMembership((await operator.getMembership()).id, members);

  const client = new released.Client(addresses);
  onTestFinished(() => client.close());
  const work = await startWork(client);
  const lead = async (server: LocalServer) => {
    await expect.poll(() => operator.transferLeadership(server.id)).toBe(server.id);
    await work.progress();
  };
  const leadInTurn = async (version: number) => {
    for (const server of servers) {
      await lead(server);
      await expect.poll(() => runningVersion(operator, server)).toBe(version);
    }
  };
  const takeSnapshot = async (server: LocalServer) => {
    await work.progress();
    const { commitIndex } = await raftStats(operator, server);
    await output("logcabinctl", ["-s", server.address, "snapshot", "start"]);
    await expect
      .poll(async () => (await raftStats(operator, server)).lastSnapshotIndex)
      .toBeGreaterThanOrEqual(commitIndex);
  };
  /** Restarts a server once both others have dropped the log that it needs, which takes two snapshots each. */
  const restartBehind = async (server: LocalServer, program: string[], leader: LocalServer) => {
    await lead(leader);
    await stop(server);
    await client.write("/bulk", Buffer.alloc(2 ** 20));
    const others = servers.filter((each) => each !== server);
    for (let round = 0; round < 2; round++) await Promise.all(others.map(takeSnapshot));
    const logged = logOf(server).length;
    await start(server, program);
    await expect.poll(() => logOf(server).slice(logged)).toContain("snapshot received");
  };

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
  await expect(operator.readTree("/lock")).rejects.toMatchObject(unsupported("an older release"));
  await lead(first);
  // A call that the old leader knows, so that it sends the client on.
  await operator.getMembership();
  await expect(keyedWrite()).rejects.toMatchObject(unsupported("once every member has been upgraded"));
  await expect(operator.tryLock("/lock")).rejects.toMatchObject(unsupported("needs state machine version 3"));
  expect((await operator.readTree("/lock")).files).toHaveLength(1);
  const demoteThird = async () =>
    operator.setMembership((await operator.getMembership()).id, members.slice(0, 2), { observers: members.slice(2) });
  await expect(demoteThird()).rejects.toMatchObject(unsupported("once every member has been upgraded"));
  const reader = ownClient(addresses, { readFrom: "any" });
  expect([await reader.readText("/alive"), await reader.readText("/alive", { stale: true })]).toEqual(["yes", "yes"]);
  await stop(second);
  await start(second, NEW);
  await restartBehind(third, OLD, first);
  await leadInTurn(2);
  await stop(third);
  await work.progress();
  const shownVersions = async () =>
    JSON.parse(await output("logcabin", ["-c", addresses, "status", "--json"])).members.map(
      (member) => member.stateMachineVersion,
    );
  expect(await shownVersions()).toEqual([2, 2, undefined]);
  await start(third, NEW);
  await leadInTurn(3);
  expect(await shownVersions()).toEqual([3, 3, 3]);
  expect(await keyedWrite()).toEqual(await keyedWrite());
  await demoteThird();
  await work.progress();
  await work.finish();
});

test.skipIf(lacksHistory())("the release refuses a backup of a newer state machine, and can then start", async () => {
  const cluster = await ownCluster({ size: 1 });
  await expect.poll(() => runningVersion(cluster.client(), cluster.servers[0])).toBe(3);
  const backup = path.join(scratchFolder(), "backup");
  await output("logcabin", ["-c", cluster.addresses, "backup", backup]);
  const old = [...releasedCommandLine("logcabind"), "-c", (await spareServer(1)).configFile];
  const { status, stderr } = await launch([...old, "--restore", backup]).ended;
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^[^\n]*version 3[^\n]*use a newer release\n$/)]);
  expect((await launch([...old, "--bootstrap"]).ended).status).toBe(0);
});
