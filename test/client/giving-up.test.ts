// What is left behind when a call is aborted or times out, or its client is closed.
import { getEventListeners } from "node:events";
import { expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";

const cluster = sharedCluster({ size: 1 });
const newClient = () => ownClient(cluster.addresses);
const LONG_TTL = { ttlMs: 600_000 };

test("writes that were still queued are not sent when their shared signal aborts", async () => {
  const client = newClient();
  await client.makeDirectory("/aborted");
  const stopper = new AbortController();
  const writes = Array.from({ length: 5000 }, (_, n) =>
    client.write(`/aborted/${n}`, "", { signal: stopper.signal }).catch((error) => error),
  );
  stopper.abort();
  const inDoubt = (await Promise.all(writes)).filter((error) => error.mayHaveBeenApplied);
  await client.write("/behind-them", "");
  expect([inDoubt.length, (await client.stat("/aborted"))?.size]).toEqual([4096, 4096]);
});

test("writes that time out together are not sent as the ones ahead make room", async () => {
  let isStuck = false;
  const address = await goBetween(cluster.addresses, async (_, forward) => isStuck || (await forward())());
  const client = ownClient(address, { heartbeatTimeoutMs: 0 });
  await client.write("/opens-the-session", "");
  isStuck = true;
  const writes = Array.from({ length: 5000 }, () =>
    client.write("/late", "", { timeoutMs: 5 }).catch((error) => error),
  );
  // Every timer is due before the first can run.
  for (const until = performance.now() + 10; performance.now() < until; );
  expect((await Promise.all(writes)).filter((error) => error.mayHaveBeenApplied)).toHaveLength(4096);
  isStuck = false;
});

test("a signal has no listener left once its calls have ended", async () => {
  const client = newClient();
  const { signal } = new AbortController();
  await Promise.all([client.list("/", { signal }), client.update("/listened", () => "x", { signal })]);
  await (await client.lock("/listened-lock", { signal })).release();
  expect(getEventListeners(signal, "abort")).toEqual([]);
});

test("closing gives up a lock, and a place in its queue, that rest on another client's lease", async () => {
  const [owner, borrower] = [newClient(), newClient()];
  const lease = await owner.grantLease(LONG_TTL.ttlMs);
  const lock = await borrower.lock("/borrowed", { lease });
  const waiting = borrower.lock("/borrowed", { lease }).catch((error) => error);
  await expect.poll(() => owner.list("/borrowed")).toHaveLength(2);
  await borrower.close();
  expect([await owner.list("/borrowed"), lock.signal.aborted, lease.signal.aborted]).toEqual([[], true, false]);
  expect((await waiting).name).toBe("ClosedError");
});

test.each([
  ["its own lease", false],
  ["a given lease", true],
])("a release that fails is finished in the background, under %s", async (name, isGiven) => {
  const [client, other] = [newClient(), newClient()];
  const lock = await client.lock(name, isGiven ? { lease: await client.grantLease(LONG_TTL.ttlMs) } : LONG_TTL);
  const failure = { name: "AbortError", mayHaveBeenApplied: true };
  await expect(lock.release({ signal: AbortSignal.abort() })).rejects.toMatchObject(failure);
  await expect.poll(() => other.list(name)).toEqual([]);
});

test("a lock whose signal has aborted already changes nothing", async () => {
  const client = newClient();
  const options = { lease: await client.grantLease(LONG_TTL.ttlMs), signal: AbortSignal.abort() };
  await expect(client.lock("/never", options)).rejects.toMatchObject({ name: "AbortError", mayHaveBeenApplied: false });
  expect(await client.stat("/never")).toBeUndefined();
});

test("closing ends a question to a single server", async () => {
  const client = newClient();
  const asking = client.serverInfo(`127.0.0.1:${await freePort()}`, { timeoutMs: 0 }).catch((error) => error);
  await client.close();
  expect((await asking).name).toBe("ClosedError");
});

test("an observer of leaders can be ended while it waits", async () => {
  const leaders = newClient().observeLeader("/observed");
  await leaders.next();
  const waiting = leaders.next();
  await leaders.return();
  expect((await waiting).done).toBe(true);
});

test("an update is given up while its function is still running", async () => {
  const client = newClient();
  const stopper = new AbortController();
  const never = () => new Promise<string>(() => {});
  await expect(client.update("/hung", never, { timeoutMs: 50 })).rejects.toMatchObject({ name: "TimeoutError" });
  const abortAndHang = () => {
    stopper.abort();
    return never();
  };
  const aborted = client.update("/hung", abortAndHang, { signal: stopper.signal });
  await expect(aborted).rejects.toMatchObject({ name: "AbortError", mayHaveBeenApplied: false });
});

test("closing from a lease's own listener still revokes it", async () => {
  const [client, other] = [newClient(), newClient()];
  const lease = await client.grantLease(LONG_TTL.ttlMs);
  await other.write("/closed-by-listener", "", { lease });
  lease.signal.addEventListener("abort", () => void client.close());
  await lease.revoke();
  expect(await other.stat("/closed-by-listener")).toBeUndefined();
  await client.close();
  await expect(lease.revoke()).rejects.toMatchObject({ name: "ClosedError", mayHaveBeenApplied: false });
});

test("closing gives up a lock ahead of the calls that are queued", async () => {
  let isSilent = false;
  const address = await goBetween(cluster.addresses, async (_, forward) => {
    const reply = await forward();
    if (!isSilent) reply();
  });
  const [owner, borrower] = [newClient(), ownClient(address, { heartbeatTimeoutMs: 0 })];
  await borrower.lock("/backlog", { lease: await owner.grantLease(LONG_TTL.ttlMs) });
  isSilent = true;
  // Commands that can fail at such length fill the session's window soonest.
  const condition = { path: "/x".repeat(250), contents: "never" };
  for (let n = 0; n < 1000; n++) borrower.write("/queued", "", { condition }).catch(() => {});
  const closing = borrower.close();
  await expect.poll(() => owner.list("/backlog")).toEqual([]);
  await closing;
});

test("closing ends an update whose function is still running", async () => {
  const client = newClient();
  const closeAndHang = () => client.close().then(() => new Promise<string>(() => {}));
  await expect(client.update("/hung", closeAndHang, { timeoutMs: 0 })).rejects.toMatchObject({ name: "ClosedError" });
});
