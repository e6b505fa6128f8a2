// A client that knows its cluster's version gets a lock's lease and its place with one command.
import { expect, onTestFinished, test, vi } from "vitest";
import { AbortError, ClosedError, LimitError, WrongTypeError } from "../../src/client/index.js";
import { ownClient, ownCluster, sharedCluster } from "../support/clusters.js";

const cluster = sharedCluster({ observers: 0 });

async function connected(addresses = cluster.addresses) {
  const client = ownClient(addresses);
  await client.write("/connected", "");
  await (await client.grantLease(1000)).revoke();
  return client;
}

test("the lease and the place are one entry, and the lock passes down the queue", async () => {
  const [first, second] = [await connected(), await connected()];
  const held = await first.lock("/one", { label: "the first" });
  expect(await first.stat(held.condition.path)).toMatchObject({ created: held.token, lease: held.token });
  expect(await first.listLeases({ labels: true })).toMatchObject([{ id: held.token, label: "the first", files: 1 }]);
  const onWaiting = vi.fn();
  const waiting = second.lock("/one", { onWaiting });
  await expect.poll(() => onWaiting).toHaveBeenCalled();
  await held.release();
  const next = await waiting;
  expect(await second.listLeases()).toMatchObject([{ id: next.token }]);
  await next.release();
});

test("a bid that is refused, fails or is given up leaves neither a place nor a lease", async () => {
  const client = await connected();
  const held = await client.lock("/two");
  expect(await client.tryLock("/two")).toBeUndefined();
  await expect(client.lock("/connected")).rejects.toThrow(WrongTypeError);
  await expect(client.lock("/two", { ttlMs: 1 })).rejects.toThrow(LimitError);

  for (const call of ["lock", "tryLock"] as const) {
    const aborting = new AbortController();
    const aborted = client[call]("/two", { signal: aborting.signal });
    aborting.abort();
    await expect(aborted).rejects.toThrow(AbortError);
  }

  const closing = await connected();
  await Promise.all([expect(closing.lock("/two")).rejects.toThrow(ClosedError), closing.close()]);
  expect(await client.listLeases()).toMatchObject([{ id: held.token }]);
  expect(await client.list("/two")).toHaveLength(1);
  await held.release();
});

test("a place whose answer comes too late to trust is given back, and another is taken", async () => {
  const lone = await ownCluster({ size: 1 });
  const client = await connected(lone.addresses);
  const pid = lone.servers[0].pid as number;
  process.kill(pid, "SIGSTOP");
  const waking = setTimeout(() => process.kill(pid, "SIGCONT"), 2100);
  onTestFinished(() => clearTimeout(waking));
  const lock = await client.lock("/late", { ttlMs: 4000 });
  const leases = await client.listLeases();
  expect(leases).toMatchObject([{ files: 1 }]);
  expect(leases[0].id).toBeLessThan(lock.token);
});

test("a client's first lock, and one with a long life, have their lease granted first", async () => {
  const client = ownClient(cluster.addresses);
  await client.write("/connected", "");
  const isLeaseOlder = async (ttlMs: number) => {
    const lock = await client.lock("/three", { ttlMs });
    const stat = await client.stat(lock.condition.path);
    await lock.release();
    return Number(stat?.lease) < lock.token;
  };
  expect([await isLeaseOlder(5000), await isLeaseOlder(5000), await isLeaseOlder(60_000)]).toEqual([true, false, true]);
});

test("a cluster that is held at version 3 is asked for the lease first", async () => {
  const held = await ownCluster({ size: 1, bootstrapped: true, settings: { holdStateMachineVersion: 3 } });
  const client = await connected(held.addresses);
  const { token, condition } = await client.lock("/held");
  expect((await client.stat(condition.path))?.lease).toBeLessThan(token);
});
