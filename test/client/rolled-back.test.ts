// A client that outlives a rollback of its whole cluster, which keeps its id and gives out the same numbers again.
import { expect, onTestFinished, test } from "vitest";
import {
  Client,
  type ClientOptions,
  ConditionError,
  HistoryLostError,
  LeaseExpiredError,
  SessionExpiredError,
} from "../../src/client/index.js";
import { client as classic, extended } from "../../src/protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { type Platform, SYSTEM_PLATFORM } from "../../src/rpc/platform.js";
import { startAll } from "../../src/testing/local-cluster.js";
import { ownClient, ownCluster } from "../support/clusters.js";
import { output } from "../support/programs.js";
import { killAll, signalAll, snapshotVolumes, untilFirstEpoch, writePast } from "../support/rollback.js";
import { openConnection } from "../support/wire.js";

const LONG = 600_000;

/** Its clients make no new connection while it is cut. */
function cuttableNetwork(addresses: string) {
  const network = {
    isCut: false,
    client(options: ClientOptions = {}) {
      const dial: Platform["dial"] = (...given) =>
        network.isCut ? Promise.reject(new Error("cut off")) : SYSTEM_PLATFORM.dial(...given);
      const client = new Client(addresses, { timeoutMs: 0, ...options }, { ...SYSTEM_PLATFORM, dial });
      onTestFinished(() => client.close());
      return client;
    },
  };
  return network;
}

const failureOf = (call: Promise<unknown>) => call.catch((error) => error);

test("what a client holds ends or reloads after a rollback, though the revisions have passed its own", async () => {
  const { servers, addresses } = await ownCluster();
  const network = cuttableNetwork(addresses);
  const [early, holder, writer, doubter, idle] = [1, 2, 3, 4, 5].map(() => network.client({ heartbeatTimeoutMs: 0 }));
  const reader = network.client({ readFrom: "any" });
  await untilFirstEpoch(servers[0]);
  await early.put("/data/a", "before", { parents: true });
  const earlyLease = await early.grantLease(LONG);
  const mirror = await reader.mirror("/data");
  const watch = await reader.watch("/data", { recursive: true });
  const putBack = snapshotVolumes(servers);

  await Promise.all([writer.write("/mine", "lost"), doubter.write("/doubt", "lost")]);
  const lease = await holder.grantLease(LONG);
  const lock = await holder.lock("/lock", { lease });
  const detached = await holder.grantLease(LONG, { renew: false });
  const { revision } = await holder.put("/data/lost", "lost");
  expect((await watch.next()).value?.revision).toBe(revision);
  await expect.poll(() => mirror.revision).toBe(revision);
  await idle.get("/data/lost");
  signalAll(servers, "SIGSTOP");
  const inFlight = failureOf(doubter.write("/doubt", "sent"));
  network.isCut = true;
  await putBack();

  // Sessions and leases take the old ids, and the mirror's subtree changes below the mirror's revision.
  const fresh = ownClient(addresses);
  await fresh.write("/data/a", "after");
  for (let count = 0; count < 4; count++) {
    const other = ownClient(addresses);
    await Promise.all([1, 2, 3].map(() => other.write("/theirs", "")));
  }
  await writePast(fresh, revision + 20);
  // The owner of these has not noticed yet.
  await expect(fresh.write("/x", "", { lease: detached })).rejects.toThrow(/lease \d+ is from .* a rollback/);
  await expect(fresh.write("/x", "", { condition: lock.condition })).rejects.toThrow(/the lock is from .* a rollback/);
  const conditional = failureOf(idle.write("/x", "", { condition: { path: "/data/lost", modified: revision } }));
  const resumed = failureOf(idle.watch("/data", { afterRevision: revision }));
  network.isCut = false;

  await expect.poll(() => [...mirror.files].join()).toBe("/data/a,after");
  await expect(watch.next()).rejects.toThrow(HistoryLostError);
  expect(await inFlight).toBeInstanceOf(SessionExpiredError);
  expect(await inFlight).toMatchObject({ mayHaveBeenApplied: true });
  expect(await conditional).toBeInstanceOf(ConditionError);
  expect((await conditional).message).toContain("a rollback");
  expect(await resumed).toBeInstanceOf(HistoryLostError);
  await expect(idle.watch("/data", { afterRevision: revision })).rejects.toThrow(HistoryLostError);
  await holder.list("/");
  expect([lease.signal.reason, lock.signal.reason]).toEqual(Array(2).fill(expect.any(LeaseExpiredError)));
  await writer.write("/mine", "kept");
  expect([await fresh.readText("/mine"), await fresh.stat("/doubt")]).toEqual(["kept", undefined]);

  // A client that saw nothing of what was lost has lost nothing, and clients can share what is from the new timeline.
  await early.write("/early", "", { lease: earlyLease });
  const again = await holder.lock("/lock", { ttlMs: LONG });
  await fresh.write("/x", "", { lease: earlyLease, condition: again.condition });
});

