import { expect, test } from "vitest";
import type { Client, TreeWalk } from "../../src/client/index.js";
import { extended } from "../../src/protocol/generated/messages.js";
import { MAX_FILE_BYTES, MAX_VIEWS_PER_CONNECTION, MIB } from "../../src/protocol/limits.js";
import { ExtendedOp, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { ownClient, ownCluster, sharedCluster } from "../support/clusters.js";
import { classicServer, goBetween } from "../support/go-between.js";

const cluster = sharedCluster({ size: 1 });

async function collect(walk: TreeWalk) {
  const entries = [];
  for await (const entry of walk) entries.push(entry);
  return entries;
}

/** Several pages, between two files that are kept equal. */
async function fill(client: Client, top: string) {
  await setEnds(client, top, 0);
  await Promise.all([1, 2, 3, 4, 5].map((n) => client.write(`${top}/m${n}`, Buffer.alloc(MIB, n))));
}

function setEnds(client: Client, top: string, value: number) {
  const write = (name: string) =>
    ({ op: "write", path: `${top}/${name}`, contents: `${value}`, parents: true }) as const;
  return client.transaction({ operations: [write("a"), write("z")] });
}

test("a subtree comes with its revision, stats and odd names, in the order of a listing", async () => {
  const client = ownClient(cluster.addresses).at("/order");
  const lease = await ownClient(cluster.addresses).grantLease(10_000);
  await client.write("b/c/deep", "1", { parents: true });
  await client.write("a", "", { lease });
  await client.makeDirectory("b/empty");
  const { revision } = await client.put("b/\udcff", Buffer.of(0, 255));
  const tree = await client.readTree(Buffer.from("//order/"));
  expect(tree.revision).toBeGreaterThanOrEqual(revision);
  expect(tree.directories).toEqual(["/order/b", "/order/b/c", "/order/b/empty"]);
  const paths = ["/order/b/c/deep", "/order/b/\udcff", "/order/a"];
  const each = async (path: string) => ({ path, contents: await client.read(path), stat: await client.stat(path) });
  expect(tree.files).toEqual(await Promise.all(paths.map(each)));
  expect(tree.files[1].stat.modified).toBe(revision);
  const walked = (await collect(client.walkTree("."))).map(({ path }) => path.slice("/order/".length));
  expect(walked).toEqual(["b", "b/c", "b/c/deep", "b/empty", "b/\udcff", "a"]);
  expect((await client.readTree("/")).directories).toContain("/order/b/c");
  expect(await collect(client.walkTree("b", { maxDepth: 1, namesOnly: true }))).toMatchObject([
    { type: "directory", path: "/order/b/c", stat: { size: 1 } },
    { type: "directory", path: "/order/b/empty" },
    { type: "file", contents: Buffer.alloc(0), stat: { size: 2 } },
  ]);
});

test("a missing path is empty, a file is itself, and conditions and mistakes are refused", async () => {
  const client = ownClient(cluster.addresses);
  const { revision } = await client.put("/single", "x");
  const missing = await client.readTree("/no/such");
  expect(missing).toMatchObject({ files: [], directories: [] });
  expect(missing.revision).toBeGreaterThanOrEqual(revision);
  expect(await client.walkTree("/no/such").top()).toMatchObject({ stat: undefined });
  expect((await client.readTree("/single")).files).toMatchObject([{ path: "/single", contents: Buffer.from("x") }]);
  await expect(client.readTree("/single/below")).rejects.toMatchObject({ name: "WrongTypeError" });
  const conditions = [true, false].map((exists) => ({ path: "/single", exists }));
  const unmet = { name: "ConditionError", failedCondition: 1 };
  await expect(client.readTree("/", { conditions })).rejects.toMatchObject(unmet);
  await expect(client.walkTree("/", { conditions }).next()).rejects.toMatchObject(unmet);
  await expect(client.walkTree("/", { maxDepth: -1 }).top()).rejects.toThrow("maxDepth must be a whole number");
  await expect(client.readTree("/", { maxDepth: 1 } as object)).rejects.toThrow('"maxDepth" has no meaning');
  const classic = ownClient(await classicServer(cluster.addresses));
  await expect(classic.readTree("/")).rejects.toMatchObject({ name: "UnsupportedError" });
});

test("the largest file, and more files than a page holds, come whole", async () => {
  const client = ownClient(cluster.addresses);
  const path = `/large/${"n".repeat(4000)}`;
  const contents = Buffer.alloc(MAX_FILE_BYTES - path.length, 7);
  await client.makeDirectory("/large");
  await client.write(path, contents);
  const names = Array.from({ length: 9000 }, (_, n) => `/large/${10_000 + n}`);
  await Promise.all(names.map((name) => client.write(name, name)));
  const { files } = await client.readTree("/large");
  expect(files.pop()?.contents.equals(contents)).toBe(true);
  expect(files.map((file) => `${file.path} ${file.contents}`)).toEqual(names.map((name) => `${name} ${name}`));
});

test("a walk shows one revision, whatever is written meanwhile", async () => {
  const client = ownClient(cluster.addresses);
  await fill(client, "/frozen");
  const walk = client.walkTree("/frozen");
  const { revision } = await walk.top();
  await client.removeFile("/frozen/m5");
  await setEnds(client, "/frozen", 1);
  const entries = await collect(walk);
  expect(entries.map((entry) => entry.revision)).toEqual(Array(7).fill(revision));
  expect([entries[0], entries[6]]).toMatchObject(Array(2).fill({ contents: Buffer.from("0") }));
});

test("open walks are limited, and closing or aborting one frees its place", async () => {
  const client = ownClient(cluster.addresses);
  await client.makeDirectory("/limited");
  // A page ends before a file that does not fit, so the first two are small.
  await Promise.all(["a", "c"].map((name) => client.write(`/limited/${name}`, Buffer.alloc(2000))));
  await Promise.all(["b", "d"].map((name) => client.write(`/limited/${name}`, Buffer.alloc(MIB))));
  const aborter = new AbortController();
  const walks = [client.walkTree("/limited", { signal: aborter.signal })];
  while (walks.length < MAX_VIEWS_PER_CONNECTION) walks.push(client.walkTree("/limited"));
  await Promise.all(walks.map((walk) => walk.top()));
  await expect(client.readTree("/limited")).rejects.toMatchObject({ name: "LimitError" });
  expect((await client.readTree("/limited/a")).files).toHaveLength(1);
  aborter.abort();
  await expect(walks[0].next()).rejects.toMatchObject({ name: "AbortError" });
  expect((await client.readTree("/limited")).files).toHaveLength(4);
  await walks[1][Symbol.asyncDispose]();
  expect(await walks[1].next()).toEqual({ done: true, value: undefined });
  const both = await Promise.all([client.readTree("/limited"), client.readTree("/limited")]);
  expect(both.map(({ files }) => files.length)).toEqual([4, 4]);
});

test("losing the server fails a walk with a typed error, and readTree starts again", async () => {
  const own = await ownCluster({ size: 1 });
  const client = own.client();
  await fill(client, "/t");
  const walk = client.walkTree("/t");
  await walk.next();
  await own.servers[0].stop("SIGKILL");
  await own.servers[0].start();
  await expect(collect(walk)).rejects.toMatchObject({ name: "HistoryLostError" });
  await expect(walk.next()).rejects.toMatchObject({ name: "HistoryLostError" });

  let pages = 0;
  const flaky = await goBetween(own.addresses, async (call, forward) => {
    if (call.service !== Service.extended || call.opcode !== ExtendedOp.readTree || ++pages !== 3)
      return (await forward())();
    await setEnds(client, "/t", 1);
    // What a new leader would answer.
    call.body = encode(extended.TreeRequest, { viewId: 1e9 });
    (await forward())();
  });
  const { files } = await ownClient(flaky).readTree("/t");
  expect(files.map(({ contents }) => contents[0])).toEqual([49, 1, 2, 3, 4, 5, 49]);
});

test("parents in update and in a transaction's write", async () => {
  const client = ownClient(cluster.addresses);
  await expect(client.update("/p/q/count", () => "1")).rejects.toMatchObject({ name: "LookupError" });
  await client.update("/p/q/count", () => "1", { parents: true });
  const write = (path: string) => ({ op: "write", path, contents: "x", parents: true }) as const;
  const failing = client.transaction({ operations: [write("/p/r/s"), write("/p/q/count/below")] });
  await expect(failing).rejects.toMatchObject({ name: "WrongTypeError", failedOperation: 1 });
  expect(await client.list("/p")).toEqual(["q/"]);
  const operations = Array.from({ length: 1000 }, (_, n) => write(`/p/${n}/file`));
  expect((await client.transaction({ operations })).results).toHaveLength(1000);
});
