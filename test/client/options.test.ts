import { expect, test } from "vitest";
import { Client, ConditionError, InvalidArgumentError } from "../../src/client/index.js";
import { ownClient, sharedCluster } from "../support/clusters.js";

const cluster = sharedCluster({ size: 1 });
const NEVER = { path: "/nothing", contents: "something" };
const ALWAYS = { path: "/", exists: true };
const write = { op: "write", path: "/untouched", contents: "" };

test.each<[string, (client: Client) => unknown, RegExp]>([
  ["a time to live for a write", (client) => client.write("/untouched", "", { ttlMs: 5 }), /ttlMs.*pass a lease/],
  ["the same without its unit", (client) => client.write("/untouched", "", { ttl: 5 }), /"ttl"/],
  ["a misspelt condition", (client) => client.write("/untouched", "", { condtion: NEVER }), /did you mean condition/],
  ["swapped letters", (client) => client.write("/untouched", "", { signla: AbortSignal.abort() }), /mean signal/],
  ["a lease's id by another name", (client) => client.write("/untouched", "", { leaseId: 7 }), /did you mean lease/],
  ["a condition's key as an option", (client) => client.write("/untouched", "", { exists: true }), /"exists"/],
  ["a list as one condition", (client) => client.write("/untouched", "", { condition: [NEVER] }), /conditions/],
  ["a flag that is not one", (client) => client.write("/untouched", "", { parents: "no" }), /true or false/],
  ["a bare timeout", (client) => client.write("/untouched", "", 5000), /must be an object/],
  ["a bare signal", (client) => client.write("/untouched", "", AbortSignal.abort()), /\{ signal \}/],
  ["a lease of 0", (client) => client.write("/untouched", "", { lease: 0 }), /"\/untouched" is 0.*leave lease out/],
  ["a lease whose id is 0", (client) => client.put("/untouched", "", { lease: { id: 0 } }), /no lease's id/],
  ["a lease of 0 in an operation", (client) => client.transaction({ operations: [{ ...write, lease: 0 }] }), /is 0/],
  ["a lease of 0 for a lock", (client) => client.lock("/untouched", { lease: 0 }), /one that grantLease gave/],
  ["an encoding for a write", (client) => client.write("/untouched", "00", "hex"), /must be an object/],
  ["a lease for an update", (client) => client.update("/untouched", () => "", { lease: 7 }), /"lease"/],
  [
    "a condition in an operation",
    (client) => client.transaction({ operations: [{ ...write, condition: NEVER }] }),
    /"condition"/,
  ],
  [
    "contents for a removal",
    (client) => client.transaction({ operations: [{ ...write, op: "removeFile" }] }),
    /"contents"/,
  ],
  [
    "a lease in a condition",
    (client) => client.write("/untouched", "", { condition: { ...ALWAYS, lease: 7 } }),
    /"lease"/,
  ],
  ["after for a watch", (client) => client.watch("/", { after: 1 }), /did you mean afterRevision/],
  ["fromRevision for a watch", (client) => client.watch("/", { fromRevision: 1 }), /did you mean afterRevision/],
  ["a limit for a whole listing", (client) => client.list("/", { limit: 1 }), /"limit"/],
  ["recursive for a listing", (client) => client.listAll("/", { recursive: true }).next(), /"recursive"/],
  ["a condition for a lock", (client) => client.lock("/untouched", { condition: NEVER }), /"condition"/],
  ["a timeout without its unit", (client) => client.getMembership({ timeout: 5 }), /did you mean timeoutMs/],
  ["a key of the configuration file", () => new Client(undefined, { clusterUUID: "x" }), /did you mean clusterUuid/],
  ["a certificate outside tls", () => new Client(undefined, { cert: "x" }), /"cert"/],
  ["options in place of addresses", () => new Client({ timeoutMs: 5 }), /addresses come first/],
])("%s is refused", async (_, call, message) => {
  const client = ownClient(cluster.addresses);
  const error = await (async () => call(client))().catch((caught) => caught);
  expect(error).toBeInstanceOf(InvalidArgumentError);
  expect(error.message).toMatch(message);
  expect(await client.stat("/untouched")).toBeUndefined();
});

test.each([null, false, "", "7", Number.NaN, -1, 1.5, {}])("a lease of %o is refused", async (lease) => {
  const client = ownClient(cluster.addresses);
  await expect(client.write("/untouched", "", { lease })).rejects.toThrow(/lease must be a whole number/);
  expect(await client.stat("/untouched")).toBeUndefined();
});

test('"utf8" is refused by every call that would give bytes, and accepted where text is what happens', async () => {
  const client = ownClient(cluster.addresses);
  await client.write("/text", "é", "utf8");
  for (const encoding of ["utf8", "utf-8"]) {
    const calls = [
      ...["read", "get", "readTree", "watch", "mirror", "leader"].map((name) => () => client[name]("/text", encoding)),
      () => client.walkTree("/text", encoding)[Symbol.asyncIterator]().next(),
      () => client.observeLeader("/text", encoding),
      () => client.update("/text", () => "changed", encoding),
      () => client.transaction({ operations: [{ op: "read", path: "/text" }] }, encoding),
    ];
    for (const call of calls) await expect((async () => call())()).rejects.toThrow(/takes no encoding.*readText/);
    expect(await client.readText("/text", encoding)).toBe("é");
  }
  expect((await client.read("/text")).toString()).toBe("é");
  expect(await client.list("/", "utf8")).toContain("text");
});

test("a lock takes a lease or a time to live, and not two that differ", async () => {
  const client = ownClient(cluster.addresses);
  const lease = await client.grantLease(60_000);
  await expect(client.lock("/both", { lease, ttlMs: 1000 })).rejects.toThrow(InvalidArgumentError);
});

test("every one of several conditions is checked, by every call that takes one", async () => {
  const client = ownClient(cluster.addresses);
  await client.write("/guarded", "before", { conditions: [ALWAYS, ALWAYS] });
  for (const options of [
    { conditions: [NEVER] },
    { conditions: [ALWAYS, NEVER] },
    { condition: NEVER, conditions: [ALWAYS] },
  ]) {
    const calls = [
      client.write("/guarded", "after", options),
      client.removeFile("/guarded", options),
      client.update("/guarded", () => "after", options),
      client.transaction({ operations: [{ ...write, path: "/guarded" }] }, options),
      client.read("/guarded", options),
      client.list("/", options),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toThrow(ConditionError)));
  }
  const update = client.update("/guarded", () => "after", { conditions: [ALWAYS, NEVER] });
  await expect(update).rejects.toMatchObject({ failedCondition: 1 });
  expect(await client.readText("/guarded")).toBe("before");
});

