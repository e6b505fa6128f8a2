import { once } from "node:events";
import { expect, test } from "vitest";
import { ConditionError, LeaseExpiredError, LimitError, LockLostError, TimeoutError } from "../../src/client/index.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";

const cluster = sharedCluster({ size: 1 });
const newClient = () => ownClient(cluster.addresses);

test("a lease outlives its time to live while it is renewed, and goes with its client", async () => {
  const [holder, observer] = [newClient(), newClient()];
  const lease = await holder.grantLease(3000);
  await holder.write("/held", "", { lease });
  // An unrenewed lease that began later serves as the clock.
  let cutOff = false;
  const address = await goBetween(cluster.addresses, async (_, forward) => cutOff || (await forward())());
  const doomed = ownClient(address);
  const doomedLease = await doomed.grantLease(3000);
  await doomed.write("/doomed", "", { lease: doomedLease });
  const watch = await observer.watch("/doomed");
  cutOff = true;
  expect((await watch.next()).value.changes).toEqual([{ type: "removeFile", path: "/doomed" }]);
  cutOff = false;
  expect(doomedLease.signal.reason).toBeInstanceOf(LeaseExpiredError);
  expect([lease.signal.aborted, (await observer.stat("/held"))?.lease]).toEqual([false, lease.id]);
  await holder.close();
  expect([lease.signal.aborted, await observer.stat("/held")]).toEqual([true, undefined]);
  await expect(observer.write("/late", "", { lease })).rejects.toThrow(LeaseExpiredError);
  await expect(observer.grantLease(1)).rejects.toThrow(LimitError);
});

test("a lock goes to its waiters in order, with rising tokens, and fences its former holders", async () => {
  const client = newClient();
  let held = await client.lock("/fifo");
  const waiting = [];
  for (let count = 1; count <= 4; count++) {
    waiting.push(newClient().lock("/fifo", { ttlMs: 60_000 }));
    await expect.poll(() => client.list("/fifo")).toHaveLength(count + 1);
  }
  for (const waiter of waiting) {
    await client.write("/guarded", "", { condition: held.condition });
    expect((await client.leader("/fifo"))?.token).toBe(held.token);
    await held.release();
    const successor = await waiter;
    expect([held.signal.aborted, successor.token > held.token]).toEqual([true, true]);
    await expect(client.write("/guarded", "", { condition: held.condition })).rejects.toThrow(ConditionError);
    held = successor;
  }
});

test("a waiter that gives up leaves the queue, and the one behind it still waits for the holder", async () => {
  const client = newClient();
  const held = await client.lock("/queue", { ttlMs: 60_000 });
  const lease = await client.grantLease(60_000);
  const controller = new AbortController();
  const impatient = client.lock("/queue", { lease, signal: controller.signal });
  await expect.poll(() => client.list("/queue")).toHaveLength(2);
  let acquired = false;
  const patient = client.lock("/queue").then(() => {
    acquired = true;
  });
  await expect.poll(() => client.list("/queue")).toHaveLength(3);
  controller.abort();
  await expect(impatient).rejects.toMatchObject({ name: "AbortError" });
  await expect(client.lock("/queue", { timeoutMs: 300 })).rejects.toThrow(TimeoutError);
  await expect.poll(() => client.list("/queue")).toHaveLength(2);
  expect([acquired, lease.signal.aborted]).toEqual([false, false]);
  await held.release();
  await patient;
});

test("a waiter whose lease ends never acquires, and a holder whose entry is removed is told", async () => {
  const client = newClient();
  const held = await client.lock("/lost", { ttlMs: 60_000 });
  const lease = await client.grantLease(60_000);
  const waiter = client.lock("/lost", { lease }).catch((error) => error);
  await expect.poll(() => client.list("/lost")).toHaveLength(2);
  await lease.revoke();
  expect(await waiter).toBeInstanceOf(LeaseExpiredError);
  await Promise.all([once(held.signal, "abort"), newClient().removeDirectory("/lost")]);
  expect(held.signal.reason).toBeInstanceOf(LockLostError);
});

test("an election's observers see each leader", async () => {
  const client = newClient();
  const leaders = client.observeLeader("/election");
  const nextValue = async () => (await leaders.next()).value?.value.toString();
  expect(await nextValue()).toBeUndefined();
  const first = await client.campaign("/election", "first");
  const second = newClient().campaign("/election", "second");
  expect(await nextValue()).toBe("first");
  await expect.poll(() => client.list("/election")).toHaveLength(2);
  await first.release();
  expect(await nextValue()).toBe("second");
  await (await second).release();
  expect(await nextValue()).toBeUndefined();
});

test("a waiter whose own lease ends queues again", async () => {
  const client = newClient();
  const held = await client.lock("/again", { ttlMs: 60_000 });
  let cutOff = false;
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    if (cutOff) call.caller.messages.close();
    else (await forward())();
  });
  const waiter = ownClient(address).lock("/again", { ttlMs: 2000 });
  await expect.poll(() => client.list("/again")).toHaveLength(2);
  cutOff = true;
  await expect.poll(() => client.list("/again")).toHaveLength(1);
  cutOff = false;
  await held.release();
  expect((await waiter).token).toBeGreaterThan(held.token);
});

test("lease commands do not wait behind a backlog of others", async () => {
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    if (!call.body.includes("/stuck")) (await forward())();
  });
  const client = ownClient(address, { timeoutMs: 0 });
  await client.write("/first", "");
  client.write("/stuck", "").catch(() => {});
  const backlog = Array.from({ length: 5000 }, () => client.write("/backlog", "").then(() => "written", String));
  await backlog[4000];
  await client.grantLease(60_000);
  expect(await Promise.race([backlog[4999], "still waiting"])).toBe("still waiting");
});
