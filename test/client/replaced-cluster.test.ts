// A client that outlives its cluster. The new one hands out the same session ids, lease ids, tokens and revisions.
import fs from "node:fs";
import { expect, test } from "vitest";
import { ConditionError, HistoryLostError, LeaseExpiredError, TimeoutError } from "../../src/client/index.js";
import type { LocalServer } from "../../src/testing/index.js";
import { followersOf, ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { output } from "../support/programs.js";

async function refound(server: LocalServer, flag = "--bootstrap") {
  await server.stop("SIGKILL");
  fs.rmSync(server.storageFolder, { recursive: true });
  await output("logcabind", ["--config", server.configFile, flag]);
  await server.start();
}

test("a write after a new bootstrap is applied, although another client has the old session's id", async () => {
  const { servers, addresses } = await ownCluster({ size: 1, bootstrapped: true });
  const old = ownClient(addresses);
  await old.write("/a", "old 1");
  await refound(servers[0]);
  // One of these gets the old id, and remembers a reply to the number that the old client uses next.
  for (let count = 0; count < 8; count++) {
    const fresh = ownClient(addresses);
    await Promise.all([1, 2, 3].map((number) => fresh.write("/b", `fresh ${number}`)));
  }
  await old.write("/a", "old 2");
  expect(await old.readText("/a")).toBe("old 2");
});

test("no lease, lock, watch or revision carries over to a new bootstrap", async () => {
  const { servers, addresses } = await ownCluster({ size: 1, bootstrapped: true });
  async function settleIn() {
    const client = ownClient(addresses);
    // The entries that a new leader makes by itself come in no fixed order, so both clusters first get past them.
    while ((await client.put("/a", "")).revision < 50);
    const lease = await client.grantLease(600_000);
    const lock = await client.lock("/l", { ttlMs: 600_000 });
    return { client, lease, lock, modified: (await client.stat("/a"))?.modified as number };
  }
  const old = await settleIn();
  const watch = await old.client.watch("/", { recursive: true });
  const idle = ownClient(addresses);
  const { revision } = await idle.get("/a");
  await refound(servers[0]);
  const fresh = await settleIn();
  expect([fresh.lease.id, fresh.lock.token, fresh.modified]).toEqual([old.lease.id, old.lock.token, old.modified]);

  await expect(watch.next()).rejects.toThrow(HistoryLostError);
  expect([old.lease.signal.reason, old.lock.signal.reason]).toEqual(Array(2).fill(expect.any(LeaseExpiredError)));
  for (const { client } of [old, fresh]) {
    await expect(client.write("/x", "", { condition: old.lock.condition })).rejects.toThrow(ConditionError);
    await expect(client.write("/x", "", { lease: old.lease })).rejects.toThrow(LeaseExpiredError);
  }
  await Promise.all([
    expect(idle.watch("/a", { afterRevision: revision })).rejects.toThrow(HistoryLostError),
    expect(idle.write("/a", "", { condition: { path: "/a", modified: old.modified } })).rejects.toThrow(ConditionError),
  ]);

  await old.lock.release();
  await old.client.close();
  await fresh.client.write("/x", "", { lease: fresh.lease, condition: fresh.lock.condition });
});

test("a lock that a restore brings back passes on, although its former holder lives", async () => {
  const { servers, addresses } = await ownCluster({ size: 1 });
  const file = `${scratchFolder()}/backup`;
  const client = ownClient(addresses, { timeoutMs: 0 });
  const [lease, lasting] = [await client.grantLease(6000), await client.grantLease(600_000)];
  const lock = await client.lock("/l", { lease });
  await output("logcabin", ["--cluster", addresses, "backup", file]);
  await lock.release();
  await refound(servers[0], `--restore=${file}`);
  expect((await ownClient(addresses).lock("/l", { timeoutMs: 30_000 })).token).toBeGreaterThan(lock.token);
  await expect(client.write("/leased", "", { lease: lasting })).rejects.toThrow(LeaseExpiredError);
  expect([lease.signal.aborted, lasting.signal.aborted]).toEqual([true, true]);
});

test("a client stays with its cluster when its one address is bootstrapped by mistake", async () => {
  const cluster = await ownCluster();
  const [victim, other] = await followersOf(cluster);
  const leader = await cluster.leader();
  const client = ownClient(victim.address, { heartbeatTimeoutMs: 0 });
  await client.write("/kept", "real");
  // With the leader gone too, nobody tells the impostor what it is.
  await leader.stop("SIGKILL");
  await refound(victim);
  await leader.start();
  expect(await client.readText("/kept")).toBe("real");
  expect(await ownClient(other.address).readText("/kept")).toBe("real");
});

test("a former member's address does not lead a client into another cluster", async () => {
  const cluster = await ownCluster({ size: 2 });
  const [given, learned] = cluster.servers;
  const client = ownClient(given.address);
  await client.write("/mine", "");
  await given.stop("SIGKILL");
  await refound(learned);
  const stranger = ownClient(learned.address);
  await stranger.write("/theirs", "");
  const error = await client.write("/mine", "astray", { timeoutMs: 3000 }).catch((caught) => caught);
  expect(error).toBeInstanceOf(TimeoutError);
  expect(error.message).toContain("another cluster");
  expect(await stranger.list("/")).toEqual(["theirs"]);
});

test("a new client is not led into another cluster by the address of a dead member", async () => {
  const cluster = await ownCluster();
  const [given, dead] = await followersOf(cluster);
  await dead.stop("SIGKILL");
  const stranger = await spareServer(9, { listenAddresses: dead.address });
  await stranger.bootstrap();
  await stranger.start();
  await ownClient(dead.address).write("/theirs", "");
  for (let count = 0; count < 20; count++) await ownClient(given.address).write(`/${count}`, "");
  expect(await ownClient(dead.address).list("/")).toEqual(["theirs"]);
});

test("a server that was removed does not keep a client from the cluster that replaces its own", async () => {
  const cluster = await ownCluster({ size: 2 });
  const [kept] = cluster.servers;
  const client = ownClient(cluster.addresses);
  await client.setMembership((await client.getMembership()).id, [{ id: kept.id, addresses: kept.address }]);
  await client.write("/old", "");
  await refound(kept);
  expect(await client.list("/")).toEqual([]);
});
