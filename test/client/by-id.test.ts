// Leases by id, idempotency keys, and the lock calls that keep no state in the client.
import { expect, test } from "vitest";
import { KeyReusedError } from "../../src/client/errors.js";
import { ownClient, ownCluster, sharedCluster } from "../support/clusters.js";

const cluster = sharedCluster({ size: 1 });
const EXPIRED = { name: "LeaseExpiredError" };

test("a lease that is not renewed outlives its client, and others renew, list and revoke it", async () => {
  const [granter, client] = [ownClient(cluster.addresses), ownClient(cluster.addresses)];
  const { id } = await granter.grantLease(60_000, { renew: false });
  await granter.write("/detached", "x", { lease: id });
  await granter.close();
  const listed = (await client.listLeases()).find((lease) => lease.id === id);
  expect(listed).toEqual({ id, ttlMs: 60_000, remainingMs: expect.any(Number), files: 1 });
  expect(listed?.remainingMs).toBeLessThan(60_000);
  expect(await client.renewLease(id)).toEqual({ id, ttlMs: 60_000 });
  await client.revokeLease(id);
  expect(await client.stat("/detached")).toBeUndefined();
  await expect(client.renewLease(id)).rejects.toMatchObject(EXPIRED);
  await expect(client.revokeLease(id)).rejects.toMatchObject(EXPIRED);
  await expect(client.renewLease("7" as never)).rejects.toThrow("lease must be a whole number");

  const brief = await client.grantLease(1000, { renew: false });
  await client.write("/brief", "x", { lease: brief });
  await expect.poll(() => client.stat("/brief")).toBeUndefined();
  await brief.revoke();
});

test("revoking by id resolves once all of a large lease's files are gone, and long lists come whole", async () => {
  const client = ownClient(cluster.addresses);
  const grants = Array.from({ length: 5001 }, () => client.grantLease(60_000, { renew: false }));
  const ids = (await Promise.all(grants)).map(({ id }) => id);
  expect((await client.listLeases()).map(({ id }) => id)).toEqual(ids);
  const deep = "/d".repeat(200);
  const write = (n: number) =>
    ({ op: "write", path: `${deep}/${n}`, contents: "", lease: ids[0], parents: true }) as const;
  // The revocation must not overtake it.
  const writing = client.transaction({ operations: Array.from({ length: 1000 }, (_, n) => write(n)) });
  await Promise.all([writing, client.revokeLease(ids[0])]);
  expect(await client.list(deep)).toEqual([]);
});

test("a keyed change takes effect once, from any client, and its key fits no other", async () => {
  const [first, second] = [ownClient(cluster.addresses), ownClient(cluster.addresses)];
  const operations = [{ op: "write", path: "/keyed", contents: "1" } as const, { op: "read", path: "/keyed" } as const];
  const result = await first.transaction({ operations }, { idempotencyKey: "k" });
  await first.write("/keyed", "2");
  expect(await second.transaction({ operations }, { idempotencyKey: "k" })).toEqual(result);
  const reused = await second.removeFile("/keyed", { idempotencyKey: "k" }).catch((error) => error);
  expect(reused).toBeInstanceOf(KeyReusedError);
  expect(reused).toMatchObject({ name: "InvalidArgumentError", mayHaveBeenApplied: false });
  expect(await first.readText("/keyed")).toBe("2");

  const lock = await first.lock("/keyed-lock");
  const options = { idempotencyKey: "fenced", condition: lock.condition };
  const written = await first.put("/keyed", "3", options);
  await lock.release();
  expect(await first.put("/keyed", "3", options)).toEqual(written);

  for (const idempotencyKey of ["", 5, "\ud800"] as string[]) {
    await expect(first.write("/keyed", "4", { idempotencyKey })).rejects.toThrow("idempotencyKey must be text");
  }
  await expect(first.write("/keyed", "4", { idempotencyKey: "é".repeat(129) })).rejects.toThrow("from 1 to 256 bytes");
  await expect(first.read("/keyed", { idempotencyKey: "k" } as object)).rejects.toThrow("has no meaning");
});