test("a larger object of the program's own is let through, and so are keys that are left undefined", async () => {
  const client = ownClient(cluster.addresses, { name: "billing", port: 8080, key: "k" });
  const lock = await client.lock("/larger");
  await client.write("/larger-file", "", { ...lock, requestId: 7, path: "/elsewhere", ttlMs: undefined });
  await lock.release();
  await expect(client.write("/larger-file", "", { condition: lock.condition })).rejects.toThrow(ConditionError);
});

test("what asks for nothing that a call does not do anyway is accepted", async () => {
  const client = ownClient(cluster.addresses, { connectTimeoutMs: "2000" });
  await client.makeDirectory("/implied/a", { recursive: true, parents: true });
  await client.update("/implied/file", () => "text", { condition: null, modifiedBy: "me" });
  expect(await client.readText("/implied/file", "utf8")).toBe("text");
  await expect(client.removeDirectory("/implied", { recursive: false })).rejects.toThrow(InvalidArgumentError);
  await client.removeDirectory("/implied", { recursive: true });
  for (const argument of [{ ttlMs: 60_000, timeoutMs: 5000 }, "SIGTERM"]) {
    await (await client.lock("/implied", { ttlMs: 60_000 })).release(argument);
    expect(await client.list("/implied")).toEqual([]);
  }
});
