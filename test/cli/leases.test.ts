import { expect, test } from "vitest";
import { keepWriting } from "../forming/support.js";
import { sharedCluster } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";
import { complaint, output, run } from "../support/programs.js";

const cluster = sharedCluster({ size: 1 });
const call = (line: string, input?: string) =>
  ["logcabin", line.split(" "), { env: { LOGCABIN_CLUSTER: cluster.addresses }, input }] as const;

test("write --ttl leaves a lease that is listed, and that can be revoked", async () => {
  const client = cluster.client();
  const written = await run(...call("write --ttl 1h --parents /a/f 1 --json"));
  const { lease, revision } = JSON.parse(written.stdout);
  expect([written.stderr, await client.stat("/a/f")]).toMatchObject(["", { lease, modified: revision }]);
  expect(await complaint(...call("-p /a/f:other write --ttl 1h /a/f 2"))).toContain('not "other"');
  expect(JSON.parse(await output(...call("lease list --json")))).toEqual({
    leases: [{ id: lease, ttlMs: 3_600_000, remainingMs: expect.any(Number), files: 1 }],
  });
  expect(await output(...call("lease list"))).toMatch(
    new RegExp(`^ID +TTL +REMAINING +FILES\n${lease} +3600 s +[\\d.]+ s +1\n$`),
  );
  await output(...call(`lease revoke ${lease}`));
  expect(await client.list("/a")).toEqual([]);
  expect(await run(...call(`--detailed-exit-codes lease revoke ${lease}`))).toMatchObject({ status: 66 });
});

test("a file with --ttl expires, and none is written where it could not", async () => {
  const client = cluster.client();
  const changes = await client.watch("/brief");
  expect(await output(...call("put --ttl 2s /brief 1"))).toBe("");
  for (const type of ["write", "removeFile"]) expect((await changes.next()).value.changes).toMatchObject([{ type }]);
  expect(await complaint(...call("write --ttl 0 /brief 1"))).toContain("100");
  const classic = await classicServer(cluster.addresses);
  expect(await complaint(...call(`-c ${classic} write --ttl 1h --parents /brief 1`))).toContain("C++ LogCabin");
  expect(await client.stat("/brief")).toBeUndefined();
});

test("a plain write leaves a file on its lease, and --no-ttl takes it off", async () => {
  const client = cluster.client();
  const stopWriting = keepWriting(client);
  const { lease, revision } = JSON.parse(await output(...call("write --ttl 1h /stays 1 --json")));
  await output(...call("write /stays 2"));
  expect(await client.stat("/stays")).toMatchObject({ lease });
  const changes = await client.watch("/stays");
  expect(await complaint(...call("write --no-ttl --ttl 1h /stays 3"))).toContain("give one");
  await expect(client.write("/stays", "3", { lease, noLease: true })).rejects.toThrow("give one");
  await output(...call("write --no-ttl /stays 3"));
  expect((await changes.next()).value.changes).toMatchObject([{ type: "write" }]);
  await client.revokeLease(lease);
  expect(await client.get("/stays")).toMatchObject({
    contents: Buffer.from("3"),
    stat: { lease: undefined, created: revision },
  });
  await output(...call("write --no-ttl --parents /new/stays 1"));
  await stopWriting();
  const classic = await classicServer(cluster.addresses);
  expect(await complaint(...call(`-c ${classic} write --no-ttl --parents /new/stays 2`))).toContain("C++ LogCabin");
});

test("noLease is undone with its transaction, and is part of a keyed request", async () => {
  const client = cluster.client();
  const lease = await client.grantLease(600_000);
  await client.write("/held/f", "", { lease, parents: true });
  const write = { op: "write", path: "/held/f", contents: "", noLease: true };
  const txn = (...operations: object[]) => call("txn", JSON.stringify({ operations }));
  await complaint(...txn(write, { op: "read", path: "/none" }));
  const filesOfLease = async () => (await client.listLeases()).find(({ id }) => id === lease.id)?.files;
  expect(await filesOfLease()).toBe(1);
  await output(...txn(write));
  expect(await filesOfLease()).toBe(0);
  await client.put("/held/f", "", { idempotencyKey: "held" });
  await expect(client.put("/held/f", "", { idempotencyKey: "held", noLease: true })).rejects.toThrow("another request");
  await lease.revoke();
});

test("lock --no-wait runs its command only if the lock is free", async () => {
  const lock = await cluster.client().lock("/busy");
  const held = { stdout: "", stderr: expect.stringContaining('"/busy" is held') };
  expect(await run(...call("lock --no-wait /busy echo ran"))).toMatchObject({ ...held, status: 1 });
  expect(await run(...call("lock /busy --no-wait --detailed-exit-codes echo ran"))).toMatchObject({
    ...held,
    status: 73,
  });
  await lock.release();
  expect(await output(...call("lock --no-wait /busy echo ran"))).toBe("ran\n");
});

test("lock --remove-directory leaves nothing behind", async () => {
  expect(await output(...call("lock --remove-directory /jobs/17 echo ran"))).toBe("ran\n");
  expect(await cluster.client().stat("/jobs")).toBeUndefined();
});

test("txn refuses a lease of 0, and takes the write without it", async () => {
  const body = (lease?: number) =>
    JSON.stringify({ operations: [{ op: "write", path: "/zero", contents: "", lease }] });
  expect(await complaint(...call("txn", body(0)))).toContain("leave lease out");
  expect(await cluster.client().stat("/zero")).toBeUndefined();
  await output(...call("txn", body()));
  expect(await cluster.client().stat("/zero")).toMatchObject({ lease: undefined });
});

test("txn resolves dots in a path, and not in its bytes", async () => {
  const operations = [{ path: "/dots/a/../text" }, { pathBase64: btoa("/dots/../bytes") }];
  await output(
    ...call("txn", JSON.stringify({ operations: operations.map((each) => ({ op: "makeDirectory", ...each })) })),
  );
  expect(await cluster.client().list("/dots")).toEqual(["../", "text/"]);
});

test("txn --idempotency-key takes effect once", async () => {
  const body = (contents: string) =>
    JSON.stringify({
      conditions: [{ path: "/once/f", exists: false }],
      operations: [{ op: "write", path: "/once/f", contents, parents: true }],
    });
  const first = await output(...call("txn --idempotency-key k", body("1")));
  expect(await output(...call("txn --idempotency-key k", body("1")))).toBe(first);
  expect(await complaint(...call("txn --idempotency-key k", body("2")))).toContain("key");
  expect(await complaint(...call("txn --idempotency-key=", body("2")))).toContain("not empty");
  expect(await cluster.client().readText("/once/f")).toBe("1");
});
