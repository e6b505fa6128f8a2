import { describe, expect, test } from "vitest";
import { ownCluster } from "../support/clusters.js";
import { directTest, expectProblem, ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

async function grant(ttlMs = 60_000): Promise<number> {
  return (await api.post("/v1/leases", { ttlMs })).json.id;
}

describe("leases", () => {
  test("a lease outlives its gateway, and takes its files with it", async () => {
    const other = await ownGateway(shared.cluster.addresses);
    const { json: lease } = await other.post("/v1/leases", { ttlMs: 60_000 });
    await other.put(`/v1/files/leased?lease=${lease.id}`, "x");
    await other.stop();
    expect((await api.put(`/v1/leases/${lease.id}`)).json).toEqual({ id: lease.id, ttlMs: 60_000 });
    expect((await api.get("/v1/leases")).json.leases).toEqual([
      { ...lease, remainingMs: expect.any(Number), files: 1 },
    ]);
    expect((await api.delete(`/v1/leases/${lease.id}`)).status).toBe(200);
    expect((await api.get("/v1/files/leased")).status).toBe(404);
    for (const method of ["PUT", "DELETE"])
      await expectProblem(api.send(method, `/v1/leases/${lease.id}`), 410, "LeaseExpiredError");
  });

  test("the gateway renews none by itself", async () => {
    const id = await grant(100);
    await expect.poll(async () => (await shared.client.listLeases()).map((lease) => lease.id)).not.toContain(id);
  });

  test("mistakes are refused", async () => {
    for (const body of [{}, { ttlMs: "5000" }, { ttlMs: 99 }, { ttlMs: 1000, ttl: 1 }]) {
      await expectProblem(api.post("/v1/leases", body), 400, "InvalidArgumentError", /ttl/);
    }
    await expectProblem(
      api.post("/v1/leases", { ttlMs: 1000 }, { "idempotency-key": "k" }),
      400,
      "InvalidArgumentError",
    );
    for (const url of ["/v1/leases/0", "/v1/leases/1e3", `/v1/leases/${"9".repeat(200)}`]) {
      await expectProblem(api.put(url), 400, "InvalidArgumentError");
    }
    for (const query of ["", "?lease=1&waitMs=300001"])
      await expectProblem(api.post(`/v1/locks/x${query}`), 400, "InvalidArgumentError");
  });
});

describe("locks", () => {
  test("a lease keeps its place on any gateway, and a former holder is fenced", async () => {
    const [first, second, third] = [await grant(), await grant(), await grant()];
    const url = (lease: number) => `/v1/locks/jobs/%ff?lease=${lease}`;
    const { json: held } = await api.post(url(first));
    expect((await api.post(url(first))).json).toEqual(held);
    const other = await ownGateway(shared.cluster.addresses);
    const interrupted = other.post(`${url(second)}&waitMs=60000`);
    await expect.poll(async () => (await api.get("/v1/locks/jobs")).json.locks[0].queue).toHaveLength(2);
    await other.stop();
    expect((await interrupted).json).toMatchObject({ status: 503, mayHaveBeenApplied: true });
    await expectProblem(api.post(`${url(third)}&waitMs=50`), 423, "TimeoutError");

    const fenced = { conditions: [held.condition], operations: [{ op: "write", path: "/fenced", contents: "x" }] };
    expect((await api.post("/v1/transactions", fenced)).status).toBe(200);
    const waiting = api.post(`${url(second)}&waitMs=60000`);
    await api.delete(url(first));
    expect((await waiting).json.token).toBeGreaterThan(held.token);
    await expectProblem(api.post("/v1/transactions", fenced), 412, "ConditionError");

    const doomed = api.post(`${url(third)}&waitMs=60000`);
    await api.delete(`/v1/leases/${third}`);
    await expectProblem(doomed, 410, "LeaseExpiredError");
  });

  test("a lock under a name such as .. gives a condition that holds, and can leave no directory", async () => {
    const url = `/v1/locks/dotted%2F..%2Fonce?lease=${await grant()}`;
    const { condition } = (await api.post(`${url}&removeDirectory`)).json;
    const fenced = { conditions: [condition], operations: [{ op: "stat", path: "/dotted/../once" }] };
    expect((await api.post("/v1/transactions", fenced)).json.results).toMatchObject([{ stat: { size: 1 } }]);
    await api.delete(url);
    expect(await shared.client.stat("/dotted")).toBeUndefined();
  });

  test("the library and the gateway share one queue", async () => {
    const [lock, lease] = [await shared.client.lock("/mixed"), await grant()];
    await expectProblem(api.post(`/v1/locks/mixed?lease=${lease}`), 423, "TimeoutError");
    await lock.release();
    expect(await shared.client.tryLock("/mixed")).toBeUndefined();
    expect((await api.post(`/v1/locks/mixed?lease=${lease}`)).status).toBe(200);
  });
});

directTest("a change with an Idempotency-Key happens once, across gateways and a failover", async () => {
  const cluster = await ownCluster();
  const [one, two] = [await ownGateway(cluster.addresses), await ownGateway(cluster.addresses)];
  const changes = [
    ["PUT", "/v1/files/a/file?parents", "first"],
    ["DELETE", "/v1/files/a/file"],
    ["PUT", "/v1/directories/a/b"],
    ["DELETE", "/v1/directories/a"],
    ["POST", "/v1/transactions", { operations: [{ op: "write", path: "/a/file", contents: "txn", parents: true }] }],
  ] as const;
  const sendAll = async (gateway: typeof one) => {
    const results: unknown[] = [];
    for (const [at, [method, url, body]] of changes.entries()) {
      const { status, json, headers } = await gateway.send(method, url, {
        body,
        headers: { "idempotency-key": `key ${at}` },
      });
      expect(status).toBe(200);
      results.push([json, headers.etag]);
    }
    return results;
  };
  const first = await sendAll(one);
  await one.put("/v1/files/a/file", "later");
  await (await cluster.leader()).stop("SIGKILL");
  expect(await sendAll(two)).toEqual(first);
  await expectProblem(two.put(changes[0][1], "other", { "idempotency-key": "key 0" }), 422, "InvalidArgumentError");
  for (const key of ["", "k".repeat(257)]) {
    await expectProblem(two.put(changes[0][1], "other", { "idempotency-key": key }), 400, "InvalidArgumentError");
  }
  expect((await two.get("/v1/files/a/file")).text).toBe("later");
});

describe("a recursive read", () => {
  test("gives what readTree gives, with bytes where text will not do", async () => {
    await api.put("/v1/files/small/%ff/file?parents", Buffer.of(0xfe));
    await api.put("/v1/files/small/sub/text?parents", "é");
    const { revision, files } = await shared.client.readTree("/small");
    expect((await api.get("/v1/directories/small?recursive")).json).toEqual({
      revision,
      files: [
        { path: "/small/sub/text", contents: "é", stat: files[0].stat },
        { pathBase64: btoa("/small/\xff/file"), contentsBase64: "/g==", stat: files[1].stat },
      ],
      directories: ["/small/sub", { pathBase64: btoa("/small/\xff") }],
    });
    expect((await api.get("/v1/directories/none?recursive")).json).toMatchObject({ files: [], directories: [] });
    await expectProblem(api.get("/v1/directories/small?recursive&limit=1"), 400, "InvalidArgumentError");
  });

  directTest("stays at one revision for a slow reader, and never ends well when it is cut short", async () => {
    const cluster = await ownCluster({ size: 1 });
    const [client, gateway] = [
      cluster.client(),
      await ownGateway(cluster.addresses, { clientOptions: { timeoutMs: 2000 } }),
    ];
    for (let at = 0; at < 30; at++) await client.write(`/big/${at}`, "x".repeat(1 << 20), { parents: true });
    const open = () => gateway.open("GET", "/v1/directories/big?recursive");
    const [slow, cut] = [await open(), await open()];
    await client.removeDirectory("/big");
    expect(JSON.parse(Buffer.concat(await slow.toArray()).toString()).files).toHaveLength(30);
    await cluster.servers[0].stop("SIGKILL");
    await expect(cut.toArray()).rejects.toThrow("aborted");
  });
});

test("a lock's condition fences even if its entry was blanked", async () => {
  const lease = await shared.client.grantLease(60_000);
  const acquire = async () => (await api.post(`/v1/locks/blanked?lease=${lease.id}`)).json.condition;
  await shared.client.write((await acquire()).path, "");
  const condition = await acquire();
  await lease.revoke();
  await expect(shared.client.write("/fenced", "x", { condition })).rejects.toMatchObject({ name: "ConditionError" });
});