test("tryLock gives the lock to one of many, and the others leave nothing behind", async () => {
  const client = ownClient(cluster.addresses);
  const leaseCount = (await client.listLeases()).length;
  const [lock, ...others] = (await Promise.all([1, 2, 3].map(() => client.tryLock("/try")))).filter(Boolean);
  expect(others).toEqual([]);
  expect(await client.list("/try")).toHaveLength(1);
  expect((await client.listLeases()).length).toBeLessThanOrEqual(leaseCount + 1);
  const waiting = client.lock("/try");
  await client.write("/tried", "x", { condition: lock?.condition });
  await lock?.[Symbol.asyncDispose]();
  const next = await waiting;
  expect(await client.tryLock("/try")).toBeUndefined();
  await next.release();
  expect((await client.tryLock("/try"))?.token).toBeGreaterThan(next.token);
});

test("a lock's directories go with its last contender, when asked", async () => {
  const client = ownClient(cluster.addresses);
  await client.makeDirectory("/jobs");
  const first = await client.lock("/jobs/7/lock", { removeDirectory: true });
  const second = client.lock("/jobs/7/lock", { removeDirectory: true, lease: await client.grantLease(10_000) });
  await expect.poll(() => client.list("/jobs/7/lock")).toHaveLength(2);
  await first.release();
  await (await second).release();
  expect(await client.list("/jobs")).toEqual([]);
});

test("a lease has one place in a queue, whoever asks, until it leaves", async () => {
  const [one, two] = [ownClient(cluster.addresses), ownClient(cluster.addresses)];
  const [a, b, c] = await Promise.all([1, 2, 3].map(async () => (await one.grantLease(60_000, { renew: false })).id));
  const [held, same] = await Promise.all([one.queueForLock("/q", a), two.queueForLock("/q", a)]);
  expect(same).toEqual(held);
  await one.write("/fenced", "x", { condition: held?.condition });
  expect(await one.queueForLock("/q", b, { waitMs: 20 })).toBeUndefined();
  const third = one.queueForLock("/q", c, { waitMs: 60_000 }).catch((error) => error);
  const second = two.queueForLock("/q", b, { waitMs: 60_000 });
  await expect.poll(() => one.list("/q")).toHaveLength(3);
  await two.leaveLock("/q", a);
  expect((await second)?.token).toBeGreaterThan(held?.token ?? Number.NaN);
  await two.leaveLock("/q", a);
  await expect(one.write("/fenced", "y", { condition: held?.condition })).rejects.toThrow("condition not met");
  await two.revokeLease(c);
  expect(await third).toMatchObject(EXPIRED);
  const aborted = one.queueForLock("/q", a, { waitMs: 60_000, signal: AbortSignal.timeout(50) });
  await expect(aborted).rejects.toMatchObject({ name: "AbortError" });
});

test("leases, locks and watches are disposed of, and quietly once their client is closed", async () => {
  const client = ownClient(cluster.addresses);
  const take = () => Promise.all([client.watch("/disposed"), client.grantLease(60_000), client.lock("/disposed")]);
  const [watch, lease, lock] = await take();
  await client.write("/disposed/leased", "", { lease });
  for (const each of [watch, lease, lock]) await each[Symbol.asyncDispose]();
  expect([await client.list("/disposed"), (await watch.next()).done]).toEqual([[], true]);
  const late = await take();
  await client.close();
  for (const each of late) await expect(each[Symbol.asyncDispose]()).resolves.toBeUndefined();
});

test("a lock on a malformed path leaves no lease behind", async () => {
  const client = ownClient((await ownCluster({ size: 1 })).addresses);
  await expect(client.lock("/a\ud800")).rejects.toMatchObject({ name: "InvalidArgumentError" });
  expect(await client.listLeases()).toEqual([]);
});