test("new leaders, on one connection or across a power cut, are no rollback", async () => {
  const cluster = await ownCluster();
  const client = ownClient(cluster.addresses, { readFrom: "any", timeoutMs: 0 });
  const other = ownClient(cluster.addresses);
  await untilFirstEpoch(cluster.servers[0]);
  const lease = await client.grantLease(LONG);
  const watch = await client.watch("/a");
  for (const value of ["1", "2"]) {
    await other.transferLeadership();
    await other.write("/a", value);
    expect((await watch.next()).value?.changes).toMatchObject([{ contents: Buffer.from(value) }]);
  }
  await killAll(cluster.servers);
  await startAll(cluster.servers);
  await client.write("/a", "3", { lease });
  expect((await watch.next()).value?.changes).toMatchObject([{ contents: Buffer.from("3") }]);
});

test("while a rolled-back cluster is behind, stale reads go on and a bare watch from ahead is refused", async () => {
  const { servers, addresses } = await ownCluster({ size: 1 });
  const client = ownClient(addresses);
  await client.write("/a", "before");
  const putBack = snapshotVolumes(servers);
  await writePast(client, client.revisionSeen + 100);
  const { revision } = await client.get("/a", { stale: true });
  await putBack();
  expect((await client.get("/a", { stale: true })).revision).toBeLessThan(revision);
  expect(client.revisionSeen).toBeLessThan(revision);

  // This is all that a client of an earlier release sends.
  const poll = encode(extended.Watch, { watchId: 1, path: Buffer.from("/a"), afterRevision: revision });
  const { body } = await (await openConnection(addresses)).request(Service.extended, ExtendedOp.watch, poll);
  expect(extended.WatchReply.decode(body)).toMatchObject({
    status: classic.Status.HISTORY_LOST,
    error: expect.stringContaining("is past the cluster's latest"),
  });
});

test("a recovery after a rollback repeats no number, and its client does not go back to the old cluster", async () => {
  const { servers, addresses } = await ownCluster({ size: 1 });
  const client = ownClient(addresses);
  const putBack = snapshotVolumes(servers);
  const lost = await client.lock("/lock", { ttlMs: LONG });
  const { revision } = await client.put("/a", "lost");
  await putBack(() => output("logcabind", ["--config", servers[0].configFile, "--recover"]));
  await expect(
    ownClient(addresses)
      .watch("/a", { afterRevision: revision })
      .then((watch) => watch.next()),
  ).rejects.toThrow(HistoryLostError);
  const lock = await client.lock("/lock");
  expect(lock.token).toBeGreaterThan(lost.token);
  await lock.release();

  await putBack();
  expect(await ownClient(addresses).list("/")).toEqual([]);
  const attempt = () => client.write("/a", "astray", { timeoutMs: 300 }).catch((error) => error.message);
  await expect.poll(attempt).toContain("recovered or restored from this server's, and does not go back");
  expect(await ownClient(addresses).list("/")).toEqual([]);
});
