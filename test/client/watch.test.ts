import { expect, test } from "vitest";
import { AbortError, type Client, HistoryLostError, type Watch } from "../../src/client/index.js";
import { MIB } from "../../src/protocol/limits.js";
import { freePort } from "../../src/testing/free-port.js";
import { ownClient, ownCluster, raftStats, sharedCluster, spareServer } from "../support/clusters.js";
import { metricOf } from "../support/metrics.js";
import { output } from "../support/programs.js";

const single = sharedCluster({ size: 1 });
const next = async (watch: Watch) => (await watch.next()).value;

async function overflowHistory(client: Client, path: string) {
  for (let count = 0; count < 48; count++) await client.write(path, Buffer.alloc(MIB, count));
}

test("a transaction's changes come together, and removing a directory reaches the watchers below it", async () => {
  const client = ownClient(single.addresses);
  const [subtree, file] = [await client.watch("/w", { recursive: true }), await client.watch("/w/d/f")];
  await client.write("/w/d/f", "1", { parents: true });
  await client.write("/unrelated", "");
  const removed = await client.transaction({ operations: [{ op: "removeDirectory", path: "/w" }] });
  const write = { type: "write", path: "/w/d/f", contents: Buffer.from("1") };
  const { revision, changes } = await next(subtree);
  expect(changes).toEqual([{ type: "makeDirectory", path: "/w" }, { type: "makeDirectory", path: "/w/d" }, write]);
  expect(await next(file)).toEqual({ revision, changes: [write] });
  const removal = { revision: removed.revision, changes: [{ type: "removeDirectory", path: "/w" }] };
  expect([await next(subtree), await next(file)]).toEqual([removal, removal]);
});

test("one revision larger than a frame arrives as one event", async () => {
  const client = ownClient(single.addresses);
  const lease = await client.grantLease(60_000);
  const paths = Array.from({ length: 700 }, (_, number) => `/big/${String(number).padStart(4000, "0")}`);
  await Promise.all(paths.map((path) => client.write(path, "", { lease, parents: true })));
  const watch = await client.watch("/big", { recursive: true });
  await lease.revoke();
  await client.write("/big/after", "");
  expect((await next(watch)).changes).toEqual(paths.map((path) => ({ type: "removeFile", path })));
  expect((await next(watch)).changes[0].path).toBe("/big/after");
});

test("a reader that stalls gets what was fetched, without a gap, and then a typed error", async () => {
  const client = ownClient(single.addresses);
  const watch = await client.watch("/busy");
  await overflowHistory(client, "/busy");
  const seen: number[] = [];
  const reading = (async () => {
    for await (const { changes } of watch) seen.push(changes[0].type === "write" ? changes[0].contents[0] : -1);
  })();
  await expect(reading).rejects.toThrow(HistoryLostError);
  expect(seen).toEqual([0, 1, 2, 3]);
});

test("a watch ends on its signal with an error, and on close without one", async () => {
  const client = ownClient(single.addresses);
  const controller = new AbortController();
  const [aborted, closed] = [await client.watch("/x", { signal: controller.signal }), await client.watch("/x")];
  const results = [aborted.next(), closed.next()];
  controller.abort();
  await expect(results[0]).rejects.toThrow(AbortError);
  await client.close();
  expect((await results[1]).done).toBe(true);
});

test("an idle watch survives a failover after the history has long moved on", async () => {
  const cluster = await ownCluster();
  const client = cluster.client();
  const watch = await client.watch("/quiet");
  await overflowHistory(client, "/busy");
  await (await cluster.leader()).stop("SIGKILL");
  await client.write("/quiet", "news");
  expect((await next(watch)).changes).toMatchObject([{ path: "/quiet" }]);
});

test("history, leases and locks reach a new server in a snapshot, and survive its restart", async () => {
  const cluster = await ownCluster({ size: 1 });
  const successor = await spareServer(2);
  const client = ownClient(`${cluster.addresses},${successor.address}`);
  const { revision } = await client.get("/a");
  const lock = await client.lock("/lock", { ttlMs: 100_000 });
  for (const value of ["1", "2", "3"]) await client.write("/a", value);
  await output("logcabinctl", ["-s", cluster.addresses, "snapshot", "start"]);
  await expect
    .poll(async () => (await raftStats(client, cluster.servers[0])).lastSnapshotIndex)
    .toBeGreaterThan(revision);
  await successor.start();
  await client.setMembership((await client.getMembership()).id, [{ id: "2", addresses: successor.address }]);
  await Promise.all([cluster.servers[0].stop(), successor.stop("SIGKILL")]);
  await successor.start();

  await client.write("/a", "4", { condition: lock.condition });
  const watch = await client.watch("/a", { afterRevision: revision });
  for (const value of ["1", "2", "3", "4"])
    expect((await next(watch)).changes).toMatchObject([{ contents: Buffer.from(value) }]);
  await lock.release();
  expect(await client.list("/lock")).toEqual([]);
});

test("a path below a file can be watched until a directory takes the file's place", async () => {
  const client = ownClient(single.addresses);
  await client.write("/in-the-way", "");
  const watch = await client.watch("/in-the-way/f");
  await client.removeFile("/in-the-way");
  await client.write("/in-the-way/f", "1", { parents: true });
  expect((await next(watch)).changes).toMatchObject([{ type: "write", path: "/in-the-way/f" }]);
});

test("equal watches of one client share a poll, and are still counted, served and closed one by one", async () => {
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const client = ownClient((await ownCluster({ size: 1, settings: { httpAddress } })).addresses);
  const counted = () => metricOf(httpAddress, "logcabin_watchers");
  const watches = await Promise.all([1, 2, 3].map(() => client.watch("/shared")));
  for (const contents of ["first", "second"]) {
    await client.write("/shared", contents);
    const seen = (await Promise.all(watches.map(next))).map(({ changes }) => changes[0].contents);
    expect(seen.map(String)).toEqual([contents, contents, contents]);
    expect(new Set(seen).size).toBe(3);
  }
  await expect.poll(counted).toBe(3);
  watches[0].close();
  await expect.poll(counted).toBe(2);
  await client.write("/shared", "third");
  expect([String((await next(watches[2])).changes[0].contents), await next(watches[0])]).toEqual(["third", undefined]);
});
