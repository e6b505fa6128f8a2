import { randomBytes } from "node:crypto";
import { beforeEach, expect, test } from "vitest";
import * as library from "../../src/client/index.js";
import { MIB } from "../../src/protocol/limits.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";

const { ConditionError, InvalidArgumentError, LimitError, LookupError, UnsupportedError, WrongTypeError } = library;
const cluster = sharedCluster({ size: 1, settings: { clusterUUID: "ours" } });
let client: library.Client;
beforeEach(async () => {
  client = ownClient(cluster.addresses);
  await client.removeDirectory("/");
});

async function exerciseLogCabinOperations(subject: library.Client) {
  const app = subject.at("/app/x").at("..");
  await app.makeDirectory("sub/./deeper");
  await app.write("text", "é");
  await app.write("/app/bytes", Uint8Array.of(0, 255), { condition: { path: "text", contents: "é" } });
  expect([await app.list("."), await app.readText("text"), [...(await app.read("bytes"))]]).toEqual([
    ["sub/", "bytes", "text"],
    "é",
    [0, 255],
  ]);
  await expect(app.removeFile("text", { condition: { path: "text", contents: "" } })).rejects.toThrow(ConditionError);
  await expect(app.read("none")).rejects.toThrow(LookupError);
  await expect(app.read("sub")).rejects.toThrow(WrongTypeError);
  await expect(app.read("../..")).rejects.toThrow(InvalidArgumentError);
  await app.removeFile("text");
  await app.removeDirectory("sub");
  expect(await app.list("")).toEqual(["bytes"]);
  expect((await subject.getMembership()).servers).toEqual([{ id: "1", addresses: cluster.addresses }]);
}

test("LogCabin's operations, from a working directory", () => exerciseLogCabinOperations(client));

test("they work against services 1 and 3 alone, where the others say that they are not supported", async () => {
  const address = await classicServer(cluster.addresses);
  const classic = ownClient(address);
  await exerciseLogCabinOperations(classic);
  expect([(await classic.serverInfo(address)).id, (await classic.serverStats(address)).serverId]).toEqual(["1", "1"]);
  const calls = [
    () => classic.stat("/"),
    () => classic.watch("/"),
    () => classic.grantLease(1000),
    () => classic.lock("/l"),
  ];
  for (const call of calls) {
    await expect(call()).rejects.toMatchObject({
      name: UnsupportedError.name,
      message: expect.stringMatching(/^this server does not support/),
      mayHaveBeenApplied: false,
    });
  }
});

test("names that are not UTF-8 round-trip through strings", async () => {
  await client.write(Buffer.from("/\xff\xfe", "latin1"), "x");
  const [name] = await client.list("/");
  expect([name, await client.readText(name)]).toEqual(["\udcff\udcfe", "x"]);
  await expect(client.write("/\ud800", "")).rejects.toThrow(InvalidArgumentError);
});

test("a value of 1 MiB works, and larger ones are refused as not applied", async () => {
  const value = randomBytes(MIB);
  await client.write("/large", value);
  expect((await client.get("/large")).contents?.equals(value)).toBe(true);
  for (const size of [MIB + 1, 8 * MIB]) {
    await expect(client.write("/larger", Buffer.alloc(size))).rejects.toMatchObject({
      name: "LimitError",
      mayHaveBeenApplied: false,
    });
  }
  await client.write("/still", "working");
});

test("pipelined commands, many more than the window, are applied in order", async () => {
  const step = (number: number) =>
    client.write("/n", String(number + 1), { condition: { path: "/n", contents: String(number || "") } });
  await Promise.all(Array.from({ length: 10_000 }, (_, number) => step(number)));
  expect(await client.readText("/n")).toBe("10000");
});

test("a directory too large for one reply is refused whole, and listed in pages", async () => {
  const names = Array.from({ length: 6000 }, (_, number) => String(number).padStart(200, "0"));
  await Promise.all(names.map((name) => client.write(name, "")));
  await expect(client.list("/")).rejects.toThrow(LimitError);
  expect(await client.listPage("/", { after: names[4], limit: 2 })).toMatchObject({
    names: names.slice(5, 7),
    more: true,
  });
  const listed: string[] = [];
  for await (const name of client.listAll("/")) listed.push(name);
  expect(listed).toEqual(names);
});

test("stat and get give revisions, for a missing file too", async () => {
  const { revision: created } = await client.transaction({ operations: [{ op: "write", path: "/f", contents: "a" }] });
  const modified = await client.update("/f", (old) => `${old}bc`);
  expect(await client.stat("/f")).toEqual({ type: "file", size: 3, created, modified, lease: undefined });
  expect(await client.stat("/")).toMatchObject({ type: "directory", size: 1, modified: created });
  expect([await client.stat("/none"), await client.get("/none/none")]).toEqual([undefined, { revision: modified }]);
});

test("a failed transaction says where, and one over a limit is refused", async () => {
  const write = { op: "write", path: "/a", contents: "" } as const;
  const conditions = [
    { path: "/", exists: true },
    { path: "/", exists: false },
  ];
  await expect(client.transaction({ conditions, operations: [write] })).rejects.toMatchObject({
    failedCondition: 1,
    failedOperation: undefined,
  });
  await expect(client.transaction({ operations: [write, { op: "list", path: "/a" }] })).rejects.toMatchObject({
    name: "WrongTypeError",
    failedOperation: 1,
  });
  await expect(client.transaction({ operations: Array(1001).fill(write) })).rejects.toThrow(/may have 1000 operations/);
  await expect(client.transaction({ conditions: [{ path: "/a", modified: 1.5 }] })).rejects.toThrow(
    InvalidArgumentError,
  );
  expect(await client.list("/")).toEqual([]);
});

test("concurrent updates all land", async () => {
  const increment = (each: library.Client) => each.update("/count", (old) => String(Number(old ?? 0) + 1));
  await Promise.all(
    [client, ownClient(cluster.addresses)].flatMap((each) => Array.from({ length: 10 }, () => increment(each))),
  );
  expect(await client.readText("/count")).toBe("20");
  await client.update("/count", () => undefined);
  expect(await client.stat("/count")).toBeUndefined();
});

test("a server of another cluster is not used", async () => {
  await expect(ownClient(cluster.addresses, { clusterUuid: "theirs" }).list("/")).rejects.toMatchObject({
    name: "UntrustedServerError",
    message: expect.stringContaining('this server is in cluster "ours", not "theirs"'),
  });
});

test("slips that would drop a guard, erase the tree or silence a watch are refused", async () => {
  const operations = [{ op: "write", path: "/a", contents: "" }] as const;
  const condition = { path: "/fence", contents: "held" };
  await expect(client.transaction({ operations }, { condition })).rejects.toThrow(ConditionError);
  await expect(client.transaction({ operations, condition } as never)).rejects.toThrow(/no "condition"/);
  await expect(client.removeDirectory("")).rejects.toThrow(/the path is empty/);
  await expect(client.transaction({ operations: [{ op: "removeDirectory", path: "" }] })).rejects.toThrow(/is empty/);
  await expect(client.watch("/", { afterRevision: 2 ** 52 })).rejects.toThrow(/past the cluster's latest/);
});
