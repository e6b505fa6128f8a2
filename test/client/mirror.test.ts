// The recipes that look after themselves: mirrors and registrations.
import { expect, test, vi } from "vitest";
import type { Mirror, WatchEvent } from "../../src/client/index.js";
import { MIB } from "../../src/protocol/limits.js";
import { ExtendedOp, Service } from "../../src/protocol/services.js";
import { ownClient, ownCluster, sharedCluster } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";

const cluster = sharedCluster({ size: 1 });

const textsOf = ({ files }: Mirror) => Object.fromEntries([...files].map(([path, value]) => [path, String(value)]));
const summary = ({ changes }: WatchEvent) => changes.map(({ type, path }) => `${type} ${path}`);

/** Leaves the loop, which does not close a mirror. */
async function nextEvent(mirror: Mirror) {
  for await (const event of mirror) return event;
  throw new Error("the mirror has ended");
}

test("a mirror follows its subtree through every shape, and keeps its changes for a late reader", async () => {
  const client = ownClient(cluster.addresses);
  await client.write("/m", "in the way");
  const mirror = await client.mirror("/m/top");
  expect(mirror.files).toEqual(new Map());
  await client.removeFile("/m");
  const { revision } = await client.put("/m/top/d/a", "1", { parents: true });
  await client.write("/m/top/dd", "2");
  await client.write("/m/topmost", "outside");
  await client.removeDirectory("/m/top/d");
  await expect.poll(() => textsOf(mirror)).toEqual({ "/m/top/dd": "2" });
  expect(await nextEvent(mirror)).toMatchObject({ revision, changes: { length: 3 } });
  expect(summary(await nextEvent(mirror))).toEqual(["write /m/top/dd"]);
  await client.removeDirectory("/m");
  await expect.poll(() => textsOf(mirror)).toEqual({});
  const last = await client.put("/m/top", "a file", { parents: true });
  await expect.poll(() => [mirror.revision, textsOf(mirror)]).toEqual([last.revision, { "/m/top": "a file" }]);
  expect(() => (mirror.files as Map<string, Buffer>).clear()).toThrow("read-only");
});

test("every loop hears each change, and closing or aborting ends them", async () => {
  const client = ownClient(cluster.addresses);
  const aborter = new AbortController();
  const [mirror, aborted] = [await client.mirror("/loops"), await client.mirror("/loops", { signal: aborter.signal })];
  const loops = [mirror[Symbol.asyncIterator](), mirror[Symbol.asyncIterator]()];
  const { revision } = await client.put("/loops", "x");
  for (const loop of loops) expect((await loop.next()).value.revision).toBe(revision);
  aborter.abort();
  await expect(nextEvent(aborted)).rejects.toMatchObject({ name: "AbortError" });
  const waiting = loops[0].next();
  await client.close();
  expect([(await waiting).done, mirror.signal.aborted, textsOf(mirror)]).toEqual([true, true, { "/loops": "x" }]);
});

test("a reader that falls far behind gets the net change in one event", async () => {
  const client = ownClient(cluster.addresses);
  await client.write("/slow/d/old", "", { parents: true });
  const mirror = await client.mirror("/slow");
  for (let count = 0; count < 6; count++) await client.write("/slow/large", Buffer.alloc(MIB, count));
  await client.write("/slow/brief/file", "", { parents: true });
  await client.removeDirectory("/slow/brief");
  await client.removeDirectory("/slow/d");
  const { revision } = await client.put("/slow/d", "a file");
  await expect.poll(() => mirror.revision).toBe(revision);
  for (let count = 0; count < 4; count++) expect(summary(await nextEvent(mirror))).toEqual(["write /slow/large"]);
  const merged = await nextEvent(mirror);
  expect(merged.revision).toBe(revision);
  expect(summary(merged)).toEqual([
    "removeFile /slow/d/old",
    "removeDirectory /slow/d",
    "write /slow/d",
    "write /slow/large",
  ]);
});

test("a mirror that has lost history reads afresh, and reports only what differs", async () => {
  const client = ownClient(cluster.addresses);
  for (const name of ["same", "changed", "gone/file"]) await client.write(`/lost/${name}`, "old", { parents: true });
  let release = () => {};
  const released = new Promise<void>((resolve) => (release = resolve));
  const held = await goBetween(cluster.addresses, async (call, forward) => {
    if (call.service === Service.extended && call.opcode === ExtendedOp.watch) await released;
    (await forward())();
  });
  const mirror = await ownClient(held).mirror("/lost");
  await client.write("/lost/changed", "new");
  await client.removeDirectory("/lost/gone");
  for (let count = 0; count < 33; count++) await client.write("/filler", Buffer.alloc(MIB));
  expect(mirror.files.size).toBe(3);
  release();
  const changes = ["removeFile /lost/gone/file", "removeDirectory /lost/gone", "write /lost/changed"];
  expect(summary(await nextEvent(mirror))).toEqual(changes);
  await client.write("/lost/same", "later");
  await expect.poll(() => textsOf(mirror)).toEqual({ "/lost/same": "later", "/lost/changed": "new" });
});

test("a registration comes back after its lease is revoked or its file removed, until it is closed", async () => {
  const [client, other] = [ownClient(cluster.addresses), ownClient(cluster.addresses)];
  const registration = await client.register("/services/web/a", "here", { ttlMs: 600_000 });
  const leaseOf = async () => (await other.stat("/services/web/a"))?.lease;
  const first = (await leaseOf()) as number;
  await other.removeDirectory("/services");
  await expect.poll(leaseOf).toBe(first);
  await other.revokeLease(first);
  await expect.poll(async () => (await leaseOf()) ?? 0).toBeGreaterThan(first);

  const operations = [
    { op: "removeDirectory", path: "/services" },
    { op: "write", path: "/services", contents: "" },
  ] as const;
  await other.transaction({ operations });
  await expect.poll(() => registration.problem?.name).toBe("WrongTypeError");
  await expect(other.register("/services/web/b", "")).rejects.toMatchObject({ name: "WrongTypeError" });
  await other.removeFile("/services");
  await expect.poll(() => registration.problem).toBeUndefined();
  const path = "/services/web/a";
  await other.transaction({
    operations: [
      { op: "removeFile", path },
      { op: "makeDirectory", path },
    ],
  });
  await expect.poll(() => registration.problem?.name).toBe("WrongTypeError");
  await other.removeDirectory(path);
  await expect.poll(() => registration.problem).toBeUndefined();
  expect(await other.readText("/services/web/a")).toBe("here");
  await registration[Symbol.asyncDispose]();
  expect([await other.list("/services/web"), await other.listLeases()]).toEqual([[], []]);
});

test("a mirror keeps its copy through an outage, whose start and end are both reported", async () => {
  const own = await ownCluster({ size: 1 });
  const [onUnreachable, onReachable] = [vi.fn(), vi.fn()];
  const client = own.client({ onUnreachable, onReachable });
  await client.write("/a", "1");
  const mirror = await client.mirror("/");
  await own.servers[0].stop("SIGKILL");
  await expect.poll(() => onUnreachable.mock.calls.length).toBeGreaterThan(0);
  expect([textsOf(mirror), onReachable.mock.calls]).toEqual([{ "/a": "1" }, []]);
  await own.servers[0].start();
  await expect.poll(() => onReachable.mock.calls.length).toBe(1);
  await client.removeDirectory("/");
  await client.write("/b", "2");
  await expect.poll(() => textsOf(mirror)).toEqual({ "/b": "2" });
  await client[Symbol.asyncDispose]();
  await expect(client.read("/b")).rejects.toMatchObject({ name: "ClosedError" });
});
